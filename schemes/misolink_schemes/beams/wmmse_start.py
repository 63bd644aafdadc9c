"""The beams from which the WMMSE iteration starts.

At high SNR the iteration barely moves power between streams. So the start decides which users are
served, and how much power the common stream gets.
"""

from collections.abc import Iterator

import numpy as np

from misolink_schemes.beams.sampled_rates import (
    TIE,
    ReceivedPowers,
    SampledChannels,
    first_best,
    normalize,
)
from misolink_schemes.common import Array, abs2

# A user who is not served starts at this SNR, because a beam of zeros would stay zero for ever.
SEED_POWER = 1e-3
POWER_STEPS = 4  # A few steps of the power method are enough, as a start need not be exact.
SPLITS = 7  # This many private powers are tried, from half the budget down to the noise level.


def best_start(channels: SampledChannels, common: bool) -> Array:
    """Return each frame's starting beams, of total power 1, shape (frames, streams, antennas).

    The candidates are regularised zero-forcing for all users, and for greedily chosen subsets of
    them. The one with the highest weighted sum rate wins. `common` adds a common beam, the last.
    """
    directions = _principal_directions(channels)
    gains = abs2(channels.h.conj() @ directions[..., None]).mean(axis=(2, 3))
    snr = 1 + gains.max(axis=1)
    common_beam = _common_beam(channels, directions) if common else None
    best = np.zeros(())
    best_utility = np.full(channels.frames, -1.0)
    for shares in _candidate_shares(channels, directions * np.sqrt(gains)[..., None]):
        is_served = shares > 0
        factors = np.repeat(is_served / channels.samples, channels.samples, axis=1)
        beams = normalize(channels.solve(factors, is_served.sum(axis=1), directions))
        powers = np.where(is_served, shares, SEED_POWER / snr[:, None])
        beams = normalize(beams * np.sqrt(powers)[..., None], axis=(1, 2))
        if common_beam is None:
            utility = channels.utility_of(beams)
        else:
            beams, utility = _best_split(channels, np.hstack([beams, common_beam]), snr)
        is_better = utility > best_utility * (1 + TIE)
        best = np.where(is_better[:, None, None], beams, best)
        best_utility = np.where(is_better, utility, best_utility)
    return best


def _principal_directions(channels: SampledChannels) -> Array:
    """Approximate the dominant direction of each user's samples, shape (frames, users, antennas).

    A user whose channel is zero gets the direction of a single antenna.
    """
    h = channels.h
    directions = normalize(h[:, :, 0])
    if channels.samples > 1:
        conjugate = h.conj()
        for _ in range(POWER_STEPS):
            projections = (conjugate @ directions[..., None]).swapaxes(2, 3)
            directions = normalize((projections @ h)[:, :, 0])
    single_antennas = np.eye(channels.antennas)[np.arange(channels.users) % channels.antennas]
    return np.where(directions.any(axis=2, keepdims=True), directions, single_antennas)


def _candidate_shares(channels: SampledChannels, vectors: Array) -> Iterator[Array]:
    """Yield the users' relative powers for each candidate start, shape (frames, users).

    The first candidate serves all users equally. The next ones serve 1, 2, ... users, with powers
    in proportion to their weights. Each adds the user who has the highest weighted rate in the
    space orthogonal to the users chosen so far.

    Args:
        vectors: one channel that stands for each user's samples, shape (frames, users, antennas).
    """
    weights = channels.weights
    frames = np.arange(channels.frames)
    shares = np.zeros(vectors.shape[:2])
    yield np.ones_like(shares)
    most_users = min(np.count_nonzero(weights), channels.antennas)
    for count in range(1, most_users + 1):
        rates = weights * np.log1p(abs2(vectors).sum(axis=2) / count)
        is_excluded = (shares > 0) | (weights == 0)
        user = first_best(np.where(is_excluded, -1, rates).T)
        shares[frames, user] = weights[user]
        yield shares / shares.max(axis=1, keepdims=True)
        direction = normalize(vectors[frames, user])[:, None]
        vectors = vectors - direction * (direction.conj() * vectors).sum(axis=2, keepdims=True)


def _common_beam(channels: SampledChannels, directions: Array) -> Array:
    """Return a unit beam that reaches all users, shape (frames, 1, antennas).

    It starts from the sum of the users' `directions`, and takes a few steps towards the largest
    product of their mean gains.
    """
    # The phases differ, so that the directions of users with opposite channels do not cancel.
    phases = np.exp(1j * np.arange(channels.users))[:, None]
    beam = normalize((directions * phases).sum(axis=1, keepdims=True))
    for _ in range(POWER_STEPS):
        gains = channels.gains(beam)[:, 0]
        powers = abs2(gains).sum(axis=2, keepdims=True)
        gradient = channels.weighted_sum(gains / np.where(powers > 0, powers, np.inf))
        beam = normalize(beam + normalize(gradient))
    return beam


def _best_split(channels: SampledChannels, beams: Array, snr: Array) -> tuple[Array, Array]:
    """Split the budget between the private beams and the common beam, by trying several splits.

    Args:
        beams: the private beams, of total power 1, and then the common beam, also of power 1.
            They are scaled in place.
        snr: 1 plus the strongest user's SNR, for each frame.

    Returns:
        The beams with a total power of 1, and their weighted sum rate in each frame.
    """
    full = channels.received(channels.gains(beams))
    exponents = np.linspace(0, 1, SPLITS)[:, None]
    private_shares = np.vstack([np.full_like(snr, 0.99), 0.5 * snr**-exponents])[..., None, None]
    utilities = np.empty((len(private_shares), channels.frames))
    for index, share in enumerate(private_shares):
        received = ReceivedPowers(share * full.own, share * full.others, (1 - share) * full.common)
        utilities[index] = channels.utility(received)
    best = first_best(utilities)
    frames = np.arange(channels.frames)
    best_share = private_shares[best, frames]
    beams[:, :-1] *= np.sqrt(best_share)
    beams[:, -1:] *= np.sqrt(1 - best_share)
    return beams, utilities[best, frames]
