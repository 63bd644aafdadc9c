"""SAMAT's approximate rates and its power constraint, as functions of the powers P1 to P10.

The rates are Proposition 3 of Dai and Clerckx. P5 and P8 are the relay gains, which scale the
interference that is resent. The other eight are the powers of streams.
"""

from typing import Any, NamedTuple

import numpy as np

from misolink_schemes.common import IS_RELAY, P1, P2, P3, P4, P5, P6, P7, P8, P9, P10, A, Array, B

# The formulas are written for user A. For user B, the second row takes the place of P1 to P10.
_POWERS_BY_USER = (
    (P1, P2, P3, P4, P5, P6, P7, P8, P9, P10),
    (P3, P4, P1, P2, P8, P10, P9, P5, P7, P6),
)
_BITS_PER_SLOT = 1 / (3 * np.log(2))  # This factor converts from nats per frame.

FIRST_SLOT = slice(P1, P4 + 1)  # The first slot's streams have the powers P1 to P4.


def beam_gains(covariances: Array, beams: Array) -> Array:
    """Return the mean gain v^H R v of each beam v at each user.

    The axes are the receiving user, the user who owns the beam, and the beam. Gains that are only
    rounding errors are returned as 0.
    """
    gains: Array = (beams.conj() * (covariances[:, None] @ beams)).sum(axis=2).real
    rounding = 1e-15 * np.einsum("kmm->k", covariances).real[:, None, None]
    return np.where(gains > rounding, gains, 0)


def path_gain(covariances: Array) -> float:
    """Return the strongest user's mean gain per antenna, for code that has no `Context`."""
    return float(np.einsum("kmm->km", covariances).real.mean(axis=1).max())


def theta_of(covariances: Array, beams: Array) -> float:
    """Compute `theory.theta` for one user's beams, shape (antennas, 2), without checking them."""
    at_a, at_b = beams.conj().T @ covariances @ beams
    theta = np.trace(at_a) * np.trace(at_b) - np.trace(at_a @ at_b)
    return max(float(theta.real), 0)


class _UserGains(NamedTuple):
    """The mean gains on which one user's approximate rate depends.

    Attributes:
        signal: the gains of the user's three beams at the user itself (the paper's tau).
        leakage_in: the gains of the other user's three beams at this user.
        leakage_out: the gains of the user's first two beams at the other user.
        theta: Theta of the user's first two beams.
        first_antenna: the user's mean gain from the first antenna, R[0, 0].
    """

    signal: list[float]
    leakage_in: list[float]
    leakage_out: list[float]
    theta: float
    first_antenna: float


