"""The exact ergodic rate of one fixed beam per user, for two users in Rayleigh fading."""

import numpy as np

from misolink_schemes.common import Array


def exact_rates(covariances: Array, beams: Array, rho: float) -> Array:
    """Each user's rate in bit/s/Hz, for beams of shape (2, antennas) with power rho each."""
    nats = []
    for user, covariance in enumerate(covariances):
        heard = rho * beams.conj() @ covariance @ beams.T
        low, high = np.linalg.eigvalsh(heard).clip(0)
        if high - low > 1e-5 * high:
            total = (high * mean_log(high) - low * mean_log(low)) / (high - low)
        else:  # the derivative of x F(x)
            middle = (low + high) / 2
            total = mean_log(middle) * (1 - 1 / middle) + 1 if middle > 1e-8 else 2 * middle
        nats.append(max(total - mean_log(heard[1 - user, 1 - user].real), 0))
    rates: Array = np.array(nats) / np.log(2)
    return rates


def mean_log(x: float) -> float:
    """F(x) = E ln(1 + x Exp(1)) = exp(1/x) E1(1/x)."""
    from scipy.special import exp1

    if x > 2e-3:
        return float(np.exp(1 / x) * exp1(1 / x))
    x = max(x, 0)  # exp(1/x) would overflow; the series is exact to rounding here
    return x * (1 - x * (1 - 2 * x * (1 - 3 * x * (1 - 4 * x * (1 - 5 * x * (1 - 6 * x))))))
