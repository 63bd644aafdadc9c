"""Rates and error rates against SNR or a swept parameter."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from misolink.errors import InputError
from misolink.parsing import choice
from misolink.plots.style import figure, legend
from misolink.results.point import Point, swept_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AXIS_NAMES = {
    "snr_db": "SNR (dB)",
    "correlation": "Correlation |t|",
    "antennas": "Antennas M",
    "delay": "Feedback delay (slots)",
    "doppler_hz": "Doppler shift (Hz)",
}


def rates(points: Sequence[Point], x: str | None) -> "Figure":
    name, lines = _lines(points, x)
    whole, axes = figure(AXIS_NAMES.get(name, name), "Sum rate (bit/s/Hz)")
    handles, labels = [], []
    for label, (where, members) in lines.items():
        rate, half = np.array([(p.sum_rate, p.sum_rate_ci95) for p in members]).T
        (line,) = axes.plot(where, rate)
        axes.vlines(where, rate - half, rate + half, color=line.get_color(), linewidth=0.8)
        handles.append(line)
        labels.append(label + " (paper's expression)" * (not members[0].achievable))
    axes.set_ylim(bottom=0)
    legend(axes, handles, labels)
    return whole


def ber(points: Sequence[Point], x: str | None) -> "Figure":
    name, lines = _lines([p for p in points if p.modulation != "gaussian"] or points, x)
    counts = [[point.total_ber for point in members] for _, members in lines.values()]
    whole, axes = figure(AXIS_NAMES.get(name, name), "Bit error rate")
    handles, labels, bounds = [], list(lines), None
    for (where, _), counted in zip(lines.values(), counts, strict=True):
        rate, low, high = np.array([(c.rate, c.low, c.high) for c in counted]).T
        seen = rate > 0
        (line,) = axes.plot(where, np.where(seen, rate, np.nan))
        axes.vlines(where[seen], low[seen], high[seen], color=line.get_color(), linewidth=0.8)
        if not seen.all():
            bounds = axes.scatter(
                where[~seen], high[~seen], 90, line.get_color(), marker=r"$\downarrow$"
            )
        handles.append(line)
    axes.set_yscale("log")
    if bounds is not None:
        handles, labels = [*handles, bounds], [*labels, "no errors: upper bound"]  # type: ignore[list-item]
    legend(axes, handles, labels)
    return whole


def _lines(
    points: Sequence[Point], x: str | None
) -> tuple[str, dict[str, tuple[Any, list[Point]]]]:
    """The horizontal axis, and by label each line's positions and points."""
    if not points:
        raise InputError("there are no points to plot yet")
    places = [{"snr_db": point.snr_db, **point.sweep} for point in points]
    varying = [key for key in places[0] if len({str(place[key]) for place in places}) > 1]
    x = (varying or ["snr_db"])[0] if x is None else choice(x, "axis", places[0])
    numeric = all(isinstance(place[x], int | float) for place in places)
    grouped: dict[str, list[tuple[Any, Point]]] = {}
    for point, place in zip(points, places, strict=True):
        rest = [
            f"{place[k]:g} dB" if k == "snr_db" else f"{k} = {swept_text(place[k])}"
            for k in varying
            if k != x
        ]
        label = ", ".join([point.scheme + " (perfect CSIT)" * (point.delay == 0), *rest])
        where = place[x] if numeric else str(place[x]).replace("$", r"\$")
        grouped.setdefault(label, []).append((where, point))
    lines = {}
    for label, pairs in grouped.items():
        pairs = sorted(pairs, key=lambda pair: pair[0]) if numeric else pairs
        lines[label] = np.array([where for where, _ in pairs]), [point for _, point in pairs]
    return x, lines
