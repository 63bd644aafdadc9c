"""Ergodic rates with their 95% intervals.

A private rate is a plain mean over frames. A layer of common streams must be decodable by all the
users who need it, so its rate is the least of their means. The least of several noisy means is
biased low, and the intervals allow for that bias.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.link.schedule import schedule_of
from misolink.metrics.intervals import Total, half_width_with_bias, mean_between, mean_of
from misolink.metrics.sums import Sums

BIAS_DRAWS = 2048  # the pairs of noise samples that estimate a minimum's bias, over all geometries


@attrs.frozen(eq=False)
class LayerRates:
    """The rate of each common layer in each geometry: the least mean rate of its served users.

    A row is one user's decoding of one layer, in the order of `Schedule.common`.

    Attributes:
        means: the mean decodable rate of each row, shape (geometries, rows).
        rows: the slice of the rows that belongs to each layer.
        weakest: the row that limits each layer, shape (geometries, layers).
        bias: by how much each layer's rate is expected to fall short, shape (geometries, layers).
        covariances: the covariances of the weakest rows' sums with the sums of each user's private
            rate, and then with each other. Shape (geometries, layers, users + layers). With
            `CurveSpec.has_layer_products`, those that no interval needs may be left at 0.
    """

    means: Array
    rows: list[slice]
    weakest: Array
    bias: Array
    covariances: Array

    @classmethod
    def of(cls, sums: Sums) -> Self:
        """Find each layer's weakest user from a point's sums, with the bias and covariances."""
        means = sums.means("layer_rate")
        layer_rows = schedule_of(sums.setup.layout).layer_rows
        limits = np.where(_limiting_rows(sums), means, np.inf)
        weakest = np.column_stack(
            [rows.start + limits[:, rows].argmin(axis=1) for rows in layer_rows]
        )
        if sums.is_batched:
            covariances = _covariances_from_batches(sums, layer_rows, weakest)
        elif sums.setup.has_layer_products:
            covariances = _covariances_from_layer_products(sums, layer_rows, weakest)
        else:
            covariances = _covariances_from_products(sums, layer_rows, weakest)
        frames = sums.frames[:, None]
        bias = np.zeros(weakest.shape)
        for layer, rows in enumerate(layer_rows):
            of_means = np.nan_to_num(covariances.within_layers[layer]) / frames[..., None] ** 2
            bias[:, layer] = _bias_of_minimum(limits[:, rows], of_means)
        bias = np.where(frames > 1, bias, np.nan)
        return cls(means, layer_rows, weakest, bias, covariances.of_weakest)

    @property
    def rates(self) -> Array:
        """The rate of each layer in bit/s/Hz per slot. Shape (geometries, layers)."""
        return np.take_along_axis(self.means, self.weakest, axis=1)


class _Covariances(NamedTuple):
    """The covariances of the common layers' rates, each summed over the frames.

    Attributes:
        within_layers: for each layer, those among its rows, shape (geometries, rows, rows).
        of_weakest: those that become `LayerRates.covariances`.
    """

    within_layers: list[Array]
    of_weakest: Array


def _covariances_from_batches(sums: Sums, layer_rows: list[slice], weakest: Array) -> _Covariances:
    """Estimate the covariances of the common rates by batch means, for dependent frames."""
    errors = sums.batch_errors("layer_rate")
    within_layers = [errors[..., rows].swapaxes(1, 2) @ errors[..., rows] for rows in layer_rows]
    weakest_errors = np.take_along_axis(errors, weakest[:, None], axis=2)
    factors = np.dstack([sums.batch_errors("rate"), weakest_errors])
    return _Covariances(within_layers, weakest_errors.swapaxes(1, 2) @ factors)


def _covariances_from_products(sums: Sums, layer_rows: list[slice], weakest: Array) -> _Covariances:
    """Estimate the covariances of the common rates from their summed products with all rates."""
    users = sums.setup.layout.users
    means = sums.means("layer_rate")
    factors = np.hstack([sums.means("rate"), means])
    covariances = _covariances_of_sums(sums, sums.array("products"), means, factors)
    among_rows = covariances[..., users:]
    within_layers = [among_rows[:, rows, rows] for rows in layer_rows]
    of_weakest = np.take_along_axis(covariances, weakest[..., None], axis=1)
    with_private = of_weakest[..., :users]
    with_weakest = np.take_along_axis(of_weakest, users + weakest[:, None], axis=2)
    return _Covariances(within_layers, np.dstack([with_private, with_weakest]))


def _covariances_from_layer_products(
    sums: Sums, layer_rows: list[slice], weakest: Array
) -> _Covariances:
    """Estimate the covariances of the common rates from the summed products within each layer.

    The factors of a layer's products are its owner's private rate, and then the layer's rows.
    """
    users = sums.setup.layout.users
    means = sums.means("layer_rate")
    private = sums.means("rate")
    owners = sums.array("shares").argmax(axis=2)  # ranked users differ between geometries
    triangles = np.split(sums.array("layer_products"), np.cumsum(sums.setup.layer_pairs), axis=1)
    geometries = np.arange(len(means))
    within_layers = []
    of_weakest = np.zeros((*weakest.shape, users + len(layer_rows)))
    for layer, rows in enumerate(layer_rows):
        owner = owners[:, layer]
        factors = np.column_stack([private[geometries, owner], means[:, rows]])
        size = factors.shape[1]
        first, second = np.triu_indices(size)
        products = np.empty((len(means), size, size))
        products[:, first, second] = triangles[layer]
        products[:, second, first] = triangles[layer]
        covariances = _covariances_of_sums(sums, products, factors, factors)
        within_layers.append(covariances[:, 1:, 1:])
        factor = 1 + weakest[:, layer] - rows.start
        of_weakest[geometries, layer, owner] = covariances[geometries, factor, 0]
        of_weakest[:, layer, users + layer] = covariances[geometries, factor, factor]
    return _Covariances(within_layers, of_weakest)


def _covariances_of_sums(sums: Sums, products: Array, left: Array, right: Array) -> Array:
    """Compute the covariances between two sets of sums over frames, from their summed products.

    Args:
        products: the sums over frames of each left value times each right one, shape
            (geometries, m, n).
        left, right: the means of the values, of shapes (geometries, m) and (geometries, n).
    """
    frames = sums.frames[:, None, None]
    scatter = products - frames * left[:, :, None] * right[:, None, :]
    covariances: Array = scatter * frames * sums.frames_per_draw / np.maximum(frames - 1, 1)
    return covariances


def _limiting_rows(sums: Sums) -> Array:
    """Mark the users whose rates can limit each common layer. Shape (geometries, rows).

    They are the users who had to decode the layer, or all of its users if none had to.
    """
    schedule = schedule_of(sums.setup.layout)
    decoded = sums.decoded
    limiting = np.column_stack([decoded[:, step.rows].any(axis=1) for step in schedule.common])
    for rows in schedule.layer_rows:
        limiting[:, rows] |= ~limiting[:, rows].any(axis=1, keepdims=True)
    return limiting


class Rate(NamedTuple):
    """An estimate of a rate or a power, with its uncertainty.

    Attributes:
        noise: the 95% half-width that the estimate would have without bias.
        bias: by how much the estimate is expected to fall short.
    """

    value: float
    noise: float
    bias: float = 0

    @property
    def ci95(self) -> float:
        """The half-width of the 95% interval, which allows for both noise and bias."""
        return half_width_with_bias(self.noise, self.bias)


class ByGeometry(NamedTuple):
    """A rate's sum over the frames of each geometry, and the bias of its mean there."""

    total: Total
    bias: Array | float = 0.0

    def rate(self, random: bool) -> Rate:
        """Average the rate over the geometries, which are either `random` or fixed.

        A minimum's bias has the same sign in every geometry, so more geometries reduce the noise
        but not the bias. The estimate stays the plain minimum, and its interval is widened.
        """
        if not len(self.total.sums):
            return Rate(np.nan, np.nan)
        values = self.total.sums / self.total.units
        mean = mean_between(values + self.bias) if random else mean_of(self.total, random=False)
        return Rate(float(values.mean()), mean.half_width(), float(np.mean(self.bias)))


