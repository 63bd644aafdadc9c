"""Gaussian fading: correlated Rayleigh, with an optional mean and Gauss-Markov memory."""

from abc import abstractmethod
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array, complex_normal, matrix_power
from misolink.errors import InputError
from misolink.parsing import number, numbers, option
from misolink.parts.channel import Channel


def per_user(users: int, **options: ArrayLike) -> list[Array]:
    """Each option with one value per user; a single value serves them all."""
    for name, values in options.items():
        if np.size(values) not in (1, users):
            raise InputError(f"{name} has {np.size(values)} values, but there are {users} users")
    return [np.broadcast_to(values, users) for values in options.values()]


@attrs.frozen(slots=False, kw_only=True, eq=False)
class GaussianChannel(Channel):
    """h = mean + R^(1/2) z, where z[t + 1] = rho z[t] + sqrt(1 - rho^2) CN(0, I).

    Args:
        gain_db: each user's path gain, which scales its covariance.
        time_correlation: rho, from one slot to the next. By default slots are independent.
        doppler_hz, slot_seconds: in its place, rho = J0(2 pi doppler_hz slot_seconds).
    """

    gain_db: ArrayLike = option(numbers, -300, 300, default=0)
    time_correlation: float | None = option(number, -1, 1, default=None)
    doppler_hz: float | None = option(number, 0, default=None)
    slot_seconds: float | None = option(number, 0, default=None)

    def __attrs_post_init__(self) -> None:
        if (self.doppler_hz is None) != (self.slot_seconds is None):
            raise InputError("doppler_hz and slot_seconds go together; give both")
        if self.doppler_hz is not None and self.time_correlation is not None:
            raise InputError("give either time_correlation or doppler_hz, not both")
        self.geometry(0, np.random.default_rng(0)).covariances()  # refuses unequal lengths now

    @abstractmethod
    def _moments(self) -> tuple[Array | None, Array]:
        """The mean (users, antennas) and the covariance around it, before the path gains."""

    def covariances(self) -> Array:
        mean, scattered = self._scaled_moments
        if mean is None:
            return scattered.copy()
        total: Array = scattered + mean[:, :, None] * mean[:, None, :].conj()
        return total

    def draw(self, rng: np.random.Generator, times: Array, frames: int) -> Array:
        # Drawn outwards from time 0, so that more slots or more history change no other slot.
        first = min(int(np.searchsorted(times, 0)), len(times) - 1)
        order = [*range(first, len(times)), *reversed(range(first))]
        fading = np.empty((len(times), *self._root.shape[:2], frames), complex)
        for index in order:
            now = fading[index]
            for root, h in zip(self._root, now, strict=True):  # a user at a time fits the cache
                np.matmul(root, complex_normal(rng, *h.shape), out=h)
            if self._rho and index != first:
                neighbour = index - 1 if index > first else index + 1
                memory = self._rho ** abs(times[index] - times[neighbour])
                now *= np.sqrt(1 - memory**2)
                now += memory * fading[neighbour]
        if (mean := self._scaled_moments[0]) is not None:
            fading += mean[..., None]
        return fading

    @cached_property
    def _scaled_moments(self) -> tuple[Array | None, Array]:
        mean, scattered = self._moments()
        gain = 10 ** (per_user(len(scattered), gain_db=self.gain_db)[0][:, None] / 10)
        return None if mean is None else mean * np.sqrt(gain), scattered * gain[..., None]

    @cached_property
    def _root(self) -> Array:
        return matrix_power(self._scaled_moments[1], 0.5)

    @cached_property
    def _rho(self) -> float:
        if self.doppler_hz is None or self.slot_seconds is None:
            return self.time_correlation or 0.0
        from scipy.special import j0

        return float(j0(2 * np.pi * self.doppler_hz * self.slot_seconds))
