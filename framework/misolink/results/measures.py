"""The figures by which schemes are compared, and the SNR at which a curve reaches a given level."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from misolink.errors import InputError
from misolink.metrics.intervals import ErrorRate
from misolink.parsing import choice
from misolink.results.point import Point

# An interpolated SNR counts as rough if its two points lie more than FINE_STEP_DB apart, unless
# cubic and linear interpolation agree to within STRAIGHT_DB.
FINE_STEP_DB = 5
STRAIGHT_DB = 0.1


class Reading(NamedTuple):
    """A measured value, with the lower and upper end of its 95% interval."""

    value: float
    low: float
    high: float


class Measure(NamedTuple):
    """A figure by which points are compared, such as the sum rate or the bit error rate.

    Attributes:
        name: how a user asks for it, such as "ber".
        title: how tables and messages call it, such as "bit error rate".
        read: a function that reads it from a point, and returns None if the point lacks it.
        needs: what a run must be given to measure it, in words for an error message.
        is_error_rate: whether it falls with the SNR, and is read on a logarithmic scale.
        metric: the label of the `Metric` that it reads; None for a built-in measure.
    """

    name: str
    title: str
    read: Callable[[Point], Reading | None]
    needs: str = ""
    is_error_rate: bool = False
    metric: str | None = None

    def value(self, point: Point) -> float:
        """Return the measure's value at a point, or NaN if it was not measured there."""
        reading = self.read(point)
        return math.nan if reading is None else reading.value

    def among(self, points: Sequence[Point]) -> list[Point]:
        """Keep the points that have this measure, and refuse points of which none has it."""
        measured = [point for point in points if self.read(point) is not None]
        if points and not measured:
            raise InputError(f"no point has a {self.title}; run with {self.needs}")
        return measured


def _symmetric_reading(value: float, half_width: float) -> Reading:
    return Reading(value, value - half_width, value + half_width)


def _error_rate_reading(errors: ErrorRate) -> Reading:
    return Reading(float(errors.rate), float(errors.low), float(errors.high))


def _read_sum_rate(point: Point) -> Reading:
    return _symmetric_reading(point.sum_rate, point.sum_rate_ci95)


def _read_throughput(point: Point) -> Reading | None:
    value = point.throughput
    half_width = point.throughput_ci95
    if value is None or half_width is None:
        return None
    return _symmetric_reading(value, half_width)


def _read_ber(point: Point) -> Reading | None:
    return _error_rate_reading(point.total_ber) if point.setup.bits else None


def _read_bler(point: Point) -> Reading | None:
    return _error_rate_reading(point.total_bler) if point.setup.code else None


_A_CODE = 'a code, such as code="nr-ldpc"'
_A_MODULATION = "a modulation such as 16qam"
MEASURES = {
    "rate": Measure("rate", "sum rate", _read_sum_rate),
    "throughput": Measure("throughput", "throughput", _read_throughput, needs=_A_CODE),
    "ber": Measure("ber", "bit error rate", _read_ber, needs=_A_MODULATION, is_error_rate=True),
    "bler": Measure("bler", "block error rate", _read_bler, needs=_A_CODE, is_error_rate=True),
}


def measure_named(name: str, points: Iterable[Point] = ()) -> Measure:
    """Return the built-in measure with this name, or one that reads a metric of these points."""
    name = built_in_or_metric(name, "measure", MEASURES, points)
    if name in MEASURES:
        return MEASURES[name]

    def read(point: Point) -> Reading | None:
        readings = metric_readings(point, name)
        if not readings:
            return None
        # A metric with a value for each user has no single figure from which to read a gain.
        return readings.get("", Reading(math.nan, math.nan, math.nan))

    return Measure(name, name, read, needs="it among the metrics", metric=name)


def metric_labels(points: Iterable[Point]) -> list[str]:
    """List the labels of the metrics that any of the points has, once each."""
    return list(dict.fromkeys(label for point in points for label in point.setup.metric_specs))


