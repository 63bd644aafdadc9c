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


class Total(NamedTuple):
    """A sum over frames or codewords, with one entry per geometry."""

    sums: Array
    variances: Array  # of the sums
    units: Array  # how many frames or codewords each is over
    shared: float = 1  # how many of those share one draw of the channel


def mean_of(total: Total, random: bool) -> Mean:
    """The mean over geometries of a per-frame value.

    Random geometries are the independent units; fixed ones are strata, and only the frames vary.
    """
    values, frames, count = total.sums / total.units, total.units, len(total.units)
    if random or count == 0:
        return mean_between(values)
    variance = (total.variances / frames**2).sum() / count**2 if frames.min() > 1 else math.nan
    return Mean(float(values.mean()), variance, max(frames.sum() - count, 1))


def mean_of_batches(residuals: Array, batches: Array) -> Mean:
    """Find the variance of a mean over fixed geometries, whose value is left at 0.

    Args:
        residuals: each batch's part in the error of its geometry, shape (geometries, batches).
        batches: how many of them hold frames, shape (geometries,).
    """
    variances = (residuals**2).sum(axis=1) * batches / (batches - 1)
    total = variances.sum()
    # Satterthwaite's degrees of freedom, since a few geometries may hold most of the variance.
    freedom = 1 / ((variances / total) ** 2 / (batches - 1)).sum() if total else 1
    return Mean(0, total / len(variances) ** 2, freedom)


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
    trials: Array | int, count: Total, random: bool
) -> tuple[int, int, float, float, float]:
    """Return the fields of an `ErrorRate`, given each geometry's trials per frame or codeword.

    It is a Clopper-Pearson interval on an effective number of trials, which the measured variance
    of the count sets. One further draw with every trial wrong is allowed for, so that with no
    errors the bound rests on the number of channel draws, not of bits.

    With random geometries that draw is a whole geometry, since a rare one may hold most of the
    errors. The upper end allows for one in which every trial fails, and the lower end for one in
    which none does.
    """
    from scipy.special import betaincinv

    by_geometry = trials * count.units
    total = round(by_geometry.sum())
    errors = int(count.sums.sum())
    if total == 0:
        return 0, 0, math.nan, math.nan, math.nan
    rate = errors / total
    draw = np.max(trials) * count.shared
    if random:  # geometries differ in their trials, so the residuals carry the variance
        residuals = (count.sums - rate * by_geometry)[by_geometry > 0]
        half = mean_between(residuals).half_width() * len(residuals)
        fewer_errors = max(draw, rate * by_geometry.max())
        more_errors = max(draw, (1 - rate) * by_geometry.max())
    else:
        half = Z95 * np.sqrt(count.variances.sum())
        fewer_errors = more_errors = draw
    if math.isnan(half):
        return errors, total, rate, 0.0, 1.0

    def effective_counts(unseen: float) -> tuple[float, float]:
        """Return the wrong and the right trials, if one more draw may move the count so far."""
        clustering = 1.0
        for size in (draw, unseen):  # allowing for the larger one must not narrow the interval
            variance = (half / Z95) ** 2 + size**2
            clustering = max(clustering, variance / (errors * (1 - rate) + size))
        return errors / clustering, (total - errors) / clustering

    wrong, right = effective_counts(fewer_errors)
    low = betaincinv(wrong, right + 1, 0.025) if wrong else 0.0
    wrong, right = effective_counts(more_errors)
    high = betaincinv(wrong + 1, right, 0.975) if right else 1.0
    return errors, total, rate, float(low), float(high)
