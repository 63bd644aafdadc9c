"""Plots of rates, error rates and metrics against SNR or a swept parameter, and their CDFs."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError, for_caller
from misolink.parsing import texts_of
from misolink.plots.lines import Line, lines_of, parameter_text, parameters_of
from misolink.plots.style import (
    COLORS,
    DASHES,
    LINE_WIDTH,
    MARKER_SIZE,
    MARKERS,
    dash,
    legend,
    literal,
    panels,
)
from misolink.results.measures import (
    MEASURES,
    Reading,
    built_in_or_metric,
    measure_named,
    metric_labels,
    metric_readings,
)
from misolink.results.point import Point

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

AXIS_NAMES = {
    "snr_db": "SNR (dB)",
    "correlation": "Correlation |t|",
    "antennas": "Antennas M",
    "delay": "Feedback delay (slots)",
    "doppler_hz": "Doppler shift (Hz)",
    "feedback.bits": "Feedback bits",
    "receiver_csi.symbols": "Pilot symbols per block",
    "code.fades": "Fades per codeword",
}
ARROW = r"$\downarrow$"  # the marker of an error rate's upper bound, where there were no errors
NO_ERRORS = "no errors: upper bound"
GREY_MARKER = {"color": "0.3", "linestyle": "none"}
NO_READING = Reading(np.nan, np.nan, np.nan)

# The values that one point adds to a plot. A key holds a remark for the legend, such as an outage
# target, and a user's name. Either may be empty.
Readings = dict[tuple[str, str], Reading]


class Kind(NamedTuple):
    """A kind of plot that shows one quantity against SNR or a swept parameter.

    Attributes:
        axis: the label of the vertical axis.
        is_error_rate: whether the quantity is a probability, which gets a logarithmic axis.
        among: the function that keeps the points at which the quantity was measured.
        read: the function that reads the quantity from a point.
    """

    axis: str
    is_error_rate: bool
    among: Callable[[Sequence[Point]], list[Point]]
    read: Callable[[Point], Readings]


def _measure_kind(name: str, axis: str) -> Kind:
    """Define the plot of a built-in measure, such as the sum rate, with `axis` as its y label."""
    measure = MEASURES[name]

    def read(point: Point) -> Readings:
        reading = measure.read(point)
        return {} if reading is None else {("", ""): reading}

    return Kind(axis, measure.is_error_rate, measure.among, read)


def _metric_kind(label: str, points: Sequence[Point]) -> Kind:
    """Make the kind of plot for a user's metric, with a line for each of its users or rows."""

    def read(point: Point) -> Readings:
        readings = metric_readings(point, label)
        spec = point.setup.metric_specs[label]
        if spec.names and spec.axis == "row":
            return {(f"row {row}", ""): reading for row, reading in readings.items()}
        return {("", user): reading for user, reading in readings.items()}

    return Kind("", False, measure_named(label, points).among, read)


def _user_rates(point: Point) -> Readings:
    """Read each user's ergodic rate, with its interval."""
    rates = point.user_rates
    half_widths = point.user_rates_ci95
    lows = rates - half_widths
    highs = rates + half_widths
    readings = {}
    for user, name in enumerate(point.layout.user_names):
        readings["", name] = Reading(rates[user], lows[user], highs[user])
    return readings


def _outage(point: Point) -> Readings:
    """Read each user's outage probability for each target, with its interval."""
    outage = point.outage
    readings = {}
    for row, target in enumerate(texts_of(point.outage_targets)):
        for user, name in enumerate(point.layout.user_names):
            reading = Reading(outage.rate[row, user], outage.low[row, user], outage.high[row, user])
            readings[f"below {target} bit/s/Hz", name] = reading
    return readings


def _with_outage(points: Sequence[Point]) -> list[Point]:
    """Keep the points at which outage was measured, and raise InputError if there are none."""
    measured = [point for point in points if point.outage_targets]
    if not measured:
        advice = for_caller("with outage=[rate, ...]", "a scenario file with outage = [rate, ...]")
        raise InputError(f"outage was not measured; run {advice}")
    return measured


KINDS = {
    "rates": _measure_kind("rate", "Sum rate (bit/s/Hz)"),
    "user-rates": Kind("Rate (bit/s/Hz)", False, list, _user_rates),
    "outage": Kind("Outage probability", True, _with_outage, _outage),
    "ber": _measure_kind("ber", "Bit error rate"),
    "bler": _measure_kind("bler", "Block error rate"),
    "throughput": _measure_kind("throughput", "Throughput (bit/s/Hz)"),
}


