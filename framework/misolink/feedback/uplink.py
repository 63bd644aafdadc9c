"""Estimates that the base station makes from uplink pilots, in time-division duplex."""

from collections.abc import Iterator, Sequence

import numpy as np

from misolink.arrays import Array, complex_normal, matrix_power
from misolink.components.feedback import Feedback
from misolink.errors import InputError
from misolink.options import number, numbers, option, whole


def _pilot_numbers(value: object, name: str) -> tuple[int, ...]:
    """Parse an assignment of pilots: a whole number from 0 for each user."""
    return tuple(whole(pilot, f"a pilot in {name}", 0) for pilot in numbers(value, name))


class UplinkPilots(Feedback):
    """Channel estimation at the base station from uplink pilots that users may share (TDD).

    With S the users who send the same pilot as user k, its linear MMSE estimate is

        R_k Q^-1 z,  where  z = sum_S h_i + CN(0, I / (tau p))  and  Q = sum_S R_i + I / (tau p).

    The error has the covariance R_k - R_k Q^-1 R_k. If the channel has a mean, a run takes it as
    known, and applies these equations to the scattered part. The pilots cost no rate. See
    Bjornson, Hoydis and Sanguinetti, "Massive MIMO Networks: Spectral, Energy, and Hardware
    Efficiency", Foundations and Trends in Signal Processing, 2017.

    Args:
        symbols: tau, the number of orthogonal pilots, which is also their length.
        snr_db: p, each user's transmit power relative to the noise; by default the run's P.
        assignment: each user's pilot, from 0 to tau - 1. By default user k sends k mod tau.

    >>> h = np.array([1.0, 3.0]).reshape(2, 1, 1)  # two users contaminate each other
    >>> shared = UplinkPilots(symbols=1, snr_db=100)
    >>> shared.report(h, np.ones((2, 1, 1)), 10, np.random.default_rng(0)).real.round(2).ravel()
    array([2., 2.])
    """

    symbols: int = option(whole, 1, 10**12)
    snr_db: float | None = option(number, -300, 300, default=None)
    assignment: Sequence[int] | Array | str | None = option(_pilot_numbers, default=None)

    def __post_init__(self) -> None:
        if self.assignment is None:
            return
        highest = max(map(int, self.assignment))
        if highest >= self.symbols:
            raise InputError(
                f"assignment names pilot {highest}, but with symbols = {self.symbols} the pilots "
                f"count from 0 to {self.symbols - 1}"
            )

    def report(
        self, h: Array, covariances: Array, budget: float, rng: np.random.Generator
    ) -> Array:
        return UplinkEstimator(self, covariances).estimate(h, budget, rng)

    def posterior(self, report: Array, covariances: Array, budget: float, noise: Array) -> Array:
        """Add each user's estimation error to its report, independently of the other users'."""
        errors = UplinkEstimator(self, covariances).errors(budget)
        samples: Array = report + matrix_power(errors, 0.5) @ noise
        return samples


def is_plain_uplink(feedback: Feedback) -> bool:
    """Tell whether a feedback model is `UplinkPilots` with neither `report` nor `posterior`
    overridden.

    `UplinkEstimator` may then stand in for it.
    """
    cls = type(feedback)
    return cls.report is UplinkPilots.report and cls.posterior is UplinkPilots.posterior


