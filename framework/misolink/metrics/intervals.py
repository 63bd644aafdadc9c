"""Means and error rates with 95% intervals, from sums over frames in each geometry."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array

Z90, Z95 = 1.6448536269514722, 1.959963984540054


class Mean(NamedTuple):
    """An estimate. Its variance is NaN where the sample is too small to tell."""

    value: float
    variance: float = math.nan
    freedom: float = 1

    def half_width(self, level: float = 0.975) -> float:
        """Of Student's interval, with `level` of the probability below its upper end."""
        from scipy.special import stdtrit

        return float(stdtrit(self.freedom, level) * np.sqrt(self.variance))


def mean_between(values: Array) -> Mean:
    """The mean of one value per random geometry, which takes in the spread within them too."""
    count = len(values)
    if count < 2:
        return Mean(float(values[0]) if count else math.nan)
    return Mean(float(values.mean()), values.var(ddof=1) / count, count - 1)


def mean_within(values: Array, spreads: Array, frames: Array) -> Mean:
    """The mean of one value per fixed geometry, given the variance of a frame in each."""
    count = len(values)
    if count == 0 or frames.min() < 2:
        return Mean(float(values.mean()) if count else math.nan)
    return Mean(float(values.mean()), (spreads / frames).sum() / count**2, frames.sum() - count)


def spread_of(frames: Array, sums: Array, squares: Array) -> Array:
    """The variance of a per-frame value in each geometry; 0 from a single frame."""
    spread: Array = np.maximum(squares - sums * (sums / frames), 0) / np.maximum(frames - 1, 1)
    return spread


def mean_of(frames: Array, sums: Array, squares: Array, random: bool) -> Mean:
    """The mean over geometries of a per-frame value. The arrays hold one entry per geometry.

    Random geometries are the independent units; fixed ones are strata, and only the frames vary.
    """
    if random:
        return mean_between(sums / frames)
    return mean_within(sums / frames, spread_of(frames, sums, squares), frames)


def mean_and_interval(
    frames: Array, sums: Array, squares: Array, random: bool
) -> tuple[float, float]:
    """The value of `mean_of`, and its 95% half-width."""
    mean = mean_of(frames, sums, squares, random)
    return mean.value, mean.half_width()


def widened(half: float, bias: float) -> float:
    """The 95% half-width about an estimate that has this bias, given the one without it."""
    from scipy.special import chndtrix

    error = half / Z95
    if bias == 0 or math.isnan(half + bias):
        return half + bias
    if abs(bias) > 4 * error:  # only one end of the interval can miss
        return abs(bias) + Z90 * error
    return error * math.sqrt(chndtrix(0.95, 1, (bias / error) ** 2))


@attrs.frozen(eq=False)
class ErrorRate:
    """Counts of errors with a 95% interval that respects their clustering by frame.

    Attributes:
        errors, trials: raw counts.
        rate: errors / trials; NaN where nothing was sent.
        low, high: the interval. With no errors, `high` is the bound to quote.

    The arrays have one entry per stream in `Point.ber`, `ser` and `bler`, and shape
    (targets, users) in `outage`. In `total_ber` and `total_bler` they are single numbers.

    >>> import misolink as ml
    >>> channel = ml.ExponentialChannel(4, correlation=(0.95, 0.9), phase=(0.3, 2.4))
    >>> ber = ml.Simulator(channel, "sbf", seed=7).run(10, 1000, modulation="qpsk")[0].ber
    >>> ber.trials.tolist(), bool(all(ber.low < ber.rate) and all(ber.rate < ber.high))
    ([2000, 2000], True)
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
