"""Each frame's rates, averaged over samples of its channels. The budget and the noise are 1."""

from functools import cached_property

import attrs
import numpy as np

from misolink_schemes.common import Array

TIE = 1e-9  # values this close count as equal, so that rounding makes no choice
LEAST_RIDGE = 1e-14  # of a matrix's trace; it keeps a solve regular at any SNR


@attrs.define(slots=False, eq=False)
class Received:
    """The powers that reach each user, all of shape (frames, users, samples)."""

    own: Array
    others: Array
    common: Array | None

    def private_rates(self) -> Array:
        """In nats, shape (frames, users)."""
        rates: Array = np.log1p(self.own / (1 + self.others)).mean(axis=2)
        return rates

    @cached_property
    def common_rates(self) -> Array:
        """In nats, shape (frames, users)."""
        assert self.common is not None
        rates: Array = np.log1p(self.common / (1 + self.own + self.others)).mean(axis=2)
        return rates


class SampledChannels:
    """Channels h of shape (frames, users, samples, antennas), and weights whose largest is 1.

    Beams have the shape (frames, streams, antennas): one for each user, and then any common one.
    """

    def __init__(self, h: Array, weights: Array) -> None:
        self.h, self.weights = h, weights
        self.frames, self.users, self.samples, self.antennas = h.shape
        self._rows = h.reshape(self.frames, -1, self.antennas).conj()
        self._columns = np.ascontiguousarray(self._rows.conj().swapaxes(1, 2))

    def gains(self, beams: Array) -> Array:
        """h^H p, shape (frames, streams, users, samples)."""
        gains: Array = beams @ self._rows.swapaxes(1, 2)
        return gains.reshape(self.frames, -1, self.users, self.samples)

    def received(self, gains: Array) -> Received:
        powers, each = abs2(gains), np.arange(self.users)
        own = powers[:, each, each]
        powers[:, each, each] = 0  # subtracting it from the total would lose a deep null
        common = powers[:, -1] if powers.shape[1] > self.users else None
        return Received(own, powers[:, : self.users].sum(axis=1), common)

    def utility(self, received: Received) -> Array:
        """The weighted sum rate in nats. The common rate goes to a user of the largest weight."""
        total: Array = (received.private_rates() * self.weights).sum(axis=1)
        return total if received.common is None else total + received.common_rates.min(axis=1)

    def utility_of(self, beams: Array) -> Array:
        return self.utility(self.received(self.gains(beams)))

    def combined(self, factors: Array) -> Array:
        """The sum of factor * h over users and samples, shape (frames, 1, antennas)."""
        total: Array = self._columns @ factors.reshape(self.frames, -1, 1)
        return total.swapaxes(1, 2)

    def solve(self, factors: Array, ridge: Array, targets: Array) -> Array:
        """(the sum of factor * h h^H + ridge I)^-1 times each of the beams `targets`."""
        matrices = self._outer_sum(factors)
        diagonal = np.einsum("fmm->fm", matrices)
        floor = LEAST_RIDGE * diagonal.real.sum(axis=1) + 1e-300
        diagonal += np.maximum(ridge, floor)[:, None]
        return np.linalg.solve(matrices, targets.swapaxes(1, 2)).swapaxes(1, 2)

    def _outer_sum(self, factors: Array) -> Array:
        total: Array = (self._columns * factors.reshape(self.frames, 1, -1)) @ self._rows
        return total


class SmoothedChannels(SampledChannels):
    """For an update from few samples, which it would otherwise null one by one.

    Rates depend on h only through the gains of the present beams. So each sample is replaced by
    its regression on those, and the residual enters by its covariance alone. For Gaussian errors
    that changes no expectation, and removes the sampling noise that the beams would fit.
    """

    def __init__(self, channels: SampledChannels, gains: Array) -> None:
        basis = np.linalg.qr(gains.transpose(0, 2, 3, 1))[0]
        fitted = basis.conj() @ (basis.swapaxes(2, 3) @ channels.h)
        super().__init__(fitted, channels.weights)
        residual = channels.h - fitted
        self._residual_covariances = residual.swapaxes(2, 3) @ residual.conj()

    def _outer_sum(self, factors: Array) -> Array:
        means = factors.reshape(self.frames, 1, self.users, -1).mean(axis=3)
        residual = means @ self._residual_covariances.reshape(self.frames, self.users, -1)
        total: Array = super()._outer_sum(factors) + residual.reshape(-1, *[self.antennas] * 2)
        return total


def abs2(values: Array) -> Array:
    squares: Array = values.real**2 + values.imag**2
    return squares


def unit(vectors: Array, axis: int | tuple[int, int] = -1) -> Array:
    """Scaled to norm 1; zero stays zero."""
    norms = np.sqrt(abs2(vectors).sum(axis=axis, keepdims=True))
    scaled: Array = vectors * (1 / np.where(norms > 0, norms, np.inf))
    return scaled


def first_best(values: Array) -> Array:
    """Along the first axis, the first index that ties with the largest value, which is >= 0."""
    index: Array = np.argmax(values >= values.max(axis=0) * (1 - TIE), axis=0)
    return index
