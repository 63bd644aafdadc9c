"""A channel's mean and its correlation in time, and how they are measured on its samples."""

from typing import NamedTuple

import numpy as np

from misolink.arrays import Array, abs2, matrix_power, ratio

SIGNIFICANT = 5  # standard errors
STRONG_CORRELATION = 0.5
BATCHES = 8  # of consecutive frames, whose means give the standard error of the whole mean


class LineOfSight(NamedTuple):
    """The mean of a channel at two instants, and the covariance around it."""

    then: Array  # (users, antennas, 1)
    now: Array
    scattered: Array  # (users, antennas, antennas)


class Change(NamedTuple):
    """How a channel changes from one instant to another."""

    correlation: Array  # E[h(now) h(then)^*] / E|h|^2 about the mean, for each user
    line_of_sight: LineOfSight | None  # None if the channel has no mean


def remove_mean(h: Array) -> Array:
    """Take off the mean over the frames, and what rounding leaves of a constant channel."""
    rest: Array = h - h.mean(axis=-1, keepdims=True)
    return rest * (abs(rest) > 1e-9 * abs(h))


def correlation(first: Array, second: Array, recorded: bool = False) -> Array:
    """Measure each user's correlation of two arrays of shape (users, antennas, frames).

    It is 0 unless it is significant. A recording may be too short for that, so there a strong
    correlation counts in any case.
    """
    energy = np.sqrt(abs2(first).sum(axis=(1, 2)) * abs2(second).sum(axis=(1, 2)))
    products = (first * second.conj()).sum(axis=1)
    total = products.sum(axis=1)
    counts = abs2(total) > SIGNIFICANT**2 * abs2(products).sum(axis=1)
    if recorded:
        counts |= abs(total) > STRONG_CORRELATION * energy
    return ratio(total * counts, energy)


def has_mean(h: Array) -> bool:
    """Tell whether any user has a significant mean. Neighbouring frames may be dependent."""
    return bool(_significant_means(h).any())


def line_of_sight(h: Array) -> LineOfSight | None:
    """Measure the mean of h, whose shape is (2 instants, users, antennas, frames)."""
    means = _significant_means(h)
    if not means.any():
        return None
    rest = h - means
    scattered = (rest @ rest.conj().swapaxes(-1, -2)).mean(axis=0) / h.shape[-1]
    return LineOfSight(means[0], means[1], scattered)


def mixing_matrices(h: Array, block_starts: tuple[int, ...]) -> Array:
    """Return the matrices with which `mixed` gives independent blocks the correlation of h.

    Args:
        h: shape (times, users, antennas, frames).

    Returns:
        Shape (users, times, times). Only the first instant of each block has a nonzero column.
    """
    _, firsts, places = np.unique(block_starts, return_index=True, return_inverse=True)
    rows = h[firsts].swapaxes(0, 1).reshape(h.shape[1], len(firsts), -1)
    norms = np.linalg.norm(rows, axis=2, keepdims=True)
    rows = rows * ratio(1, norms)
    silent = (norms == 0) * np.eye(len(firsts))
    root = matrix_power(rows @ rows.conj().swapaxes(1, 2) + silent, 0.5)
    matrices = np.zeros((len(root), len(h), len(h)), complex)
    matrices[:, :, firsts] = root[:, places]
    return matrices


def mix_times(matrices: Array, h: Array) -> Array:
    """Apply each user's `mixer` along the times of h."""
    by_user = h.swapaxes(0, 1)
    products = matrices @ by_user.reshape(*by_user.shape[:2], -1)
    by_time: Array = np.ascontiguousarray(products.reshape(by_user.shape).swapaxes(0, 1))
    return by_time


def _significant_means(h: Array) -> Array:
    """Return the means over the frames, with zeros for the users who have none."""
    mean = h.mean(axis=-1, keepdims=True)
    if h.shape[-1] < BATCHES:
        return np.zeros(mean.shape, complex)
    batches = np.array([part.mean(axis=-1) for part in np.array_split(h, BATCHES, axis=-1)])
    squared_error = batches.var(axis=0, ddof=1).sum(axis=(0, 2)) / BATCHES
    counts = abs2(mean).sum(axis=(0, 2, 3)) > SIGNIFICANT**2 * squared_error
    means: Array = mean * counts[:, None, None]
    return means
