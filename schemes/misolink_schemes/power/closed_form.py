"""Allocations that are a formula."""

import attrs
import numpy as np

import misolink as ml
from misolink_schemes.common import A, Array, B, require_frame
from misolink_schemes.power.approximation import Approximation


@attrs.frozen
class BoundPower(ml.PowerAllocator):
    """The paper's rho = 3P / (4 + Tr R_A + Tr R_B) for AMAT. It can leave power unspent."""

    def check(self, layout: ml.Layout) -> None:
        require_frame(layout, "amat")

    def powers(self, context: ml.Context, beams: Array) -> Array:
        return np.full(4, 3 * context.budget / (4 + np.einsum("kmm->", context.covariances).real))


@attrs.frozen
class ClosedFormPower(ml.PowerAllocator):
    """SAMAT's best powers at high SNR under Proposition 3, with the extra symbols off.

    P8 is the positive root of e lB1 lB2 x^3 - (e + lB1 + lB2) x - 2, with e = R_B[0, 0], and
    P_i = (3P / 4) / (1 + lBi P8) for i = 1, 2. P5, P3 and P4 follow likewise from user A.
    """

    def check(self, layout: ml.Layout) -> None:
        require_frame(layout, "samat")

    def powers(self, context: ml.Context, beams: Array) -> Array:
        return high_snr_powers(Approximation(context.covariances, beams), 3 * context.budget)


def high_snr_powers(model: Approximation, total: float) -> Array:
    powers = np.zeros(10)
    for user, relay in ((A, 7), (B, 4)):
        leakage, first = model.leakage[user], model.first_antenna[1 - user]
        powers[relay] = _relay_gain(first * leakage.prod(), first + leakage.sum(), model.relay_cap)
        powers[2 * user : 2 * user + 2] = total / 4 / (1 + leakage * powers[relay])
    return powers


def _relay_gain(cubic: float, linear: float, cap: float) -> float:
    """The positive root of cubic x^3 - linear x - 2, or the cap where a leakage is (nearly) 0."""
    from scipy.optimize import brentq

    def value(x: float) -> float:
        return cubic * x**3 - linear * x - 2

    return cap if value(cap) <= 0 else float(brentq(value, 0, cap, xtol=1e-300, maxiter=500))
