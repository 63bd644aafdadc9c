"""Models of a uniform linear array: one-ring scattering and Rician fading."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array, steering
from misolink.channels.exponential import exponential_covariances
from misolink.channels.gaussian import GaussianChannel, per_user
from misolink.parsing import antenna_count, number, numbers, option


@attrs.frozen(slots=False, eq=False)
class OneRingChannel(GaussianChannel):
    """Rayleigh fading with R_k the mean of a a^H over angles uniform in angle +- spread.

    Here a[m] = exp(-2j pi spacing m sin(angle)).

    Args:
        antennas: M.
        angle_deg: each user's direction from broadside, in degrees. One value per user.
        spread_deg: the half-width of each user's scattering, in degrees.
        spacing: between antennas, in wavelengths.
        gain_db, time_correlation, doppler_hz, slot_seconds: as in every Gaussian model.
    """

    antennas: int = attrs.field(converter=antenna_count)
    angle_deg: ArrayLike = option(numbers)
    spread_deg: ArrayLike = option(numbers, 0, 180)
    spacing: float = option(number, 0, 100, default=0.5)

    def _moments(self) -> tuple[None, Array]:
        from scipy.linalg import toeplitz
        from scipy.special import roots_legendre

        users = np.size(self.angle_deg)
        angles, spreads = per_user(users, angle_deg=self.angle_deg, spread_deg=self.spread_deg)
        matrices = []
        for angle, spread in zip(angles, spreads, strict=True):
            turns = self.spacing * self.antennas * np.radians(spread)
            nodes, weights = roots_legendre(32 + int(5 * turns))
            rays = steering(self.antennas, angle + spread * nodes, self.spacing)
            matrices.append(toeplitz(weights @ rays / 2))
        return None, np.array(matrices)


@attrs.frozen(slots=False, eq=False)
class RicianChannel(GaussianChannel):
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

    antennas: int = attrs.field(converter=antenna_count)
    angle_deg: ArrayLike = option(numbers)
    k_factor: ArrayLike = option(numbers, 0)
    correlation: ArrayLike = option(numbers, 0, 1, default=0)
    spacing: float = option(number, 0, 100, default=0.5)

    def _moments(self) -> tuple[Array, Array]:
        users = np.size(self.angle_deg)
        factor, correlation = per_user(users, k_factor=self.k_factor, correlation=self.correlation)
        sight = steering(self.antennas, self.angle_deg, self.spacing)
        scattered = exponential_covariances(self.antennas, correlation, -np.angle(sight[:, 1]))
        share = 1 / (factor[:, None] + 1)
        return np.sqrt(1 - share) * sight, share[..., None] * scattered
