"""Ergodic rates with their intervals, where a common rate is the least of the users' means."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.link.schedule import schedule_of
from misolink.metrics.intervals import Total, mean_between, mean_of, widened
from misolink.metrics.sums import Sums

BIAS_DRAWS = 2048  # pairs, over all geometries


@attrs.frozen(eq=False)
class Layers:
    """The rate of each layer in each geometry: min over its served users k of the mean of c_k.

    Attributes:
        means: of each user of each layer, shape (geometries, rows).
        rows: those of each layer.
        weakest: the row with the least mean, shape (geometries, layers) as for the next two.
        bias: by how much the least of the sample means is expected to fall short.
        covariances: of the weakest rows' sums with those of each user's private rate, and then
            with each other. Shape (geometries, layers, users + layers). With
            `CurveSpec.has_layer_products`, those that no interval needs may be left at 0.
    """

    means: Array
    rows: list[slice]
    weakest: Array
    bias: Array
    covariances: Array

    @classmethod
    def of(cls, sums: Sums) -> Self:
        means = sums.means("layer_rate")
        rows = schedule_of(sums.setup.layout).layer_rows
        limits = np.where(_limiting(sums), means, np.inf)
        weakest = np.column_stack([own.start + limits[:, own].argmin(axis=1) for own in rows])
        if sums.is_batched:
            within, covariances = _from_batches(sums, rows, weakest)
        elif sums.setup.has_layer_products:
            within, covariances = _from_layer_products(sums, rows, weakest)
        else:
            within, covariances = _from_products(sums, rows, weakest)
        frames = sums.frames[:, None]
        bias = np.zeros(weakest.shape)
        for layer, own in enumerate(rows):
            of_means = np.nan_to_num(within[layer]) / frames[..., None] ** 2
            bias[:, layer] = _bias_of_minimum(limits[:, own], of_means)
        return cls(means, rows, weakest, np.where(frames > 1, bias, np.nan), covariances)

    @property
    def rates(self) -> Array:
        return np.take_along_axis(self.means, self.weakest, axis=1)


# The covariances among the sums of each layer's rows, and `Layers.covariances`.
Moments = tuple[list[Array], Array]


def _from_batches(sums: Sums, rows: list[slice], weakest: Array) -> Moments:
    errors = sums.errors("layer_rate")
    within = [errors[..., own].swapaxes(1, 2) @ errors[..., own] for own in rows]
    of_weakest = np.take_along_axis(errors, weakest[:, None], axis=2)
    return within, of_weakest.swapaxes(1, 2) @ np.dstack([sums.errors("rate"), of_weakest])


def _from_products(sums: Sums, rows: list[slice], weakest: Array) -> Moments:
    users = sums.setup.layout.users
    means = sums.means("layer_rate")
    factors = np.hstack([sums.means("rate"), means])
    covariances = _covariances(sums, sums.array("products"), means, factors)
    within = [covariances[..., users:][:, own, own] for own in rows]
    of_weakest = np.take_along_axis(covariances, weakest[..., None], axis=1)
    mutual = np.take_along_axis(of_weakest, users + weakest[:, None], axis=2)
    return within, np.dstack([of_weakest[..., :users], mutual])


def _from_layer_products(sums: Sums, rows: list[slice], weakest: Array) -> Moments:
    users = sums.setup.layout.users
    means = sums.means("layer_rate")
    private = sums.means("rate")
    owners = sums.array("shares").argmax(axis=2)  # ranked users differ between geometries
    triangles = np.split(sums.array("layer_products"), np.cumsum(sums.setup.layer_pairs), axis=1)
    geometries = np.arange(len(means))
    within = []
    kept = np.zeros((*weakest.shape, users + len(rows)))
    for layer, own in enumerate(rows):
        owner = owners[:, layer]
        factors = np.column_stack([private[geometries, owner], means[:, own]])
        size = factors.shape[1]
        first, second = np.triu_indices(size)
        products = np.empty((len(means), size, size))
        products[:, first, second] = triangles[layer]
        products[:, second, first] = triangles[layer]
        covariances = _covariances(sums, products, factors, factors)
        within.append(covariances[:, 1:, 1:])
        place = 1 + weakest[:, layer] - own.start
        kept[geometries, layer, owner] = covariances[geometries, place, 0]
        kept[:, layer, users + layer] = covariances[geometries, place, place]
    return within, kept


def _covariances(sums: Sums, products: Array, left: Array, right: Array) -> Array:
    """Compute the covariances of sums from their summed products and the means of the factors."""
    frames = sums.frames[:, None, None]
    scatter = products - frames * left[:, :, None] * right[:, None, :]
    covariances: Array = scatter * frames * sums.frames_per_draw / np.maximum(frames - 1, 1)
    return covariances


def _limiting(sums: Sums) -> Array:
    """Mark the users who limit each layer, as `Schedule.limiting`. Shape (geometries, rows)."""
    schedule, decoded = schedule_of(sums.setup.layout), sums.decoded
    limiting = np.column_stack([decoded[:, step.rows].any(axis=1) for step in schedule.common])
    for rows in schedule.layer_rows:
        limiting[:, rows] |= ~limiting[:, rows].any(axis=1, keepdims=True)
    return limiting


class Rate(NamedTuple):
    """An estimate, the 95% half-width of its noise, and by how much it may fall short."""

    value: float
    noise: float
    bias: float = 0

    @property
    def ci95(self) -> float:
        return widened(self.noise, self.bias)


class ByGeometry(NamedTuple):
    """A rate's sum over the frames of each geometry, and the bias of its mean."""

    total: Total
    bias: Array | float = 0.0

    def rate(self, random: bool) -> Rate:
        """The minimum's bias has one sign in every geometry, so it outlasts the noise as they grow
        in number. The estimate stays the plain minimum, and its interval makes room for the bias.
        """
        if not len(self.total.sums):
            return Rate(np.nan, np.nan)
        values = self.total.sums / self.total.units
        mean = mean_between(values + self.bias) if random else mean_of(self.total, False)
        return Rate(float(values.mean()), mean.half_width(), float(np.mean(self.bias)))


