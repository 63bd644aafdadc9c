"""Points against a baseline: differences, gains in dB, and slopes."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from misolink.errors import InputError, warn
from misolink.metrics.marks import Mark
from misolink.results.measures import FINE_STEP_DB, Crossing, Line, Measure, lines
from misolink.results.point import Point

DOUBLING_DB = 10 * math.log10(2)
WHY_ROUGH = (
    f"read between SNRs more than {FINE_STEP_DB} dB apart, where the curve may bend; add SNRs"
)


class Comparison(NamedTuple):
    """One point against the baseline. What cannot be told is NaN."""

    difference: Any  # a number, or one for each user of a metric
    difference_ci95: Any
    paired: bool | None
    gain_db: float
    gain_is_rough: bool
    slope: float  # from the SNR below, in bit/s/Hz per doubling of the power
    slope_ci95: float
    rests_on: dict[str, tuple[Point, ...]]  # for the difference, the gain and the slope


class Comparisons(NamedTuple):
    """Points against the scheme labelled `baseline`, with gains at an equal `measure`."""

    baseline: str
    measure: Measure
    by_point: Mapping[Point, Comparison]

    def record(self, point: Point) -> dict[str, Any]:
        figures = self.by_point[point]._asdict()
        del figures["rests_on"]
        marks = _marks(self.sources([point]))
        names = {"baseline": self.baseline, "gain_at": self.measure.name, "comparison_marks": marks}
        return figures | names

    def sources(self, points: Iterable[Point]) -> list[Point]:
        """All points that the comparisons of these rest on."""
        groups = (group for point in points for group in self.by_point[point].rests_on.values())
        return list(dict.fromkeys(source for group in groups for source in group))


def compare(points: Sequence[Point], baseline: str, measure: Measure) -> Comparisons:
    measure.among([point for point in points if point.scheme == baseline])
    every, found = lines(points), {}
    baselines = [line for line in every if line[0].scheme == baseline]
    for line in every:
        matching = [other for other in baselines if _agree(line[0].sweep, other[0].sweep)]
        other = matching[0] if len(matching) == 1 else []
        at_snr, curve = {point.snr_db: point for point in other}, Line(other, measure)
        for below, point in zip([None, *line], line, strict=False):
            own = Crossing(point.snr_db)
            crossing = own if other is line else curve.crossing(measure.value(point))
            found[point] = _comparison(point, below, at_snr.get(point.snr_db), crossing, measure)
    return Comparisons(baseline, measure, found)


def gain_db(
    scheme: Sequence[Point], baseline: Sequence[Point], measure: Measure, level: float
) -> float:
    """The SNR that the baseline needs for a level, less what the scheme needs."""
    own, other = (_reaching(_one_line(points), measure, level) for points in (scheme, baseline))
    _warn_if_marked("gain", [*own.between, *other.between])
    if own.rough or other.rough:
        warn(f"this gain is rough, as it is {WHY_ROUGH}")
    return other.snr_db - own.snr_db


def slope(points: Sequence[Point]) -> float:
    """Between the two highest SNRs."""
    line = _one_line(points)
    if len(line) < 2:
        raise InputError(f"a slope needs two SNRs, and there is only {line[0].name}")
    _warn_if_marked("slope", line[-2:])
    return _slope(*line[-2:])[0]


def _comparison(
    point: Point, below: Point | None, other: Point | None, crossing: Crossing, measure: Measure
) -> Comparison:
    unknown: Any = math.nan
    if measure.metric:
        spec = point.setup.metric_specs.get(measure.metric)
        theirs = other.setup.metric_specs.get(measure.metric) if other else None
        if spec is None or theirs is None or spec.names != theirs.names:
            other = None
        if spec and spec.names:
            unknown = np.full(spec.results, math.nan)
    lead = None if other is None else point.difference(other, measure.metric)
    rise, rise_ci95 = (math.nan, math.nan) if below is None else _slope(below, point)
    gain = crossing.snr_db - point.snr_db
    rests_on = {
        "difference": () if other is None else (point, other),
        "gain": () if math.isnan(gain) else (point, *crossing.between),
        "slope": () if below is None else (point, below),
    }
    return Comparison(
        difference=unknown if lead is None else lead.value,
        difference_ci95=unknown if lead is None else lead.ci95,
        paired=None if lead is None else lead.paired,
        gain_db=gain,
        gain_is_rough=crossing.rough,
        slope=rise,
        slope_ci95=rise_ci95,
        rests_on=rests_on,
    )


def _slope(below: Point, above: Point) -> tuple[float, float]:
    rise, doublings = above.difference(below), (above.snr_db - below.snr_db) / DOUBLING_DB
    return rise.value / doublings, rise.ci95 / doublings


def _agree(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Whether two sweeps have the same values of the parameters that both have."""
    return all(one[key] == other[key] for key in one.keys() & other.keys())


def _one_line(points: Sequence[Point]) -> list[Point]:
    found = lines(points)
    if len(found) != 1:
        some = "; ".join(line[0].name for line in found[:3])
        raise InputError(f"{len(found)} curves match ({some}; ...): select a scheme and its sweep")
    return found[0]


def _reaching(points: list[Point], measure: Measure, level: float) -> Crossing:
    line = Line(measure.among(points), measure)
    if measure.metric and not line.points:
        raise InputError(f"a gain needs one figure, and {measure.title} has several")
    if line.turns:
        raise InputError(
            f"{measure.title} of {points[0].scheme} both rises and falls with the SNR; select the "
            "SNRs on one side"
        )
    crossing = line.crossing(level)
    if math.isnan(crossing.snr_db):
        values = [measure.value(point) for point in line.points]
        span = f" ({min(values):.3g} to {max(values):.3g})" if values else ""
        raise InputError(
            f"a {measure.title} of {level:g} is outside what was measured for {points[0].scheme}"
            f"{span}; add SNRs{', or frames where no error was seen' * measure.is_error_rate}"
        )
    return crossing


def _marks(points: Iterable[Point]) -> list[str]:
    found = {mark for point in points for mark in point.marks}
    return [str(mark) for mark in Mark if mark in found]


def _warn_if_marked(what: str, points: Sequence[Point]) -> None:
    if marked := [point for point in points if point.marks]:
        text = f"this {what} rests on {marked[0].name}, which is marked: "
        warn(text + ", ".join(marked[0].marks))
