"""The exact ergodic rate of one fixed beam per user, for two users in Rayleigh fading."""

import numpy as np

from misolink_schemes.common import Array


def exact_rates(covariances: Array, beams: Array, rho: float) -> Array:
    """Compute the two users' ergodic rates in bit/s/Hz, when each is served on one fixed beam.

    `beams` has the shape (2, antennas), and each beam has the power `rho`. The formula is given
    in `theory.sbf_rates`.
    """
    nats = []
    for user, covariance in enumerate(covariances):
        other = 1 - user
        gain_covariance = rho * beams.conj() @ covariance @ beams.T
        low, high = np.linalg.eigvalsh(gain_covariance).clip(0)
        interference = gain_covariance[other, other].real
        nats.append(max(_mean_log_of_sum(low, high) - mean_log(interference), 0))
    rates: Array = np.array(nats) / np.log(2)
    return rates


def mean_log(x: float) -> float:
    """Compute F(x) = E ln(1 + x X) = exp(1/x) E1(1/x), for an exponential X of mean 1."""
    from scipy.special import exp1

    if x > 2e-3:
        return float(np.exp(1 / x) * exp1(1 / x))
    # Here exp(1/x) may overflow, and the asymptotic series is exact to rounding.
    x = max(x, 0)
    return x * (1 - x * (1 - 2 * x * (1 - 3 * x * (1 - 4 * x * (1 - 5 * x * (1 - 6 * x))))))


def _mean_log_of_sum(low: float, high: float) -> float:
    """Compute E ln(1 + low X + high Y), for independent exponentials X and Y of mean 1."""
    if high - low > 1e-5 * high:
        return (high * mean_log(high) - low * mean_log(low)) / (high - low)
    # As the two values meet, the quotient above tends to the derivative of x F(x).
    middle = (low + high) / 2
    if middle > 1e-8:
        return mean_log(middle) * (1 - 1 / middle) + 1
    return 2 * middle
