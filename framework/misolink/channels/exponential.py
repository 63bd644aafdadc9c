"""The exponential correlation model, for one geometry or an average over many."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from misolink.arrays import Array
from misolink.channels.gaussian import GaussianChannel
from misolink.channels.users import antenna_option
from misolink.components.covariance import MAX_USERS
from misolink.errors import InputError
from misolink.feedback.per_user import PerUser, per_user
from misolink.options import choice, number, numbers, option, whole
from misolink.parsing import MAX_POINTS


def exponential_covariances(antennas: int, correlation: Array, phase: Array) -> Array:
    """Return each user's covariance in the exponential model. Shape (users, antennas, antennas).

    R[m, n] = t^(n - m) for n >= m, with t = correlation * exp(j phase).
    """
    lags = np.arange(1 - antennas, antennas)
    diagonals = correlation[:, None] ** abs(lags) * np.exp(1j * phase[:, None] * lags)
    lag = np.arange(antennas) - np.arange(antennas)[:, None]
    matrices: Array = diagonals.take(lag + antennas - 1, axis=1)
    return matrices


def _numbers_or_word(value: object, name: str, words: list[str], low: float, high: float) -> Any:
    """Parse an option that is either one of `words`, or numbers from `low` to `high`."""
    if isinstance(value, str) and value.strip().isalpha():
        return choice(value, name, words)
    return numbers(value, name, low, high)


class ExponentialChannel(GaussianChannel):
    """Rayleigh fading whose correlation falls exponentially with the antennas' distance.

    R_k[m, n] = t_k^(n - m) for n >= m, with t_k = |t_k| exp(j phase_k). See Loyka, "Channel
    capacity of MIMO architecture using the exponential correlation matrix" (IEEE Commun. Lett.,
    2001).

    Args:
        antennas: the number of transmit antennas, M.
        correlation: |t| per user, from 0 to 1; or "random", uniform on (0, 1).
        phase: radians per user; "random", uniform round the circle; or "grid", for two users,
            whose gaps are the midpoints of equal steps from `min_phase_gap` to pi.
        geometries: how many sets of covariances to average over, with "random" or "grid".
        min_phase_gap: the least distance round the circle between any two users' phases.
        users: the number of users, K. By default it is the length of the per-user options, or 2.
        gain_db, time_correlation, doppler_hz, slot_seconds, spectrum, coherence_slots: as in every
            Gaussian model.

    >>> ExponentialChannel(2, correlation=0.5, phase=(0, 1)).covariances()[0].real.tolist()
    [[1.0, 0.5], [0.5, 1.0]]
    """

    antennas: int = option(antenna_option)
    correlation: PerUser = option(_numbers_or_word, ["random"], 0, 1)
    phase: PerUser = option(_numbers_or_word, ["random", "grid"], -1e12, 1e12, default=0)
    geometries: int = option(whole, 1, MAX_POINTS, default=1)
    min_phase_gap: float = option(number, 0, default=0)
    users: int | None = option(whole, 1, MAX_USERS, default=None)

    def __post_init__(self) -> None:
        random = "random" in (self.correlation, self.phase)
        if random and self.geometries < 2:
            raise InputError("random geometries need geometries = 2 or more, such as 100")
        if self.geometries > 1 and not (random or self.phase == "grid"):
            raise InputError('several geometries need a "random" or "grid" phase or correlation')
        if self.phase == "grid" and (random or self._users != 2):
            raise InputError('phase = "grid" needs two users with fixed correlations')
        if self.min_phase_gap and not isinstance(self.phase, str):
            raise InputError('min_phase_gap needs phase = "random" or "grid"')
        if self.min_phase_gap * self._users > 2 * np.pi:
            raise InputError(
                f"min_phase_gap = {self.min_phase_gap:g} is more than {self._users} users can "
                f"keep round the circle: the limit is {2 * np.pi / self._users:.4f} radians"
            )
        super().__post_init__()

    @cached_property
    def random_geometries(self) -> bool:  # type: ignore[override]
        return "random" in (self.correlation, self.phase)

    def geometry(self, index: int, rng: np.random.Generator) -> Self:
        if not isinstance(self.correlation, str) and not isinstance(self.phase, str):
            return self
        users = self._users
        gap = self.min_phase_gap
        # Drawn whether used or not, so that a geometry keeps its phases in a sweep over |t|.
        magnitudes = rng.random(users)
        start = rng.uniform(0, 2 * np.pi)
        gaps = gap + (2 * np.pi - users * gap) * rng.dirichlet(np.ones(users))
        random_phases = rng.permutation(start + gaps.cumsum()) % (2 * np.pi)
        fixed: dict[str, object] = {"geometries": 1, "min_phase_gap": 0.0}
        if self.correlation == "random":
            fixed["correlation"] = tuple(magnitudes.tolist())
        if self.phase == "random":
            fixed["phase"] = tuple(random_phases.tolist())
        elif self.phase == "grid":
            midpoint = gap + (index + 0.5) * (np.pi - gap) / self.geometries
            fixed["phase"] = (0.0, float(midpoint))
        return self._with(**fixed)

    @property
    def _users(self) -> int:
        """The number of users: as given, or else the length of the longest option, at least 2."""
        options = self.correlation, self.phase, self.gain_db, self.time_correlation, self.doppler_hz
        sizes = [np.size(values) for values in options if values is not None]
        return self.users or max(2, *sizes)

    def _dimensions(self) -> tuple[int, int]:
        per_user(self._users, correlation=self.correlation, phase=self.phase)
        return self._users, self.antennas

    def _moments(self) -> tuple[None, Array]:
        if isinstance(self.correlation, str) or isinstance(self.phase, str):
            raise InputError("this channel has several geometries; take one with .geometry()")
        correlation, phase = per_user(self._users, correlation=self.correlation, phase=self.phase)
        return None, exponential_covariances(self.antennas, correlation, phase)
