"""The covariance of a uniform linear array under scattering around a direction."""

import functools
import math

import numpy as np

from misolink.arrays import Array, steering
from misolink.errors import InputError

DISTRIBUTIONS = ("uniform", "gaussian", "laplace")
MAX_APERTURE = 4096  # in wavelengths; the integral's cost grows with it
# Long integrals are split into panels, as the cost of finding quadrature nodes grows quadratically.
TURNS_PER_PANEL = 200
VALUES_AT_ONCE = 2**18  # entries of steering vectors that are held at one time


def check_aperture(antennas: int, spacing: float) -> None:
    """Refuse an array that is longer than `MAX_APERTURE` wavelengths."""
    if spacing * antennas > MAX_APERTURE:
        raise InputError(
            f"{antennas} antennas at spacing = {spacing:g} span more than the limit "
            f"of {MAX_APERTURE:,} wavelengths; the spacing is in wavelengths, such as 0.5"
        )


def ring_covariances(
    antennas: int, spacing: float, distribution: str, angle_deg: Array, spread_deg: Array
) -> Array:
    """Return each user's one-ring covariance. Shape (users, antennas, antennas).

    That is the mean of a a^H over the user's angles, for the steering vector a. The matrix is
    Toeplitz, so only its first column, the mean of a, is integrated.
    """
    means = np.zeros((len(angle_deg), antennas), complex)
    for spread in set(spread_deg.tolist()):
        users = np.flatnonzero(spread_deg == spread)
        if distribution == "uniform":
            offsets, weights = _uniform_rule(spacing * antennas, spread)
        else:
            offsets, weights = _circle_rule(spacing * antennas, spread, distribution)
        step = max(VALUES_AT_ONCE // (len(users) * antennas), 1)
        for start in range(0, len(offsets), step):
            arc = slice(start, start + step)
            rays = steering(antennas, np.add.outer(angle_deg[users], offsets[arc]), spacing)
            means[users] += weights[arc] @ rays
    diagonals = np.concatenate([means[:, :0:-1].conj(), means], axis=1)
    lag = np.arange(antennas)[:, None] - np.arange(antennas)
    matrices: Array = diagonals.take(lag + antennas - 1, axis=1)
    return matrices


@functools.lru_cache(maxsize=64)
def _uniform_rule(aperture: float, spread: float) -> tuple[Array, Array]:
    """Return the angles and weights of a quadrature rule for uniform scattering.

    The angles are offsets from the user's direction, in degrees up to `spread`. They are the nodes
    of Gauss-Legendre rules on equal panels. `aperture` is the array's length in wavelengths.
    """
    from scipy.special import roots_legendre

    turns = aperture * np.radians(spread)
    panels = max(1, math.ceil(turns / TURNS_PER_PANEL))
    nodes, weights = roots_legendre(32 + int(5 * turns / panels))
    centres = np.arange(1 - panels, panels, 2)
    offsets = spread * np.add.outer(centres, nodes).ravel() / panels
    return offsets, np.tile(weights, panels) / (2 * panels)


@functools.lru_cache(maxsize=16)
def _circle_rule(aperture: float, spread: float, distribution: str) -> tuple[Array, Array]:
    """Return the angles and weights of a quadrature rule for Gaussian or Laplace scattering.

    The angles are offsets in degrees, spaced evenly round the circle. The Fourier transform of
    the weights is the distribution's characteristic function. As a function of the angle, the
    steering vector has no harmonics much beyond 2 pi aperture. The rule is therefore exact to
    rounding, however narrow the distribution, and the tails need no cutting.
    """
    edge = 2 * np.pi * aperture
    harmonics = np.arange(int(edge + 12 * edge ** (1 / 3)) + 8)
    exponent = (harmonics * np.radians(spread)) ** 2 / 2
    spectrum = np.exp(-exponent) if distribution == "gaussian" else 1 / (1 + exponent)
    count = 2 * len(harmonics) - 1
    return np.arange(count) * 360 / count, np.fft.irfft(spectrum, count)
