"""Plots of a single point: its beam patterns, and the estimates, SINRs and powers in its trace."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from misolink.analysis.statistics import power_profile
from misolink.arrays import Array, abs2, decibels, steering
from misolink.coding.qam import ADAPTIVE, Qam
from misolink.errors import InputError
from misolink.plots.style import COLORS, legend, panels
from misolink.results.point import Point
from misolink.results.trace import Trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SHOWN_FRAMES = 3000  # the most frames in a constellation
MAX_ANTENNA_GROUPS = 8  # the most parts of a stacked bar
BAR_WIDTH = 0.6


def constellation(trace: Trace, ax: "Axes | None") -> "Figure":
    """Plot each stream's symbol estimates in a panel; a common stream has one for each user."""
    point = trace.point
    streams = list(_values_when_sent(trace, "estimates", slice(SHOWN_FRAMES)))
    if not streams:
        raise InputError("no stream has power, so there is no constellation")
    figure, all_axes = panels(len(streams), "In-phase", "Quadrature", ax)
    for axes, (stream, name, estimates) in zip(all_axes, streams, strict=True):
        axes.scatter(
            estimates.real,
            estimates.imag,
            s=3,
            c=COLORS[0],
            alpha=0.4,
            linewidths=0,
            rasterized=True,
        )
        qam = _qam(point, stream)
        if qam:
            axes.scatter(
                qam.points.real, qam.points.imag, s=14, c="black", marker="+", linewidths=0.7
            )
        limit = 1.7 if qam and stream not in point.layout.common else 3.2
        axes.set(xlim=(-limit, limit), ylim=(-limit, limit), aspect="equal")
        axes.set_title(f"Estimates of {name}", fontsize="medium")
    return figure


def sinr(trace: Trace, ax: "Axes | None") -> "Figure":
    """Plot the CDF of each stream's SINR, over the frames in which the stream was sent."""
    levels = np.linspace(0.001, 0.999, 300)
    figure, (axes,) = panels(1, "SINR after combining (dB)", "Share of frames below", ax)
    lines = []
    names = []
    for index, (_, name, values) in enumerate(_values_when_sent(trace, "sinr", slice(None))):
        quantiles = decibels(np.quantile(values, levels))
        lines += axes.plot(quantiles, levels, markevery=(5 + 3 * index, 40))
        names.append(name)
    axes.set_ylim(0, 1)
    legend(axes, lines, names, grow=ax is None)
    return figure


def power(trace: Trace, ax: "Axes | None") -> "Figure":
    """Plot each slot's mean power, stacked by antenna, and its peak power, over the budget."""
    profile = power_profile(trace)
    budget = trace.point.budget
    slots, antennas = profile.mean.shape
    figure, (mean_axes, peak_axes) = panels(2, "Slot", "Mean power / budget P", ax)

    groups = np.array_split(np.arange(antennas), min(antennas, MAX_ANTENNA_GROUPS))
    bottom = np.zeros(slots)
    bars = []
    names = []
    for index, group in enumerate(groups):
        share = profile.mean[:, group].sum(axis=1) / budget
        grey = str(0.25 + 0.7 * index / len(groups))
        bars.append(
            mean_axes.bar(range(slots), share, BAR_WIDTH, bottom, color=grey, edgecolor="white")
        )
        bottom = bottom + share
        if len(group) == 1:
            names.append(f"antenna {group[0]}")
        else:
            names.append(f"antennas {group[0]}-{group[-1]}")
    mean_axes.axhline(1, color="black", linestyle="--", linewidth=1)
    mean_axes.set_xlim(-0.5, slots - 0.5 + 0.55 * slots)  # with room for the legend
    legend(mean_axes, bars[::-1], names[::-1])

    peak_axes.bar(range(slots), profile.slot_peak / budget, BAR_WIDTH, color="0.5")
    peak_axes.set_ylabel(f"Peak power in {len(trace):,} frames / budget P")
    for axes in (mean_axes, peak_axes):
        axes.set_xticks(range(slots))
    return figure