class UplinkEstimator:
    """The linear MMSE estimator of `UplinkPilots` for one set of covariances, at any SNR.

    Args:
        covariances: of h about its mean, shape (users, antennas, antennas).
        mean: E[h], shape (users, antennas, 1), if there is one.
    """

    def __init__(self, pilots: UplinkPilots, covariances: Array, mean: Array | None = None) -> None:
        self.covariances = np.asarray(covariances)
        self.mean = mean
        self._pilots = pilots
        self._groups: list[_PilotGroup | _DiagonalPilotGroup] = []
        for users in _users_by_pilot(pilots, len(covariances)):
            shared = self.covariances[users]
            is_diagonal = np.count_nonzero(shared) == np.count_nonzero(np.einsum("kmm->km", shared))
            group_class = _DiagonalPilotGroup if is_diagonal else _PilotGroup
            self._groups.append(group_class(users, shared))

    def estimate(self, h: Array, budget: float, rng: np.random.Generator) -> Array:
        """Estimate one instant's channels, of shape (users, antennas, frames)."""
        noise = self._noise_variance(budget)
        scattered = h if self.mean is None else h - self.mean
        estimates = np.empty(h.shape, complex)
        for group in self._groups:
            received = complex_normal(rng, *h.shape[1:])
            received *= noise**0.5
            for user in group.users:
                received += scattered[user]
            estimates[group.users] = group.estimates(received, noise)
        if self.mean is not None:
            estimates += self.mean
        return estimates

    def errors(self, budget: float) -> Array:
        """Return the covariance of each user's estimation error, shape
        (users, antennas, antennas).
        """
        errors = self.covariances.astype(complex)
        for group in self._groups:
            errors[group.users] -= group.estimate_covariances(self._noise_variance(budget))
        return errors

    def _noise_variance(self, budget: float) -> float:
        """Return 1 / (tau p), the noise variance after correlating with a pilot."""
        level = self._pilots.snr_db
        power = budget if level is None else 10 ** (level / 10)
        return 1 / (self._pilots.symbols * power)


def _users_by_pilot(pilots: UplinkPilots, users: int) -> Iterator[Array]:
    """Yield, for each pilot in use, the indices of the users who send it."""
    assignment = np.arange(users) % pilots.symbols
    if pilots.assignment is not None:
        assignment = np.array(pilots.assignment)
    if len(assignment) != users:
        raise InputError(
            f"the assignment of uplink pilots has {len(assignment)} values, but there are "
            f"{users} users; it needs a pilot for each"
        )
    for pilot in dict.fromkeys(assignment.tolist()):
        yield np.flatnonzero(assignment == pilot)


class _PilotGroup:
    """The estimator for the users who share one pilot.

    With the eigendecomposition sum R_i = U L U^H, the filter R_k Q^-1 is R_k U (L + noise)^-1 U^H,
    so one decomposition serves every SNR.
    """

    def __init__(self, users: Array, covariances: Array) -> None:
        gains, modes = np.linalg.eigh(covariances.sum(axis=0))
        kept = gains > 1e-15 * gains[-1]
        self.users = users
        self._gains = gains[kept]
        self._projection = modes[:, kept].conj().T
        self._cross = covariances @ modes[:, kept]

    def estimates(self, received: Array, noise: float) -> Array:
        """Return the users' estimates from the received pilot, which has
        shape (antennas, frames).
        """
        weighted = self._projection @ received
        weighted *= 1 / (self._gains[:, None] + noise)
        estimates: Array = self._cross @ weighted
        return estimates

    def estimate_covariances(self, noise: float) -> Array:
        """Return R_k Q^-1 R_k, the covariance of each user's estimate."""
        weighted = self._cross / (self._gains + noise)
        covariances: Array = weighted @ self._cross.conj().swapaxes(1, 2)
        return covariances


class _DiagonalPilotGroup:
    """A faster `_PilotGroup` for diagonal covariances, which need no matrix product."""

    def __init__(self, users: Array, covariances: Array) -> None:
        self.users = users
        self._gains = np.einsum("kmm->km", covariances).real[..., None]

    def estimates(self, received: Array, noise: float) -> Array:
        estimates: Array = self._weights(noise) * received
        return estimates

    def estimate_covariances(self, noise: float) -> Array:
        covariances: Array = self._weights(noise) * self._gains * np.eye(self._gains.shape[1])
        return covariances

    def _weights(self, noise: float) -> Array:
        """Return the diagonal of each user's filter R_k Q^-1, shape (users, antennas, 1)."""
        weights: Array = self._gains / (self._gains.sum(axis=0) + noise)
        return weights
