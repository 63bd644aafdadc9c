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
from misolink_schemes.common import A, Array, B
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
    """Theta = Tr(W^H R_A W) Tr(W^H R_B W) - Tr(W^H R_A W W^H R_B W), for one W: (antennas, 2).

    >>> theta([np.eye(3), np.eye(3)], np.eye(3, 2))
    2.0
    """
    matrices, both = _checked(covariances, [beams, beams], 2)
    return theta_of(matrices, both[A])


def theorem1_bound(covariances: Covariances, beams: ArrayLike) -> float:
    """SBF's high-SNR sum rate is at least log2(w^H R_A w q^H R_B q / (w^H R_B w q^H R_A q)).

    It is infinite where a beam leaks nothing, as that user's rate then grows without end.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> design = ml.design("sbf", channel, 20)
    >>> round(theorem1_bound(channel.covariances(), design.beams), 2)
    11.71
    """
    gains = beam_gains(*_checked(covariances, beams, 1))[..., 0]
    if gains[A, A] * gains[B, B] == 0:
        return -np.inf
    with np.errstate(divide="ignore"):
        return float(np.log2(gains[A, A] * gains[B, B] / (gains[A, B] * gains[B, A])))


def sbf_rates(covariances: Covariances, beams: ArrayLike, rho: float) -> Array:
    """Each user's exact ergodic rate under SBF in Rayleigh fading, with power rho per stream.

    R_A ln 2 = (l1 F(l1) - l2 F(l2)) / (l1 - l2) - F(rho q^H R_A q), where l1 and l2 are the
    eigenvalues of rho [w q]^H R_A [w q] and F(x) = exp(1/x) E1(1/x).

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> design = ml.design("sbf", channel, 20)
    >>> sbf_rates(channel.covariances(), design.beams, rho=50).round(2)
    array([5.34, 4.67])
    """
    matrices, both = _checked(covariances, beams, 1)
    return exact_rates(matrices, both[..., 0], float(_powers(rho, ())))


def proposition1_rates(covariances: Covariances, beams: ArrayLike, rho: float) -> Array:
    """Each user's approximate rate under AMAT: (2/3) log2(1 + rho sqrt(exp(a) Theta)).

    Here a = 2 ln r - 2 gamma - F(r), with r the user's R[0, 0], which the paper takes as 1.
    R is in units of the path gain, and rho includes it, since AMAT's relays undo it.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> design = ml.design("amat", channel, 20)
    >>> proposition1_rates(channel.covariances(), design.beams, design.powers[0]).round(2)
    array([3.19, 3.19])
    """
    matrices, both = _checked(covariances, beams, 2)
    gain = path_gain(matrices)
    matrices, snr = matrices / gain, _powers(rho, ()) * gain
    first = matrices[:, 0, 0].real
    scale = first * np.exp(-np.euler_gamma - np.array([mean_log(r) for r in first]) / 2)
    thetas = [theta_of(matrices, own) for own in both]
    rates: Array = 2 / 3 * np.log1p(snr * scale * np.sqrt(thetas)) / np.log(2)
    return rates


def proposition3_rates(covariances: Covariances, beams: ArrayLike, powers: ArrayLike) -> Array:
    """Each user's approximate rate under SAMAT with the powers P1 to P10, which `sqp` maximises.

    The relay gains enter a user's terms as r P5 and r P8, with r that user's R[0, 0].

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> design = ml.design("samat", channel, 30)
    >>> proposition3_rates(channel.covariances(), design.beams, design.powers).round(1)
    array([6.6, 6.9])
    """
    return Approximation(*_checked(covariances, beams, 3)).rates(_powers(powers, (10,)))


def power_constraint(covariances: Covariances, beams: ArrayLike, powers: ArrayLike) -> float:
    """What SAMAT spends in a frame of three slots, to be held at 3P.

    It is the streams' powers + P5 (lA1 P3 + lA2 P4) + P8 (lB1 P1 + lB2 P2), where
    lAi = q_i^H R_A q_i and lBi = w_i^H R_B w_i are the leakages.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> design = ml.design("samat", channel, 30)
    >>> round(power_constraint(channel.covariances(), design.beams, design.powers))
    3000
    """
    return Approximation(*_checked(covariances, beams, 3)).cost(_powers(powers, (10,)))


def theorem2_ratios(covariances: Covariances, beams: ArrayLike, powers: ArrayLike) -> Array:
    """The ratios P1 / P2 and P3 / P4 that are optimal at high SNR, given P5 and P8 in `powers`.

    They are (1 + lB2 P8) / (1 + lB1 P8) and (1 + lA2 P5) / (1 + lA1 P5).

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> design = ml.design("samat", channel, 50)
    >>> theorem2_ratios(channel.covariances(), design.beams, design.powers).round(2)
    array([0.09, 0.06])
    """
    prices = Approximation(*_checked(covariances, beams, 3)).prices(_powers(powers, (10,)))
    ratios: Array = prices[[1, 3]] / prices[[0, 2]]
    return ratios


def _checked(
    covariances: Covariances, beams: ArrayLike | list[ArrayLike], columns: int
) -> tuple[Array, Array]:
    matrices, both = ml.RayleighChannel(covariances).covariances(), np.asarray(beams, dtype=complex)
    both = both[..., None] if both.ndim == 2 else both
    if len(matrices) != 2:
        raise ml.InputError(f"the theory is for two users, not {len(matrices)}")
    if both.shape != (expected := (2, matrices.shape[1], columns)) or not np.isfinite(both).all():
        raise ml.InputError(f"beams must be finite with shape {expected}, not {both.shape}")
    return matrices, both


def _powers(given: ArrayLike, shape: tuple[int, ...]) -> Array:
    powers = np.asarray(given, dtype=float)
    if powers.shape != shape or not (np.isfinite(powers) & (powers >= 0)).all():
        raise ml.InputError(f"powers must be finite, from 0 and of shape {shape}; got {given!r}")
    return powers
