"""The covariance of a uniform linear array under scattering around a direction."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from misolink.arrays import Array, steering
from misolink.errors import InputError

DISTRIBUTIONS = ("uniform", "gaussian", "laplace")
MAX_APERTURE = 4096  # in wavelengths; the integral's cost grows with it
TURNS_PER_PANEL = 200  # finding a rule's nodes is quadratic in their number
RAYS_AT_ONCE = 1024


def check_aperture(antennas: int, spacing: float) -> None:
    if spacing * antennas > MAX_APERTURE:
        raise InputError(
            f"{antennas} antennas at spacing = {spacing:g} span more than the limit "
            f"of {MAX_APERTURE:,} wavelengths; the spacing is in wavelengths, such as 0.5"
        )


def ring_covariances(
    antennas: int, spacing: float, distribution: str, angle_deg: Array, spread_deg: Array
) -> Array:
    """Each user's mean of a a^H over its angles. Shape (users, antennas, antennas)."""
    means = np.zeros((len(angle_deg), antennas), complex)
    for mean, angle, spread in zip(means, angle_deg, spread_deg, strict=True):
        if distribution == "uniform":
            parts = _uniform_panels(antennas, spacing, angle, spread)
        else:
            parts = _circle_arcs(antennas, spacing, angle, spread, distribution)
        for part in parts:
            mean += part
    diagonals = np.concatenate([means[:, :0:-1].conj(), means], axis=1)
    lag = np.arange(antennas)[:, None] - np.arange(antennas)
    matrices: Array = diagonals.take(lag + antennas - 1, axis=1)
    return matrices


def _uniform_panels(antennas: int, spacing: float, angle: float, spread: float) -> Iterator[Array]:
    """Parts of the mean of a, by Gauss-Legendre rules on equal panels of the angles."""
    turns = spacing * antennas * np.radians(spread)
    panels = max(1, math.ceil(turns / TURNS_PER_PANEL))
    nodes, weights = _legendre_rule(32 + int(5 * turns / panels))
    for centre in range(1 - panels, panels, 2):
        rays = steering(antennas, angle + spread * (centre + nodes) / panels, spacing)
        yield weights @ rays / (2 * panels)


def _circle_arcs(
    antennas: int, spacing: float, angle: float, spread: float, distribution: str
) -> Iterator[Array]:
    """Parts of the mean of a, from equal steps round the circle."""
    offsets, weights = _circle_rule(spacing * antennas, spread, distribution)
    for start in range(0, len(offsets), RAYS_AT_ONCE):
        arc = slice(start, start + RAYS_AT_ONCE)
        yield weights[arc] @ steering(antennas, angle + offsets[arc], spacing)


@functools.lru_cache(maxsize=64)
def _legendre_rule(count: int) -> tuple[Array, Array]:
    from scipy.special import roots_legendre

    nodes, weights = roots_legendre(count)
    return nodes, weights


@functools.lru_cache(maxsize=16)
def _circle_rule(aperture: float, spread: float, distribution: str) -> tuple[Array, Array]:
    """Offsets in degrees, and weights whose spectrum is the characteristic function.

    As a function of the angle, a has no harmonics much beyond 2 pi aperture. The rule is therefore
    exact to rounding, however narrow the distribution, and its tails need no cutting.
    """
    edge = 2 * np.pi * aperture
    harmonics = np.arange(int(edge + 12 * edge ** (1 / 3)) + 8)
    exponent = (harmonics * np.radians(spread)) ** 2 / 2
    spectrum = np.exp(-exponent) if distribution == "gaussian" else 1 / (1 + exponent)
    count = 2 * len(harmonics) - 1
    return np.arange(count) * 360 / count, np.fft.irfft(spectrum, count)
