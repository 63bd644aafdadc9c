"""Rates and error rates against SNR or a swept parameter."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

import attrs
import numpy as np

from misolink.errors import InputError, for_caller
from misolink.parsing import texts_of
from misolink.plots.lines import Line, lines_of, named
from misolink.plots.style import COLORS, MARKERS, dash, legend, literal, panels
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
ARROW, NO_ERRORS = r"$\downarrow$", "no errors: upper bound"
GREY_MARKER = {"color": "0.3", "linestyle": "none"}
Readings = dict[tuple[str, str], Reading]  # by a remark such as an outage target, and by user


class Kind(NamedTuple):
    axis: str
    is_error_rate: bool
    among: Callable[[Sequence[Point]], list[Point]]
    read: Callable[[Point], Readings]


def _of_whole(name: str, axis: str) -> Kind:
    measure = MEASURES[name]

    def read(point: Point) -> Readings:
        reading = measure.read(point)
        return {} if reading is None else {("", ""): reading}

    return Kind(axis, measure.is_error_rate, measure.among, read)


def _of_metric(label: str, points: Sequence[Point]) -> Kind:
    def read(point: Point) -> Readings:
        readings = metric_readings(point, label)
        spec = point.setup.metric_specs[label]
        if spec.names and spec.axis == "row":
            return {(f"row {row}", ""): reading for row, reading in readings.items()}
        return {("", user): reading for user, reading in readings.items()}

    return Kind("", False, measure_named(label, points).among, read)


def _user_rates(point: Point) -> Readings:
    each = zip(point.layout.user_names, point.user_rates, point.user_rates_ci95, strict=True)
    return {("", user): Reading(rate, rate - half, rate + half) for user, rate, half in each}


def _outage(point: Point) -> Readings:
    found = point.outage
    readings = np.stack([found.rate, found.low, found.high], axis=-1)
    return {
        (f"below {target} bit/s/Hz", user): Reading(*reading)
        for target, by_user in zip(texts_of(point.outage_targets), readings, strict=True)
        for user, reading in zip(point.layout.user_names, by_user, strict=True)
    }


def _with_outage(points: Sequence[Point]) -> list[Point]:
    if having := [point for point in points if point.outage_targets]:
        return having
    advice = for_caller("with outage=[rate, ...]", "a scenario file with outage = [rate, ...]")
    raise InputError(f"outage was not measured; run {advice}")


KINDS = {
    "rates": _of_whole("rate", "Sum rate (bit/s/Hz)"),
    "user-rates": Kind("Rate (bit/s/Hz)", False, list, _user_rates),
    "outage": Kind("Outage probability", True, _with_outage, _outage),
    "ber": _of_whole("ber", "Bit error rate"),
    "bler": _of_whole("bler", "Block error rate"),
    "throughput": _of_whole("throughput", "Throughput (bit/s/Hz)"),
}


@attrs.define
class _Styles:
    """A colour for each scheme on some axes, and a dash for each swept value or later plot."""

    schemes: dict[str, int] = attrs.field(factory=dict)
    dashes: dict[tuple[int, tuple[str, ...]], int] = attrs.field(factory=dict)
    users: dict[str, int] = attrs.field(factory=dict)
    plots: list[str] = attrs.field(factory=list)  # the kinds drawn so far

    def of(self, scheme: str, fixed: tuple[str, ...], user: str, by_scheme: bool) -> dict[str, Any]:
        """With `by_scheme`, nothing else needs the dashes, and they tell schemes apart in grey."""
        own = self.schemes.setdefault(scheme, len(self.schemes))
        value = self.dashes.setdefault((len(self.plots), fixed), len(self.dashes))
        marker = self.users.setdefault(user, len(self.users)) if user else own
        return {
            "color": COLORS[own % len(COLORS)],
            "linestyle": dash((own + own // len(COLORS)) % 4 if by_scheme else value),
            "marker": MARKERS[marker % len(MARKERS)],
            "markerfacecolor": "none" if marker < len(MARKERS) else COLORS[own % len(COLORS)],
            "markersize": 5,
            "linewidth": 1.3,
        }


_STYLES: "WeakKeyDictionary[Axes, _Styles]" = WeakKeyDictionary()


def draw(points: Sequence[Point], name: str, x: str | None, ax: "Axes | None") -> "Figure":
    kind = KINDS.get(name) or _of_metric(name, points)
    x, lines, title = lines_of(kind.among(points), x)
    whole, (axes,) = panels(1, AXIS_NAMES.get(x, x), kind.axis, ax)
    if name not in KINDS:
        axes.set_ylabel(**literal(name, "ylabel"))
    if not axes.has_data() or axes not in _STYLES:
        _STYLES[axes] = _Styles()
    styles = _STYLES[axes]
    readings = [[kind.read(point) for point in line.points] for line in lines]
    remarks = {remark for own in readings for each in own for remark, _ in each}
    by_scheme = ax is None and len(remarks) == 1 and not any(line.fixed for line in lines)
    other_kind = name if styles.plots and styles.plots[0] != name else ""
    entries, keys = {}, {}  # of the legend: the lines, then what their markers mean
    for line, own in zip(lines, readings, strict=True):
        for remark, user in dict.fromkeys(key for each in own for key in each):
            style = styles.of(line.scheme, (*line.fixed, remark), user, by_scheme)
            values = np.array([each.get((remark, user), (np.nan,) * 3) for each in own])
            drawn = _draw_line(axes, line, values, style, kind.is_error_rate)
            label = ", ".join(filter(None, [line.label, remark, other_kind]))
            entries[label] = _sample(style, marker="") if user else drawn
            if user:
                keys[f"user {user}"] = _sample(style, **GREY_MARKER)
            if kind.is_error_rate and (values[:, 0] == 0).any():
                keys[NO_ERRORS] = _sample({"marker": ARROW, "markersize": 9}, **GREY_MARKER)
    styles.plots.append(name)
    if kind.is_error_rate:
        axes.set_yscale("log")
    else:  # from 0, yet open to what is drawn later
        axes.update_datalim([(0, 0)], updatex=False)
        drawn.sticky_edges.y.append(0)
    meanings = sorted(keys, key=lambda label: label == NO_ERRORS)
    handles = [*entries.values(), *(keys[label] for label in meanings)]
    legend(axes, handles, [*entries, *meanings], title, grow=ax is None)
    return whole


def cdf(points: Sequence[Point], x: str | None, ax: "Axes | None") -> "Figure":
    """Draw the distribution of the users' ergodic rates, or of a metric, over the geometries."""
    metric = None
    shown = "users"
    if x is not None:
        axes_of_curves = dict.fromkeys(key for point in points for key in ("snr_db", *point.sweep))
        x = built_in_or_metric(x, "metric", axes_of_curves, points)
    if x is not None and x in metric_labels(points):
        metric = x
        points = measure_named(metric, points).among(points)
        spec = points[0].setup.metric_specs[metric]
        shown = f"{spec.axis}s" if spec.names else "geometries"
    if all(point.geometries == 1 for point in points):
        raise InputError("a cdf plot needs several geometries, such as the drops of a cell channel")
    whole, (axes,) = panels(
        1, metric or "User rate (bit/s/Hz)", f"Share of {shown} below (CDF)", ax
    )
    styles, entries = _STYLES.setdefault(axes, _Styles()), {}
    x, lines, title = lines_of(points, None)
    if len(levels := {point.snr_db for point in points}) == 1:
        title = "\n".join(filter(None, [f"SNR {levels.pop():g} dB", title]))
    for line in lines:
        texts = texts_of([{"snr_db": p.snr_db, **p.sweep}.get(x) for p in line.points])
        for point, text in zip(line.points, texts, strict=True):
            place = [named(x, text)] * (len(line.points) > 1)
            values = point.geometry_rates if metric is None else point.metric(metric).by_geometry
            values = np.sort(values, axis=None)
            style = styles.of(line.scheme, (*line.fixed, *place), "", not (place or line.fixed))
            steps = np.insert(values, 0, values[0]), np.linspace(0, 1, len(values) + 1)
            (drawn,) = axes.step(*steps, where="post", markevery=(0.06, 0.12), **style)
            entries[", ".join([line.label, *place])] = drawn
    styles.plots.append("cdf")
    axes.update_datalim([(0, 0)])
    drawn.sticky_edges.x.append(0)
    axes.set_ylim(0, 1.02)  # so that the frame does not hide the upper tail
    legend(axes, list(entries.values()), list(entries), title, grow=ax is None)
    return whole


def _sample(style: dict[str, Any], **changes: Any) -> Any:
    """A line for the legend alone."""
    from matplotlib.lines import Line2D

    return Line2D([], [], **style | changes)


def _draw_line(axes: "Axes", line: Line, values: Any, style: dict[str, Any], errors: bool) -> Any:
    """`values` holds each point's reading. A run that does not sweep the axis is a level."""
    value, low, high = values.T
    unseen, color = (value == 0) & errors, style["color"]
    shown = np.where(unseen, high, value)
    if line.positions is None:
        level: dict[str, Any] = style | {"marker": ARROW if unseen[0] else ""}
        return axes.axhline(shown[0], **level)
    where = np.array(line.positions)
    (drawn,) = axes.plot(where, np.where(unseen, np.nan, value), **style)
    axes.vlines(where[~unseen], low[~unseen], high[~unseen], color=color, linewidth=0.8)
    if unseen.any():
        axes.scatter(where[unseen], high[unseen], 90, color, marker=ARROW)
    marked = np.array([bool(point.marks) for point in line.points])
    if marked.any() and not marked.all():
        axes.scatter(where[marked], shown[marked], 130, facecolors="none", edgecolors=color)
    return drawn
