"""Summing the values of users' metrics by batch, and applying each metric's `summary`.

A summary is the user's code, which a file does not hold. So the run stores its value, and all that
its interval needs: each batch's part in its error, and its bias.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import attrs
import numpy as np

from misolink.arrays import Array, ratio
from misolink.errors import ComponentError
from misolink.metrics.block import MetricBlock
from misolink.metrics.curve import BlockSums, Curve
from misolink.metrics.metric import Metric, frame_values, summary_values
from misolink.metrics.spec import CurveSpec, MetricSpec

MOST_SPLITS = 4  # the most ways in which a geometry's frames are halved to estimate a bias

# A function that maps means of shape (..., rows) to results of shape (..., results). Its second
# argument, of shape (...), says which means are usable; the others give NaN.
Summary = Callable[[Array, Array], Array]


def measure(metrics: Sequence[Metric], setup: CurveSpec, block: MetricBlock) -> list[Array]:
    """Measure a block with each metric, and return its checked values, of shape (rows, frames)."""
    measured = []
    for metric, spec in zip(metrics, setup.own_metrics, strict=True):
        source = f"{type(metric).__name__}.values"
        values = np.atleast_2d(frame_values(metric, block))
        if len(values) != spec.rows:
            raise ComponentError(
                f"{source} gave the shape {values.shape} after giving {spec.rows} rows for "
                f"{setup.scheme}; the number of rows may depend on block.layout alone"
            )
        if not np.isfinite(values).all():
            row = np.argwhere(~np.isfinite(values))[0, 0]
            raise ComponentError(
                f"{source} gave NaN or infinity in row {row}, for {setup.scheme} at "
                f"{10 * math.log10(block.budget):g} dB; give every frame a finite value"
            )
        measured.append(values)
    return measured


def with_metrics(sums: BlockSums, setup: CurveSpec, measured: list[Array], start: int) -> BlockSums:
    """Add the values of the metrics to the sums of the block that begins at the frame `start`."""
    values = np.concatenate(measured)
    squares = None if setup.random_geometries else np.einsum("rf,rf->r", values, values)
    batches = _batch_sums(setup, values, start)
    return attrs.evolve(sums, metric_batches=batches, metric_squares=squares)


def _batch_sums(setup: CurveSpec, values: Array, start: int) -> Array:
    """Sum values of shape (rows, frames) by batch. The first frame has the number `start`.

    The result has shape (batches, 1 + rows): each batch's number of frames, and then its sums. A
    frame's batch follows from its number alone, so a batch holds the same draws in every scheme.
    """
    count = setup.metric_batches
    frames = np.arange(start, start + values.shape[1])
    if setup.serial and not setup.batches:  # each batch is as long as all those before it
        _, exponents = np.frexp(frames // (setup.code_symbols or 1))
        batch_of_frame = np.minimum(exponents, count - 1)
    elif setup.dependent:
        batch_of_frame = setup.dependent_batches(frames, count)
    else:
        batch_of_frame = frames % count
    lengths = np.bincount(batch_of_frame, minlength=count)
    sums = [np.bincount(batch_of_frame, weights=row, minlength=count) for row in values]
    return np.column_stack([lengths, *sums])


def summarize(metrics: Sequence[Metric], curve: Curve, snr: int, geometries: Array) -> None:
    """Compute the metrics' results, errors and biases in some geometries, and store them."""
    setup = curve.setup
    batches = curve.metric_batches[snr, geometries]
    counts = batches[..., 0]
    for metric, spec in zip(metrics, setup.own_metrics, strict=True):
        rows, results = setup.metric_places[spec.label]
        sums = batches[..., 1:][..., rows]
        summary = partial(_apply_summary, metric, spec)
        values = summary(_means(sums.sum(axis=1), counts.sum(axis=1)), counts.any(axis=1))
        curve.metric_values[snr, geometries, results] = values
        with np.errstate(all="ignore"):  # a summary may be infinite on part of the frames
            if setup.batches:
                residuals = _jackknife(summary, sums, counts, values)
                curve.metric_residuals[snr, geometries, :, results] = residuals
            if spec.has_summary:
                bias = _bias(summary, sums, counts, values, setup.serial)
                curve.metric_bias[snr, geometries, results] = bias


