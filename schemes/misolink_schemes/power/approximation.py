"""Proposition 3 and the power constraint as functions of P1 to P10, with their gradients."""

from typing import Any

import numpy as np

from misolink_schemes.common import IS_RELAY, A, Array, B

# Each user's indices into P1..P10: its pair, the other's pair, the relay of what it overheard,
# that slot's extra symbols (own, other's), the other relay, and that slot's extra symbols.
_ROLES = ((0, 1, 2, 3, 4, 5, 6, 7, 8, 9), (2, 3, 0, 1, 7, 9, 8, 4, 6, 5))
_BITS_PER_SLOT = 1 / (3 * np.log(2))


def beam_gains(covariances: Array, beams: Array) -> Array:
    """v^H R v by listener, owner and beam: tau where the two are one user, else the leakage."""
    gains: Array = (beams.conj() * (covariances[:, None] @ beams)).sum(axis=2).real
    rounding = 1e-15 * np.einsum("kmm->k", covariances).real[:, None, None]
    return np.where(gains > rounding, gains, 0)


def path_gain(covariances: Array) -> float:
    """The largest mean gain per antenna of any user, which is 1 in the paper."""
    return float(np.einsum("kmm->km", covariances).real.mean(axis=1).max())


def theta_of(covariances: Array, beams: Array) -> float:
    own, other = beams.conj().T @ covariances @ beams
    return max(float((np.trace(own) * np.trace(other) - np.trace(own @ other)).real), 0)


class Approximation:
    """SAMAT's approximate rates and exact cost, for fixed beams of shape (2, antennas, 3)."""

    def __init__(self, covariances: Array, beams: Array) -> None:
        gains = beam_gains(covariances, beams)
        self.leakage = np.array([gains[B, A, :2], gains[A, B, :2]])  # of (P1, P2) and (P3, P4)
        self.first_antenna = covariances[:, 0, 0].real
        self.relay_unit = 1 / path_gain(covariances)
        # A relay with nothing to relay costs no power, and the approximation rewards it without
        # end. The cap follows the path gain, as a weak channel's relay needs more for one power.
        self.relay_cap = 1000 * self.relay_unit
        self._users = [
            (
                *gains[user, user].tolist(),
                *gains[user, 1 - user].tolist(),
                *self.leakage[user].tolist(),
                theta_of(covariances, beams[user, :, :2]),
                float(self.first_antenna[user]),
            )
            for user in (A, B)
        ]

    def prices(self, powers: Array) -> Array:
        """What a unit of each stream's power costs, its relay included; 0 for the relays."""
        prices = np.where(IS_RELAY, 0.0, 1.0)
        prices[:4] += (self.leakage * powers[[[7], [4]]]).ravel()
        return prices

    def cost(self, powers: Array) -> float:
        return float(self.prices(powers) @ powers)

    def cost_gradient(self, powers: Array) -> Array:
        gradient = self.prices(powers)
        gradient[[7, 4]] = (self.leakage * powers[:4].reshape(2, 2)).sum(axis=1)
        return gradient

    def spending(self, powers: Array, total: float) -> Array:
        """The same relay gains, with the streams scaled so that the frame costs `total`."""
        return np.where(IS_RELAY, powers, powers * (total / self.cost(powers)))

    def units(self, start: Array, total: float) -> Array:
        """A scale for each power, in which a search from `start` takes steps of like size."""
        return np.where(IS_RELAY, np.maximum(start, self.relay_unit), total)

    def rates(self, powers: Array) -> Array:
        """Each user's rate, for powers of shape (10,) or many at once, (10, points)."""
        rates: Array = np.array([self._user(user, powers)[0] for user in (A, B)]) * _BITS_PER_SLOT
        return rates

    def sum_rate(self, powers: Array) -> tuple[float, Array]:
        """The sum rate and its gradient."""
        total, gradient, values = 0.0, [0.0] * 10, powers.tolist()
        for user in (A, B):
            nats, slopes = self._user(user, values)
            total += nats
            for index, slope in zip(_ROLES[user], slopes, strict=True):
                gradient[index] += slope
        return total * _BITS_PER_SLOT, np.array(gradient) * _BITS_PER_SLOT

    def _user(self, user: int, powers: Any) -> tuple[Any, list[Any]]:
        """One user's nats per frame, and their slopes, with the powers named as for user A."""
        tau1, tau2, tau3, in1, in2, in3, out1, out2, theta, r = self._users[user]
        p1, p2, p3, p4, p5, p6, p7, p8, p9, p10 = (powers[index] for index in _ROLES[user])
        k1 = 1 + in1 * p3 + in2 * p4
        k2 = (noise2 := 1 + r * p5 + in3 * p7) + tau3 * p6
        k3 = (noise3 := 1 + in3 * p10) + tau3 * p9
        delta1, delta2 = 1 / k1 + r * p5 / k2, r * p8 / k3
        direct, relayed, both = tau1 * p1 + tau2 * p2, out1 * p1 + out2 * p2, theta * p1 * p2
        gain = delta1 * direct + delta2 * relayed + delta1 * delta2 * both
        nats = np.log1p(gain) + np.log1p(tau3 * p6 / noise2) + np.log1p(tau3 * p9 / noise3)

        det = 1 + gain
        by_delta1, by_delta2 = (direct + delta2 * both) / det, (relayed + delta1 * both) / det
        by_k1 = -by_delta1 / k1**2
        by_k2 = (1 - by_delta1 * r * p5 / k2) / k2
        by_k3 = (1 - by_delta2 * delta2) / k3
        return nats, [
            (delta1 * tau1 + delta2 * out1 + delta1 * delta2 * theta * p2) / det,
            (delta1 * tau2 + delta2 * out2 + delta1 * delta2 * theta * p1) / det,
            in1 * by_k1,
            in2 * by_k1,
            r * (by_delta1 / k2 + by_k2 - 1 / noise2),
            tau3 * by_k2,
            in3 * (by_k2 - 1 / noise2),
            r * by_delta2 / k3,
            tau3 * by_k3,
            in3 * (by_k3 - 1 / noise3),
        ]
