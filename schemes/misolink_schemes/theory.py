"""The closed forms of Dai and Clerckx, SBF's exact rate, and three outer bounds.

Except in the outer bounds, `covariances` is (R_A, R_B), shape (2, antennas, antennas), and `beams`
is (W, Q), shape (2, antennas, columns), as in `misolink.design(...).beams`. Powers are linear and
relative to the noise, and rates are in bit/s/Hz per slot.
"""

import numpy as np
from numpy.typing import ArrayLike

import misolink as ml
from misolink_schemes.beams.sbf_rate import exact_rates, mean_log
from misolink_schemes.beams.subspaces import Covariances
from misolink_schemes.bounds import cooperative_bound, iid_bound
from misolink_schemes.common import P1, P2, P3, P4, A, Array, B
from misolink_schemes.dirty_paper import dirty_paper_bound
from misolink_schemes.power.approximation import Approximation, beam_gains, path_gain, theta_of

__all__ = [
    "cooperative_bound",
    "dirty_paper_bound",
    "iid_bound",
    "power_constraint",
    "proposition1_rates",
    "proposition3_rates",
    "sbf_rates",
    "theorem1_bound",
    "theorem2_ratios",
    "theta",
]


def theta(covariances: Covariances, beams: ArrayLike) -> float:
    """Compute Theta, the function of a user's two beams on which AMAT's approximate rate depends.

    Theta = Tr(W^H R_A W) Tr(W^H R_B W) - Tr(W^H R_A W W^H R_B W), as in Dai and Clerckx. Here
    `beams` is one user's W, shape (antennas, 2).

    >>> theta([np.eye(3), np.eye(3)], np.eye(3, 2))
    2.0
    """
    matrices, beams = _check_inputs(covariances, [beams, beams], columns=2)
    return theta_of(matrices, beams[A])


def theorem1_bound(covariances: Covariances, beams: ArrayLike) -> float:
    """Compute the lower bound on SBF's sum rate at high SNR, from Theorem 1 of Dai and Clerckx.

    The bound is log2(w^H R_A w q^H R_B q / (w^H R_B w q^H R_A q)). It is infinite if a beam leaks
    nothing to the other user, whose rate then grows without end.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> design = ml.design("sbf", channel, 20)
    >>> round(theorem1_bound(channel.covariances(), design.beams), 2)
    11.71
    """
    matrices, beams = _check_inputs(covariances, beams, columns=1)
    gains = beam_gains(matrices, beams)[..., 0]
    if gains[A, A] * gains[B, B] == 0:
        return -np.inf
    with np.errstate(divide="ignore"):
        return float(np.log2(gains[A, A] * gains[B, B] / (gains[A, B] * gains[B, A])))


def sbf_rates(covariances: Covariances, beams: ArrayLike, rho: float) -> Array:
    """Compute each user's exact ergodic rate under SBF in Rayleigh fading, at power rho per stream.

    User A's rate in nats is (l1 F(l1) - l2 F(l2)) / (l1 - l2) - F(rho q^H R_A q), where l1 and l2
    are the eigenvalues of rho [w q]^H R_A [w q] and F(x) = exp(1/x) E1(1/x). The result is in bits.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> design = ml.design("sbf", channel, 20)
    >>> sbf_rates(channel.covariances(), design.beams, rho=50).round(2)
    array([5.34, 4.67])
    """
    matrices, beams = _check_inputs(covariances, beams, columns=1)
    return exact_rates(matrices, beams[..., 0], float(_check_powers(rho, shape=())))


def proposition1_rates(covariances: Covariances, beams: ArrayLike, rho: float) -> Array:
    """Compute each user's approximate rate under AMAT, from Proposition 1 of Dai and Clerckx.

    The rate is (2/3) log2(1 + rho sqrt(exp(a) Theta)), where rho is the power of each stream and
    a = 2 ln r - 2 gamma - F(r). Here gamma is Euler's constant, F is as in `sbf_rates`, and r is
    the user's R[0, 0], which the paper takes as 1. Because AMAT undoes the path gain when it
    resends, the formula is applied to R divided by the path gain and to rho multiplied by it.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> design = ml.design("amat", channel, 20)
    >>> proposition1_rates(channel.covariances(), design.beams, design.powers[0]).round(2)
    array([3.19, 3.19])
    """
    matrices, beams = _check_inputs(covariances, beams, columns=2)
    gain = path_gain(matrices)
    matrices = matrices / gain
    snr = _check_powers(rho, shape=()) * gain
    first_antenna = matrices[:, 0, 0].real
    mean_logs = np.array([mean_log(r) for r in first_antenna])
    scale = first_antenna * np.exp(-np.euler_gamma - mean_logs / 2)
    thetas = [theta_of(matrices, pair) for pair in beams]
    rates: Array = 2 / 3 * np.log1p(snr * scale * np.sqrt(thetas)) / np.log(2)
    return rates


