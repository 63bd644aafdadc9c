"""The sum capacity of the downlink with exact current CSIT."""

import numpy as np

import misolink as ml
from misolink_schemes.beams.subspaces import Covariances
from misolink_schemes.bounds import matched_channels
from misolink_schemes.common import Array

GAP = 1e-4  # from the maximum, at which a frame is done: in nats, or relative below one nat
MAX_STEPS = 2000
VALUES_AT_ONCE = 2**18


def dirty_paper_bound(
    covariances: Covariances, budget: float, *, frames: int = 20_000, seed: int = 0
) -> float:
    """The sum capacity: E max log2 det(I + the sum of p_k h_k h_k^H), where the p_k sum to P.

    Dirty-paper coding reaches it with exact current CSIT, for h_k ~ CN(0, R_k). No scheme that
    spends P in every slot can pass it. One that saves power for good fades can, at low SNR. The
    mean is taken over a seeded sample, and is good to about 0.02 bit at the default size.

    Args:
        covariances: R_k, shape (users, antennas, antennas).
        budget: P, linear and relative to the noise.
        frames, seed: of the sample.

    >>> round(dirty_paper_bound([np.eye(4)] * 4, 100, frames=2000))
    22
    """
    matrices = ml.RayleighChannel(covariances).covariances()
    amplitude = np.sqrt(ml.options.number(budget, "budget", 0))
    rng = np.random.default_rng(ml.options.whole(seed, "seed", 0))
    h = amplitude * matched_channels(matrices, ml.options.whole(frames, "frames", 1000, 1e7), rng)
    step = max(1, VALUES_AT_ONCE // max(h.shape[1:]) ** 2)
    nats = [sum_capacity(h[first : first + step]) for first in range(0, len(h), step)]
    return float(np.concatenate(nats).mean() / np.log(2))


def sum_capacity(h: Array) -> Array:
    """In nats, at a budget of 1, for channels of shape (frames, users, antennas).

    The rate is concave in the powers p of the dual uplink, so its tangent bounds it. That bound
    is returned, once it is tight. Each step moves power from the user of least slope to the one
    of most, by the best amount.
    """
    frames, users, _ = h.shape
    columns = _triangle(h.swapaxes(1, 2))  # in at most `users` dimensions
    identity = np.broadcast_to(np.eye(columns.shape[1]), (frames, *[columns.shape[1]] * 2))
    powers, bound, active = np.full((frames, users), 1 / users), np.zeros(frames), np.arange(frames)
    for _ in range(MAX_STEPS):
        # A root of I + H diag(p) H^H; forming that would lose the noise beside a strong user.
        rows = (columns * np.sqrt(powers)[:, None]).conj().swapaxes(1, 2)
        root = _triangle(np.hstack([rows, identity[: len(rows)]]))
        white = np.linalg.solve(root.conj().swapaxes(1, 2), columns)
        slopes = (abs(white) ** 2).sum(axis=1)
        nats = 2 * np.log(abs(np.einsum("fmm->fm", root))).sum(axis=1)
        gap = slopes.max(axis=1) - (powers * slopes).sum(axis=1)
        bound[active] = nats + gap
        if not (going := gap > GAP * nats.clip(1e-9, 1)).any():
            break
        active, columns = active[going], columns[going]
        powers = _exchanged(powers[going], white[going], slopes[going])
    return bound


def _triangle(matrices: Array) -> Array:
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def _exchanged(powers: Array, white: Array, slopes: Array) -> Array:
    """Moving t from user j to i multiplies the determinant by 1 + t rise - t^2 bend."""
    frames = np.arange(len(powers))
    i, j = slopes.argmax(axis=1), np.where(powers > 0, slopes, np.inf).argmin(axis=1)
    overlap = abs((white[frames, :, i].conj() * white[frames, :, j]).sum(axis=1))
    rise = slopes[frames, i] - slopes[frames, j]
    bend = slopes[frames, i] * slopes[frames, j] - overlap**2
    moved = np.minimum(rise / np.maximum(2 * bend, rise), powers[frames, j])
    powers[frames, i] += moved
    powers[frames, j] -= moved
    return powers
