"""The figures by which schemes are compared, and the SNR at which a curve reaches one."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from misolink.errors import InputError
from misolink.metrics.intervals import ErrorRate
from misolink.parsing import choice
from misolink.results.point import Point

FINE_STEP_DB, STRAIGHT_DB = 5, 0.1


class Reading(NamedTuple):
    """A figure with the ends of its 95% interval."""

    value: float
    low: float
    high: float


class Measure(NamedTuple):
    """A figure of a whole point."""

    name: str
    title: str
    is_error_rate: bool  # which falls with the SNR, and is read on a logarithmic scale
    needs: str
    read: Callable[[Point], Reading | None]
    metric: str | None = None  # the label, if it is a `Metric`

    def value(self, point: Point) -> float:
        reading = self.read(point)
        return math.nan if reading is None else reading.value

    def among(self, points: Sequence[Point]) -> list[Point]:
        """The points that have it. It is an error if there are points, and none does."""
        having = [point for point in points if self.read(point) is not None]
        if points and not having:
            raise InputError(f"no point has a {self.title}; run with {self.needs}")
        return having


def _about(value: float | None, half: float | None) -> Reading | None:
    return None if value is None or half is None else Reading(value, value - half, value + half)


def _counted(rate: ErrorRate) -> Reading:
    return Reading(float(rate.rate), float(rate.low), float(rate.high))


_CODE = 'a code, such as code="nr-ldpc"'
MEASURES = {
    measure.name: measure
    for measure in (
        Measure("rate", "sum rate", False, "", lambda p: _about(p.sum_rate, p.sum_rate_ci95)),
        Measure(
            "throughput",
            "throughput",
            False,
            _CODE,
            lambda p: _about(p.throughput, p.throughput_ci95),
        ),
        Measure(
            "ber",
            "bit error rate",
            True,
            "a modulation such as 16qam",
            lambda p: _counted(p.total_ber) if p.setup.bits else None,
        ),
        Measure(
            "bler",
            "block error rate",
            True,
            _CODE,
            lambda p: _counted(p.total_bler) if p.setup.code else None,
        ),
    )
}


def measure_named(name: str, points: Iterable[Point] = ()) -> Measure:
    """Find a built-in measure, or a metric of these points."""
    name = built_in_or_metric(name, "measure", MEASURES, points)
    if name in MEASURES:
        return MEASURES[name]

    def read(point: Point) -> Reading | None:
        readings = metric_readings(point, name)
        # A metric with a value for each user has no one figure from which to read a gain.
        return readings.get("", Reading(math.nan, math.nan, math.nan)) if readings else None

    return Measure(name, name, False, "it among the metrics", read, metric=name)


def metric_labels(points: Iterable[Point]) -> list[str]:
    return list(dict.fromkeys(label for point in points for label in point.setup.metric_specs))


def built_in_or_metric(
    name: str, kind: str, built_in: Iterable[str], points: Iterable[Point]
) -> str:
    """Find what a name spells. A metric "Outage" is found by just that spelling."""
    labels = metric_labels(points)
    return name if name in labels else choice(name, kind, [*labels, *built_in])


def metric_readings(point: Point, label: str) -> dict[str, Reading]:
    """Read a metric by user or row, or under "" if it is one number. Empty if it is absent."""
    spec = point.setup.metric_specs.get(label)
    if spec is None:
        return {}
    found = point.metric(label)
    rows = zip(spec.names or [""], np.ravel(found.value), np.ravel(found.ci95), strict=True)
    return {name: Reading(value, value - half, value + half) for name, value, half in rows}


def lines(points: Iterable[Point]) -> list[list[Point]]:
    """The points of each scheme and swept value, by rising SNR."""
    groups: dict[str, list[Point]] = {}
    for point in points:
        groups.setdefault(repr((point.scheme, sorted(point.sweep.items()))), []).append(point)
    return [sorted(group, key=lambda point: point.snr_db) for group in groups.values()]


class Crossing(NamedTuple):
    snr_db: float = math.nan
    between: tuple[Point, ...] = ()
    rough: bool = False  # the points lie far apart, and the curve is not known to be straight


class Line:
    """A measure against the SNR, through monotone cubics; an error rate by its logarithm."""

    def __init__(self, points: Sequence[Point], measure: Measure) -> None:
        self._measure = measure
        heights = np.array([self._height(measure.value(point)) for point in points])
        known = np.isfinite(heights)
        self.points = [point for point, kept in zip(points, known, strict=True) if kept]
        self._heights = heights[known]
        self._sign = 1
        steps = np.diff(self._heights)
        if measure.metric and (steps < 0).any():  # a metric may fall with the SNR, or have a peak
            self._sign = -1
            self._heights = -self._heights if (steps <= 0).all() else np.empty(0)

    @property
    def turns(self) -> bool:
        """Whether it both rises and falls, so that no one SNR belongs to a level."""
        return len(self._heights) < len(self.points)

    def crossing(self, level: float) -> Crossing:
        """Where it first reaches a level. It is never extrapolated, nor read where it is flat."""
        from scipy.interpolate import PchipInterpolator
        from scipy.optimize import brentq

        height, heights = self._sign * self._height(level), self._heights
        reached = np.flatnonzero(heights >= height)
        if not len(reached) or np.count_nonzero(heights == height) > 1:
            return Crossing()
        first, snr_db = reached[0], [point.snr_db for point in self.points]
        if math.isclose(heights[first], height, rel_tol=1e-12):
            return Crossing(snr_db[first], (self.points[first],))
        if first == 0:
            return Crossing()
        ends = slice(first - 1, first + 1)
        low, high = snr_db[ends]
        root = float(brentq(PchipInterpolator(snr_db, heights - height), low, high))
        on_chord = float(np.interp(height, heights[ends], snr_db[ends]))
        straight = len(heights) > 2 and abs(root - on_chord) < STRAIGHT_DB
        rough = round(high - low, 6) > FINE_STEP_DB and not straight
        return Crossing(root, tuple(self.points[ends]), rough)

    def _height(self, value: float) -> float:
        """Higher is better. Nothing is known of how far off a link is that always or never errs."""
        if self._measure.is_error_rate:
            return -math.log10(value) if 0 < value < 1 else math.nan
        return value if value else math.nan