def sum_rate(sums: Sums) -> Rate:
    (private,), layout = sums.totals("sum_rate"), sums.setup.layout
    total = ByGeometry(private)
    if layout.common_streams:
        total = _with_layers(Layers.of(sums), private, range(layout.users), np.ones(1))
    return total.rate(sums.setup.random_geometries)


def by_geometry(sums: Sums) -> list[ByGeometry]:
    """Each user's private rate, and its shares of the layers."""
    private, layout = sums.totals("rate"), sums.setup.layout
    if not layout.common_streams:
        return list(map(ByGeometry, private))
    layers = Layers.of(sums)
    shares = sums.array("shares")
    return [_with_layers(layers, own, [k], shares[..., k]) for k, own in enumerate(private)]


def user_rates(sums: Sums) -> list[Rate]:
    return [user.rate(sums.setup.random_geometries) for user in by_geometry(sums)]


def layer_rates(sums: Sums) -> list[Rate]:
    return _of_layers(sums, np.eye(len(sums.setup.layout.layers)))


def common_rate(sums: Sums) -> Rate:
    return _of_layers(sums, np.ones((1, 1)))[0]


def power(sums: Sums) -> Rate:
    return ByGeometry(sums.totals("power")[0]).rate(sums.setup.random_geometries)


def _of_layers(sums: Sums, shares: Array) -> list[Rate]:
    layers, nothing = Layers.of(sums), Total(0 * sums.frames, 0 * sums.frames, sums.frames)
    return [
        _with_layers(layers, nothing, [], row).rate(sums.setup.random_geometries) for row in shares
    ]


def _with_layers(layers: Layers, private: Total, users: Sequence[int], shares: Array) -> ByGeometry:
    """The private rate of some users, plus a share of each layer."""
    shares = np.broadcast_to(shares, layers.weakest.shape)
    covariances = np.einsum("gl,glf->gf", shares, layers.covariances)
    mutual = (shares * covariances[:, -shares.shape[1] :]).sum(axis=1)
    variances = private.variances + 2 * covariances[:, list(users)].sum(axis=1) + mutual
    sums = private.sums + private.units * (shares * layers.rates).sum(axis=1)
    return ByGeometry(
        Total(sums, np.maximum(variances, 0), private.units), (shares * layers.bias).sum(axis=1)
    )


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