def check_finite(metrics: Sequence[Metric], curve: Curve, snr: int) -> None:
    """Raise ComponentError if a metric's result in any geometry is NaN or infinite."""
    setup = curve.setup
    for metric, spec in zip(metrics, setup.own_metrics, strict=True):
        rows, results = setup.metric_places[spec.label]
        failed = ~np.isfinite(curve.metric_values[snr, :, results]).all(axis=1)
        if failed.any():
            totals = curve.metric_batches[snr, failed.argmax()].sum(axis=0)
            means = totals[1:][rows] / totals[0]
            summary_values(metric, means)  # if the summary raises an error, show that one
            listed = np.array2string(means, threshold=8, precision=4)
            geometry = f" in geometry {failed.argmax()}" if setup.geometries > 1 else ""
            raise ComponentError(
                f"{type(metric).__name__}.summary gave NaN or infinity for the means {listed} of "
                f"{setup.scheme} at {curve.snr_db[snr]:g} dB{geometry}"
            )


def _apply_summary(metric: Metric, spec: MetricSpec, means: Array, usable: Array) -> Array:
    """Apply a metric's summary to many sets of means, of shape (..., rows).

    The result has shape (..., results). It is NaN where `usable` is false or the summary fails.
    """
    results = np.full((*usable.shape, spec.results), np.nan)
    if not spec.has_summary:
        results[usable] = means[usable]
        return results
    for indices in np.argwhere(usable):
        place = tuple(indices)
        try:
            result = summary_values(metric, means[place])
        except ComponentError:
            raise
        except (ArithmeticError, ValueError):  # as from math.log(0), on a part of the frames
            continue
        if result.ndim > 1 or result.size != spec.results:
            raise ComponentError(
                f"{type(metric).__name__}.summary gave the shape {result.shape} after giving "
                f"{spec.results} values; it must always give equally many"
            )
        results[place] = result
    return results


def _means(sums: Array, counts: Array) -> Array:
    return ratio(sums, counts[..., None])


def _jackknife(summary: Summary, sums: Array, counts: Array, values: Array) -> Array:
    """Find each batch's contribution to the error of a metric's result, by leaving it out.

    This is the grouped jackknife; see B. Efron, "The Jackknife, the Bootstrap and Other Resampling
    Plans", SIAM, 1982. The result has shape (geometries, batches, results). For a linear summary
    it is the batch's residual, divided by the geometry's frames.

    Args:
        sums: the metric's sums in each batch, shape (geometries, batches, rows).
        counts: the frames in each batch, shape (geometries, batches).
        values: the summary of all frames, shape (geometries, results).
    """
    frames = counts.sum(axis=1, keepdims=True)
    rest = frames - counts
    usable = (counts > 0) & (rest > 0)
    means_of_rest = _means(sums.sum(axis=1, keepdims=True) - sums, rest)
    values_of_rest = summary(means_of_rest, usable)
    parts = (values[:, None] - values_of_rest) * (rest / frames)[..., None]
    parts[counts == 0] = 0
    centred: Array = parts - (counts / frames)[..., None] * parts.sum(axis=1, keepdims=True)
    return centred


def _bias(summary: Summary, sums: Array, counts: Array, values: Array, serial: bool) -> Array:
    """Estimate the bias of a metric's `summary`, which comes from the noise in its input means.

    The means of half the frames have sqrt(2) times the noise, and the bias is extrapolated from
    what that changes. In the mean this is exact at a kink, such as the minimum of equal means,
    where the bias is proportional to the noise. For a smooth summary it is 2.4 times too large.

    The arrays are as for `_jackknife`. `serial` says whether the channel is a recording.
    """
    frames = counts.sum(axis=1)
    middles = (counts.cumsum(axis=1) - counts / 2) / frames[:, None]
    changes = np.zeros_like(values)
    splits = np.zeros(len(values))
    # Finer splits of a recording would put correlated frames into both halves.
    levels = 1 if serial else min(MOST_SPLITS, int(math.log2(counts.shape[1])))
    for level in range(levels):
        in_first = (middles * 2 ** (level + 1)).astype(int) % 2 == 0
        halves = np.stack([in_first, ~in_first], axis=1).astype(float)
        half_frames = np.einsum("ghb,gb->gh", halves, counts)
        usable = half_frames.all(axis=1)
        half_means = _means(halves @ sums, half_frames)
        half_values = summary(half_means, np.column_stack([usable, usable]))
        average = np.einsum("gh,ghr->gr", half_frames / frames[:, None], half_values)
        changes[usable] += (average - values)[usable]
        splits += usable
    bias: Array = changes / splits[:, None] / (math.sqrt(2) - 1)
    return bias
