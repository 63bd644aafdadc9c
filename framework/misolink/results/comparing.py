"""Comparing points with a baseline scheme: differences, gains in dB, and slopes."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from misolink.errors import InputError, warn
from misolink.metrics.marks import Mark
from misolink.results.measures import FINE_STEP_DB, Crossing, InterpolatedCurve, Measure
from misolink.results.point import Point

DOUBLING_DB = 10 * math.log10(2)
WHY_ROUGH = (
    f"read between SNRs more than {FINE_STEP_DB} dB apart, where the curve may bend; add SNRs"
)


class Comparison(NamedTuple):
    """The figures that compare one point with the baseline. Those that are unknown are NaN.

    Attributes:
        difference, difference_ci95: the point's sum rate or metric minus the baseline's at the
            same SNR, and its half-width. They are arrays for a metric with several results.
        paired: whether the two points shared their random draws; None without a difference.
        gain_db: how much more SNR the baseline needs to do as well as the point.
        gain_is_rough: whether the gain is interpolated between SNRs that lie far apart.
        slope, slope_ci95: the rise of the sum rate from the next lower SNR, in bit/s/Hz per
            doubling of the power, and its half-width.
        rests_on: the points from which the "difference", the "gain" and the "slope" are computed.
    """

    difference: Any
    difference_ci95: Any
    paired: bool | None
    gain_db: float
    gain_is_rough: bool
    slope: float
    slope_ci95: float
    rests_on: dict[str, tuple[Point, ...]]


class Comparisons(NamedTuple):
    """The comparison of every point of a run with one baseline scheme."""

    baseline: str  # the scheme's label
    measure: Measure  # the figure that is held equal when a gain in dB is read
    by_point: Mapping[Point, Comparison]

    def record(self, point: Point) -> dict[str, Any]:
        """Return the fields that the comparison adds to a point's record."""
        fields = self.by_point[point]._asdict()
        del fields["rests_on"]
        fields["baseline"] = self.baseline
        fields["gain_at"] = self.measure.name
        fields["comparison_marks"] = _distinct_marks(self.sources([point]))
        return fields

    def sources(self, points: Iterable[Point]) -> list[Point]:
        """List, once each, all the points from which these points' comparisons are computed."""
        sources: list[Point] = []
        for point in points:
            for group in self.by_point[point].rests_on.values():
                sources += group
        return list(dict.fromkeys(sources))


def compare(points: Sequence[Point], baseline: str, measure: Measure) -> Comparisons:
    """Compare every point with the scheme labelled `baseline`, at the same swept values."""
    # This refuses a measure that the baseline lacks.
    measure.among([point for point in points if point.scheme == baseline])
    curves = _group_into_curves(points)
    baseline_curves = [curve for curve in curves if curve[0].scheme == baseline]
    comparisons = {}
    for curve in curves:
        reference = _matching_curve(baseline_curves, curve[0].sweep)
        reference_at_snr = {point.snr_db: point for point in reference}
        interpolated = InterpolatedCurve(reference, measure)
        below = None
        for point in curve:
            if reference is curve:
                crossing = Crossing(point.snr_db)
            else:
                crossing = interpolated.crossing(measure.value(point))
            baseline_point = reference_at_snr.get(point.snr_db)
            comparisons[point] = _compare_point(point, below, baseline_point, crossing, measure)
            below = point
    return Comparisons(baseline, measure, comparisons)


def gain_db(
    scheme: Sequence[Point], baseline: Sequence[Point], measure: Measure, level: float
) -> float:
    """Return the SNR in dB at which the baseline reaches a level, minus that of the scheme.

    `scheme` and `baseline` are the points of one curve each.
    """
    scheme_crossing = _find_crossing(_single_curve(scheme), measure, level)
    baseline_crossing = _find_crossing(_single_curve(baseline), measure, level)
    _warn_if_marked("gain", scheme_crossing.between + baseline_crossing.between)
    if scheme_crossing.rough or baseline_crossing.rough:
        warn(f"this gain is rough, as it is {WHY_ROUGH}")
    return baseline_crossing.snr_db - scheme_crossing.snr_db


def slope(points: Sequence[Point]) -> float:
    """Return the rise of a curve's sum rate per doubling of the power, at its two highest SNRs."""
    curve = _single_curve(points)
    if len(curve) < 2:
        raise InputError(f"a slope needs two SNRs, and there is only {curve[0].name}")
    below, above = curve[-2:]
    _warn_if_marked("slope", [below, above])
    value, _ = _slope_between(below, above)
    return value


