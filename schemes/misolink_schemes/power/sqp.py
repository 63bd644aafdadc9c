"""SAMAT's power allocation by sequential quadratic programming (SQP), as in Dai and Clerckx."""

import warnings

import numpy as np

from misolink_schemes.common import IS_RELAY, P5, P7, P8, P9, Array
from misolink_schemes.power.approximation import FIRST_SLOT, Approximation
from misolink_schemes.power.closed_form import high_snr_powers
from misolink_schemes.power.samat_power import SamatPower

# With these relative values of P1 to P10, SAMAT reduces to SBF and to AMAT.
SBF_POWERS = np.array([0.0, 1, 0, 1, 0, 1, 1, 0, 1, 1])
AMAT_POWERS = np.array([1.0, 1, 1, 1, 1, 0, 0, 1, 0, 0])
SCREENED_STARTS = 6  # The solver starts from this many of the best on-off patterns.


class SqpPower(SamatPower):
    """The allocator that maximises SAMAT's approximate sum rate numerically, by SQP.

    As in Dai and Clerckx, it maximises the sum of `theory.proposition3_rates` over P1 to P10, for a
    frame that spends 3P. It starts from SBF, AMAT, the closed form for high SNR, mixtures of MAT
    and SBF, and the best on-off patterns, and never returns less than the best of these starts.

    The approximation overstates the rate of the MAT symbols, so the true rate can fall below that
    of SBF. `ErgodicPower` does not have this weakness.

    >>> import misolink as ml
    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> powers = ml.design({"type": "samat", "allocator": SqpPower()}, channel, 40).powers
    >>> powers[[4, 7]].round(1)  # the relay gains
    array([6.2, 4.4])
    """

    def _plan(self, model: Approximation, total: float) -> Array:
        return sqp_powers(model, total)


def starts(model: Approximation, total: float) -> list[Array]:
    """Return five starting points for P1 to P10, each of which costs the energy `total`.

    They are SBF, AMAT, the closed form for high SNR, user A on MAT with user B on SBF, and the
    reverse of that.
    """
    amat = AMAT_POWERS * np.where(IS_RELAY, model.relay_unit, 1)
    closed_form = high_snr_powers(model, total)
    a_on_mat = closed_form * [1, 1, 0, 1, 1, 0, 0, 1, 0, 0]
    a_on_mat[P7] = total / 4
    b_on_mat = closed_form * [0, 1, 1, 1, 1, 0, 0, 1, 0, 0]
    b_on_mat[P9] = total / 4
    points = (SBF_POWERS, amat, closed_form, a_on_mat, b_on_mat)
    return [model.scale_to_cost(point, total) for point in points]


def sqp_powers(model: Approximation, total: float) -> Array:
    """Compute the powers P1 to P10 of `SqpPower`, for a frame of the energy `total`."""
    points = starts(model, total) + _best_on_off_patterns(model, total)
    solutions = [_solve(model, total, start) for start in points]
    best = max(points + solutions, key=lambda powers: model.rates(powers).sum())
    return _prune(model, total, best)


def _best_on_off_patterns(model: Approximation, total: float) -> list[Array]:
    """Try every way to turn the ten powers on or off, and return the best few as starts.

    The local maxima differ mostly in which powers are off. The streams that are on share the energy
    equally, and a relay that is on has either its closed-form gain or the largest one.
    """
    closed_form = high_snr_powers(model, total)
    levels = []
    for index, is_relay in enumerate(IS_RELAY):
        if is_relay:
            levels.append([0, closed_form[index], model.relay_cap])
        else:
            levels.append([0, 1])
    points = np.reshape(np.meshgrid(*levels), (len(levels), -1))
    points = points[:, points[~IS_RELAY].any(axis=0)]
    # A stream of the first slot also pays for the resending of its leakage.
    points[FIRST_SLOT] /= 1 + model.leakage.reshape(4, 1) * points[[P8, P8, P5, P5]]
    points[~IS_RELAY] *= total / np.count_nonzero(points[~IS_RELAY], axis=0)
    rates = model.rates(points).sum(axis=0)
    # Patterns of the same rate are mostly equivalent, so one is kept for each rate.
    relative_rates = np.round(rates / max(rates.max(), 1e-300), 4)
    _, by_rising_rate = np.unique(relative_rates, return_index=True)
    return list(points.T[by_rising_rate[-SCREENED_STARTS:]])


def _solve(model: Approximation, total: float, start: Array) -> Array:
    """Climb from `start` to a local maximum of the sum rate with SLSQP, and return the powers.

    The variables are amplitudes. The loss scales every point to the energy `total`, so the solver
    needs no constraint for the budget.
    """
    from scipy.optimize import minimize

    # In these units all variables take steps of a similar size.
    unit = np.where(IS_RELAY, np.maximum(start, model.relay_unit), total)
    # At low SNR the rates are tiny, so the loss is scaled up to suit the solver's tolerance.
    scale = np.clip(model.rates(start).sum(), 1e-100, 1)

    def loss(amplitudes: Array) -> tuple[float, Array]:
        unscaled = unit * amplitudes * amplitudes + 1e-200
        factor = np.where(IS_RELAY, 1, total / model.cost(unscaled))
        powers = unscaled * factor
        rate, gradient = model.sum_rate(powers)
        # Energy that one variable takes is lost to all the streams.
        rate_per_energy = (gradient * powers)[~IS_RELAY].sum() / total
        gradient -= rate_per_energy * model.cost_gradient(powers)
        return -rate / scale, gradient * (factor * unit * amplitudes) * (-2 / scale)

    limits = np.where(IS_RELAY, np.sqrt(model.relay_cap / unit), 10)
    with warnings.catch_warnings():
        # Older versions of SciPy warn when they clip a step to the bounds.
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        result = minimize(
            loss,
            np.sqrt(start / unit).clip(0.03),  # An amplitude of zero would have no gradient.
            jac=True,
            method="SLSQP",
            bounds=list(zip(-limits, limits, strict=True)),
            options={"maxiter": 100, "ftol": 1e-9},
        )
    powers = np.minimum(unit * result.x**2, np.where(IS_RELAY, model.relay_cap, np.inf))
    if 0 < model.cost(powers) < np.inf:
        return model.scale_to_cost(powers, total)
    return start


def _prune(model: Approximation, total: float, powers: Array) -> Array:
    """Set each power to zero in turn, smallest first, if that does not lower the sum rate."""
    for index in np.argsort(powers):
        trial = powers.copy()
        trial[index] = 0
        if powers[index] and model.cost(trial) > 0:
            trial = model.scale_to_cost(trial, total)
            if model.rates(trial).sum() >= model.rates(powers).sum():
                powers = trial
    return powers
