"""SAMAT's powers at high SNR, in closed form."""

import numpy as np

from misolink_schemes.common import P1, P2, P3, P4, P5, P8, SAMAT_POWERS, A, Array, B
from misolink_schemes.power.approximation import Approximation
from misolink_schemes.power.samat_power import SamatPower


class ClosedFormPower(SamatPower):
    """The allocator that gives SAMAT its best powers at high SNR, in closed form.

    They maximise `theory.proposition3_rates` as P grows, with the extra symbols off. P8 is the
    positive root of e lB1 lB2 x^3 - (e + lB1 + lB2) x - 2, and P_i = (3P / 4) / (1 + lBi P8) for
    i = 1, 2. Here e = R_B[0, 0], and lBi = w_i^H R_B w_i is the leakage of user A's beam i. P5, P3
    and P4 follow by swapping the users.

    >>> import misolink as ml
    >>> scheme = {"type": "samat", "allocator": ClosedFormPower()}
    >>> ml.design(scheme, ml.ExponentialChannel(2, 0), 20).powers.round(2).tolist()
    [25.0, 25.0, 25.0, 25.0, 2.0, 0.0, 0.0, 2.0, 0.0, 0.0]
    """

    def _plan(self, model: Approximation, total: float) -> Array:
        return high_snr_powers(model, total)


def high_snr_powers(model: Approximation, total: float) -> Array:
    """Compute the powers P1 to P10 of `ClosedFormPower`, for a frame of the energy `total`."""
    powers = np.zeros(len(SAMAT_POWERS))
    for user, streams, relay in ((A, [P1, P2], P8), (B, [P3, P4], P5)):
        leakage = model.leakage[user]
        first_antenna = model.first_antenna[1 - user]
        cubic = first_antenna * leakage.prod()
        linear = first_antenna + leakage.sum()
        powers[relay] = _relay_gain(cubic, linear, model.relay_cap)
        powers[streams] = total / 4 / (1 + leakage * powers[relay])
    return powers


def _relay_gain(cubic: float, linear: float, cap: float) -> float:
    """Return the positive root of cubic x^3 - linear x - 2, or `cap` if there is none below it.

    The root grows without end as a beam's leakage tends to 0.
    """
    from scipy.optimize import brentq

    def polynomial(x: float) -> float:
        return cubic * x**3 - linear * x - 2

    if polynomial(cap) <= 0:
        return cap
    return float(brentq(polynomial, 0, cap, xtol=1e-300, maxiter=500))
