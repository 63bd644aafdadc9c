"""Averages and distributions over a trace's frames."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array, abs2, ratio
from misolink.errors import InputError
from misolink.parsing import choice
from misolink.results.trace import Trace, select_axes
from misolink.signals.layout import in_geometry


class PowerProfile(NamedTuple):
    """The transmitted power |x|^2 over a trace's frames, linear and relative to the noise.

    The budget limits only the long-term mean over the slots, so a peak may exceed it.

    Attributes:
        mean: the mean power, shape (slots, antennas).
        peak: the largest power in any frame, shape (slots, antennas).
        slot_peak: the largest power of all antennas together, shape (slots,).
    """

    mean: Array
    peak: Array
    slot_peak: Array


class Split(NamedTuple):
    """The mean signal, interference and noise powers, linear and relative to the nominal noise."""

    signal: Array
    interference: Array
    noise: Array


class LinkBudget(NamedTuple):
    """The mean powers at the users, before and after their receivers combine the slots.

    Attributes:
        before: the powers at the antenna, each of shape (slots, users). The signal consists of all
            streams that the user decodes.
        after: the powers at the output of a combiner of norm 1, each of shape (streams,). They are
            NaN for a stream that is never sent.
    """

    before: Split
    after: Split


class CovarianceCheck(NamedTuple):
    """The sample covariances of a trace's channels, beside those of the channel model.

    Attributes:
        estimated, configured: the two sets of matrices, shape (users, antennas, antennas).
        error: ||estimated - configured|| / ||configured|| in the Frobenius norm, shape (users,).
    """

    estimated: Array
    configured: Array
    error: Array


def power_profile(trace: Trace) -> PowerProfile:
    """Compute the mean and the peak of the transmitted power, for each slot and antenna.

    >>> import misolink as ml
    >>> simulator = ml.Simulator(ml.ExponentialChannel(2, 0.5), "amat", seed=1)
    >>> trace = simulator.run(20, 500, modulation="qpsk", out="example.h5", force=True).trace()
    >>> power_profile(trace).mean.shape  # (slots, antennas)
    (3, 2)
    """
    total = np.zeros(())
    peak = np.zeros(())
    slot_peak = np.zeros(())
    for block in trace.blocks("transmitted"):
        power = abs2(block["transmitted"])
        total = total + power.sum(axis=0)
        peak = np.maximum(peak, power.max(axis=0))
        slot_peak = np.maximum(slot_peak, power.sum(axis=2).max(axis=0))
    return PowerProfile(total / len(trace), peak, slot_peak)


def link_budget(trace: Trace) -> LinkBudget:
    """Compute each user's mean signal, interference and noise powers, before and after combining.

    After combining, the interference is what the SINR counts, so it leaves out the streams that
    successive cancellation has removed. The powers after combining are NaN for a receiver that
    gives no weights.

    >>> import misolink as ml
    >>> simulator = ml.Simulator(ml.ExponentialChannel(2, 0.5), "amat", seed=1)
    >>> trace = simulator.run(20, 500, modulation="qpsk", out="example.h5", force=True).trace()
    >>> link_budget(trace).after.noise
    array([1., 1., 1., 1.])
    """
    layout = trace.point.layout
    # The first axis of both arrays holds the signal, the interference and the noise.
    before = np.zeros((3, layout.slots, layout.users))
    after = np.zeros((3, len(layout.stream_names)))
    signal, interference, noise = before
    active_frames = np.zeros(len(layout.stream_names))
    covariances = trace.store.covariances()
    for block in trace.store.intact():
        order = trace.point.design(block.geometry).order
        decoded = set(in_geometry(layout, covariances[block.geometry], order).decodings)
        for user, columns in enumerate(block.columns()):
            for stream, column in enumerate(columns):
                total = signal if (stream, user) in decoded else interference
                for slot, gain in column.items():
                    # The rows after the slots are descriptions, which no antenna receives.
                    if slot < layout.slots:
                        total[slot, user] += abs2(gain).sum()
        noise += abs2(block.arrays["noise"]).sum(axis=0)
        # A combiner of norm 1 passes a noise power of 1 in each frame in which its stream is sent.
        active = block.arrays["active"]
        output_signal = ratio(1, block.arrays["noise_gain"])
        output_interference = np.maximum(ratio(output_signal, block.arrays["sinr"]) - 1, 0)
        after += np.sum([output_signal, output_interference, active], axis=1)
        active_frames += active.sum(axis=0)
    before /= len(trace)
    after /= np.where(active_frames, active_frames, np.nan)
    return LinkBudget(Split._make(before), Split._make(after))


def quantiles(trace: Trace, name: str, probabilities: ArrayLike) -> Array:
    """Compute quantiles over a trace's frames, of each stream's SINR or of each user's rate.

    `name` is "sinr" (linear) or "rates". A rate is what the frame gives the user as in
    `Point.outage`, common streams included. So `quantiles(trace, "rates", 0.1)` is each user's 10%
    outage rate. One stream's values are in memory at a time, at 8 bytes a frame.

    Returns:
        Shape (*probabilities.shape, streams or users); NaN for a stream that is never sent.

    >>> import misolink as ml
    >>> simulator = ml.Simulator(ml.ExponentialChannel(2, 0.5), "amat", seed=1)
    >>> trace = simulator.run(20, 500, modulation="qpsk", out="example.h5", force=True).trace()
    >>> quantiles(trace, "rates", [0.1, 0.5, 0.9]).shape
    (3, 2)
    """
    name = choice(name, "distribution", ["sinr", "rates"])
    levels = np.asarray(probabilities, float)
    if not ((levels >= 0) & (levels <= 1)).all():
        raise InputError(f"probabilities must be from 0 to 1, not {probabilities!r}")
    _, (axis, count) = trace.datasets[name].items()  # The first axis is that of the frames.
    columns = []
    for index in range(count):
        if axis == "stream":
            is_active = trace.read("active", stream=index) > 0
            values = trace.read(name, stream=index)[is_active]
        else:
            values = np.concatenate(list(user_rates(trace, user=index)))
        if len(values):
            columns.append(np.quantile(values, levels))
        else:
            columns.append(levels * np.nan)
    return np.stack(columns, axis=-1)


def user_rates(trace: Trace, **select: object) -> Iterator[Array]:
    """Yield each user's rate in each frame, common streams included, a block at a time.

    These are the rates that `Point.outage` counts. `select` may name a `user`.
    """
    point = trace.point
    layout = point.layout
    if "user_rates" in trace.datasets or not layout.common_streams:
        name = "user_rates" if "user_rates" in trace.datasets else "rates"
        for block in trace.blocks(name):
            yield select_axes(layout, "rates", block[name], select)
        return
    # Files before format 4 lack these rates. In them, each layer carries the rate of its weakest
    # user in the frame, and each user gets its share of that rate.
    name = "layer_rates" if layout.commons else "common_rates"
    for block in trace.blocks("rates", "geometry", name):
        shape = (len(block["rates"]), -1, layout.users)
        shares = point.curve.shares[point.index, block["geometry"]]
        layer_rates = np.nanmin(block[name].reshape(shape), axis=2, keepdims=True)
        rates = block["rates"] + (shares * layer_rates).sum(axis=1)
        yield select_axes(layout, "rates", rates, select)


def covariance_check(trace: Trace) -> CovarianceCheck:
    """Compare each user's mean of h h^H over a trace with the channel model's covariance R_k.

    With several geometries, R_k is averaged over the same frames.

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
    errors, norms = np.linalg.norm([estimated - configured, configured], axis=(2, 3))
    return CovarianceCheck(estimated, configured, errors / norms)