def sum_rate(sums: Sums) -> Rate:
    """Estimate the sum of all private and common rates, in bit/s/Hz per slot."""
    layout = sums.setup.layout
    (private,) = sums.totals("sum_rate")
    if layout.common_streams:
        total = _add_layers(LayerRates.of(sums), private, range(layout.users), shares=np.ones(1))
    else:
        total = ByGeometry(private)
    return total.rate(sums.setup.random_geometries)


def by_geometry(sums: Sums) -> list[ByGeometry]:
    """Sum each user's rate in each geometry: its private rate plus its shares of common rates."""
    private = sums.totals("rate")
    if not sums.setup.layout.common_streams:
        return [ByGeometry(total) for total in private]
    layers = LayerRates.of(sums)
    shares = sums.array("shares")
    rates = []
    for user, total in enumerate(private):
        rates.append(_add_layers(layers, total, [user], shares[..., user]))
    return rates


def user_rates(sums: Sums) -> list[Rate]:
    """Estimate each user's ergodic rate, including its shares of the common rates."""
    return [user.rate(sums.setup.random_geometries) for user in by_geometry(sums)]


def layer_rates(sums: Sums) -> list[Rate]:
    """Estimate the ergodic rate of each layer of common streams."""
    return _weighted_layer_rates(sums, np.eye(len(sums.setup.layout.layers)))


