"""The difference of two sum rates, whose interval is narrow where their draws are shared."""

import math
from typing import NamedTuple

import numpy as np

from misolink.arrays import Array
from misolink.metrics.intervals import mean_between, mean_of_batches, widened
from misolink.metrics.marks import marks_of
from misolink.metrics.rates import Layers, sum_rate
from misolink.metrics.sums import Sums


class Difference(NamedTuple):
    """One point's sum rate minus another's, in bit/s/Hz per slot; or the same for a metric.

    Attributes:
        value, ci95: the difference, and the half-width of its 95% interval. They are arrays for a
            metric that has a value for each user.
        paired: whether the two shared their draws. If not, the interval is that of two
            independent estimates.
        marks: those of both points. With any, this is no gain that a real link has on budget.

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


class _Terms(NamedTuple):
    """A sum rate by geometry."""

    values: Array
    bias: Array
    layers: Layers | None


def difference(first: Sums, second: Sums) -> Difference:
    one, other = sum_rate(first), sum_rate(second)
    marks = tuple(map(str, dict.fromkeys(marks_of(first) + marks_of(second))))
    if first == second:
        return Difference(0.0, 0.0, True, marks)
    if paired := _share_draws(first, second):
        half = _paired_half_width(first, second)
    else:  # both estimates fall short, so the biases do not add
        half = widened(math.hypot(one.noise, other.noise), float(np.maximum(one.bias, other.bias)))
    return Difference(one.value - other.value, half, paired, marks)


def same_draws(first: Sums, second: Sums) -> bool:
    def draws(sums: Sums) -> tuple[object, ...]:
        setup = sums.setup
        blocks = setup.antennas, setup.layout.users, setup.code_symbols, setup.fades, setup.serial
        return setup.seed, blocks, setup.geometries, setup.random_geometries, sums.begun.tolist()

    return first.setup.seed is not None and draws(first) == draws(second)


def _share_draws(first: Sums, second: Sums) -> bool:
    if not same_draws(first, second):
        return False
    return first.setup.random_geometries or (_is_batched(first) and _is_batched(second))


def _is_batched(sums: Sums) -> bool:
    """Whether the batches hold every frame, which they do not in a run begun in format 1."""
    counts = sums.array("batches")[:, :, 0]
    return bool((counts.sum(axis=1) == sums.frames).all() and counts[:, 1].all())


def _paired_half_width(first: Sums, second: Sums) -> float:
    one, other = _terms(first), _terms(second)
    if first.setup.random_geometries:
        mean = mean_between((one.values + one.bias) - (other.values + other.bias))
    else:
        # A batch's residual is its part in the estimate's error, however many frames each has.
        groups = min(first.groups, second.groups)
        residuals = _residuals(first, one, groups) - _residuals(second, other, groups)
        filled = [np.count_nonzero(s.batches(groups)[:, :, 0], axis=1) for s in (first, second)]
        mean = mean_of_batches(residuals, np.minimum(*filled))
    return widened(mean.half_width(), float(_bias(one, other).mean()))


def _terms(sums: Sums) -> _Terms:
    private = sums.means("sum_rate")[:, 0]
    if not sums.setup.layout.common_streams:
        return _Terms(private, np.zeros_like(private), None)
    layers = Layers.of(sums)
    return _Terms(private + layers.rates.sum(axis=1), layers.bias.sum(axis=1), layers)


def _residuals(sums: Sums, terms: _Terms, groups: int) -> Array:
    """Shape (geometries, batches)."""
    batches = sums.batches(groups)
    counts, totals = batches[:, :, 0], batches[:, :, sums.fields("sum_rate")[0]]
    if terms.layers is not None:
        fields = np.take(sums.fields("layer_rate"), terms.layers.weakest)
        totals = totals + np.take_along_axis(batches, fields[:, None], axis=2).sum(axis=2)
    residuals: Array = (totals - counts * terms.values[:, None]) / sums.frames[:, None]
    return residuals


def _bias(one: _Terms, other: _Terms) -> Array:
    """By geometry, the most that taking two minima can have moved their difference."""
    bias: Array = np.maximum(one.bias, other.bias)
    if one.layers and other.layers and one.layers.rows == other.layers.rows:
        # The difference of two minima lies between the least and the greatest of the users' own.
        by_user = one.layers.means - other.layers.means
        estimates = zip(one.layers.rows, (one.layers.rates - other.layers.rates).T, strict=True)
        ranges = (abs(by_user[:, own] - each[:, None]).max(axis=1) for own, each in estimates)
        bias = np.minimum(bias, sum(ranges))
    return bias
