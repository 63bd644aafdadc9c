"""Averages and distributions over a trace's frames."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array, abs2, ratio
from misolink.errors import InputError
from misolink.parsing import choice
from misolink.results.trace import Trace
from misolink.signals.layout import in_geometry


class PowerProfile(NamedTuple):
    """|x|^2, linear. Only its long-term mean over the slots is held to the budget."""

    mean: Array  # (slots, antennas)
    peak: Array  # (slots, antennas)
    slot_peak: Array  # (slots,), of all antennas together


class Split(NamedTuple):
    """Mean powers, linear and relative to the noise at an antenna."""

    signal: Array
    interference: Array
    noise: Array


class LinkBudget(NamedTuple):
    before: Split  # (slots, users); signal is the streams that the user decodes
    after: Split  # (streams,), behind a combiner of unit norm; NaN for a silent stream


class CovarianceCheck(NamedTuple):
    estimated: Array  # (users, antennas, antennas)
    configured: Array
    error: Array  # (users,): ||estimated - configured|| / ||configured||, in Frobenius norm


def power_profile(trace: Trace) -> PowerProfile:
    """The transmitted power per slot and antenna, with its peaks.

    >>> import misolink as ml
    >>> simulator = ml.Simulator(ml.ExponentialChannel(2, 0.5), "amat", seed=1)
    >>> trace = simulator.run(20, 500, modulation="qpsk", out="example.h5", force=True).trace()
    >>> power_profile(trace).mean.shape  # (slots, antennas)
    (3, 2)
    """
    total, peak, slot_peak = np.zeros(()), np.zeros(()), np.zeros(())
    for block in trace.blocks("transmitted"):
        power = abs2(block["transmitted"])
        total, peak = total + power.sum(axis=0), np.maximum(peak, power.max(axis=0))
        slot_peak = np.maximum(slot_peak, power.sum(axis=2).max(axis=0))
    return PowerProfile(total / len(trace), peak, slot_peak)


def link_budget(trace: Trace) -> LinkBudget:
    """Each user's signal, interference and noise, before and after combining.

    After combining, interference is what the SINR counts: streams that successive cancellation
    has removed are not in it. A receiver that gives no weights has NaN there.

    >>> import misolink as ml
    >>> simulator = ml.Simulator(ml.ExponentialChannel(2, 0.5), "amat", seed=1)
    >>> trace = simulator.run(20, 500, modulation="qpsk", out="example.h5", force=True).trace()
    >>> link_budget(trace).after.noise
    array([1., 1., 1., 1.])
    """
    layout = trace.point.layout
    before = np.zeros((3, layout.slots, layout.users))
    after, counts = np.zeros((3, len(layout.stream_names))), np.zeros(len(layout.stream_names))
    covariances = trace.store.covariances()
    for block in trace.store.intact():
        order = trace.point.design(block.geometry).order
        decoded = set(in_geometry(layout, covariances[block.geometry], order).decodings)
        for user, columns in enumerate(block.columns()):
            for stream, column in enumerate(columns):
                foreign = int((stream, user) not in decoded)
                for slot, gain in column.items():
                    if slot < layout.slots:  # later rows are descriptions
                        before[foreign, slot, user] += abs2(gain).sum()
        before[2] += abs2(block.arrays["noise"]).sum(axis=0)
        sinr, active = block.arrays["sinr"], block.arrays["active"]
        signal = ratio(1, block.arrays["noise_gain"])
        after += np.sum([signal, np.maximum(ratio(signal, sinr) - 1, 0), active], axis=1)
        counts += active.sum(axis=0)
    return LinkBudget(Split(*before / len(trace)), Split(*after / np.where(counts, counts, np.nan)))


def quantiles(trace: Trace, name: str, probabilities: ArrayLike) -> Array:
    """The distribution over frames of "sinr" (linear, per stream) or "rates" (per user).

    A rate is what the frame gives the user as in `Point.outage`, common streams included. So
    `quantiles(trace, "rates", 0.1)` is each user's 10% outage rate. It holds one stream's values
    in memory at a time, 8 bytes a frame.

    Returns:
        Shape (*probabilities.shape, streams or users); NaN for a stream that is never sent.

    >>> import misolink as ml
    >>> simulator = ml.Simulator(ml.ExponentialChannel(2, 0.5), "amat", seed=1)
    >>> trace = simulator.run(20, 500, modulation="qpsk", out="example.h5", force=True).trace()
    >>> quantiles(trace, "rates", [0.1, 0.5, 0.9]).shape
    (3, 2)
    """
    name, levels = choice(name, "distribution", ["sinr", "rates"]), np.asarray(probabilities, float)
    if not ((levels >= 0) & (levels <= 1)).all():
        raise InputError(f"probabilities must be from 0 to 1, not {probabilities!r}")
    axis, count = list(trace.datasets[name].items())[1]
    columns = []
    for index in range(count):
        if axis == "stream":
            values = trace.read(name, stream=index)[trace.read("active", stream=index) > 0]
        else:
            values = np.concatenate(list(user_rates(trace, user=index)))
        columns.append(np.quantile(values, levels) if len(values) else levels * np.nan)
    return np.stack(columns, axis=-1)


def user_rates(trace: Trace, **select: object) -> Iterator[Array]:
    """Yield, block by block, what each user gets from each frame, as `Point.outage` counts it."""
    layout, point = trace.point.layout, trace.point
    if "user_rates" in trace.datasets or not layout.common_streams:
        name = "user_rates" if "user_rates" in trace.datasets else "rates"
        for block in trace.blocks(name):
            yield trace._narrowed("rates", block[name], select)
        return
    # Files before format 4 do not store them, and share each layer among all of its users.
    name = "layer_rates" if layout.commons else "common_rates"
    for block in trace.blocks("rates", "geometry", name):
        shape = len(block["rates"]), -1, layout.users
        shares = point.curve.shares[point.index, block["geometry"]]
        carried = np.nanmin(block[name].reshape(shape), axis=2, keepdims=True)
        yield trace._narrowed("rates", block["rates"] + (shares * carried).sum(axis=1), select)


def covariance_check(trace: Trace) -> CovarianceCheck:
    """The mean of h h^H over the trace, beside the configured R_k of the same frames.

    >>> import misolink as ml
    >>> simulator = ml.Simulator(ml.ExponentialChannel(2, 0.5), "amat", seed=1)
    >>> trace = simulator.run(20, 500, modulation="qpsk", out="example.h5", force=True).trace()
    >>> bool(covariance_check(trace).error.max() < 0.1)
    True
    """
    covariances = trace.store.covariances()
    estimated = np.zeros(covariances.shape[1:], complex)
    frames = np.zeros(covariances.shape[0])
    for block in trace.blocks("channel", "geometry"):
        h = block["channel"].reshape(-1, *estimated.shape[:2]).transpose(1, 2, 0)
        estimated += h @ h.conj().swapaxes(1, 2) / (len(trace) * trace.point.layout.slots)
        frames += np.bincount(block["geometry"], minlength=len(frames))
    configured = np.zeros_like(estimated)
    for geometry in np.flatnonzero(frames).tolist():
        configured += frames[geometry] / len(trace) * covariances[geometry]
    norms = np.linalg.norm([estimated - configured, configured], axis=(2, 3))
    return CovarianceCheck(estimated, configured, norms[0] / norms[1])
