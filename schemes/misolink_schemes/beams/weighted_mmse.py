"""Beams that maximise each frame's weighted sum rate, for every frame of a block at once."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

import misolink as ml
from misolink_schemes.beams.sampled_rates import (
    TIE,
    Received,
    SampledChannels,
    SmoothedChannels,
    unit,
)
from misolink_schemes.beams.wmmse_start import best_start
from misolink_schemes.common import Array, checked_channels, relative_weights

ITERATIONS = 30
MAX_ITERATIONS = 100_000
VALUES_AT_ONCE = 2**16  # of the largest working array, which then stays in the cache
MULTIPLIER_STEP = 0.5  # per nat; longer steps make the users' common rates oscillate
ENOUGH_SAMPLES = 8  # per antenna, for the plain sample average not to overfit
FAINT = 0.01  # nats; or of the whole rate, where that is below 1
NEGLIGIBLE = 1e-3  # nats, and also of the best stream's weighted rate
LEAST_MULTIPLIER = 1e-3  # from which that of a user who falls behind can recover


def weighted_mmse(
    channels: ArrayLike | Sequence[ArrayLike],
    budget: float,
    *,
    weights: ArrayLike | None = None,
    common: bool = False,
    iterations: int = ITERATIONS,
) -> Array:
    """Each frame's beams p_k for a local maximum of the sum of w_k E log2(1 + SINR_k).

    The mean E is over the samples of the frame's channels, and the beams' powers sum to P. This
    is the weighted-MMSE iteration. It starts from regularised zero-forcing, for all users or for
    a greedy choice of them, and keeps the best beams that it meets. At the end it turns off the
    streams that carry next to no rate, and gives their power to the others.

    Args:
        channels: h, shape (users, antennas, frames); or samples of it, as `Frame.channel_samples`
            gives them, shape (samples, users, antennas, frames).
        budget: P, linear and relative to the noise.
        weights: w_k, one per user; equal by default.
        common: add a stream that every user decodes first. Its rate is the least of the users'
            mean rates for it, and counts with the largest weight.
        iterations: 0 gives the start.

    Returns:
        The beams with their amplitudes, shape (users, antennas, frames). With `common` there is
        one more, the last. A stream that is off in a frame has a beam of zeros.

    >>> h = np.array([[2, 0], [0, 1]])[..., None]  # orthogonal users, so this is water-filling
    >>> beams = weighted_mmse(h, budget=2)
    >>> (abs(beams[..., 0]) ** 2).round(3).tolist()
    [[1.375, 0.0], [0.0, 0.625]]
    """
    h = checked_channels(channels, sampled=True)
    h = h if h.ndim == 4 else h[None]
    samples, users, antennas, frames = h.shape
    amplitude = np.sqrt(ml.options.number(budget, "budget", 0))
    relative = relative_weights(weights, users)
    streams = users + ml.options.switch(common, "common")
    iterations = ml.options.whole(iterations, "iterations", 0, MAX_ITERATIONS)
    beams = np.empty((streams, antennas, frames), complex)
    step = max(1, VALUES_AT_ONCE // (users * samples * max(streams, antennas)))
    for first in range(0, frames, step):
        some = np.multiply(h[..., first : first + step].transpose(3, 1, 0, 2), amplitude, order="C")
        if not np.isfinite(some).all():
            raise ml.InputError("channels must be finite, but hold NaN or infinity")
        found = _maximized(some, relative, common, iterations)
        beams[..., first : first + step] = amplitude * found.transpose(1, 2, 0)
    return beams


def _maximized(h: Array, weights: Array, common: bool, iterations: int) -> Array:
    """Beams of power 1, for channels of shape (frames, users, samples, antennas)."""
    frames, users, samples, antennas = h.shape
    if users * samples < antennas:  # the best beams lie in the span of the channels
        basis, inside = np.linalg.qr(h.reshape(frames, -1, antennas).swapaxes(1, 2))
        inside = inside.swapaxes(1, 2).reshape(frames, users, samples, -1)
        beams: Array = _maximized(inside, weights, common, iterations) @ basis.swapaxes(1, 2)
        return beams
    channels = SampledChannels(h, weights)
    best = beams = best_start(channels, common)
    if common:  # in case it never pays
        best = np.hstack([best_start(channels, False), np.zeros_like(beams[:, -1:])])
    highest, multipliers = channels.utility_of(best), np.full((frames, users), 1 / users)
    few = beams.shape[1] < min(samples, antennas) and samples < ENOUGH_SAMPLES * antennas
    for iteration in range(iterations + 1):
        gains = channels.gains(beams)
        received = channels.received(gains)
        # While the multipliers settle, a step may lose, so the best beams so far are kept.
        value = channels.utility(received)
        better = value > highest * (1 + TIE)
        best = np.where(better[:, None, None], beams, best)
        highest = np.where(better, value, highest)
        if common:
            multipliers = _rebalanced(multipliers, received.common_rates)
        if iteration < iterations:
            seen = SmoothedChannels(channels, gains) if few else channels
            beams = _update(seen, gains, received, multipliers)
    return _pruned(channels, best)


def _pruned(channels: SampledChannels, beams: Array) -> Array:
    """Turn off the streams that are dying out, as they would only gather errors.

    A stream is judged by its rate, since a little power may give a strong user much. One with a
    faint rate is turned off if that loses nothing, and one with a negligible rate in any case.
    """
    received = channels.received(channels.gains(beams))
    rates = received.private_rates()
    weighted = rates * channels.weights
    if received.common is not None:
        common_rate = received.common_rates.min(axis=1, keepdims=True)
        rates = np.hstack([rates, common_rate])
        weighted = np.hstack([weighted, common_rate])
    faint = weighted < FAINT * np.minimum(weighted.sum(axis=1, keepdims=True), 1)
    beams = _without_if_no_loss(channels, beams, faint)
    # Where they could not all go, some still may.
    for stream in np.flatnonzero((faint & beams.any(axis=2)).any(axis=0)):
        alone = faint & (np.arange(faint.shape[1]) == stream)
        beams = _without_if_no_loss(channels, beams, alone)
    negligible = (rates < NEGLIGIBLE) & (weighted < NEGLIGIBLE * weighted.max(axis=1)[:, None])
    return _without(beams, negligible)


def _without_if_no_loss(channels: SampledChannels, beams: Array, off: Array) -> Array:
    """Turn off the marked streams in those frames whose utility does not fall by it."""
    fewer = _without(beams, off)
    no_loss = channels.utility_of(fewer) >= channels.utility_of(beams) * (1 - TIE)
    return np.where(no_loss[:, None, None], fewer, beams)


def _without(beams: Array, off: Array) -> Array:
    """Turn off the streams marked in `off`, (frames, streams), and scale the rest to power 1."""
    changed = np.asarray((off & beams.any(axis=2)).any(axis=1))
    return np.where(changed[:, None, None], unit(beams * ~off[..., None], (1, 2)), beams)


def _rebalanced(multipliers: Array, rates: Array) -> Array:
    """The Lagrange multipliers of the least common rate, moved towards the users who set it."""
    lead = rates - rates.min(axis=1, keepdims=True)
    scale = rates.mean(axis=1, keepdims=True).clip(1e-300, 1)  # at low SNR the rates are tiny
    moved = multipliers * np.exp(-MULTIPLIER_STEP * lead / scale) + LEAST_MULTIPLIER
    normalized: Array = moved / moved.sum(axis=1, keepdims=True)
    return normalized


def _update(
    channels: SampledChannels, gains: Array, received: Received, multipliers: Array
) -> Array:
    """The beams of least weighted MSE, for the MMSE equalisers g and weights u of the last ones.

    p_k = (the sum of w u |g|^2 (h h^H + I))^-1 times the sum of w u g h over user k's samples. The
    term in I stands for the noise at full power, so scaling to the budget replaces a bisection.
    """
    each, weights = np.arange(channels.users), channels.weights[:, None]
    noise = 1 + received.others
    total = noise + received.own
    factors = weights * (received.own / total / noise)
    targets = ((weights / noise * gains[:, each, each])[:, :, None] @ channels.h)[:, :, 0]
    if received.common is None:
        return unit(channels.solve(factors, factors.sum(axis=(1, 2)), targets), (1, 2))
    # Private streams disturb the common one, but it is cancelled before they are decoded.
    scale = multipliers[..., None] / total
    common_factors = scale * (received.common / (total + received.common))
    factors += common_factors
    ridge = factors.sum(axis=(1, 2))
    shared = channels.solve(common_factors, ridge, channels.combined(scale * gains[:, -1]))
    return unit(np.hstack([channels.solve(factors, ridge, targets), shared]), (1, 2))
