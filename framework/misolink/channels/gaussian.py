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
DRAWS_AT_ONCE = 2**13  # few enough values to stay in the processor's cache


class GaussianChannel(Channel):
    """The base class of Rayleigh and Rician channels, h = mean + R^(1/2) z.

    Here z is CN(0, I) in each slot, and may be correlated in time. The Doppler options follow
    Clarke, "A statistical theory of mobile-radio reception" (Bell Syst. Tech. J., 1968).

    Matrices are built when they are first needed, so a channel costs little to construct. A
    subclass that overrides `covariances` alone is drawn with those.

    Args:
        gain_db: each user's path gain, which scales its covariance.
        time_correlation: rho in z[t + 1] = rho z[t] + sqrt(1 - rho^2) CN(0, I). By default slots
            are independent. Like `doppler_hz`, it is one value for all users or one for each.
        doppler_hz, slot_seconds: another way to set rho, as J0(2 pi doppler_hz slot_seconds).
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
        """Return the numbers of users and antennas, and refuse options that disagree on them."""

    @abstractmethod
    def _moments(self) -> tuple[Array | None, Array]:
        """Return the mean of h and the covariance around that mean, before `gain_db` is applied.

        The mean has the shape (users, antennas), or is None for Rayleigh fading. The covariance
        has the shape (users, antennas, antennas).
        """

    def covariances(self) -> Array:
        mean, scattered = self._scaled_moments
        if mean is None:
            return scattered.copy()
        total: Array = scattered + _outer(mean)
        return total

    def draw(self, rng: np.random.Generator, times: Array, frames: int) -> Array:
        return self._draw_part(rng, times, frames, kept=None, skipped=0)

    def _draw_part(
        self, rng: np.random.Generator, times: Array, frames: int, kept: Array | None, skipped: int
    ) -> Array:
        """Draw only some frames and times of the channels, with the values that `draw` gives.

        Args:
            kept: the indices of the frames to return; None keeps all.
            skipped: how many of the first times to leave out: none, or all those before 0.
        """
        if self.coherence_slots == 1:
            return self._draw_fading(rng, times, frames, kept, skipped)
        blocks, places = np.unique(np.asarray(times) // self.coherence_slots, return_inverse=True)
        skipped_blocks = int(places[skipped]) if skipped else 0
        by_block = self._draw_fading(rng, blocks, frames, kept, skipped_blocks)
        by_slot: Array = by_block[places[skipped:] - skipped_blocks]
        return by_slot

    def _draw_fading(
        self, rng: np.random.Generator, times: Array, frames: int, kept: Array | None, skipped: int
    ) -> Array:
        """Draw channels h that change at each of the `times`, ignoring `coherence_slots`.

        The arguments are those of `_draw_part`.
        """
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
        mean, _ = self._scaled_moments
        if mean is not None:
            fading += mean[..., None]
        return fading

    def _draw_instant(
        self, rng: np.random.Generator, out: Array, frames: int, kept: Array | None
    ) -> None:
        """Draw one instant's Rayleigh fading into `out`, of shape (users, antennas, frames)."""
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
        mean, _ = self._scaled_moments
        if mean is not None and not mean.any():
            mean = None
        return FadingModel(self._slot_correlation, mean, self._misstates_lags, self._draw_part)

    def _slot_correlation(self, first: ArrayLike, second: ArrayLike) -> Array:
        """Return the fading's correlation between pairs of times. Shape (users or 1, pairs)."""
        block = self.coherence_slots
        lags = abs(np.asarray(first) // block - np.asarray(second) // block)
        return np.array([memory.correlation(lags) for memory in self._memories])

    def _misstates_lags(self, times: Array) -> bool:
        """Tell whether the default Gauss-Markov correlation differs from Jakes's at these times.

        This applies only if a Doppler shift was given without a `spectrum`.
        """
        if self.spectrum or self.doppler_hz is None:
            return False
        _, doppler_hz = self._memory_option
        shifts = doppler_hz * (self.slot_seconds or 0.0)  # in cycles per slot
        distinct_shifts = set(shifts.tolist()) - {0.0}
        return any(differs_from_gauss_markov(shift, np.asarray(times)) for shift in distinct_shifts)

    def _with(self, **values: object) -> Self:
        """Return a copy of the channel with these attributes, which must be valid and parsed.

        The constructor is not called, since that of a subclass need not take these attributes.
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
        """The mean of h and the covariance around that mean, with `gain_db` applied."""
        GaussianChannel.__post_init__(self)  # an option may have changed since construction
        mean, scattered = self._moments()
        (gain_db,) = per_user(len(scattered), gain_db=self.gain_db)
        gain = 10 ** (gain_db[:, None] / 10)
        if mean is not None:
            mean = mean * np.sqrt(gain)
        return mean, scattered * gain[..., None]

    @cached_property
    def _root(self) -> Array:
        """Each user's R^(1/2), the square root of the covariance around the mean."""
        mean, scattered = self._scaled_moments
        overrides_covariances = type(self).covariances is not GaussianChannel.covariances
        if overrides_covariances and type(self).draw is GaussianChannel.draw:
            scattered = checked_covariances(self.covariances())
            if mean is not None:
                scattered = checked_covariances(scattered - _outer(mean))
        return matrix_power(scattered, 0.5)

    @cached_property
    def _root_diagonals(self) -> Array | None:
        """The diagonals of R^(1/2), shape (users, antennas, 1), or None if R is not diagonal."""
        if not is_diagonal(self._root):
            return None
        diagonals: Array = np.einsum("kmm->km", self._root).real[..., None].copy()
        return diagonals

    @property
    def _memory_option(self) -> tuple[str, Array]:
        """The name and the values of the option that sets the correlation between slots."""
        if self.doppler_hz is not None:
            return "doppler_hz", np.atleast_1d(self.doppler_hz)
        values = 0.0 if self.time_correlation is None else self.time_correlation
        return "time_correlation", np.atleast_1d(values)

    @cached_property
    def _memories(self) -> list[Memory]:
        """The model of time correlation of each user, or a single model if all users share it."""
        _, given = self._memory_option
        values = given.tolist()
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
    """Return v v^H for each row v."""
    products: Array = vectors[:, :, None] * vectors[:, None, :].conj()
    return products