def built_in_or_metric(
    name: str, kind: str, built_in: Iterable[str], points: Iterable[Point]
) -> str:
    """Return the built-in name, or the label of a metric of the points, that `name` spells.

    Letter case and hyphens do not matter, but an exact label wins: "Outage" finds a metric with
    that label, and "outage" the built-in name. `kind` is what an error message calls the name.
    """
    labels = metric_labels(points)
    if name in labels:
        return name
    return choice(name, kind, [*labels, *built_in])


def metric_readings(point: Point, label: str) -> dict[str, Reading]:
    """Read a metric's results at a point, by the name of each user or row.

    A metric that is a single number has the one key "". The result is empty if the point lacks it.
    """
    spec = point.setup.metric_specs.get(label)
    if spec is None:
        return {}
    result = point.metric(label)
    rows = zip(spec.names or [""], np.ravel(result.value), np.ravel(result.ci95), strict=True)
    return {name: _symmetric_reading(value, half_width) for name, value, half_width in rows}


class Crossing(NamedTuple):
    """The SNR at which a curve reaches a level, which is NaN if the curve does not tell."""

    snr_db: float = math.nan
    between: tuple[Point, ...] = ()  # the one or two points from which the SNR is read
    rough: bool = False  # the points lie far apart, and the curve is not known to be straight


class InterpolatedCurve:
    """A measure as a function of the SNR in dB, interpolated between points sorted by rising SNR.

    The interpolation is by monotone cubics (PCHIP), and for an error rate it is of the logarithm.
    Source: F. N. Fritsch and J. Butland, "A method for constructing local monotone piecewise cubic
    interpolants", SIAM Journal on Scientific and Statistical Computing 5(2), 1984.

    Attributes:
        points: those of the given points whose values can be interpolated.
        rises_and_falls: whether the measure is a metric that is not monotone in the SNR, so that
            no single SNR belongs to a level.
    """

    def __init__(self, points: Sequence[Point], measure: Measure) -> None:
        self._measure = measure
        heights = np.array([self._height(measure.value(point)) for point in points])
        usable = np.isfinite(heights)
        self.points = [point for point, is_usable in zip(points, usable, strict=True) if is_usable]
        steps = np.diff(heights[usable])
        falls = measure.metric is not None and bool((steps < 0).any())
        self.rises_and_falls = falls and bool((steps > 0).any())
        self._sign = -1 if falls else 1  # a falling metric is negated, so that the heights rise
        self._heights = self._sign * heights[usable]

    def crossing(self, level: float) -> Crossing:
        """Find the lowest SNR at which the measure reaches a level.

        The SNR is NaN if it would have to be extrapolated, or if the curve is flat at that level.
        """
        from scipy.interpolate import PchipInterpolator
        from scipy.optimize import brentq

        if self.rises_and_falls:
            return Crossing()
        heights = self._heights
        target = self._sign * self._height(level)
        reached = np.flatnonzero(heights >= target)
        is_flat = np.count_nonzero(heights == target) > 1
        if not len(reached) or is_flat:
            return Crossing()
        first = reached[0]
        snr_db = [point.snr_db for point in self.points]
        if math.isclose(heights[first], target, rel_tol=1e-12):
            return Crossing(snr_db[first], (self.points[first],))
        if first == 0:
            return Crossing()
        bracket = slice(first - 1, first + 1)
        low, high = snr_db[bracket]
        cubic_db = float(brentq(PchipInterpolator(snr_db, heights - target), low, high))
        linear_db = float(np.interp(target, heights[bracket], snr_db[bracket]))
        is_straight = len(heights) > 2 and abs(cubic_db - linear_db) < STRAIGHT_DB
        is_rough = round(high - low, 6) > FINE_STEP_DB and not is_straight
        return Crossing(cubic_db, tuple(self.points[bracket]), is_rough)

    def _height(self, value: float) -> float:
        """Convert a value to the scale that is interpolated, which is -log10 for an error rate.

        A value of 0, or an error rate of 1, becomes NaN: it does not tell how far off the SNR is.
        """
        if self._measure.is_error_rate:
            return -math.log10(value) if 0 < value < 1 else math.nan
        return value if value else math.nan
