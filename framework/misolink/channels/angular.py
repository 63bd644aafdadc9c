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
    """Rayleigh fading at a uniform linear array, with a ring of scatterers around a user.

    R_k is the mean of a a^H over angles that are scattered around user k's direction, where
    a[m] = exp(-2j pi spacing m sin(angle)). This is the one-ring model of Shiu, Foschini, Gans and
    Kahn (IEEE Trans. Commun., 2000), as used by Adhikary, Nam, Ahn and Caire, "Joint spatial
    division and multiplexing: the large-scale array regime" (IEEE Trans. Inf. Theory, 2013).

    Args:
        antennas: the number of transmit antennas, M.
        angle_deg: each user's direction from broadside, in degrees. One value per user.
        spread_deg: each user's angular spread, in degrees. It is the half-width of a uniform
            distribution, and the standard deviation of any other.
        spacing: the distance between antennas, in wavelengths.
        distribution: how the angles scatter: "uniform", "gaussian" or "laplace". Tails are not
            cut off.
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
        rings = ring_covariances(self.antennas, self.spacing, self.distribution, angles, spreads)
        return None, rings


class RicianChannel(GaussianChannel):
    """Rician fading at a uniform linear array: a line of sight plus Rayleigh scattering.

    h = sqrt(K / (K + 1)) a + sqrt(1 / (K + 1)) CN(0, S), where the line of sight is
    a[m] = exp(-2j pi spacing m sin(angle)). The covariance E[h h^H] includes the mean.

    Args:
        antennas: the number of transmit antennas, M.
        angle_deg: each user's direction from broadside, in degrees. One value per user.
        k_factor: each user's K, the linear ratio of the direct power to the scattered power.
        correlation: |t| of the exponential model S, which points along the line of sight.
        spacing: the distance between antennas, in wavelengths.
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
        scattered_share = 1 / (factor[:, None] + 1)
        mean = np.sqrt(1 - scattered_share) * sight
        return mean, scattered_share[..., None] * scattered
