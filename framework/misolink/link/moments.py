"""A channel's mean and its correlation in time, and how they are measured on its samples."""

from typing import NamedTuple

import numpy as np

from misolink.arrays import Array, abs2, matrix_power, ratio

SIGNIFICANT = 5  # a measured mean or correlation counts if it is so many standard errors from 0
STRONG_CORRELATION = 0.5  # in a recording, a larger correlation counts even if not significant
BATCHES = 8  # the standard error of a mean comes from so many batches of consecutive frames


class LineOfSight(NamedTuple):
    """The mean of a channel at two instants, and the covariance around it."""

    then: Array  # the mean at the earlier instant, shape (users, antennas, 1)
    now: Array  # the mean at the later instant
    scattered: Array  # the covariance of h less its mean, shape (users, antennas, antennas)


class Change(NamedTuple):
    """The statistics of a channel's change from an earlier instant to a later one."""

    correlation: Array  # E[h(now) h(then)^*] / E|h|^2 about the mean, for each user
    line_of_sight: LineOfSight | None  # None if the channel has no mean


def remove_mean(h: Array) -> Array:
    """Subtract a channel's mean over the frames. What is left within rounding becomes exactly 0."""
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
    is_significant = abs2(total) > SIGNIFICANT**2 * abs2(products).sum(axis=1)
    if recorded:
        is_significant |= abs(total) > STRONG_CORRELATION * energy
    return ratio(total * is_significant, energy)


def has_mean(h: Array) -> bool:
    """Tell whether any user's channel has a mean that differs significantly from 0.

    h has shape (instants, users, antennas, frames), and neighbouring frames may be dependent.
    """
    return bool(_significant_means(h).any())


def line_of_sight(h: Array) -> LineOfSight | None:
    """Measure the mean of a channel and the covariance around it, or return None if it has no mean.

    h has shape (2 instants, users, antennas, frames).
    """
    means = _significant_means(h)
    if not means.any():
        return None
    rest = h - means
    scattered = (rest @ rest.conj().swapaxes(-1, -2)).mean(axis=0) / h.shape[-1]
    return LineOfSight(means[0], means[1], scattered)


def mixing_matrices(h: Array, block_starts: tuple[int, ...]) -> Array:
    """Compute the matrices with which `mix_times` gives independent draws the time correlation of
    h.

    Args:
        h: a sample of the channel, shape (times, users, antennas, frames).
        block_starts: the start of each time's fading block.

    Returns:
        Shape (users, times, times). Only the first instant of each block has a nonzero column.
    """
    _, firsts, places = np.unique(block_starts, return_index=True, return_inverse=True)
    rows = h[firsts].swapaxes(0, 1).reshape(h.shape[1], len(firsts), -1)
    norms = np.linalg.norm(rows, axis=2, keepdims=True)
    rows = rows * ratio(1, norms)
    silent = (norms == 0) * np.eye(len(firsts))
    correlations = rows @ rows.conj().swapaxes(1, 2) + silent
    root = matrix_power(correlations, 0.5)
    matrices = np.zeros((len(root), len(h), len(h)), complex)
    matrices[:, :, firsts] = root[:, places]
    return matrices


def mix_times(matrices: Array, h: Array) -> Array:
    """Multiply h, shape (times, users, antennas, frames), by each user's matrix along the times."""
    by_user = h.swapaxes(0, 1)
    products = matrices @ by_user.reshape(*by_user.shape[:2], -1)
    by_time: Array = np.ascontiguousarray(products.reshape(by_user.shape).swapaxes(0, 1))
    return by_time


def _significant_means(h: Array) -> Array:
    """Return the means of h over the frames, with 0 for users whose mean is not significant.

    The standard error is estimated by the method of batch means.
    """
    mean = h.mean(axis=-1, keepdims=True)
    if h.shape[-1] < BATCHES:
        return np.zeros(mean.shape, complex)
    batches = np.array([part.mean(axis=-1) for part in np.array_split(h, BATCHES, axis=-1)])
    squared_error = batches.var(axis=0, ddof=1).sum(axis=(0, 2)) / BATCHES
    is_significant = abs2(mean).sum(axis=(0, 2, 3)) > SIGNIFICANT**2 * squared_error
    means: Array = mean * is_significant[:, None, None]
    return means
