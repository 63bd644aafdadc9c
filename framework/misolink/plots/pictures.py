"""Pictures of one point: its beams, and what its trace holds."""

from typing import TYPE_CHECKING

import numpy as np

from misolink.analysis.statistics import power_profile, quantiles
from misolink.arrays import abs2, decibels, steering
from misolink.coding.qam import constellation as qam_of
from misolink.errors import InputError
from misolink.plots.style import COLORS, figure, legend, panels
from misolink.results.point import Point
from misolink.storage.trace import Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHOWN_FRAMES = 3000


def constellation(trace: Trace) -> "Figure":
    estimates, active = (trace.read(name, slice(SHOWN_FRAMES)) for name in ("estimates", "active"))
    streams = np.flatnonzero(active.any(axis=0))
    if not len(streams):
        raise InputError("no stream has power, so there is no constellation")
    whole, each = panels(len(streams), "In-phase", "Quadrature")
    qam = qam_of(trace.point.modulation)
    reach = 1.7 if qam else 3.2
    for axes, stream in zip(each, streams, strict=True):
        cloud = estimates[active[:, stream] > 0, stream]
        axes.scatter(cloud.real, cloud.imag, 3, COLORS[0], alpha=0.4, linewidths=0, rasterized=True)
        if qam:
            axes.scatter(qam.points.real, qam.points.imag, 14, "black", marker="+", linewidths=0.7)
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        axes.set_title(f"Estimates of {trace.point.layout.stream_names[stream]}", fontsize="medium")
    return whole


def sinr(trace: Trace) -> "Figure":
    levels = np.linspace(0.001, 0.999, 300)
    whole, axes = figure("SINR after combining (dB)", "Share of frames below")
    values = zip(trace.point.layout.stream_names, quantiles(trace, "sinr", levels).T, strict=True)
    sent = {name: decibels(curve) for name, curve in values if not np.isnan(curve).all()}
    lines = [
        axes.plot(curve, levels, markevery=(5 + 3 * n, 40))[0]
        for n, curve in enumerate(sent.values())
    ]
    axes.set_ylim(0, 1)
    legend(axes, lines, list(sent))
    return whole


def power(trace: Trace) -> "Figure":
    profile, budget = power_profile(trace), trace.point.budget
    slots, antennas = profile.mean.shape
    whole, (means, peaks) = panels(2, "Slot", "Mean power / budget P")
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


def beams(point: Point) -> "Figure":
    """|a^H w|^2 of the first geometry's beams, for a linear array at half a wavelength."""
    design, angles = point.designs[0], np.linspace(-90, 90, 721)
    users, antennas, count = design.beams.shape
    if not count:
        raise InputError(f"{point.scheme} has no statistical beams to draw")
    gains = decibels(abs2(steering(antennas, angles, 0.5).conj() @ design.beams))
    whole, each = panels(users, "Angle from broadside (degrees)", "Array gain (dB)")
    top = 10 * np.log10(antennas) + 2
    for axes, name, own in zip(each, point.layout.user_names, gains, strict=True):
        lines = [
            axes.plot(angles, own[:, n].clip(-99), markevery=(12 * n, 60))[0] for n in range(count)
        ]
        axes.set(xlim=(-90, 90), ylim=(top - 40, top), xticks=range(-90, 91, 30))
        axes.set_title(f"User {name}", fontsize="medium")
        legend(axes, lines, [f"beam {n + 1}" for n in range(count)])
    return whole