def _compare_point(
    point: Point,
    below: Point | None,
    baseline_point: Point | None,
    crossing: Crossing,
    measure: Measure,
) -> Comparison:
    """Compute a point's difference from the baseline, its gain in dB and its slope.

    Args:
        below: the point at the next lower SNR on the same curve, if there is one.
        baseline_point: the baseline at the same SNR, if it was run there.
        crossing: where the baseline reaches the point's value of the measure.
    """
    rests_on: dict[str, tuple[Point, ...]] = {"difference": (), "gain": (), "slope": ()}

    if baseline_point is not None and _can_subtract(point, baseline_point, measure):
        lead = point.difference(baseline_point, measure.metric)
        difference = lead.value
        difference_ci95 = lead.ci95
        paired = lead.paired
        rests_on["difference"] = (point, baseline_point)
    else:
        difference = difference_ci95 = _unknown_difference(point, measure)
        paired = None

    gain = crossing.snr_db - point.snr_db
    if not math.isnan(gain):
        rests_on["gain"] = (point, *crossing.between)

    rise = rise_ci95 = math.nan
    if below is not None:
        rise, rise_ci95 = _slope_between(below, point)
        rests_on["slope"] = (point, below)

    return Comparison(
        difference=difference,
        difference_ci95=difference_ci95,
        paired=paired,
        gain_db=gain,
        gain_is_rough=crossing.rough,
        slope=rise,
        slope_ci95=rise_ci95,
        rests_on=rests_on,
    )


def _can_subtract(point: Point, other: Point, measure: Measure) -> bool:
    """Tell whether two points have a difference: a metric must have one shape at both points."""
    if not measure.metric:
        return True
    spec = point.setup.metric_specs.get(measure.metric)
    other_spec = other.setup.metric_specs.get(measure.metric)
    return spec is not None and other_spec is not None and spec.names == other_spec.names


def _unknown_difference(point: Point, measure: Measure) -> Any:
    """Return NaN in the shape that a difference of the measure would have at this point."""
    if measure.metric:
        spec = point.setup.metric_specs.get(measure.metric)
        if spec and spec.names:
            return np.full(spec.results, math.nan)
    return math.nan


def _slope_between(below: Point, above: Point) -> tuple[float, float]:
    """Return the rise of the sum rate per doubling of the power, and its 95% half-width."""
    rise = above.difference(below)
    doublings = (above.snr_db - below.snr_db) / DOUBLING_DB
    return rise.value / doublings, rise.ci95 / doublings


def _group_into_curves(points: Iterable[Point]) -> list[list[Point]]:
    """Group points by their scheme and swept values, and sort each group by rising SNR."""
    groups: dict[str, list[Point]] = {}
    for point in points:
        key = repr((point.scheme, sorted(point.sweep.items())))
        groups.setdefault(key, []).append(point)
    return [sorted(group, key=lambda point: point.snr_db) for group in groups.values()]


def _matching_curve(curves: list[list[Point]], sweep: Mapping[str, Any]) -> list[Point]:
    """Find the one curve whose swept values agree with `sweep`; empty if none or several do."""
    matching = [curve for curve in curves if _sweeps_agree(curve[0].sweep, sweep)]
    return matching[0] if len(matching) == 1 else []


def _sweeps_agree(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Tell whether two sweeps give the same value to every parameter that is in both."""
    return all(one[key] == other[key] for key in one.keys() & other.keys())


def _single_curve(points: Sequence[Point]) -> list[Point]:
    """Sort points by rising SNR, and refuse them unless they form exactly one curve."""
    curves = _group_into_curves(points)
    if len(curves) != 1:
        some = "; ".join(curve[0].name for curve in curves[:3])
        raise InputError(f"{len(curves)} curves match ({some}; ...): select a scheme and its sweep")
    return curves[0]


def _find_crossing(points: list[Point], measure: Measure, level: float) -> Crossing:
    """Find the SNR at which a curve reaches a level, or raise an error that says why it cannot."""
    scheme = points[0].scheme
    curve = InterpolatedCurve(measure.among(points), measure)
    if measure.metric and not curve.points:
        raise InputError(f"a gain needs one figure, and {measure.title} has several")
    if curve.rises_and_falls:
        raise InputError(
            f"{measure.title} of {scheme} both rises and falls with the SNR; select the "
            "SNRs on one side"
        )
    crossing = curve.crossing(level)
    if math.isnan(crossing.snr_db):
        message = f"a {measure.title} of {level:g} is outside what was measured for {scheme}"
        values = [measure.value(point) for point in curve.points]
        if values:
            message += f" ({min(values):.3g} to {max(values):.3g})"
        message += "; add SNRs"
        if measure.is_error_rate:
            message += ", or frames where no error was seen"
        raise InputError(message)
    return crossing


def _distinct_marks(points: Iterable[Point]) -> list[str]:
    """List the marks that any of the points has, in the order in which `Mark` defines them."""
    present = {mark for point in points for mark in point.marks}
    return [str(mark) for mark in Mark if mark in present]


def _warn_if_marked(figure: str, points: Sequence[Point]) -> None:
    """Warn once if a figure, such as the "gain", is computed from a point that has a mark."""
    for point in points:
        if point.marks:
            warn(f"this {figure} rests on {point.name}, which is marked: {', '.join(point.marks)}")
            return
