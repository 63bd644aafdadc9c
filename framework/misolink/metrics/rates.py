"""Ergodic rates with their intervals, where a common rate is the least of the users' means."""

from typing import NamedTuple, Self

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.metrics.intervals import (
    mean_and_interval,
    mean_between,
    mean_within,
    spread_of,
    widened,
)
from misolink.metrics.sums import Sums

BIAS_DRAWS = 2048  # pairs, over all geometries


@attrs.frozen(eq=False)
class Common:
    """The common rate of each geometry: min over users k of the mean of c_k.

    Attributes:
        means: of each user's c_k. Shape (geometries, users).
        weakest: the user with the least. Shape (geometries,).
        bias: by how much the least of the sample means is expected to fall short.
        with_private: the covariance of a frame's weakest c_k with each user's private rate.
        spread: the variance of a frame's weakest c_k.
    """

    means: Array
    weakest: Array
    bias: Array
    with_private: Array
    spread: Array

    @classmethod
    def of(cls, sums: Sums) -> Self:
        means, frames = sums.means("common_rate"), sums.frames[:, None, None]
        factors = np.hstack([sums.means("rate"), means])
        scatter = sums.array("products") - frames * means[:, :, None] * factors[:, None, :]
        with_private, among = np.split(scatter / np.maximum(frames - 1, 1), 2, axis=2)
        each, weakest = np.arange(len(means)), means.argmin(axis=1)
        bias = np.where(sums.frames > 1, _bias_of_minimum(means, among / frames), np.nan)
        spread = among[each, weakest, weakest]
        return cls(means, weakest, bias, with_private[each, weakest], spread)

    @property
    def rates(self) -> Array:
        rates: Array = self.means.min(axis=1)
        return rates


class Rate(NamedTuple):
    """An estimate, the 95% half-width of its noise, and by how much it may fall short."""

    value: float
    noise: float
    bias: float = 0

    @property
    def ci95(self) -> float:
        return widened(self.noise, self.bias)


def sum_rate(sums: Sums) -> Rate:
    if not sums.setup.layout.common_streams:
        return _plain(sums, "sum_rate")[0]
    common = Common.of(sums)
    (private,) = sums.each("sum_rate")
    return _with_common(sums, common, private, 1.0, common.with_private.sum(axis=1))


def user_rates(sums: Sums) -> list[Rate]:
    if not sums.setup.layout.common_streams:
        return _plain(sums, "rate")
    common = Common.of(sums)
    each = zip(sums.each("rate"), sums.array("shares").T, common.with_private.T, strict=True)
    return [_with_common(sums, common, *parts) for parts in each]


def common_rate(sums: Sums) -> Rate:
    nothing = np.zeros(len(sums.frames))
    return _with_common(sums, Common.of(sums), (nothing, nothing), 1.0, nothing)


def power(sums: Sums) -> Rate:
    return _plain(sums, "power")[0]


def _plain(sums: Sums, kind: str) -> list[Rate]:
    frames, random = sums.frames, sums.setup.random_geometries
    return [Rate(*mean_and_interval(frames, *moments, random)) for moments in sums.each(kind)]


def _with_common(
    sums: Sums,
    common: Common,
    private: tuple[Array, Array],
    share: Array | float,
    covariance: Array,
) -> Rate:
    """A private rate, from its sums and squares, plus a share of the common rate.

    The minimum's bias has one sign in every geometry, so it outlasts the noise as they grow in
    number. The estimate stays the plain minimum, and its interval makes room for the bias.
    """
    frames = sums.frames
    if not len(frames):
        return Rate(np.nan, np.nan)
    values, bias = private[0] / frames + share * common.rates, share * common.bias
    if sums.setup.random_geometries:
        mean = mean_between(values + bias)
    else:
        spread = spread_of(frames, *private) + 2 * share * covariance + share**2 * common.spread
        mean = mean_within(values, np.maximum(spread, 0), frames)
    return Rate(float(values.mean()), mean.half_width(), float(bias.mean()))


def _bias_of_minimum(means: Array, covariances: Array) -> Array:
    """How far the least of noisy means lies below the least of the true ones, by geometry.

    Added noise doubles the standard errors, and what that costs the minimum is taken as the cost
    of the first half too. In the mean this is exact where users tie and where they are far apart.
    Between the two it errs on the large side, as the minimum is concave in the noise's scale.
    """
    geometries, users = means.shape
    variances, axes = np.linalg.eigh(covariances)
    roots = axes * np.sqrt(3 * np.maximum(variances, 0))[:, None, :]
    draws = max(4, BIAS_DRAWS // max(geometries, 1))
    # A fixed sample stands in for the integral, so that one run always prints one interval.
    noise = roots @ np.random.default_rng(0).standard_normal((geometries, users, draws))
    gaps = (means - means.min(axis=1, keepdims=True))[:, :, None]
    lowered = (gaps + noise).min(axis=1) + (gaps - noise).min(axis=1)
    bias: Array = -lowered.mean(axis=1) / 2
    return bias
