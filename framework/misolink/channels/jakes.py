"""Jakes's time correlation, and how far the Gauss-Markov model is from it.

Under isotropic scattering, the fading at a lag of n slots has the correlation J0(2 pi f n), where
f is the largest Doppler shift in cycles per slot. See Clarke, "A statistical theory of mobile-radio
reception" (Bell Syst. Tech. J., 1968), and Jakes, "Microwave Mobile Communications" (Wiley, 1974).
"""

import functools
from fractions import Fraction

import numpy as np

from misolink.arrays import Array, read_only
from misolink.errors import InputError

# A band-limited process is all but predictable, so its correlation matrix is singular to
# rounding. White fading at -120 dB keeps the factorisation stable; more is a last resort.
FLOORS = (1e-12, 1e-10, 1e-8)
FAR_PHASE = 1e4  # radians; beyond it, the rounding of J0's argument comes close to the floor

# The differences between the two spectra that a user is warned of.
NOTICEABLE_CORRELATION = 0.1
NOTICEABLE_ERROR_RATIO = 1.25  # of prediction errors: 1 dB
NEGLIGIBLE_ERROR = 1e-6  # below the noise up to 60 dB


def jakes_correlation(doppler: float, lags: Array | int) -> Array:
    """Return Jakes's correlation J0(2 pi doppler lags), with `doppler` in cycles per slot."""
    from scipy.special import j0

    distances = abs(np.asarray(lags))
    phases = 2 * np.pi * doppler * distances
    correlation = np.array(j0(phases))
    far = phases > FAR_PHASE
    if far.any():
        distinct, places = np.unique(distances[far], return_inverse=True)
        correlation[far] = _far_correlation(doppler, distinct)[places]
    return correlation


def _far_correlation(doppler: float, lags: Array) -> Array:
    """Evaluate J0 by its expansion for large arguments, with whole cycles taken off exactly."""
    cycles = Fraction(doppler)
    turns = np.array([float(cycles * lag % 1) for lag in lags.tolist()])
    angle = 2 * np.pi * turns - np.pi / 4
    x = 2 * np.pi * doppler * lags
    series = (1 - 9 / (128 * x**2)) * np.cos(angle) + np.sin(angle) / (8 * x)
    correlation: Array = np.sqrt(2 / (np.pi * x)) * series
    return correlation


@functools.lru_cache(maxsize=16)
def jakes_factor(doppler: float, times: tuple[int, ...]) -> Array:
    """Return the Cholesky factor of Jakes's correlation matrix at `times`, in the order given."""
    correlation = jakes_correlation(doppler, np.subtract.outer(times, times))
    for floor in FLOORS:
        factor = _cholesky(correlation, floor)
        if factor is not None:
            return read_only(factor)
    raise InputError(
        f"Jakes fading cannot be drawn accurately at these {len(times):,} instants. Use fewer "
        'slots, or spectrum = "gauss-markov"'
    )


def differs_from_gauss_markov(doppler: float, times: Array) -> bool:
    """Tell whether Jakes's model differs noticeably from the Gauss-Markov model at these times.

    The models are compared in their correlations, and in the error of predicting each instant
    from all earlier ones. `doppler` is in cycles per slot.
    """
    lags = abs(np.subtract.outer(times, times))
    markov = float(jakes_correlation(doppler, 1)) ** lags
    if abs(jakes_correlation(doppler, lags) - markov).max() > NOTICEABLE_CORRELATION:
        return True
    jakes_errors = jakes_factor(doppler, tuple(times.tolist())).diagonal()[1:] ** 2
    markov_errors = 1 - markov.diagonal(1) ** 2
    ratios = (jakes_errors + NEGLIGIBLE_ERROR) / (markov_errors + NEGLIGIBLE_ERROR)
    return bool((np.maximum(ratios, 1 / ratios) > NOTICEABLE_ERROR_RATIO).any())


def _cholesky(correlation: Array, floor: float) -> Array | None:
    """Factorise correlation + floor I, or return None if rounding has made that indefinite.

    The factor is built row by row, so that not even the rounding of a row depends on later rows.
    """
    from scipy.linalg import solve_triangular

    factor = np.eye(len(correlation))
    factor[0, 0] = np.sqrt(1 + floor)
    for row in range(1, len(factor)):
        known = solve_triangular(factor[:row, :row].copy(), correlation[row, :row], lower=True)
        unexplained = 1 - known @ known
        if unexplained < -1000 * floor:
            return None
        factor[row, :row] = known
        factor[row, row] = np.sqrt(max(unexplained + floor, floor))
    return factor
