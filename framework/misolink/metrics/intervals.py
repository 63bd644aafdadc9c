"""Means and error rates with 95% intervals, from sums over frames in each geometry."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array

# The half-widths of the central 90% and 95% intervals of a standard normal variable.
Z90 = 1.6448536269514722
Z95 = 1.959963984540054


class Mean(NamedTuple):
    """An estimated mean, with the variance of that estimate and its degrees of freedom.

    The variance is NaN where the sample is too small to tell.
    """

    value: float
    variance: float = math.nan
    freedom: float = 1

    def half_width(self, level: float = 0.975) -> float:
        """Return the half-width of Student's t interval, by default the 95% one.

        `level` is the probability below the interval's upper end.
        """
        from scipy.special import stdtrit

        return float(stdtrit(self.freedom, level) * np.sqrt(self.variance))


def mean_between(values: Array) -> Mean:
    """Average one value per random geometry, and find the variance from their spread.

    That spread already includes the noise of the frames within each geometry.
    """
    count = len(values)
    if count < 2:
        return Mean(float(values[0]) if count else math.nan)
    return Mean(float(values.mean()), values.var(ddof=1) / count, count - 1)


class Total(NamedTuple):
    """A quantity's sum over frames or codewords. The arrays have one entry per geometry.

    Attributes:
        variances: the variances of the sums.
        units: the number of frames or codewords in each sum.
        units_per_draw: how many frames or codewords share one draw of the channel.
    """

    sums: Array
    variances: Array
    units: Array
    units_per_draw: float = 1


def mean_of(total: Total, random: bool) -> Mean:
    """Estimate a quantity's mean per frame or codeword, averaged over the geometries.

    If the geometries are `random`, they are the independent samples. If they are fixed, only the
    frames within them vary.
    """
    values = total.sums / total.units
    units = total.units
    geometries = len(units)
    if random or geometries == 0:
        return mean_between(values)
    variance = math.nan
    if units.min() > 1:
        variance = (total.variances / units**2).sum() / geometries**2
    return Mean(float(values.mean()), variance, max(units.sum() - geometries, 1))


def mean_of_batches(residuals: Array, batches: Array) -> Mean:
    """Find the variance of a mean over fixed geometries by batch means. The `value` is left at 0.

    A few geometries may hold most of the variance, so the degrees of freedom are those of
    F. E. Satterthwaite, "An approximate distribution of estimates of variance components",
    Biometrics Bulletin, 1946.

    Args:
        residuals: each batch's part in the error of its geometry, shape (geometries, batches).
        batches: the number of batches that hold frames, shape (geometries,).
    """
    variances = (residuals**2).sum(axis=1) * batches / (batches - 1)
    total = variances.sum()
    freedom = 1 / ((variances / total) ** 2 / (batches - 1)).sum() if total else 1
    return Mean(0, total / len(variances) ** 2, freedom)


def half_width_with_bias(half_width: float, bias: float) -> float:
    """Widen a 95% half-width, so that the interval still holds 95% if the estimate has this bias.

    The squared error of a biased normal estimate follows a noncentral chi-squared distribution.
    """
    from scipy.special import chndtrix

    standard_error = half_width / Z95
    if bias == 0 or math.isnan(half_width + bias):
        return half_width + bias
    if abs(bias) > 4 * standard_error:  # only one end of the interval can miss
        return abs(bias) + Z90 * standard_error
    return standard_error * math.sqrt(chndtrix(0.95, 1, (bias / standard_error) ** 2))


@attrs.frozen(eq=False)
class ErrorRate:
    """An error rate with its counts, and a 95% interval that allows for errors that cluster.

    The interval is Clopper and Pearson's, on an effective number of trials that is smaller the more
    the errors cluster in frames, codewords or geometries.

    Attributes:
        errors, trials: the numbers of errors and of trials, such as bits or codewords.
        rate: errors / trials; NaN where nothing was sent.
        low, high: the ends of the interval. With no errors, `high` is the bound to quote.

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


class ErrorEstimate(NamedTuple):
    """One entry of an `ErrorRate`, as plain numbers."""

    errors: int
    trials: int
    rate: float
    low: float
    high: float


def error_rate(trials: Array | int, count: Total, random: bool) -> ErrorEstimate:
    """Estimate an error rate and its 95% interval from a count of errors that may cluster.

    The interval is that of Clopper and Pearson (Biometrika, 1934). As in Korn and Graubard (Survey
    Methodology, 1998), it uses an effective number of trials, which follows from the measured
    variance of the count. That variance is enlarged as if one more channel draw had every trial
    wrong. So with no errors, the bound rests on the number of channel draws, and not of bits.

    With random geometries the extra draw is a whole geometry, since a rare one may hold most of
    the errors. The upper end allows for a geometry in which every trial fails, and the lower end
    for one in which none does.

    Args:
        trials: the trials in one frame or codeword, such as its bits; one number, or one for each
            geometry.
        count: the errors in each geometry.
        random: whether the geometries are random samples.
    """
    from scipy.special import betaincinv

    geometry_trials = trials * count.units
    total = round(geometry_trials.sum())
    errors = int(count.sums.sum())
    if total == 0:
        return ErrorEstimate(0, 0, math.nan, math.nan, math.nan)
    rate = errors / total
    trials_per_draw = np.max(trials) * count.units_per_draw
    if random:  # geometries differ in their trials, so the residuals carry the variance
        residuals = (count.sums - rate * geometry_trials)[geometry_trials > 0]
        half_width = mean_between(residuals).half_width() * len(residuals)
        fewer_errors = max(trials_per_draw, rate * geometry_trials.max())
        more_errors = max(trials_per_draw, (1 - rate) * geometry_trials.max())
    else:
        half_width = Z95 * np.sqrt(count.variances.sum())
        fewer_errors = trials_per_draw
        more_errors = trials_per_draw
    if math.isnan(half_width):
        return ErrorEstimate(errors, total, rate, 0.0, 1.0)

    def effective_counts(change: float) -> tuple[float, float]:
        """Return the effective numbers of wrong and of right trials.

        `change` is by how many errors one more draw could move the count.
        """
        clustering = 1.0
        for size in (trials_per_draw, change):  # a larger change must not narrow the interval
            variance = (half_width / Z95) ** 2 + size**2
            clustering = max(clustering, variance / (errors * (1 - rate) + size))
        return errors / clustering, (total - errors) / clustering

    wrong, right = effective_counts(fewer_errors)
    low = betaincinv(wrong, right + 1, 0.025) if wrong else 0.0
    wrong, right = effective_counts(more_errors)
    high = betaincinv(wrong + 1, right, 0.975) if right else 1.0
    return ErrorEstimate(errors, total, rate, float(low), float(high))
