"""The results of users' metrics and their differences, with intervals from a run's stored sums."""

import math
from typing import Any, NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.metrics.batches import independent_groups, join_batches
from misolink.metrics.differences import Difference, marks_of_both, same_draws
from misolink.metrics.intervals import (
    Total,
    half_width_with_bias,
    mean_between,
    mean_of,
    mean_of_batches,
)
from misolink.metrics.spec import MetricSpec
from misolink.metrics.sums import Sums, sum_variance


@attrs.frozen(eq=False)
class MetricResult:
    """What a metric measured at one point.

    Attributes:
        value: the mean over the geometries; a number, or an array by user or row.
        ci95: the half-width of its 95% interval, which also allows for the bias of a summary.
            It is NaN where the frames are too few to tell.
        by_geometry: the result in each geometry; shape (geometries,), or (geometries, users or
            rows).
    """

    value: Any
    ci95: Any
    by_geometry: Array = attrs.field(repr=False)


class _MetricArrays(NamedTuple):
    """The stored arrays of one metric at one point, for the geometries that have frames."""

    sums: Sums
    spec: MetricSpec

    def read(self, name: str) -> Array:
        """Read this metric's results from a `Curve` array, and turn infinities into NaN."""
        sums = self.sums
        columns = sums.setup.metric_places[self.spec.label].results
        values = getattr(sums.curve, name)[sums.snr, ..., columns][sums.begun]
        return np.where(np.isfinite(values), values, np.nan)

    @property
    def values(self) -> Array:
        """The metric's results in each geometry. Shape (geometries, results)."""
        return self.read("metric_values")

    @property
    def unbiased_values(self) -> Array:
        """The results minus their estimated bias. Their spread includes that estimate's noise."""
        values: Array = self.values - self.read("metric_bias")
        return values

    @property
    def bias(self) -> Array:
        """The estimated bias of the mean over the geometries. Shape (results,)."""
        bias: Array = self.read("metric_bias").mean(axis=0)
        return bias

    def batches(self, groups: int = 0) -> Array:
        """Return each batch's number of frames, and its contribution to each result's error.

        The shape is (geometries, batches, 1 + results). Unless `groups` is 0, the batches are
        joined into that many.
        """
        sums = self.sums
        counts = sums.curve.metric_batches[sums.snr, :, :, :1][sums.begun]
        batches = np.dstack([counts, self.read("metric_residuals")])
        return join_batches(batches, groups) if groups else batches

    @property
    def groups(self) -> int:
        """The number of nearly independent groups of frames in a recording; 0 for a model.

        It can be less than `Sums.groups`, since a metric may stay correlated for longer than the
        sum rate does.
        """
        if not self.sums.setup.serial:
            return 0
        batches = self.batches()
        residuals = np.nan_to_num(batches[..., 1:]).sum(axis=2)
        groups = independent_groups(np.dstack([batches[..., 0], residuals]))
        return min(self.sums.groups, groups)


def metric_result(sums: Sums, spec: MetricSpec) -> MetricResult:
    """Average a metric over a point's geometries, and find the 95% interval."""
    metric = _MetricArrays(sums, spec)
    values = metric.values
    half_widths = _allow_for_bias(_noise(metric), metric.bias)
    return MetricResult(
        value=_number_or_array(values.mean(axis=0), spec),
        ci95=_number_or_array(half_widths, spec),
        by_geometry=values if spec.names else values[:, 0],
    )


def metric_difference(first: Sums, second: Sums, label: str) -> Difference:
    """Subtract a metric's results at the second point from those of equal shape at the first."""
    one = _MetricArrays(first, first.setup.metric_specs[label])
    other = _MetricArrays(second, second.setup.metric_specs[label])
    paired = first == second or same_draws(first, second)
    if first == second:
        half_widths = np.zeros(one.spec.results)
    elif paired:
        half_widths = _allow_for_bias(_paired_noise(one, other), _bias_of_difference(one, other))
    else:
        noise = np.hypot(_noise(one), _noise(other))
        half_widths = _allow_for_bias(noise, _bias_of_difference(one, other))
    values = one.values.mean(axis=0) - other.values.mean(axis=0)
    return Difference(
        value=_number_or_array(values, one.spec),
        ci95=_number_or_array(half_widths, one.spec),
        paired=paired,
        marks=marks_of_both(first, second),
    )


def _noise(metric: _MetricArrays) -> Array:
    """Compute the 95% half-width of each of a metric's results, without allowing for bias.

    As for rates, the independent samples are the random geometries, or else batches or frames.
    """
    setup = metric.sums.setup
    if setup.random_geometries:
        return _noise_from_geometries(metric.unbiased_values)
    if metric.spec.has_summary or setup.dependent:
        batches = metric.batches(metric.groups)
        filled = np.count_nonzero(batches[..., 0], axis=1)
        return _noise_from_batches(batches[..., 1:], filled)
    frames = metric.sums.frames
    rows = setup.metric_places[metric.spec.label].rows
    squares_by_row = metric.sums.array("metric_squares")[:, rows].T
    half_widths = []
    for means, squares in zip(metric.values.T, squares_by_row, strict=True):
        sums = means * frames
        total = Total(sums, sum_variance(sums, squares, frames), frames)
        half_widths.append(mean_of(total, random=False).half_width())
    return np.array(half_widths)


def _paired_noise(one: _MetricArrays, other: _MetricArrays) -> Array:
    """Compute the 95% half-widths, without bias, of a difference between points on equal draws."""
    if one.sums.setup.random_geometries:
        return _noise_from_geometries(one.unbiased_values - other.unbiased_values)
    groups = min(one.groups, other.groups)
    first = one.batches(groups)
    second = other.batches(groups)
    filled = np.count_nonzero(first[..., 0] * second[..., 0], axis=1)
    return _noise_from_batches(first[..., 1:] - second[..., 1:], filled)


def _bias_of_difference(one: _MetricArrays, other: _MetricArrays) -> Array:
    """Bound the bias of the difference between a metric's results at two points.

    Each bias is known only as a bound, so two of the same sign need not cancel.
    """
    bias: Array = np.max(np.abs([one.bias, other.bias, one.bias - other.bias]), axis=0)
    return bias


def _noise_from_geometries(values: Array) -> Array:
    """Compute 95% half-widths from the spread of values of shape (geometries, results)."""
    return np.array([mean_between(result).half_width() for result in values.T])


def _noise_from_batches(residuals: Array, filled: Array) -> Array:
    """Compute 95% half-widths by batch means. They are NaN if a geometry has only one batch.

    Args:
        residuals: each batch's part in the errors, shape (geometries, batches, results).
        filled: the number of batches that hold frames, shape (geometries,).
    """
    if filled.min() < 2:
        return np.full(residuals.shape[2], math.nan)
    by_result = np.moveaxis(residuals, 2, 0)
    return np.array([mean_of_batches(result, filled).half_width() for result in by_result])


def _allow_for_bias(half_widths: Array, biases: Array) -> Array:
    """Widen the 95% half-width of each result, so that its interval holds despite its bias."""
    pairs = zip(half_widths, abs(biases), strict=True)
    return np.array([half_width_with_bias(half_width, bias) for half_width, bias in pairs])


def _number_or_array(values: Array, spec: MetricSpec) -> Any:
    """Return a float for a metric with a single result, and the array for any other."""
    return values if spec.names else float(values[0])