@attrs.define
class _Styles:
    """The styles that are in use on one set of axes, so that later plots on it stay consistent.

    Attributes:
        schemes: the index of each scheme's colour.
        dashes: the index of the dashes for each plot and each set of fixed parameters.
        users: the index of each user's marker.
        plots: the kinds of plot that have been drawn so far.
    """

    schemes: dict[str, int] = attrs.field(factory=dict)
    dashes: dict[tuple[int, tuple[str, ...]], int] = attrs.field(factory=dict)
    users: dict[str, int] = attrs.field(factory=dict)
    plots: list[str] = attrs.field(factory=list)

    def choose(
        self, scheme: str, fixed: tuple[str, ...], user: str, dash_by_scheme: bool
    ) -> dict[str, Any]:
        """Choose a line's colour, dashes and marker, and return them as Matplotlib's keywords.

        Args:
            fixed: the texts that set the line apart from the scheme's other lines.
            user: the user whose values the line shows; empty for a value of the whole scheme.
            dash_by_scheme: whether the dashes are free to tell schemes apart, for print in grey.
        """
        scheme_index = self.schemes.setdefault(scheme, len(self.schemes))
        dash_index = self.dashes.setdefault((len(self.plots), fixed), len(self.dashes))
        if dash_by_scheme:  # shifted for each round of the colours, so that no pair repeats
            dash_index = (scheme_index + scheme_index // len(COLORS)) % len(DASHES)
        marker_index = self.users.setdefault(user, len(self.users)) if user else scheme_index
        color = COLORS[scheme_index % len(COLORS)]
        return {
            "color": color,
            "linestyle": dash(dash_index),
            "marker": MARKERS[marker_index % len(MARKERS)],
            "markerfacecolor": "none" if marker_index < len(MARKERS) else color,
            "markersize": MARKER_SIZE,
            "linewidth": LINE_WIDTH,
        }


_STYLES: "WeakKeyDictionary[Axes, _Styles]" = WeakKeyDictionary()


def draw(points: Sequence[Point], name: str, x: str | None, ax: "Axes | None") -> "Figure":
    """Plot one of `KINDS`, or the metric with the label `name`, against the parameter `x`."""
    kind = KINDS.get(name) or _metric_kind(name, points)
    x, lines, title = lines_of(kind.among(points), x)
    figure, (axes,) = panels(1, AXIS_NAMES.get(x, x), kind.axis, ax)
    if name not in KINDS:
        axes.set_ylabel(**literal(name, "ylabel"))
    if not axes.has_data() or axes not in _STYLES:
        _STYLES[axes] = _Styles()
    styles = _STYLES[axes]

    series_by_line = [_series(line, kind) for line in lines]
    remarks: set[str] = set()
    for series in series_by_line:
        remarks.update(remark for remark, _ in series)
    dash_by_scheme = ax is None and len(remarks) == 1 and not any(line.fixed for line in lines)
    # Labels name the kind of plot only if the axes began with another kind.
    kind_remark = name if styles.plots and styles.plots[0] != name else ""

    line_handles = {}
    marker_handles = {}
    for line, series in zip(lines, series_by_line, strict=True):
        for (remark, user), readings in series.items():
            style = styles.choose(line.scheme, (*line.fixed, remark), user, dash_by_scheme)
            drawn = _draw_line(axes, line, readings, style, kind.is_error_rate)
            label = ", ".join(part for part in (line.label, remark, kind_remark) if part)
            if user:
                line_handles[label] = _legend_handle(style, marker="")
                marker_handles[f"user {user}"] = _legend_handle(style, **GREY_MARKER)
            else:
                line_handles[label] = drawn
            if kind.is_error_rate and (readings[:, 0] == 0).any():
                arrow = {"marker": ARROW, "markersize": 9}
                marker_handles[NO_ERRORS] = _legend_handle(arrow, **GREY_MARKER)
    styles.plots.append(name)

    if kind.is_error_rate:
        axes.set_yscale("log")
    else:  # start at 0 without fixing the limits, which later plots may need to change
        axes.update_datalim([(0, 0)], updatex=False)
        drawn.sticky_edges.y.append(0)
    if NO_ERRORS in marker_handles:  # it goes last in the legend
        marker_handles[NO_ERRORS] = marker_handles.pop(NO_ERRORS)
    handles = [*line_handles.values(), *marker_handles.values()]
    legend(axes, handles, [*line_handles, *marker_handles], title, grow=ax is None)
    return figure


def _series(line: Line, kind: Kind) -> dict[tuple[str, str], Array]:
    """Collect the values to plot along a line, with one array for each user or outage target.

    An array has a row for each point, with the value and the two ends of its interval, or NaN.
    """
    by_point = [kind.read(point) for point in line.points]
    series = {}
    for key in dict.fromkeys(chain.from_iterable(by_point)):
        series[key] = np.array([readings.get(key, NO_READING) for readings in by_point])
    return series


def cdf(points: Sequence[Point], x: str | None, ax: "Axes | None") -> "Figure":
    """Plot the CDF over the geometries of the users' ergodic rates, or of the metric named `x`."""
    metric = _cdf_metric(points, x)
    population = "users"
    if metric is not None:
        points = measure_named(metric, points).among(points)
        spec = points[0].setup.metric_specs[metric]
        population = f"{spec.axis}s" if spec.names else "geometries"
    if all(point.geometries == 1 for point in points):
        raise InputError("a cdf plot needs several geometries, such as the drops of a cell channel")
    xlabel = metric or "User rate (bit/s/Hz)"
    figure, (axes,) = panels(1, xlabel, f"Share of {population} below (CDF)", ax)
    styles = _STYLES.setdefault(axes, _Styles())

    parameter, lines, title = lines_of(points, None)
    snrs = {point.snr_db for point in points}
    if len(snrs) == 1:
        title = f"SNR {snrs.pop():g} dB\n{title}".removesuffix("\n")
    handles = {}
    for line in lines:
        texts = texts_of([parameters_of(point).get(parameter) for point in line.points])
        for point, text in zip(line.points, texts, strict=True):
            remarks = [parameter_text(parameter, text)] if len(line.points) > 1 else []
            fixed = (*line.fixed, *remarks)
            style = styles.choose(line.scheme, fixed, user="", dash_by_scheme=not fixed)
            values = point.geometry_rates if metric is None else point.metric(metric).by_geometry
            drawn = _draw_cdf(axes, values, style)
            handles[", ".join([line.label, *remarks])] = drawn
    styles.plots.append("cdf")

    axes.update_datalim([(0, 0)])
    drawn.sticky_edges.x.append(0)
    axes.set_ylim(0, 1.02)  # so that the frame does not hide the upper tail
    legend(axes, list(handles.values()), list(handles), title, grow=ax is None)
    return figure


def _cdf_metric(points: Sequence[Point], x: str | None) -> str | None:
    """Return the label of the metric that `x` names; None if `x` is None or names a parameter."""
    if x is None:
        return None
    parameters: dict[str, Any] = {}
    for point in points:
        parameters |= parameters_of(point)
    name = built_in_or_metric(x, "metric", parameters, points)
    return name if name in metric_labels(points) else None


def _draw_cdf(axes: "Axes", values: Array, style: dict[str, Any]) -> Any:
    """Draw the empirical CDF of all the values as steps, and return the line."""
    ordered = np.sort(values, axis=None)
    corners = np.insert(ordered, 0, ordered[0])
    shares = np.linspace(0, 1, len(corners))
    (drawn,) = axes.step(corners, shares, where="post", markevery=(0.06, 0.12), **style)
    return drawn


def _legend_handle(style: dict[str, Any], **changes: Any) -> Any:
    """Make a line without data, to stand in the legend for a style with some changes."""
    from matplotlib.lines import Line2D

    return Line2D([], [], **style | changes)


def _draw_line(
    axes: "Axes", line: Line, readings: Array, style: dict[str, Any], is_error_rate: bool
) -> Any:
    """Draw one line with its intervals, and return its handle for the legend.

    An error rate of 0 is drawn as an arrow at its upper bound. If only some points have marks,
    those are ringed. A run that does not sweep the axis is drawn as a horizontal line.

    Args:
        readings: each point's value and the two ends of its interval, shape (points, 3).
    """
    value, low, high = readings.T
    color = style["color"]
    is_bound = (value == 0) & is_error_rate
    heights = np.where(is_bound, high, value)
    if line.positions is None:
        level_style: dict[str, Any] = style | {"marker": ARROW if is_bound[0] else ""}
        return axes.axhline(heights[0], **level_style)
    positions = np.array(line.positions)
    (drawn,) = axes.plot(positions, np.where(is_bound, np.nan, value), **style)
    axes.vlines(positions[~is_bound], low[~is_bound], high[~is_bound], color=color, linewidth=0.8)
    if is_bound.any():
        axes.scatter(positions[is_bound], high[is_bound], s=90, c=color, marker=ARROW)
    marked = np.array([bool(point.marks) for point in line.points])
    if marked.any() and not marked.all():
        axes.scatter(positions[marked], heights[marked], s=130, facecolors="none", edgecolors=color)
    return drawn