def beams(point: Point, ax: "Axes | None") -> "Figure":
    """Plot the array gain |a^H w|^2 of each beam w of the first geometry against the angle.

    The steering vector a is that of a linear array with antennas half a wavelength apart.
    """
    antennas = point.setup.antennas
    beams_by_panel = _beams_with_power(point)
    if not beams_by_panel:
        raise InputError(f"{point.scheme} has no statistical beams with power to draw")
    if ax is not None:
        beams_by_panel = _in_one_panel(beams_by_panel)
    angles = np.linspace(-90, 90, 721)
    top_db = 10 * np.log10(antennas) + 2
    responses = steering(antennas, angles, 0.5).conj()
    xlabel = "Angle from broadside (degrees)"
    figure, all_axes = panels(len(beams_by_panel), xlabel, "Array gain (dB)", ax)
    for axes, (title, named_beams) in zip(all_axes, beams_by_panel.items(), strict=True):
        lines = []
        for index, beam in enumerate(named_beams.values()):
            gains_db = decibels(abs2(responses @ beam)).clip(-99)
            lines += axes.plot(angles, gains_db, markevery=(12 * index, 60))
        axes.set(xlim=(-90, 90), ylim=(top_db - 40, top_db), xticks=range(-90, 91, 30))
        axes.set_title(title, fontsize="medium")
        legend(axes, lines, list(named_beams))
    return figure


def _beams_with_power(point: Point) -> dict[str, dict[str, Array]]:
    """Collect the first geometry's beams that carry power, by panel title and then by name."""
    design = point.designs[0]
    layout = point.layout
    never_sent = point.curve.active[point.index, 0] == 0
    beams_by_panel = {}
    for user, name in enumerate(layout.user_names):
        idle = point.curve.idle_beams[point.index, user]
        unsent = never_sent[layout.streams_of(user)]
        # Format 1 does not say which beams are idle, but as a rule each stream has its own beam.
        if point.setup.seed is None and len(unsent) == len(idle):
            idle = unsent
        beams_by_panel[f"User {name}"] = _named_beams(design.beams[user], idle | unsent.all())
    if design.common_beams is not None and not point.curve.idle_common[point.index]:
        beams_by_panel["Common"] = _named_beams(design.common_beams, never_sent[layout.common])
    return {title: named_beams for title, named_beams in beams_by_panel.items() if named_beams}


def _in_one_panel(beams_by_panel: dict[str, dict[str, Array]]) -> dict[str, dict[str, Array]]:
    """Move all beams into one untitled panel, and put their panels' titles into their names."""
    merged = {}
    for title, named_beams in beams_by_panel.items():
        for name, beam in named_beams.items():
            merged[f"{title}, {name}"] = beam
    return {"": merged}


def _named_beams(beams: Array, idle: Array) -> dict[str, Array]:
    """Return the columns of `beams` that are not idle, under the names "beam 1", "beam 2", ..."""
    return {f"beam {column + 1}": beams[:, column] for column in np.flatnonzero(~idle)}


def _values_when_sent(
    trace: Trace, dataset: str, frames: slice
) -> Iterator[tuple[int, str, Array]]:
    """Yield each stream's index, its name, and a dataset's values in the frames that sent it.

    A stream that was never sent is left out. A common stream comes once for each user who decodes
    it.
    """
    layout = trace.point.layout
    for stream, name in enumerate(layout.stream_names):
        active = trace.read("active", frames, stream=stream) > 0
        if not active.any():
            continue
        if stream not in layout.common:
            yield stream, name, trace.read(dataset, frames, stream=stream)[active]
            continue
        common = stream - layout.common.start
        values = trace.read(f"common_{dataset}", frames, common_stream=common)
        sinrs = trace.read("common_sinr", frames, common_stream=common)
        for user, decodes in enumerate(sinrs.T > 0):
            if decodes.any():
                yield stream, f"{name} at {layout.user_names[user]}", values[decodes, user]


def _qam(point: Point, stream: int) -> Qam | None:
    """Return a stream's constellation; None if it is Gaussian or differs between geometries."""
    bits = {point.setup.bits}
    if point.modulation == ADAPTIVE:
        bits = set(point.curve.mcs[point.index, :, stream, 0].tolist())
    bits.discard(0)
    return Qam(bits.pop()) if len(bits) == 1 else None
