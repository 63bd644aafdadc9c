"""Jakes's time correlation, and how far the Gauss-Markov model is from it."""

import functools

import numpy as np

from misolink.arrays import Array, read_only

# A band-limited process is all but predictable, so its correlation matrix is singular to
# rounding. White fading at -120 dB keeps the factorisation stable.
FLOOR = 1e-12
NOTICEABLE_CORRELATION = 0.1
NOTICEABLE_ERROR_RATIO = 1.25  # of prediction errors: 1 dB
NEGLIGIBLE_ERROR = 1e-6  # below the noise up to 60 dB


def jakes_correlation(doppler: float, lags: Array | int) -> Array:
    """J0(2 pi doppler lags), with the Doppler shift in cycles per slot."""
    from scipy.special import j0

    return np.asarray(j0(2 * np.pi * doppler * lags))


@functools.lru_cache(maxsize=16)
def jakes_factor(doppler: float, times: tuple[int, ...]) -> Array:
    """The Cholesky factor of the correlation matrix of `times`, in the order given."""
    return read_only(_cholesky(jakes_correlation(doppler, np.subtract.outer(times, times))))


def differs_from_gauss_markov(doppler: float, times: Array) -> bool:
    """In a correlation, or in the error of predicting an instant from all earlier ones."""
    lags = abs(np.subtract.outer(times, times))
    markov = float(jakes_correlation(doppler, 1)) ** lags
    if abs(jakes_correlation(doppler, lags) - markov).max() > NOTICEABLE_CORRELATION:
        return True
    errors = jakes_factor(doppler, tuple(times.tolist())).diagonal()[1:] ** 2
    ratios = (errors + NEGLIGIBLE_ERROR) / (1 - markov.diagonal(1) ** 2 + NEGLIGIBLE_ERROR)
    return bool((np.maximum(ratios, 1 / ratios) > NOTICEABLE_ERROR_RATIO).any())


def _cholesky(correlation: Array) -> Array:
    """Row by row, so that not even the rounding of a row depends on those after it."""
    from scipy.linalg import solve_triangular

    factor = np.eye(len(correlation))
    factor[0, 0] = np.sqrt(1 + FLOOR)
    for row in range(1, len(factor)):
        known = solve_triangular(factor[:row, :row].copy(), correlation[row, :row], lower=True)
        factor[row, :row] = known
        factor[row, row] = np.sqrt(max(1 - known @ known + FLOOR, FLOOR))
    return factor
