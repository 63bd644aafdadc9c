"""Models of a uniform linear array: one-ring scattering and Rician fading."""

import numpy as np

from misolink.arrays import Array, steering
from misolink.channels.exponential import exponential_covariances
from misolink.channels.gaussian import GaussianChannel
from misolink.channels.scattering import DISTRIBUTIONS, check_aperture, ring_covariances
from misolink.channels.users import antenna_option
from misolink.feedback.per_user import PerUser, per_user
from misolink.options import choice, number, numbers, option


class OneRingChannel(GaussianChannel):
    """Rayleigh fading with R_k the mean of a a^H over angles scattered around user k's.

    Here a[m] = exp(-2j pi spacing m sin(angle)).

    Args:
        antennas: M.
        angle_deg: each user's direction from broadside, in degrees. One value per user.
        spread_deg: of each user's scattering, in degrees: the half-width if it is uniform, and
            otherwise the standard deviation.
        spacing: between antennas, in wavelengths.
        distribution: of the angles: "uniform", "gaussian" or "laplace". Tails are not cut off.
        gain_db, time_correlation, doppler_hz, slot_seconds, spectrum, coherence_slots: as in every
            Gaussian model.

    >>> channel = OneRingChannel(8, angle_deg=(-20, 25), spread_deg=10)
    >>> abs(channel.covariances()[0, 0, :4]).round(2).tolist()
    [1.0, 0.96, 0.83, 0.65]
    """

    antennas: int = option(antenna_option)
    angle_deg: PerUser = option(numbers)
    spread_deg: PerUser = option(numbers, 0, 180)
    spacing: float = option(number, 0, 100, default=0.5)
    distribution: str = option(choice, DISTRIBUTIONS, default="uniform", kw_only=True)

    def _dimensions(self) -> tuple[int, int]:
        check_aperture(self.antennas, self.spacing)
        users = np.size(self.angle_deg)
        per_user(users, spread_deg=self.spread_deg)
        return users, self.antennas

    def _moments(self) -> tuple[None, Array]:
        users = np.size(self.angle_deg)
        angles, spreads = per_user(users, angle_deg=self.angle_deg, spread_deg=self.spread_deg)
        return None, ring_covariances(
            self.antennas, self.spacing, self.distribution, angles, spreads
        )


class RicianChannel(GaussianChannel):
    """h = sqrt(K / (K + 1)) a + sqrt(1 / (K + 1)) CN(0, S), with a fixed line of sight a.

    Here a[m] = exp(-2j pi spacing m sin(angle)). The covariance E[h h^H] includes the mean.

    Args:
        antennas: M.
        angle_deg: each user's direction from broadside, in degrees. One value per user.
        k_factor: K, linear, per user.
        correlation: |t| of the exponential model S, which points along the line of sight.
        spacing: between antennas, in wavelengths.
        gain_db, time_correlation, doppler_hz, slot_seconds, spectrum, coherence_slots: as in every
            Gaussian model.

    >>> channel = RicianChannel(2, angle_deg=(0, 40), k_factor=3)
    >>> channel.covariances()[0].real.round(2).tolist()
    [[1.0, 0.75], [0.75, 1.0]]
    """

    antennas: int = option(antenna_option)
    angle_deg: PerUser = option(numbers)
    k_factor: PerUser = option(numbers, 0)
    correlation: PerUser = option(numbers, 0, 1, default=0)
    spacing: float = option(number, 0, 100, default=0.5)

    def _dimensions(self) -> tuple[int, int]:
        users = np.size(self.angle_deg)
        per_user(users, k_factor=self.k_factor, correlation=self.correlation)
        return users, self.antennas

    def _moments(self) -> tuple[Array, Array]:
        users = np.size(self.angle_deg)
        factor, correlation = per_user(users, k_factor=self.k_factor, correlation=self.correlation)
        sight = steering(self.antennas, np.asarray(self.angle_deg), self.spacing)
        phase = -np.angle(sight[:, min(1, self.antennas - 1)])  # of the second antenna, if any
        scattered = exponential_covariances(self.antennas, correlation, phase)
        share = 1 / (factor[:, None] + 1)
        return np.sqrt(1 - share) * sight, share[..., None] * scattered
