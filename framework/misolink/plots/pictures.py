"""Pictures of one point: its beams, and what its trace holds."""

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

SHOWN_FRAMES = 3000


def constellation(trace: Trace, ax: "Axes | None") -> "Figure":
    """A common stream has a panel for each user."""
    point, sent = trace.point, list(_when_sent(trace, "estimates", slice(SHOWN_FRAMES)))
    if not sent:
        raise InputError("no stream has power, so there is no constellation")
    whole, each = panels(len(sent), "In-phase", "Quadrature", ax)
    for axes, (stream, name, cloud) in zip(each, sent, strict=True):
        axes.scatter(cloud.real, cloud.imag, 3, COLORS[0], alpha=0.4, linewidths=0, rasterized=True)
        if qam := _qam(point, stream):
            axes.scatter(qam.points.real, qam.points.imag, 14, "black", marker="+", linewidths=0.7)
        reach = 1.7 if qam and stream not in point.layout.common else 3.2
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        axes.set_title(f"Estimates of {name}", fontsize="medium")
    return whole


def sinr(trace: Trace, ax: "Axes | None") -> "Figure":
    levels = np.linspace(0.001, 0.999, 300)
    whole, (axes,) = panels(1, "SINR after combining (dB)", "Share of frames below", ax)
    each = _when_sent(trace, "sinr", slice(None))
    sent = {name: decibels(np.quantile(values, levels)) for _, name, values in each}
    lines = [
        axes.plot(curve, levels, markevery=(5 + 3 * n, 40))[0]
        for n, curve in enumerate(sent.values())
    ]
    axes.set_ylim(0, 1)
    legend(axes, lines, list(sent), grow=ax is None)
    return whole


def power(trace: Trace, ax: "Axes | None") -> "Figure":
    profile, budget = power_profile(trace), trace.point.budget
    slots, antennas = profile.mean.shape
    whole, (means, peaks) = panels(2, "Slot", "Mean power / budget P", ax)
    groups = np.array_split(np.arange(antennas), min(antennas, 8))
    bottom, bars = np.zeros(slots), []
    for index, group in enumerate(groups):
        share, grey = profile.mean[:, group].sum(axis=1) / budget, 0.25 + 0.7 * index / len(groups)
        bars.append(means.bar(range(slots), share, 0.6, bottom, color=str(grey), edgecolor="white"))
        bottom = bottom + share
    names = [f"antenna {g[0]}" if len(g) == 1 else f"antennas {g[0]}-{g[-1]}" for g in groups]
    means.axhline(1, color="black", linestyle="--", linewidth=1)
    means.set_xlim(-0.5, slots - 0.5 + 0.55 * slots)
    legend(means, bars[::-1], names[::-1])
    peaks.bar(range(slots), profile.slot_peak / budget, 0.6, color="0.5")
    peaks.set_ylabel(f"Peak power in {len(trace):,} frames / budget P")
    for axes in (means, peaks):
        axes.set_xticks(range(slots))
    return whole


def beams(point: Point, ax: "Axes | None") -> "Figure":
    """|a^H w|^2 of the first geometry's beams, for a linear array at half a wavelength."""
    groups, antennas = _beams_with_power(point), point.setup.antennas
    if not groups:
        raise InputError(f"{point.scheme} has no statistical beams with power to draw")
    if ax is not None:  # one panel holds them all
        every = ((title, name, w) for title, own in groups.items() for name, w in own.items())
        groups = {"": {f"{title}, {name}": beam for title, name, beam in every}}
    angles, top = np.linspace(-90, 90, 721), 10 * np.log10(antennas) + 2
    towards = steering(antennas, angles, 0.5).conj()
    whole, each = panels(len(groups), "Angle from broadside (degrees)", "Array gain (dB)", ax)
    for axes, (title, own) in zip(each, groups.items(), strict=True):
        gains = (decibels(abs2(towards @ beam)).clip(-99) for beam in own.values())
        lines = [axes.plot(angles, gain, markevery=(12 * n, 60))[0] for n, gain in enumerate(gains)]
        axes.set(xlim=(-90, 90), ylim=(top - 40, top), xticks=range(-90, 91, 30))
        axes.set_title(title, fontsize="medium")
        legend(axes, lines, list(own))
    return whole


def _beams_with_power(point: Point) -> dict[str, dict[str, Array]]:
    """By the title of their panel, and by name."""
    design, layout = point.designs[0], point.layout
    silent = point.curve.active[point.index, 0] == 0
    groups = {}
    for user, name in enumerate(layout.user_names):
        idle, streams = point.curve.idle_beams[point.index, user], silent[layout.streams_of(user)]
        # Format 1 does not say which are idle, but as a rule each stream has its own beam.
        if point.setup.seed is None and len(streams) == len(idle):
            idle = streams
        groups[f"User {name}"] = _named(design.beams[user], idle | streams.all())
    if design.common_beams is not None and not point.curve.idle_common[point.index]:
        groups["Common"] = _named(design.common_beams, silent[layout.common])
    return {title: own for title, own in groups.items() if own}


def _named(beams: Array, idle: Array) -> dict[str, Array]:
    return {f"beam {n + 1}": beams[:, n] for n in np.flatnonzero(~idle)}


def _when_sent(trace: Trace, dataset: str, frames: slice) -> Iterator[tuple[int, str, Array]]:
    """Each stream that was sent, with its name and values; a common one once for each user."""
    layout = trace.point.layout
    for stream, name in enumerate(layout.stream_names):
        active = trace.read("active", frames, stream=stream) > 0
        if active.any() and stream in layout.common:
            place = {"common_stream": stream - layout.common.start}
            values, sinr = (trace.read(f"common_{n}", frames, **place) for n in (dataset, "sinr"))
            for user, decodes in enumerate(sinr.T > 0):
                if decodes.any():
                    yield stream, f"{name} at {layout.user_names[user]}", values[decodes, user]
        elif active.any():
            yield stream, name, trace.read(dataset, frames, stream=stream)[active]


def _qam(point: Point, stream: int) -> Qam | None:
    """None for Gaussian symbols, and where an adaptive stream's differs between geometries."""
    bits = {point.setup.bits}
    if point.modulation == ADAPTIVE:
        bits = set(point.curve.mcs[point.index, :, stream, 0].tolist())
    bits.discard(0)
    return Qam(bits.pop()) if len(bits) == 1 else None
