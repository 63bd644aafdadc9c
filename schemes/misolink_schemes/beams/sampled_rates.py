"""The rates that the WMMSE iteration maximises: means over samples of each frame's channels.

The channels are scaled so that both the power budget and the noise power are 1.
"""

from functools import cached_property

import attrs
import numpy as np

from misolink_schemes.common import Array, abs2

TIE = 1e-9  # Values whose relative difference is below this tie, so that rounding decides nothing.
LEAST_RIDGE = 1e-14  # This fraction of a matrix's trace keeps the matrix invertible at any SNR.


@attrs.define(slots=False, eq=False)
class ReceivedPowers:
    """The signal and interference powers at each user, all of shape (frames, users, samples).

    Attributes:
        own: the power of the user's own private stream.
        others: the summed power of the other users' private streams.
        common: the power of the common stream, or None if there is no such stream.
    """

    own: Array
    others: Array
    common: Array | None

    def private_rates(self) -> Array:
        """Return each user's mean private rate in nats, shape (frames, users)."""
        rates: Array = np.log1p(self.own / (1 + self.others)).mean(axis=2)
        return rates

    @cached_property
    def common_rates(self) -> Array:
        """Each user's mean rate for the common stream in nats, shape (frames, users)."""
        assert self.common is not None
        rates: Array = np.log1p(self.common / (1 + self.own + self.others)).mean(axis=2)
        return rates


class SampledChannels:
    """Samples of each frame's channels, with the operations that the WMMSE iteration needs.

    The methods take beams of shape (frames, streams, antennas). The streams are the users' private
    ones, followed by the common stream if there is one.

    Args:
        h: the samples, shape (frames, users, samples, antennas).
        weights: each user's weight in the sum rate, scaled so that the largest is 1.
    """

    def __init__(self, h: Array, weights: Array) -> None:
        self.h = h
        self.weights = weights
        self.frames, self.users, self.samples, self.antennas = h.shape
        self._rows = h.reshape(self.frames, -1, self.antennas).conj()
        self._columns = np.ascontiguousarray(self._rows.conj().swapaxes(1, 2))

    def gains(self, beams: Array) -> Array:
        """Return the gain h^H p of each beam p, shape (frames, streams, users, samples)."""
        gains: Array = beams @ self._rows.swapaxes(1, 2)
        return gains.reshape(self.frames, -1, self.users, self.samples)

    def received(self, gains: Array) -> ReceivedPowers:
        """Split the power that each user receives into signal and interference, given `gains`."""
        powers = abs2(gains)
        users = np.arange(self.users)
        own = powers[:, users, users]
        # Subtracting the signal from the total would lose a tiny interference to rounding.
        powers[:, users, users] = 0
        others = powers[:, : self.users].sum(axis=1)
        common = powers[:, -1] if powers.shape[1] > self.users else None
        return ReceivedPowers(own, others, common)

    def utility(self, received: ReceivedPowers) -> Array:
        """Return each frame's weighted sum rate in nats.

        The common rate counts with the weight 1, as it goes to a user of the largest weight.
        """
        total: Array = (received.private_rates() * self.weights).sum(axis=1)
        if received.common is not None:
            total = total + received.common_rates.min(axis=1)
        return total

    def utility_of(self, beams: Array) -> Array:
        """Return each frame's weighted sum rate in nats, with the given beams."""
        return self.utility(self.received(self.gains(beams)))

    def weighted_sum(self, factors: Array) -> Array:
        """Return the sum of factor * h over users and samples, shape (frames, 1, antennas)."""
        total: Array = self._columns @ factors.reshape(self.frames, -1, 1)
        return total.swapaxes(1, 2)

    def solve(self, factors: Array, ridge: Array, targets: Array) -> Array:
        """Solve (the sum of factor * h h^H + ridge I) p = target, for each frame and target.

        Args:
            factors: one number for each frame, user and sample.
            ridge: one number for each frame.
            targets: the right-hand sides, shape (frames, streams, antennas) like the result.
        """
        matrices = self._outer_sum(factors)
        diagonal = np.einsum("fmm->fm", matrices)
        floor = LEAST_RIDGE * diagonal.real.sum(axis=1) + 1e-300
        diagonal += np.maximum(ridge, floor)[:, None]
        return np.linalg.solve(matrices, targets.swapaxes(1, 2)).swapaxes(1, 2)

    def _outer_sum(self, factors: Array) -> Array:
        """Return the sum of factor * h h^H over users and samples, one matrix for each frame."""
        total: Array = (self._columns * factors.reshape(self.frames, 1, -1)) @ self._rows
        return total


class SmoothedChannels(SampledChannels):
    """Channel samples with less sampling noise, for a WMMSE update that has only a few of them.

    With few samples, the update would steer a null at each single sample. The rates depend on h
    only through the `gains` of the present beams. So each sample is replaced by its regression on
    those gains, and the residual enters through its covariance alone. For Gaussian errors this
    changes no expectation.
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
        residual = residual.reshape(-1, self.antennas, self.antennas)
        total: Array = super()._outer_sum(factors) + residual
        return total


def normalize(vectors: Array, axis: int | tuple[int, int] = -1) -> Array:
    """Scale vectors to norm 1 along `axis`. A vector of zeros stays as it is."""
    norms = np.sqrt(abs2(vectors).sum(axis=axis, keepdims=True))
    normalized: Array = vectors * (1 / np.where(norms > 0, norms, np.inf))
    return normalized


def first_best(values: Array) -> Array:
    """Return the index of the largest value along the first axis, or the first among near ties.

    The largest value must not be negative.
    """
    index: Array = np.argmax(values >= values.max(axis=0) * (1 - TIE), axis=0)
    return index
