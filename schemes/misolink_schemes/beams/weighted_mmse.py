"""The weighted-MMSE (WMMSE) iteration, applied to all frames of a block at once."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

import misolink as ml
from misolink_schemes.beams.sampled_rates import (
    TIE,
    ReceivedPowers,
    SampledChannels,
    SmoothedChannels,
    normalize,
)
from misolink_schemes.beams.wmmse_start import best_start
from misolink_schemes.common import Array, checked_channels, relative_weights

ITERATIONS = 30
MAX_ITERATIONS = 100_000
VALUES_AT_ONCE = 2**16  # The largest working array has this many entries, to stay in the cache.
MULTIPLIER_STEP = 0.5  # A longer step per nat would make the users' common rates oscillate.
LEAST_MULTIPLIER = 1e-3  # A multiplier that reached zero could never grow again.
ENOUGH_SAMPLES = 8  # With this many samples per antenna, the plain sample mean does not overfit.
FAINT = 0.01  # A weighted rate is faint below this many nats and this fraction of the sum.
NEGLIGIBLE = 1e-3  # A rate is negligible below this many nats and this fraction of the largest.


def weighted_mmse(
    channels: ArrayLike | Sequence[ArrayLike],
    budget: float,
    *,
    weights: ArrayLike | None = None,
    common: bool = False,
    iterations: int = ITERATIONS,
) -> Array:
    """Compute each frame's beams by the weighted-MMSE iteration, for a high weighted sum rate.

    The beams p_k approach a local maximum of the sum of w_k E log2(1 + SINR_k), and their powers
    sum to P. The mean E is over the samples of the frame's channels. The iteration starts from
    regularised zero-forcing, for all users or for a greedy choice of them, and keeps the best beams
    that it meets. At the end it turns off the streams that carry next to no rate, and gives their
    power to the others.

    The iteration is that of Christensen, Agarwal, de Carvalho and Cioffi (IEEE Trans. Wireless
    Commun., 2008) and of Shi, Razaviyayn, Luo and He (IEEE Trans. Signal Process., 2011). The mean
    over samples and the common stream follow Joudeh and Clerckx (IEEE Trans. Commun., 2016).

    Args:
        channels: h, shape (users, antennas, frames); or samples of it, as `Frame.channel_samples`
            gives them, shape (samples, users, antennas, frames).
        budget: P, linear and relative to the noise.
        weights: w_k, one per user; equal by default.
        common: whether to add a stream that every user decodes first. Its rate is the least of the
            users' mean rates for it, and counts with the largest weight.
        iterations: the number of updates; 0 returns the starting beams.

    Returns:
        The beams with their amplitudes, shape (users, antennas, frames). With `common` there is
        one more, the last. A stream that is off in a frame has a beam of zeros.

    >>> h = np.array([[2, 0], [0, 1]])[..., None]  # orthogonal users, so this is water-filling
    >>> beams = weighted_mmse(h, budget=2)
    >>> (abs(beams[..., 0]) ** 2).round(3).tolist()
    [[1.375, 0.0], [0.0, 0.625]]
    """
    h = checked_channels(channels, sampled=True)
    if h.ndim == 3:
        h = h[None]
    samples, users, antennas, frames = h.shape
    amplitude = np.sqrt(ml.options.number(budget, "budget", 0))
    relative = relative_weights(weights, users)
    streams = users + ml.options.switch(common, "common")
    iterations = ml.options.whole(iterations, "iterations", 0, MAX_ITERATIONS)
    beams = np.empty((streams, antennas, frames), complex)
    chunk_size = max(1, VALUES_AT_ONCE // (users * samples * max(streams, antennas)))
    for first in range(0, frames, chunk_size):
        chunk = slice(first, first + chunk_size)
        # Scaling the channels by sqrt(P) makes the budget 1.
        chunk_h = np.multiply(h[..., chunk].transpose(3, 1, 0, 2), amplitude, order="C")
        if not np.isfinite(chunk_h).all():
            raise ml.InputError("channels must be finite, but hold NaN or infinity")
        chunk_beams = _maximize(chunk_h, relative, common, iterations)
        beams[..., chunk] = amplitude * chunk_beams.transpose(1, 2, 0)
    return beams


def _maximize(h: Array, weights: Array, common: bool, iterations: int) -> Array:
    """Run the iteration at a budget of 1, on channels of shape (frames, users, samples, antennas).

    Returns:
        The best beams of each frame, shape (frames, streams, antennas).
    """
    frames, users, samples, antennas = h.shape
    if users * samples < antennas:
        # The best beams lie in the span of the channels, so the search can stay in that span.
        basis, coordinates = np.linalg.qr(h.reshape(frames, -1, antennas).swapaxes(1, 2))
        coordinates = coordinates.swapaxes(1, 2).reshape(frames, users, samples, -1)
        beams: Array = _maximize(coordinates, weights, common, iterations) @ basis.swapaxes(1, 2)
        return beams
    channels = SampledChannels(h, weights)
    beams = best_start(channels, common)
    best = beams
    if common:
        # The common stream may never pay, so the beams to beat are those without it.
        best = np.hstack([best_start(channels, common=False), np.zeros_like(beams[:, -1:])])
    best_utility = channels.utility_of(best)
    multipliers = np.full((frames, users), 1 / users)
    streams = beams.shape[1]
    needs_smoothing = streams < min(samples, antennas) and samples < ENOUGH_SAMPLES * antennas
    for iteration in range(iterations + 1):
        gains = channels.gains(beams)
        received = channels.received(gains)
        # A step may lose rate while the multipliers converge, so the best beams so far are kept.
        utility = channels.utility(received)
        is_better = utility > best_utility * (1 + TIE)
        best = np.where(is_better[:, None, None], beams, best)
        best_utility = np.where(is_better, utility, best_utility)
        if common:
            multipliers = _update_multipliers(multipliers, received.common_rates)
        if iteration < iterations:
            model = SmoothedChannels(channels, gains) if needs_smoothing else channels
            beams = _update_beams(model, gains, received, multipliers)
    return _prune(channels, best)


def _prune(channels: SampledChannels, beams: Array) -> Array:
    """Turn off the streams that carry almost no rate, since they would only add bit errors.

    A stream is judged by its rate, because a little power may give a strong user much. A stream
    with a `FAINT` rate is turned off if that loses nothing, and a `NEGLIGIBLE` one in any case.
    """
    received = channels.received(channels.gains(beams))
    rates = received.private_rates()
    weighted = rates * channels.weights
    if received.common is not None:
        common_rate = received.common_rates.min(axis=1, keepdims=True)
        rates = np.hstack([rates, common_rate])
        weighted = np.hstack([weighted, common_rate])
    is_faint = weighted < FAINT * np.minimum(weighted.sum(axis=1, keepdims=True), 1)
    beams = _turn_off_if_no_loss(channels, beams, is_faint)
    # In a frame that needs some of its faint streams, the others can still be turned off singly.
    is_still_on = is_faint & beams.any(axis=2)
    for stream in np.flatnonzero(is_still_on.any(axis=0)):
        is_this_stream = np.arange(is_faint.shape[1]) == stream
        beams = _turn_off_if_no_loss(channels, beams, is_faint & is_this_stream)
    is_negligible = (rates < NEGLIGIBLE) & (weighted < NEGLIGIBLE * weighted.max(axis=1)[:, None])
    return _turn_off(beams, is_negligible)


def _turn_off_if_no_loss(channels: SampledChannels, beams: Array, off: Array) -> Array:
    """Turn off the streams marked in `off`, in the frames whose weighted sum rate does not fall."""
    fewer = _turn_off(beams, off)
    no_loss = channels.utility_of(fewer) >= channels.utility_of(beams) * (1 - TIE)
    return np.where(no_loss[:, None, None], fewer, beams)


def _turn_off(beams: Array, off: Array) -> Array:
    """Turn off the streams marked in `off`, (frames, streams), and scale the rest to power 1."""
    is_changed = np.asarray((off & beams.any(axis=2)).any(axis=1))
    remaining = normalize(beams * ~off[..., None], axis=(1, 2))
    return np.where(is_changed[:, None, None], remaining, beams)


def _update_multipliers(multipliers: Array, common_rates: Array) -> Array:
    """Shift the Lagrange multipliers towards the users who decode the common stream worst.

    The common rate is the least of the users' `common_rates`. The beams maximise a weighted mean
    of those rates instead, with the multipliers as weights. Both have the shape (frames, users).
    """
    excess = common_rates - common_rates.min(axis=1, keepdims=True)
    # At low SNR the rates are tiny, so the excess is taken relative to their mean.
    scale = common_rates.mean(axis=1, keepdims=True).clip(1e-300, 1)
    updated = multipliers * np.exp(-MULTIPLIER_STEP * excess / scale) + LEAST_MULTIPLIER
    normalized: Array = updated / updated.sum(axis=1, keepdims=True)
    return normalized


def _update_beams(
    channels: SampledChannels, gains: Array, received: ReceivedPowers, multipliers: Array
) -> Array:
    """Take one WMMSE step, and return the beams that minimise the weighted mean squared error.

    `gains` and `received` belong to the present beams, and give the MMSE equalisers g and the MSE
    weights u. With w the users' weights, user k's new beam is

        p_k = (the sum of w u |g|^2 (h h^H + I))^-1 (the sum of w u g h over user k's samples).

    The term in I stands for the noise at full power, so the beams need only be scaled to the
    budget. No bisection for a Lagrange multiplier of the power is needed.
    """
    users = np.arange(channels.users)
    weights = channels.weights[:, None]
    disturbance = 1 + received.others
    total = disturbance + received.own
    factors = weights * (received.own / total / disturbance)
    target_factors = weights / disturbance * gains[:, users, users]
    targets = (target_factors[:, :, None] @ channels.h)[:, :, 0]
    if received.common is None:
        ridge = factors.sum(axis=(1, 2))
        return normalize(channels.solve(factors, ridge, targets), axis=(1, 2))
    # The private streams disturb the common one, which is cancelled before they are decoded.
    scale = multipliers[..., None] / total
    common_factors = scale * (received.common / (total + received.common))
    factors += common_factors
    ridge = factors.sum(axis=(1, 2))
    common_target = channels.weighted_sum(scale * gains[:, -1])
    common_beam = channels.solve(common_factors, ridge, common_target)
    private_beams = channels.solve(factors, ridge, targets)
    return normalize(np.hstack([private_beams, common_beam]), axis=(1, 2))
