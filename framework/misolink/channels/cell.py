"""Users dropped at random in a sector of a cell."""

from functools import cached_property
from typing import Self

import numpy as np

from misolink.arrays import Array
from misolink.channels.gaussian import GaussianChannel
from misolink.channels.scattering import DISTRIBUTIONS, check_aperture, ring_covariances
from misolink.channels.users import antenna_option
from misolink.components.covariance import MAX_USERS
from misolink.errors import InputError
from misolink.feedback.per_user import PerUser, per_user
from misolink.options import choice, number, numbers, option, whole
from misolink.parsing import MAX_POINTS


class CellChannel(GaussianChannel):
    """One-ring fading for users who are dropped uniformly over a sector in each geometry.

    A user at the distance d has the gain (d / radius)^-exponent 10^(S / 10), with S normal and
    independent between users. The SNR is thus that of an unshadowed user at the cell's edge.
    `geometry` gives one drop, whose `distance_m`, `angle_deg` and `shadow_db` list d, the
    direction from broadside and S for each user.

    Args:
        antennas, users: the numbers of transmit antennas and of users, M and K.
        geometries: how many drops to average over.
        radius_m, min_distance_m: the largest and the least distance, in metres.
        path_loss_exponent: how fast the gain falls with distance; it is 2 in free space.
        shadowing_db: the standard deviation of the shadowing S, in dB.
        sector_deg: the sector's full width, centred on broadside.
        spread_deg, distribution, spacing: as in `OneRingChannel`.
        gain_db, time_correlation, doppler_hz, slot_seconds, spectrum, coherence_slots: as in every
            Gaussian model.

    >>> cell = CellChannel(8, users=3, geometries=1000, shadowing_db=0)
    >>> drop = cell.geometry(0, np.random.default_rng(0))
    >>> np.round(drop.distance_m).tolist()
    [201.0, 226.0, 186.0]
    >>> drop.covariances()[:, 0, 0].real.round(1).tolist()
    [2.3, 1.5, 3.1]
    """

    antennas: int = option(antenna_option)
    users: int = option(whole, 1, MAX_USERS, default=2)
    geometries: int = option(whole, 1, MAX_POINTS, default=100)
    radius_m: float = option(number, 0.01, 1e8, default=250, kw_only=True)
    min_distance_m: float = option(number, 0.01, 1e8, default=35, kw_only=True)
    path_loss_exponent: float = option(number, 0, 10, default=3.76, kw_only=True)
    shadowing_db: float = option(number, 0, 30, default=8, kw_only=True)
    sector_deg: float = option(number, 0, 360, default=120, kw_only=True)
    spread_deg: PerUser = option(numbers, 0, 180, default=10, kw_only=True)
    distribution: str = option(choice, DISTRIBUTIONS, default="uniform", kw_only=True)
    spacing: float = option(number, 0, 100, default=0.5, kw_only=True)

    # These are empty, except in the single drop that `geometry` returns.
    distance_m: tuple[float, ...] = ()
    angle_deg: tuple[float, ...] = ()
    shadow_db: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if self.geometries < 2 and not self.distance_m:
            raise InputError("random drops need geometries = 2 or more, such as 100")
        if self.min_distance_m > self.radius_m:
            raise InputError(
                f"min_distance_m = {self.min_distance_m:g} lies beyond radius_m = {self.radius_m:g}"
            )
        super().__post_init__()

    @cached_property
    def random_geometries(self) -> bool:  # type: ignore[override]
        return not self.distance_m

    def geometry(self, index: int, rng: np.random.Generator) -> Self:
        if self.distance_m:
            return self
        # Each user takes four uniform numbers whatever the options, so that a sweep moves no one.
        area, turn, size, phase = rng.random((self.users, 4)).T
        inner = self.min_distance_m**2
        outer = self.radius_m**2
        normal = np.sqrt(-2 * np.log1p(-size)) * np.cos(2 * np.pi * phase)  # Box-Muller
        return self._with(
            geometries=1,
            distance_m=tuple(np.sqrt(inner + area * (outer - inner)).tolist()),
            angle_deg=tuple(((turn - 0.5) * self.sector_deg).tolist()),
            shadow_db=tuple((self.shadowing_db * normal).tolist()),
        )

    def _dimensions(self) -> tuple[int, int]:
        check_aperture(self.antennas, self.spacing)
        per_user(self.users, spread_deg=self.spread_deg)
        return self.users, self.antennas

    def _moments(self) -> tuple[None, Array]:
        if not self.distance_m:
            raise InputError("this channel has several geometries; take one with .geometry()")
        angles, spreads = per_user(self.users, angle_deg=self.angle_deg, spread_deg=self.spread_deg)
        rings = ring_covariances(self.antennas, self.spacing, self.distribution, angles, spreads)
        gains = np.divide(self.distance_m, self.radius_m) ** -self.path_loss_exponent
        shadowing = 10 ** np.divide(self.shadow_db, 10)
        return None, rings * (gains * shadowing)[:, None, None]
