"""Gaussian fading: correlated Rayleigh, with an optional mean and memory."""

import copy
from abc import abstractmethod
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array, is_diagonal, matrix_power, normal_frames
from misolink.channels.jakes import differs_from_gauss_markov
from misolink.channels.memory import Memory
from misolink.components.channel import Channel, FadingModel
from misolink.components.component import own_state
from misolink.components.covariance import check_dimensions, checked_covariances
from misolink.errors import InputError
from misolink.feedback.per_user import PerUser, one_or_each, per_user
from misolink.options import choice, number, numbers, option, whole

SPECTRA = ("gauss-markov", "jakes")
DRAWS_AT_ONCE = 2**13  # so many stay in the cache


class GaussianChannel(Channel):
    """h = mean + R^(1/2) z, where z is CN(0, I) in each slot, and may be correlated in time.

    Matrices are built when they are first needed, so a channel costs little to construct. A
    subclass that overrides `covariances` alone is drawn with those.

    Args:
        gain_db: each user's path gain, which scales its covariance.
        time_correlation: rho in z[t + 1] = rho z[t] + sqrt(1 - rho^2) CN(0, I). By default slots
            are independent. Like `doppler_hz`, it is one value for all users or one for each.
        doppler_hz, slot_seconds: in its place, rho = J0(2 pi doppler_hz slot_seconds).
        spectrum: with `doppler_hz`, the correlation at a lag of n slots: rho^n for
            "gauss-markov", the default, or J0(2 pi doppler_hz n slot_seconds) for "jakes".
        coherence_slots: T of block fading. The channel is constant over the slots 0 to T - 1,
            T to 2 T - 1 and so on, and independent between these blocks.
    """

    gain_db: PerUser = option(numbers, -300, 300, default=0, kw_only=True)
    time_correlation: PerUser | None = option(
        one_or_each, number, -1, 1, default=None, kw_only=True
    )
    doppler_hz: PerUser | None = option(one_or_each, number, 0, 1e12, default=None, kw_only=True)
    slot_seconds: float | None = option(number, 0, 1e12, default=None, kw_only=True)
    spectrum: str | None = option(choice, SPECTRA, default=None, kw_only=True)
    coherence_slots: int = option(whole, 1, 10**12, default=1, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.doppler_hz is None) != (self.slot_seconds is None):
            raise InputError("doppler_hz and slot_seconds go together; give both")
        if self.doppler_hz is not None and self.time_correlation is not None:
            raise InputError("give either time_correlation or doppler_hz, not both")
        if self.spectrum == "jakes" and self.doppler_hz is None:
            rival = "" if self.time_correlation is None else " in place of time_correlation"
            raise InputError(f'spectrum = "jakes" needs doppler_hz and slot_seconds{rival}')
        rival, values = self._memory_option
        if self.coherence_slots > 1 and (values.any() or self.doppler_hz is not None):
            raise InputError(
                f"give either coherence_slots or {rival}, not both: block fading is constant "
                "within a block, and independent between blocks"
            )
        users, antennas = self._dimensions()
        check_dimensions(users, antennas)
        per_user(users, gain_db=self.gain_db, **{rival: values})

    @abstractmethod
    def _dimensions(self) -> tuple[int, int]:
        """The numbers of users and antennas. Refuses options that disagree on them."""

    @abstractmethod
    def _moments(self) -> tuple[Array | None, Array]:
        """The mean (users, antennas) and the covariance around it, before the path gains."""

    def covariances(self) -> Array:
        mean, scattered = self._scaled_moments
        if mean is None:
            return scattered.copy()
        total: Array = scattered + _outer(mean)
        return total

    def draw(self, rng: np.random.Generator, times: Array, frames: int) -> Array:
        return self._draw_part(rng, times, frames, None, 0)

    def _draw_part(
        self, rng: np.random.Generator, times: Array, frames: int, kept: Array | None, skipped: int
    ) -> Array:
        if self.coherence_slots == 1:
            return self._fades(rng, times, frames, kept, skipped)
        blocks, places = np.unique(np.asarray(times) // self.coherence_slots, return_inverse=True)
        first = int(places[skipped]) if skipped else 0
        held: Array = self._fades(rng, blocks, frames, kept, first)[places[skipped:] - first]
        return held

    def _fades(
        self, rng: np.random.Generator, times: Array, frames: int, kept: Array | None, skipped: int
    ) -> Array:
        # Drawn outwards from time 0, so that more slots or more history change no other slot.
        first = min(int(np.searchsorted(times, 0)), len(times) - 1)
        order = [*range(first, len(times)), *reversed(range(first))]
        size = frames if kept is None else len(kept)
        fading = np.empty((len(times) - skipped, *self._root.shape[:2], size), complex)
        for index in order[: len(fading)]:
            self._draw_instant(rng, fading[index - skipped], frames, kept)
        if len(self._memories) == 1:
            self._memories[0].correlate(fading, times, order)
        else:
            for user, memory in enumerate(self._memories):
                memory.correlate(fading[:, user], times, order)
        mean = self._scaled_moments[0]
        if mean is not None:
            fading += mean[..., None]
        return fading

    def _draw_instant(
        self, rng: np.random.Generator, out: Array, frames: int, kept: Array | None
    ) -> None:
        """Fill `out`, (users, antennas, frames), with R^(1/2) z, a few users at a time."""
        users, antennas = out.shape[:2]
        step = max(DRAWS_AT_ONCE // max(antennas * frames, 1), 1)
        for start in range(0, users, step):
            group = slice(start, start + step)
            h = out[group]
            white = normal_frames(rng, (len(h) * antennas, frames), kept).reshape(h.shape)
            if self._root_diagonals is None:
                np.matmul(self._root[group], white, out=h)
            else:
                np.multiply(self._root_diagonals[group], white.view(float), out=h.view(float))

    def __fading_model__(self) -> FadingModel:
        mean = self._scaled_moments[0]
        if mean is not None and not mean.any():
            mean = None
        return FadingModel(self._slot_correlation, mean, self._misstates_lags, self._draw_part)

    def _slot_correlation(self, first: ArrayLike, second: ArrayLike) -> Array:
        block = self.coherence_slots
        lags = abs(np.asarray(first) // block - np.asarray(second) // block)
        return np.array([memory.correlation(lags) for memory in self._memories])

    def _misstates_lags(self, times: Array) -> bool:
        if self.spectrum or self.doppler_hz is None:
            return False
        shifts = self._memory_option[1] * (self.slot_seconds or 0.0)
        moving = set(shifts.tolist()) - {0.0}
        return any(differs_from_gauss_markov(shift, np.asarray(times)) for shift in moving)

    def _with(self, **values: object) -> Self:
        """A copy with these attributes, which must be valid and parsed already.

        It is not built anew, since a subclass's constructor need not take them.
        """
        channel = copy.copy(self)
        for cached in vars(channel).keys() - own_state(channel).keys():
            del vars(channel)[cached]
        for name, value in values.items():
            object.__setattr__(channel, name, value)  # a subclass may be frozen
        channel.__attrs_post_init__()
        return channel

    @cached_property
    def _scaled_moments(self) -> tuple[Array | None, Array]:
        GaussianChannel.__post_init__(self)  # an option may have been set since
        mean, scattered = self._moments()
        gain = 10 ** (per_user(len(scattered), gain_db=self.gain_db)[0][:, None] / 10)
        return None if mean is None else mean * np.sqrt(gain), scattered * gain[..., None]

    @cached_property
    def _root(self) -> Array:
        mean, scattered = self._scaled_moments
        cls = type(self)
        if cls.covariances is not GaussianChannel.covariances and cls.draw is GaussianChannel.draw:
            scattered = checked_covariances(self.covariances())
            if mean is not None:
                scattered = checked_covariances(scattered - _outer(mean))
        return matrix_power(scattered, 0.5)

    @cached_property
    def _root_diagonals(self) -> Array | None:
        """Shape (users, antennas, 1), if the covariances are diagonal and need no product."""
        if not is_diagonal(self._root):
            return None
        diagonals: Array = np.einsum("kmm->km", self._root).real[..., None].copy()
        return diagonals

    @property
    def _memory_option(self) -> tuple[str, Array]:
        """The option that sets the memory from slot to slot, with its values."""
        if self.doppler_hz is not None:
            return "doppler_hz", np.atleast_1d(self.doppler_hz)
        values = 0.0 if self.time_correlation is None else self.time_correlation
        return "time_correlation", np.atleast_1d(values)

    @cached_property
    def _memories(self) -> list[Memory]:
        """Each user's memory, or a single one that all users have."""
        values = self._memory_option[1].tolist()
        if len(set(values)) == 1:
            values = values[:1]
        if self.doppler_hz is None or self.slot_seconds is None:
            return [Memory(rho) for rho in values]
        is_jakes = self.spectrum == "jakes"
        return [Memory.of_doppler(hertz, self.slot_seconds, is_jakes) for hertz in values]


def ignores_gain(channel: Channel) -> bool:
    """Tell whether a subclass's own `geometry` leaves out the `gain_db` that it was given."""
    if not isinstance(channel, GaussianChannel) or not np.any(channel.gain_db):
        return False
    plain = channel._with(gain_db=(0.0,))
    with_gain = channel.geometry(0, np.random.default_rng(0))
    without_gain = plain.geometry(0, np.random.default_rng(0))
    return np.array_equal(with_gain.covariances(), without_gain.covariances())


def _outer(vectors: Array) -> Array:
    products: Array = vectors[:, :, None] * vectors[:, None, :].conj()
    return products