def common_rate(sums: Sums) -> Rate:
    """Estimate the total ergodic rate of all common streams."""
    return _weighted_layer_rates(sums, np.ones((1, 1)))[0]


def power(sums: Sums) -> Rate:
    """Estimate the mean transmit power per slot, linear and relative to the noise."""
    (total,) = sums.totals("power")
    return ByGeometry(total).rate(sums.setup.random_geometries)


def _weighted_layer_rates(sums: Sums, weights: Array) -> list[Rate]:
    """Estimate a weighted sum of the common layers' rates for each row of `weights`."""
    layers = LayerRates.of(sums)
    zeros = np.zeros_like(sums.frames)
    no_private_rate = Total(zeros, zeros, sums.frames)
    rates = []
    for row in weights:
        total = _add_layers(layers, no_private_rate, users=[], shares=row)
        rates.append(total.rate(sums.setup.random_geometries))
    return rates


def _add_layers(
    layers: LayerRates, private: Total, users: Sequence[int], shares: Array
) -> ByGeometry:
    """Add shares of the common rates to a private rate, and find the variance of the result.

    Args:
        private: the sum of the private rates of `users`.
        shares: the part of each layer to add; it broadcasts to (geometries, layers).
    """
    shares = np.broadcast_to(shares, layers.weakest.shape)
    layer_count = shares.shape[1]
    covariances = np.einsum("gl,glf->gf", shares, layers.covariances)
    with_private = covariances[:, list(users)].sum(axis=1)
    among_layers = (shares * covariances[:, -layer_count:]).sum(axis=1)
    variances = private.variances + 2 * with_private + among_layers
    sums = private.sums + private.units * (shares * layers.rates).sum(axis=1)
    total = Total(sums, np.maximum(variances, 0), private.units)
    return ByGeometry(total, bias=(shares * layers.bias).sum(axis=1))


def _bias_of_minimum(means: Array, covariances: Array) -> Array:
    """Estimate how far the least of noisy means lies below the least true mean, by geometry.

    Gaussian noise with three times the covariance is added, which doubles the standard errors. The
    bias is taken to equal the fall in the minimum that this causes. On average that is exact where
    users tie and where they are far apart. In between it is too large, as the minimum is concave
    in the scale of the noise.

    Args:
        means: each user's estimated mean, shape (geometries, users).
        covariances: the covariances of those estimates, shape (geometries, users, users).
    """
    geometries, users = means.shape
    eigenvalues, eigenvectors = np.linalg.eigh(covariances)
    roots = eigenvectors * np.sqrt(3 * np.maximum(eigenvalues, 0))[:, None, :]
    draws = max(4, BIAS_DRAWS // max(geometries, 1))
    # The seed is fixed, so that the same sums always give the same interval.
    noise = roots @ np.random.default_rng(0).standard_normal((geometries, users, draws))
    gaps = (means - means.min(axis=1, keepdims=True))[:, :, None]
    minima_of_pairs = (gaps + noise).min(axis=1) + (gaps - noise).min(axis=1)
    bias: Array = -minima_of_pairs.mean(axis=1) / 2
    return bias
