"""Models of a uniform linear array: one-ring scattering and Rician fading."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array
from misolink.channels.exponential import exponential_covariances
from misolink.channels.gaussian import GaussianChannel, per_user
from misolink.parsing import antenna_count, number, numbers


def steering(antennas: int, angle_deg: ArrayLike, spacing: float) -> Array:
    """a[m] = exp(-2j pi spacing m sin(angle)), along a new last axis."""
    step = 2 * np.pi * spacing * np.sin(np.radians(angle_deg))
    vectors: Array = np.exp(-1j * np.multiply.outer(step, np.arange(antennas)))
    return vectors


@attrs.frozen(slots=False, eq=False)
class _LinearArray(GaussianChannel):
    antennas: int = attrs.field(converter=antenna_count)
    angle_deg: tuple[float, ...] = attrs.field(converter=lambda v: numbers(v, "angle_deg"))
    spacing: float = attrs.field(
        default=0.5, kw_only=True, converter=lambda v: number(v, "spacing", 0, 100)
    )


@attrs.frozen(slots=False, eq=False)
class OneRingChannel(_LinearArray):
    """Rayleigh fading with R_k the mean of a a^H over angles uniform in angle +- spread.

    Here a[m] = exp(-2j pi spacing m sin(angle)).

    Args:
        antennas: M.
        angle_deg: each user's direction from broadside, in degrees. One value per user.
        spread_deg: the half-width of each user's scattering, in degrees.
        spacing: between antennas, in wavelengths.
        gain_db, time_correlation, doppler_hz, slot_seconds: as in every Gaussian model.
    """

    spread_deg: tuple[float, ...] = attrs.field(
        converter=lambda v: numbers(v, "spread_deg", 0, 180)
    )

    def _moments(self) -> tuple[None, Array]:
        from scipy.linalg import toeplitz
        from scipy.special import roots_legendre

        (spreads,) = per_user(len(self.angle_deg), spread_deg=self.spread_deg)
        matrices = []
        for angle, spread in zip(self.angle_deg, spreads, strict=True):
            turns = self.spacing * self.antennas * np.radians(spread)
            nodes, weights = roots_legendre(32 + int(5 * turns))
            rays = steering(self.antennas, angle + spread * nodes, self.spacing)
            matrices.append(toeplitz(weights @ rays / 2))
        return None, np.array(matrices)


@attrs.frozen(slots=False, eq=False)
class RicianChannel(_LinearArray):
    """h = sqrt(K / (K + 1)) a + sqrt(1 / (K + 1)) CN(0, S), with a fixed line of sight a.

    Here a[m] = exp(-2j pi spacing m sin(angle)). The covariance E[h h^H] includes the mean.

    Args:
        antennas: M.
        angle_deg: each user's direction from broadside, in degrees. One value per user.
        k_factor: K, linear, per user.
        correlation: |t| of the exponential model S, which points along the line of sight.
        spacing: between antennas, in wavelengths.
        gain_db, time_correlation, doppler_hz, slot_seconds: as in every Gaussian model.
    """

    k_factor: tuple[float, ...] = attrs.field(converter=lambda v: numbers(v, "k_factor", 0))
    correlation: tuple[float, ...] = attrs.field(
        default=0, converter=lambda v: numbers(v, "correlation |t|", 0, 1)
    )

    def _moments(self) -> tuple[Array, Array]:
        users = len(self.angle_deg)
        factor, correlation = per_user(users, k_factor=self.k_factor, correlation=self.correlation)
        sight = steering(self.antennas, self.angle_deg, self.spacing)
        scattered = exponential_covariances(self.antennas, correlation, -np.angle(sight[:, 1]))
        share = 1 / (factor[:, None] + 1)
        return np.sqrt(1 - share) * sight, share[..., None] * scattered
