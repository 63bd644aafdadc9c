"""The sum capacity of the downlink with exact current CSIT."""

import numpy as np

import misolink as ml
from misolink_schemes.beams.subspaces import Covariances
from misolink_schemes.bounds import matched_channels
from misolink_schemes.common import Array

# A frame has converged once it is within this many nats of its maximum. For a rate below one nat,
# the gap is relative to the rate.
GAP = 1e-4
MAX_STEPS = 2000
VALUES_AT_ONCE = 2**18  # The frames are solved in chunks whose arrays have about this many entries.


def dirty_paper_bound(
    covariances: Covariances, budget: float, *, frames: int = 20_000, seed: int = 0
) -> float:
    """Compute the ergodic sum capacity with exact current CSIT, in bit/s/Hz.

    It is E max log2 det(I + the sum of p_k h_k h_k^H), where h_k ~ CN(0, R_k) and the powers p_k of
    the dual uplink sum to P. Dirty-paper coding reaches it (Vishwanath, Jindal and Goldsmith, IEEE
    Trans. Inf. Theory, 2003). No scheme that spends P in every slot can exceed it. A scheme that
    saves power for good fades can, at low SNR. The mean is taken over a seeded sample, and is good
    to about 0.02 bit at the default size.

    Args:
        covariances: R_k, shape (users, antennas, antennas).
        budget: P, linear and relative to the noise.
        frames, seed: the size and the seed of the sample.

    >>> round(dirty_paper_bound([np.eye(4)] * 4, 100, frames=2000))
    22
    """
    matrices = ml.RayleighChannel(covariances).covariances()
    amplitude = np.sqrt(ml.options.number(budget, "budget", 0))
    rng = np.random.default_rng(ml.options.whole(seed, "seed", 0))
    frames = ml.options.whole(frames, "frames", 1000, 1e7)
    h = amplitude * matched_channels(matrices, frames, rng)
    chunk_size = max(1, VALUES_AT_ONCE // max(h.shape[1:]) ** 2)
    nats = []
    for first in range(0, frames, chunk_size):
        nats.append(sum_capacity(h[first : first + chunk_size]))
    return float(np.concatenate(nats).mean() / np.log(2))


def sum_capacity(h: Array) -> Array:
    """Compute each frame's sum capacity in nats, for a budget of 1.

    `h` has the shape (frames, users, antennas). The rate is concave in the powers p of the dual
    uplink, so its tangent at any p bounds the maximum from above. The powers are improved until
    that bound is tight, and the bound is returned.
    """
    frames, users, _ = h.shape
    # The channels span at most `users` dimensions, and the capacity does not depend on the basis.
    columns = _triangular_factor(h.swapaxes(1, 2))
    dimensions = columns.shape[1]
    identity = np.broadcast_to(np.eye(dimensions), (frames, dimensions, dimensions))
    powers = np.full((frames, users), 1 / users)
    bound = np.zeros(frames)
    open_frames = np.arange(frames)
    for _ in range(MAX_STEPS):
        # Forming I + H diag(p) H^H would round the noise away beside a strong user, so its
        # square root is computed directly.
        rows = (columns * np.sqrt(powers)[:, None]).conj().swapaxes(1, 2)
        root = _triangular_factor(np.hstack([rows, identity[: len(rows)]]))
        whitened = np.linalg.solve(root.conj().swapaxes(1, 2), columns)
        gradients = (abs(whitened) ** 2).sum(axis=1)
        nats = 2 * np.log(abs(np.einsum("fmm->fm", root))).sum(axis=1)
        gap = gradients.max(axis=1) - (powers * gradients).sum(axis=1)
        bound[open_frames] = nats + gap
        is_open = gap > GAP * nats.clip(1e-9, 1)
        if not is_open.any():
            break
        open_frames = open_frames[is_open]
        columns = columns[is_open]
        powers = _shift_power(powers[is_open], whitened[is_open], gradients[is_open])
    return bound


def _triangular_factor(matrices: Array) -> Array:
    """Return the factor R of each matrix's QR decomposition."""
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def _shift_power(powers: Array, whitened: Array, gradients: Array) -> Array:
    """Move power from the user with the smallest gradient to the one with the largest, in place.

    Moving the amount t multiplies the determinant by 1 + linear t - quadratic t^2. Each frame moves
    the best amount, or all that the giving user has.

    Args:
        whitened: the channels after whitening by the received covariance, with users as columns.
        gradients: the derivative of the rate with respect to each power, shape (frames, users).
    """
    frames = np.arange(len(powers))
    taker = gradients.argmax(axis=1)
    giver = np.where(powers > 0, gradients, np.inf).argmin(axis=1)
    overlap = abs((whitened[frames, :, taker].conj() * whitened[frames, :, giver]).sum(axis=1))
    linear = gradients[frames, taker] - gradients[frames, giver]
    quadratic = gradients[frames, taker] * gradients[frames, giver] - overlap**2
    amount = np.minimum(linear / np.maximum(2 * quadratic, linear), powers[frames, giver])
    powers[frames, taker] += amount
    powers[frames, giver] -= amount
    return powers