class Approximation:
    """SAMAT's approximate rates and the exact mean energy of its frame, as functions of P1 to P10.

    Args:
        beams: the fixed beams (w1, w2, w3) and (q1, q2, q3), shape (2, antennas, 3).

    Attributes:
        leakage: the gains of (w1, w2) at user B and of (q1, q2) at user A, shape (2, 2).
        first_antenna: each user's mean gain from the first antenna.
        relay_unit: the relay gain that just undoes the path gain.
        relay_cap: the largest relay gain that an allocator may choose.
    """

    def __init__(self, covariances: Array, beams: Array) -> None:
        gains = beam_gains(covariances, beams)
        self.leakage = np.array([gains[B, A, :2], gains[A, B, :2]])
        self.first_antenna = covariances[:, 0, 0].real
        self.relay_unit = 1 / path_gain(covariances)
        # A relay with nothing to resend costs no power, and the approximation rewards its gain
        # without end. The cap follows the path gain, because a weak channel needs a larger gain.
        self.relay_cap = 1000 * self.relay_unit
        self._user_gains = []
        for user in (A, B):
            user_gains = _UserGains(
                signal=gains[user, user].tolist(),
                leakage_in=gains[user, 1 - user].tolist(),
                leakage_out=self.leakage[user].tolist(),
                theta=theta_of(covariances, beams[user, :, :2]),
                first_antenna=float(self.first_antenna[user]),
            )
            self._user_gains.append(user_gains)

    def prices(self, powers: Array) -> Array:
        """Return the energy that one unit of each stream's power costs, with its resending.

        The entries of the two relay gains are 0.
        """
        prices = np.where(IS_RELAY, 0.0, 1.0)
        relay_gains = powers[[P8, P5]]
        prices[FIRST_SLOT] += (self.leakage * relay_gains[:, None]).ravel()
        return prices

    def cost(self, powers: Array) -> float:
        """Return the mean energy of a frame, summed over its three slots."""
        return float(self.prices(powers) @ powers)

    def cost_gradient(self, powers: Array) -> Array:
        """Return the gradient of `cost` with respect to P1 to P10."""
        gradient = self.prices(powers)
        gradient[[P8, P5]] = (self.leakage * powers[FIRST_SLOT].reshape(2, 2)).sum(axis=1)
        return gradient

    def scale_to_cost(self, powers: Array, total: float) -> Array:
        """Scale the streams' powers so that a frame costs `total`, and keep the relay gains."""
        return np.where(IS_RELAY, powers, powers * (total / self.cost(powers)))

    def rates(self, powers: Array) -> Array:
        """Return each user's rate in bit/s/Hz, for powers of shape (10,) or (10, points)."""
        nats_a, _ = self._rate_and_gradient(A, powers)
        nats_b, _ = self._rate_and_gradient(B, powers)
        rates: Array = np.array([nats_a, nats_b]) * _BITS_PER_SLOT
        return rates

    def sum_rate(self, powers: Array) -> tuple[float, Array]:
        """Return the sum rate in bit/s/Hz, and its gradient with respect to P1 to P10."""
        values = powers.tolist()  # Python's floats are faster than NumPy's scalars.
        total = 0.0
        gradient = [0.0] * len(values)
        for user in (A, B):
            nats, derivatives = self._rate_and_gradient(user, values)
            total += nats
            for index, derivative in zip(_POWERS_BY_USER[user], derivatives, strict=True):
                gradient[index] += derivative
        return total * _BITS_PER_SLOT, np.array(gradient) * _BITS_PER_SLOT

    def _rate_and_gradient(self, user: int, powers: Any) -> tuple[Any, list[Any]]:
        """Return one user's rate in nats per frame, and its derivatives with respect to the powers.

        The derivatives are in the order of `_POWERS_BY_USER[user]`. The names are those of
        Proposition 3 for user A.
        """
        gains = self._user_gains[user]
        tau1, tau2, tau3 = gains.signal
        in1, in2, in3 = gains.leakage_in
        out1, out2 = gains.leakage_out
        theta = gains.theta
        r = gains.first_antenna
        p1, p2, p3, p4, p5, p6, p7, p8, p9, p10 = (powers[i] for i in _POWERS_BY_USER[user])

        # The extra symbols see noise2 and noise3. The first slot's symbols see k1, k2 and k3.
        noise2 = 1 + r * p5 + in3 * p7
        noise3 = 1 + in3 * p10
        k1 = 1 + in1 * p3 + in2 * p4
        k2 = noise2 + tau3 * p6
        k3 = noise3 + tau3 * p9
        delta1 = 1 / k1 + r * p5 / k2
        delta2 = r * p8 / k3
        direct = tau1 * p1 + tau2 * p2
        relayed = out1 * p1 + out2 * p2
        cross = theta * p1 * p2
        gain = delta1 * direct + delta2 * relayed + delta1 * delta2 * cross
        nats = np.log1p(gain) + np.log1p(tau3 * p6 / noise2) + np.log1p(tau3 * p9 / noise3)

        # Each d_x is the derivative of the rate with respect to x.
        det = 1 + gain
        d_delta1 = (direct + delta2 * cross) / det
        d_delta2 = (relayed + delta1 * cross) / det
        d_k1 = -d_delta1 / k1**2
        d_k2 = (1 - d_delta1 * r * p5 / k2) / k2
        d_k3 = (1 - d_delta2 * delta2) / k3
        return nats, [
            (delta1 * tau1 + delta2 * out1 + delta1 * delta2 * theta * p2) / det,
            (delta1 * tau2 + delta2 * out2 + delta1 * delta2 * theta * p1) / det,
            in1 * d_k1,
            in2 * d_k1,
            r * (d_delta1 / k2 + d_k2 - 1 / noise2),
            tau3 * d_k2,
            in3 * (d_k2 - 1 / noise2),
            r * d_delta2 / k3,
            tau3 * d_k3,
            in3 * (d_k3 - 1 / noise3),
        ]