def proposition3_rates(covariances: Covariances, beams: ArrayLike, powers: ArrayLike) -> Array:
    """Compute each user's approximate rate under SAMAT, from Proposition 3 of Dai and Clerckx.

    `powers` are P1 to P10. The allocator "sqp" maximises the sum of these rates. The relay gains
    enter a user's terms as r P5 and r P8, where r is that user's R[0, 0].

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> design = ml.design("samat", channel, 30)
    >>> proposition3_rates(channel.covariances(), design.beams, design.powers).round(1)
    array([6.6, 6.9])
    """
    model = _samat_model(covariances, beams)
    return model.rates(_check_powers(powers, shape=(10,)))


def power_constraint(covariances: Covariances, beams: ArrayLike, powers: ArrayLike) -> float:
    """Compute the mean energy of SAMAT's three slots, which the allocators hold at 3P.

    It is the sum of the streams' powers + P5 (lA1 P3 + lA2 P4) + P8 (lB1 P1 + lB2 P2), where
    lAi = q_i^H R_A q_i and lBi = w_i^H R_B w_i are the leakages.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> design = ml.design("samat", channel, 30)
    >>> round(power_constraint(channel.covariances(), design.beams, design.powers))
    3000
    """
    model = _samat_model(covariances, beams)
    return model.cost(_check_powers(powers, shape=(10,)))


def theorem2_ratios(covariances: Covariances, beams: ArrayLike, powers: ArrayLike) -> Array:
    """Compute SAMAT's best ratios P1 / P2 and P3 / P4 at high SNR (Dai and Clerckx, Theorem 2).

    They are (1 + lB2 P8) / (1 + lB1 P8) and (1 + lA2 P5) / (1 + lA1 P5), with the leakages of
    `power_constraint`. Only the relay gains P5 and P8 are read from `powers`.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> design = ml.design("samat", channel, 50)
    >>> theorem2_ratios(channel.covariances(), design.beams, design.powers).round(2)
    array([0.09, 0.06])
    """
    model = _samat_model(covariances, beams)
    prices = model.prices(_check_powers(powers, shape=(10,)))
    ratios: Array = prices[[P2, P4]] / prices[[P1, P3]]
    return ratios


def _samat_model(covariances: Covariances, beams: ArrayLike) -> Approximation:
    """Check a caller's covariances and beams, and build the model of SAMAT's rates from them."""
    matrices, beams = _check_inputs(covariances, beams, columns=3)
    return Approximation(matrices, beams)


def _check_inputs(
    covariances: Covariances, beams: ArrayLike | list[ArrayLike], columns: int
) -> tuple[Array, Array]:
    """Return two users' covariances and beams as arrays, and refuse any that do not fit.

    Each user must have `columns` beams, which are returned with the shape (2, antennas, columns).
    """
    matrices = ml.RayleighChannel(covariances).covariances()
    array = np.asarray(beams, dtype=complex)
    if array.ndim == 2:
        array = array[..., None]
    if len(matrices) != 2:
        raise ml.InputError(f"the theory is for two users, not {len(matrices)}")
    expected = (2, matrices.shape[1], columns)
    if array.shape != expected or not np.isfinite(array).all():
        raise ml.InputError(f"beams must be finite with shape {expected}, not {array.shape}")
    return matrices, array


def _check_powers(given: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Return the powers as an array, and refuse a wrong shape or a negative or non-finite value."""
    powers = np.asarray(given, dtype=float)
    if powers.shape != shape or not (np.isfinite(powers) & (powers >= 0)).all():
        raise ml.InputError(f"powers must be finite, from 0 and of shape {shape}; got {given!r}")
    return powers
