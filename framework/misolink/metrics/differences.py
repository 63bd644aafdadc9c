"""The difference of two points' sum rates. Its interval is narrow if they share their draws."""

import math
from typing import NamedTuple

import numpy as np

from misolink.arrays import Array
from misolink.metrics.intervals import half_width_with_bias, mean_between, mean_of_batches
from misolink.metrics.marks import marks_of
from misolink.metrics.rates import LayerRates, sum_rate
from misolink.metrics.sums import Sums


class Difference(NamedTuple):
    """One point's sum rate minus another's, in bit/s/Hz per slot; or the same for a metric.

    Attributes:
        value, ci95: the difference, and the half-width of its 95% interval. They are arrays for a
            metric that has a value for each user.
        paired: whether the two points shared their random draws. If not, the interval is that of
            two independent estimates.
        marks: the `Point.marks` of both points. If there are any, a real link within the power
            budget need not show this difference.

    >>> import misolink as ml
    >>> channel = ml.ExponentialChannel(4, correlation=(0.95, 0.9), phase=(0.3, 2.4))
    >>> vmat, amat = ml.Simulator(channel, ["vmat", "amat"], seed=7).run(20, frames=2000)
    >>> lead = vmat.difference(amat)
    >>> round(lead.value), lead.paired, lead.marks
    (1, True, ())
    """

    value: float
    ci95: float
    paired: bool
    marks: tuple[str, ...]


class _GeometrySumRates(NamedTuple):
    """A point's sum rate in each geometry.

    Attributes:
        values: the estimates, shape (geometries,).
        bias: by how much each estimate is expected to fall short.
        layers: the rates of the common streams; None if there are none.
    """

    values: Array
    bias: Array
    layers: LayerRates | None


def difference(first: Sums, second: Sums) -> Difference:
    """Subtract the second point's sum rate from the first's, and find the 95% interval."""
    one = sum_rate(first)
    other = sum_rate(second)
    marks = marks_of_both(first, second)
    if first == second:
        return Difference(0.0, 0.0, True, marks)
    paired = _can_be_paired(first, second)
    if paired:
        half_width = _paired_half_width(first, second)
    else:
        bias = float(np.maximum(one.bias, other.bias))  # both fall short, so biases do not add
        half_width = half_width_with_bias(math.hypot(one.noise, other.noise), bias)
    return Difference(one.value - other.value, half_width, paired, marks)


def marks_of_both(first: Sums, second: Sums) -> tuple[str, ...]:
    """List the marks that either of two points has, each once."""
    marks = dict.fromkeys(marks_of(first) + marks_of(second))
    return tuple(str(mark) for mark in marks)


def same_draws(first: Sums, second: Sums) -> bool:
    """Tell whether two points were simulated with the same random numbers."""
    return first.setup.seed is not None and _draw_settings(first) == _draw_settings(second)


def _draw_settings(sums: Sums) -> tuple[object, ...]:
    """Collect the settings that decide which random numbers a point's frames get."""
    setup = sums.setup
    return (
        setup.seed,
        setup.antennas,
        setup.layout.users,
        setup.code_symbols,
        setup.fades,
        setup.serial,
        setup.geometries,
        setup.random_geometries,
        sums.begun.tolist(),
    )


def _can_be_paired(first: Sums, second: Sums) -> bool:
    """Tell whether two points share their draws, and have the sums for a paired comparison."""
    if not same_draws(first, second):
        return False
    return first.setup.random_geometries or (_has_all_batches(first) and _has_all_batches(second))


def _has_all_batches(sums: Sums) -> bool:
    """Tell whether each geometry has two or more batches, which together hold all its frames.

    A run that was begun in format 1 has frames that are in no batch.
    """
    counts = sums.array("batches")[:, :, 0]
    return bool((counts.sum(axis=1) == sums.frames).all() and counts[:, 1].all())


def _paired_half_width(first: Sums, second: Sums) -> float:
    """Compute the 95% half-width of the difference of two sum rates that share their draws."""
    one = _geometry_sum_rates(first)
    other = _geometry_sum_rates(second)
    if first.setup.random_geometries:
        mean = mean_between((one.values + one.bias) - (other.values + other.bias))
    else:
        groups = min(first.groups, second.groups)
        residuals = _residuals(first, one, groups) - _residuals(second, other, groups)
        filled = np.minimum(_filled_batches(first, groups), _filled_batches(second, groups))
        mean = mean_of_batches(residuals, filled)
    return half_width_with_bias(mean.half_width(), float(_bias_bound(one, other).mean()))


def _filled_batches(sums: Sums, groups: int) -> Array:
    """Count the batches that hold any frames, in each geometry."""
    counts: Array = np.count_nonzero(sums.batches(groups)[:, :, 0], axis=1)
    return counts


def _geometry_sum_rates(sums: Sums) -> _GeometrySumRates:
    private = sums.means("sum_rate")[:, 0]
    if not sums.setup.layout.common_streams:
        return _GeometrySumRates(private, np.zeros_like(private), None)
    layers = LayerRates.of(sums)
    return _GeometrySumRates(private + layers.rates.sum(axis=1), layers.bias.sum(axis=1), layers)


def _residuals(sums: Sums, sum_rates: _GeometrySumRates, groups: int) -> Array:
    """Compute how much each batch of frames adds to the estimation error of the sum rate.

    The result has shape (geometries, batches).

    They are divided by all the frames of the geometry, so the residuals of two points can be
    subtracted even if one point has more frames.
    """
    batches = sums.batches(groups)
    counts = batches[:, :, 0]
    totals = batches[:, :, sums.fields("sum_rate")[0]]
    if sum_rates.layers is not None:
        fields = np.take(sums.fields("layer_rate"), sum_rates.layers.weakest)
        totals = totals + np.take_along_axis(batches, fields[:, None], axis=2).sum(axis=2)
    residuals: Array = (totals - counts * sum_rates.values[:, None]) / sums.frames[:, None]
    return residuals


def _bias_bound(one: _GeometrySumRates, other: _GeometrySumRates) -> Array:
    """Bound the bias of the difference of two sum rates, in each geometry.

    The bias comes from the layers' rates, each of which is a minimum over users.
    """
    bound: Array = np.maximum(one.bias, other.bias)
    if one.layers and other.layers and one.layers.rows == other.layers.rows:
        # The difference of two minima lies between the least and the greatest of the users' own.
        by_user = one.layers.means - other.layers.means
        by_layer = one.layers.rates - other.layers.rates
        spread = np.zeros(len(bound))
        for layer, rows in enumerate(one.layers.rows):
            spread += abs(by_user[:, rows] - by_layer[:, layer, None]).max(axis=1)
        bound = np.minimum(bound, spread)
    return bound
