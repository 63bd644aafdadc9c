"""The paper's allocation for SAMAT: SQP on Proposition 3."""

import warnings

import numpy as np

from misolink_schemes.common import IS_RELAY, Array
from misolink_schemes.power.approximation import Approximation
from misolink_schemes.power.closed_form import high_snr_powers
from misolink_schemes.power.samat_power import SamatPower

SBF_POWERS = np.array([0.0, 1, 0, 1, 0, 1, 1, 0, 1, 1])
AMAT_POWERS = np.array([1.0, 1, 1, 1, 1, 0, 0, 1, 0, 0])
SCREENED_STARTS = 6


class SqpPower(SamatPower):
    """Maximises Proposition 3 over P1 to P10, subject to spending 3P.

    It starts from SBF, AMAT, the high-SNR closed form, lopsided mixtures and the best on-off
    patterns, and never returns less than the best of them. The approximation overstates the MAT
    part, so the true rate can fall below SBF's; `ErgodicPower` does not.

    >>> import misolink as ml
    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> powers = ml.design({"type": "samat", "allocator": SqpPower()}, channel, 40).powers
    >>> powers[[4, 7]].round(1)  # the relay gains
    array([6.2, 4.4])
    """

    def _plan(self, model: Approximation, total: float) -> Array:
        return sqp_powers(model, total)


def starts(model: Approximation, total: float) -> list[Array]:
    """SBF, AMAT, the closed form, and one user on MAT with the other on SBF, both ways round."""
    closed = high_snr_powers(model, total)
    a_on_mat = closed * [1, 1, 0, 1, 1, 0, 0, 1, 0, 0] + total / 4 * np.eye(10)[6]
    b_on_mat = closed * [0, 1, 1, 1, 1, 0, 0, 1, 0, 0] + total / 4 * np.eye(10)[8]
    amat = AMAT_POWERS * np.where(IS_RELAY, model.relay_unit, 1)
    points = (SBF_POWERS, amat, closed, a_on_mat, b_on_mat)
    return [model.spending(point, total) for point in points]


def sqp_powers(model: Approximation, total: float) -> Array:
    points = starts(model, total) + _screened(model, total)
    points += [_solve(model, total, start) for start in points]
    best = max(points, key=lambda powers: model.rates(powers).sum())
    return _pruned(model, total, best)


def _screened(model: Approximation, total: float) -> list[Array]:
    """The most promising of all on-off patterns. The local maxima differ mostly in what is off."""
    closed = high_snr_powers(model, total)
    levels = [(0, closed[i], model.relay_cap) if IS_RELAY[i] else (0, 1) for i in range(10)]
    points = np.reshape(np.meshgrid(*levels), (10, -1))
    points = points[:, points[~IS_RELAY].any(axis=0)]
    points[:4] /= 1 + model.leakage.reshape(4, 1) * points[[7, 7, 4, 4]]  # equal cost per stream
    points[~IS_RELAY] *= total / np.count_nonzero(points[~IS_RELAY], axis=0)
    rates = model.rates(points).sum(axis=0)
    distinct = np.unique(np.round(rates / max(rates.max(), 1e-300), 4), return_index=True)[1]
    return list(points.T[distinct[-SCREENED_STARTS:]])


def _solve(model: Approximation, total: float, start: Array) -> Array:
    """SLSQP over amplitudes. The frame is scaled to its budget inside, so no step is infeasible."""
    from scipy.optimize import minimize

    unit = model.units(start, total)
    scale = np.clip(model.rates(start).sum(), 1e-100, 1)  # at low SNR the rates are tiny

    def loss(x: Array) -> tuple[float, Array]:
        raw = unit * x * x + 1e-200
        factor = np.where(IS_RELAY, 1, total / model.cost(raw))
        powers = raw * factor
        rate, slope = model.sum_rate(powers)
        price = (slope * powers)[~IS_RELAY].sum() / total
        slope -= price * model.cost_gradient(powers)
        return -rate / scale, slope * (factor * unit * x) * (-2 / scale)

    limits = np.where(IS_RELAY, np.sqrt(model.relay_cap / unit), 10)
    with warnings.catch_warnings():  # older SciPy warns when it clips a step to the bounds
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        found = minimize(
            loss,
            np.sqrt(start / unit).clip(0.03),
            jac=True,
            method="SLSQP",
            bounds=list(zip(-limits, limits, strict=True)),
            options={"maxiter": 100, "ftol": 1e-9},
        )
    powers = np.minimum(unit * found.x**2, np.where(IS_RELAY, model.relay_cap, np.inf))
    return model.spending(powers, total) if 0 < model.cost(powers) < np.inf else start


def _pruned(model: Approximation, total: float, powers: Array) -> Array:
    """Turn off what the solver left nearly off, where that loses nothing."""
    for index in np.argsort(powers):
        trial = np.where(np.arange(10) == index, 0, powers)
        if powers[index] and model.cost(trial) > 0:
            trial = model.spending(trial, total)
            if model.rates(trial).sum() >= model.rates(powers).sum():
                powers = trial
    return powers
