"""Where the WMMSE iteration starts.

At high SNR it barely moves power between streams. So the choice of whom to serve, and of how
much power the common stream gets, is made here.
"""

from collections.abc import Iterator

import numpy as np

from misolink_schemes.beams.sampled_rates import (
    TIE,
    Received,
    SampledChannels,
    abs2,
    first_best,
    unit,
)
from misolink_schemes.common import Array

SEED_POWER = 1e-3  # over the noise, for a user who is left out; a beam of zero would stay zero
POWER_STEPS = 4  # of the power method; a start needs no exact eigenvector
SPLITS = 7  # private powers to try, from half the budget down to the noise


def best_start(channels: SampledChannels, common: bool) -> Array:
    """In each frame, the best of regularised zero-forcing for all users or for a greedy subset."""
    directions = _principal_directions(channels)
    gains = abs2(channels.h.conj() @ directions[..., None]).mean(axis=(2, 3))
    snr = 1 + gains.max(axis=1)
    common_beam = _common_beam(channels, directions) if common else None
    best, highest = np.zeros(()), np.full(channels.frames, -1.0)
    for shares in _user_sets(channels, directions * np.sqrt(gains)[..., None]):
        served = shares > 0
        factors = np.repeat(served / channels.samples, channels.samples, axis=1)
        beams = unit(channels.solve(factors, served.sum(axis=1), directions))
        powers = np.where(served, shares, SEED_POWER / snr[:, None])
        beams = unit(beams * np.sqrt(powers)[..., None], (1, 2))
        if common_beam is None:
            value = channels.utility_of(beams)
        else:
            beams, value = _best_split(channels, np.hstack([beams, common_beam]), snr)
        better = value > highest * (1 + TIE)
        best = np.where(better[:, None, None], beams, best)
        highest = np.where(better, value, highest)
    return best


def _principal_directions(channels: SampledChannels) -> Array:
    """Near each user's strongest direction, (frames, users, antennas); an antenna if h is 0."""
    h, conjugate = channels.h, channels.h.conj()
    directions = unit(h[:, :, 0])
    for _ in range(POWER_STEPS if channels.samples > 1 else 0):
        directions = unit(((conjugate @ directions[..., None]).swapaxes(2, 3) @ h)[:, :, 0])
    antennas = np.eye(channels.antennas)[np.arange(channels.users) % channels.antennas]
    return np.where(directions.any(axis=2, keepdims=True), directions, antennas)


def _user_sets(channels: SampledChannels, vectors: Array) -> Iterator[Array]:
    """Relative powers, (frames, users): equal for all, and then by weight for 1, 2, ... users.

    Each step adds the user with the most weighted rate in the space that the others leave free.
    """
    weights, frames = channels.weights, np.arange(channels.frames)
    shares = np.zeros(vectors.shape[:2])
    yield shares + 1
    for count in range(1, min(np.count_nonzero(weights), channels.antennas) + 1):
        rates = weights * np.log1p(abs2(vectors).sum(axis=2) / count)
        user = first_best(np.where((shares > 0) | (weights == 0), -1, rates).T)
        shares[frames, user] = weights[user]
        yield shares / shares.max(axis=1, keepdims=True)
        taken = unit(vectors[frames, user])[:, None]
        vectors = vectors - taken * (taken.conj() * vectors).sum(axis=2, keepdims=True)


def _common_beam(channels: SampledChannels, directions: Array) -> Array:
    """Near the largest product of the users' mean gains. Shape (frames, 1, antennas)."""
    # Unequal factors, so that the directions of users with opposite channels do not cancel.
    factors = np.exp(1j * np.arange(channels.users))[:, None]
    beam = unit((directions * factors).sum(axis=1, keepdims=True))
    for _ in range(POWER_STEPS):
        gains = channels.gains(beam)[:, 0]
        heard = abs2(gains).sum(axis=2, keepdims=True)
        beam = unit(beam + unit(channels.combined(gains / np.where(heard > 0, heard, np.inf))))
    return beam


def _best_split(channels: SampledChannels, beams: Array, snr: Array) -> tuple[Array, Array]:
    """Private beams and a common one, each of power 1, scaled to share that; and their utility."""
    full = channels.received(channels.gains(beams))
    own, others, common = full.own, full.others, full.common
    exponents = np.linspace(0, 1, SPLITS)[:, None]
    shares = np.vstack([np.full_like(snr, 0.99), 0.5 * snr**-exponents])[..., None, None]
    values = np.array(
        [channels.utility(Received(t * own, t * others, (1 - t) * common)) for t in shares]
    )
    best = first_best(values), np.arange(channels.frames)
    beams[:, :-1] *= np.sqrt(shares[best])
    beams[:, -1:] *= np.sqrt(1 - shares[best])
    return beams, values[best]
