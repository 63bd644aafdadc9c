"""SAMAT's powers at high SNR, in closed form."""

import numpy as np

from misolink_schemes.common import A, Array, B
from misolink_schemes.power.approximation import Approximation
from misolink_schemes.power.samat_power import SamatPower


class ClosedFormPower(SamatPower):
    """SAMAT's best powers at high SNR under Proposition 3, with the extra symbols off.

    P8 is the positive root of e lB1 lB2 x^3 - (e + lB1 + lB2) x - 2, with e = R_B[0, 0], and
    P_i = (3P / 4) / (1 + lBi P8) for i = 1, 2. P5, P3 and P4 follow likewise from user A.

    >>> import misolink as ml
    >>> scheme = {"type": "samat", "allocator": ClosedFormPower()}
    >>> ml.design(scheme, ml.ExponentialChannel(2, 0), 20).powers.round(2).tolist()
    [25.0, 25.0, 25.0, 25.0, 2.0, 0.0, 0.0, 2.0, 0.0, 0.0]
    """

    def _plan(self, model: Approximation, total: float) -> Array:
        return high_snr_powers(model, total)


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
