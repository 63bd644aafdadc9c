"""The results of metrics and their differences, with intervals from what a run has stored."""

import math
from typing import Any, NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.metrics.batches import grouped, independent_groups
from misolink.metrics.differences import Difference, same_draws
from misolink.metrics.intervals import Mean, Total, mean_between, mean_of, mean_of_batches, widened
from misolink.metrics.marks import marks_of
from misolink.metrics.spec import MetricSpec
from misolink.metrics.sums import Sums, sum_variance


@attrs.frozen(eq=False)
class MetricResult:
    """What a metric measured at one point.

    Attributes:
        value: the mean over the geometries; a number, or an array by user or row.
        ci95: the half-width of its 95% interval, which also allows for the bias of a summary.
            It is NaN where the frames are too few to tell.
        by_geometry: shape (geometries,), or (geometries, users or rows).
    """

    value: Any
    ci95: Any
    by_geometry: Array = attrs.field(repr=False)


class _Stored(NamedTuple):
    """One metric's share of a point's arrays."""

    sums: Sums
    spec: MetricSpec

    def results(self, name: str) -> Array:
        """Read an array whose last axis is that of the results. Infinities become NaN."""
        sums = self.sums
        results = sums.setup.metric_places[self.spec.label].results
        values = getattr(sums.curve, name)[sums.snr, ..., results][sums.begun]
        return np.where(np.isfinite(values), values, np.nan)

    @property
    def corrected(self) -> Array:
        """The results less their bias, whose spread then counts too."""
        values: Array = self.results("metric_values") - self.results("metric_bias")
        return values

    @property
    def bias(self) -> Array:
        bias: Array = self.results("metric_bias").mean(axis=0)
        return bias

    def batches(self, groups: int = 0) -> Array:
        """Shape (geometries, batches, 1 + results): each batch's frames, then its residuals."""
        sums = self.sums
        counts = sums.curve.metric_batches[sums.snr, :, :, :1][sums.begun]
        batches = np.dstack([counts, self.results("metric_residuals")])
        return grouped(batches, groups) if groups else batches

    @property
    def groups(self) -> int:
        """Into how many groups a recording is cut. A metric may outlast the sum rate's memory."""
        if not self.sums.setup.serial:
            return 0
        batches = self.batches()
        total = np.dstack([batches[..., 0], np.nan_to_num(batches[..., 1:]).sum(axis=2)])
        return min(self.sums.groups, independent_groups(total))


def metric_result(sums: Sums, spec: MetricSpec) -> MetricResult:
    stored = _Stored(sums, spec)
    values = stored.results("metric_values")
    halves = _half_widths(_noise(stored), stored.bias)
    by_geometry = values if spec.names else values[:, 0]
    return MetricResult(_shaped(values.mean(axis=0), spec), _shaped(halves, spec), by_geometry)


def metric_difference(first: Sums, second: Sums, label: str) -> Difference:
    """Subtract the results of a metric that has the same shape at both points."""
    one = _Stored(first, first.setup.metric_specs[label])
    other = _Stored(second, second.setup.metric_specs[label])
    marks = tuple(map(str, dict.fromkeys(marks_of(first) + marks_of(second))))
    paired = first == second or same_draws(first, second)
    if first == second:
        halves = np.zeros(one.spec.results)
    elif paired:
        halves = _half_widths(_paired_noise(one, other), _bias_of_difference(one, other))
    else:
        noise = np.hypot(_noise(one), _noise(other))
        halves = _half_widths(noise, _bias_of_difference(one, other))
    value = one.results("metric_values").mean(axis=0) - other.results("metric_values").mean(axis=0)
    return Difference(_shaped(value, one.spec), _shaped(halves, one.spec), paired, marks)


def _noise(stored: _Stored) -> Array:
    """Compute the half-widths without the bias, from the same independent units as the rates."""
    setup = stored.sums.setup
    if setup.random_geometries:
        return _halves(list(map(mean_between, stored.corrected.T)))
    if stored.spec.has_summary or setup.dependent:
        batches = stored.batches(stored.groups)
        return _from_batches(batches[..., 1:], np.count_nonzero(batches[..., 0], axis=1))
    frames = stored.sums.frames
    squares = stored.sums.array("metric_squares")[:, setup.metric_places[stored.spec.label].rows]
    means = []
    for values, own_squares in zip(stored.results("metric_values").T, squares.T, strict=True):
        sums = values * frames
        means.append(mean_of(Total(sums, sum_variance(sums, own_squares, frames), frames), False))
    return _halves(means)


def _paired_noise(one: _Stored, other: _Stored) -> Array:
    if one.sums.setup.random_geometries:
        return _halves(list(map(mean_between, (one.corrected - other.corrected).T)))
    groups = min(one.groups, other.groups)
    first = one.batches(groups)
    second = other.batches(groups)
    filled = np.count_nonzero(first[..., 0] * second[..., 0], axis=1)
    return _from_batches(first[..., 1:] - second[..., 1:], filled)


def _bias_of_difference(one: _Stored, other: _Stored) -> Array:
    """Each bias is known only as a bound, so two of one sign need not cancel."""
    bias: Array = np.max(np.abs([one.bias, other.bias, one.bias - other.bias]), axis=0)
    return bias


def _from_batches(residuals: Array, filled: Array) -> Array:
    if filled.min() < 2:
        return np.full(residuals.shape[2], math.nan)
    return _halves([mean_of_batches(own, filled) for own in np.moveaxis(residuals, 2, 0)])


def _halves(means: list[Mean]) -> Array:
    return np.array([mean.half_width() for mean in means])


def _half_widths(noise: Array, bias: Array) -> Array:
    return np.array(list(map(widened, noise, abs(bias))))


def _shaped(values: Array, spec: MetricSpec) -> Any:
    return values if spec.names else float(values[0])
