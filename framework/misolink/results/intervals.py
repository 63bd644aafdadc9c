"""Means and error rates with 95% intervals, from sums over frames in each geometry."""

import math

import attrs
import numpy as np

from misolink.arrays import Array

Z95 = 1.959963984540054


def mean_and_interval(
    frames: Array, sums: Array, squares: Array, random: bool
) -> tuple[float, float]:
    """The mean over geometries of a per-frame value, and its 95% half-width.

    The arrays hold one entry per geometry. Random geometries are the independent units, which
    takes in the spread within them too; fixed ones are strata, and only the frames vary.
    """
    from scipy.special import stdtrit

    count = len(frames)
    if count == 0:
        return math.nan, math.nan
    means = sums / frames
    if random and count > 1:
        variance, freedom = means.var(ddof=1) / count, count - 1
    elif not random and frames.min() > 1:
        spread = np.maximum(squares - sums * means, 0) / (frames - 1)
        variance, freedom = (spread / frames).sum() / count**2, frames.sum() - count
    else:
        return float(means.mean()), math.nan
    return float(means.mean()), float(stdtrit(freedom, 0.975) * np.sqrt(variance))


@attrs.frozen(eq=False)
class ErrorRate:
    """Counts of errors with a 95% interval that respects their clustering by frame.

    Attributes:
        errors, trials: raw counts.
        rate: errors / trials; NaN where nothing was sent.
        low, high: the interval. With no errors, `high` is the bound to quote.
    """

    errors: Array
    trials: Array
    rate: Array
    low: Array
    high: Array


def error_rate(
    trials: Array | int, frames: Array, sums: Array, squares: Array, random: bool
) -> tuple[int, int, float, float, float]:
    """The fields of an `ErrorRate` for one count, given the trials per frame in each geometry.

    It is a Clopper-Pearson interval on an effective number of trials, which the measured variance
    of the count sets. One further frame with every trial wrong is allowed for, so that with no
    errors the bound rests on the number of frames, not of bits.
    """
    from scipy.special import betaincinv

    total, errors = round((trials * frames).sum()), int(sums.sum())
    if total == 0:
        return 0, 0, math.nan, math.nan, math.nan
    rate, widest = errors / total, np.max(trials)
    if random:  # geometries differ in their trials, so the residuals carry the variance
        ones, residuals = np.ones(len(frames)), sums - rate * trials * frames
        half = mean_and_interval(ones, residuals, ones, True)[1] * len(frames)
    else:
        # Each geometry's count varies by itself. A single frame's count is its own variance.
        spread = np.maximum(squares * frames - sums**2, 0) / np.maximum(frames - 1, 1)
        half = Z95 * np.sqrt(np.where(frames > 1, spread, squares).sum())
    if math.isnan(half):
        return errors, total, rate, 0.0, 1.0
    clustering = max(1.0, ((half / Z95) ** 2 + widest**2) / (errors * (1 - rate) + widest))
    wrong, right = errors / clustering, (total - errors) / clustering
    low = betaincinv(wrong, right + 1, 0.025) if wrong else 0.0
    high = betaincinv(wrong + 1, right, 0.975) if right else 1.0
    return errors, total, rate, float(low), float(high)
