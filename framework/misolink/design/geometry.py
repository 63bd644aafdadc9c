"""One geometry of a run: its channel, and every random number drawn for it."""

import enum
from functools import cached_property
from typing import Any

import numpy as np

from misolink.arrays import Array, matrix_power, read_only
from misolink.errors import ComponentError, InputError
from misolink.parts.channel import Channel
from misolink.parts.covariance import checked_covariances


class Purpose(enum.IntEnum):
    """What a generator is for. The values are part of every seed, so they never change."""

    GEOMETRY = 0
    FADING = 1
    NOISE = 2
    SYMBOLS = 3
    DESIGN = 4
    DESIGN_FADING = 5


class Geometry:
    """Fixed covariances, and generators keyed by (seed, geometry, block, purpose)."""

    def __init__(self, channel: Channel, seed: int, index: int) -> None:
        self._seed = seed
        self._index = index
        self._channel = channel.geometry(index, self.rng(Purpose.GEOMETRY))
        self._name = type(self._channel).__name__
        self._samples: dict[tuple[Any, ...], Array] = {}
        covariances = self._channel.covariances()
        try:
            self.covariances = checked_covariances(covariances)
        except InputError as error:
            raise ComponentError(f"{self._name}.covariances: {error}") from None
        self.users, self.antennas = self.covariances.shape[:2]

    def rng(self, purpose: Purpose, block: int = 0) -> np.random.Generator:
        key = np.random.SeedSequence(self._seed, spawn_key=(self._index, block, int(purpose)))
        return np.random.Generator(np.random.SFC64(key))

    def design_rng(self) -> np.random.Generator:
        return self.rng(Purpose.DESIGN)

    def fading(self, times: tuple[int, ...], block: int, start: int, frames: int) -> Array:
        """The scored channels of one block. Shape (times, users, antennas, frames)."""
        drawn = self._channel.replay(
            self.rng(Purpose.FADING, block), np.array(times), frames, start
        )
        return self._checked(drawn, times, frames)

    def unadjusted_sample(self, times: tuple[int, ...], frames: int, batch: int) -> Array:
        rng = self.rng(Purpose.DESIGN_FADING, batch)
        return self._checked(self._channel.draw(rng, np.array(times), frames), times, frames)

    def design_sample(self, times: tuple[int, ...], frames: int, batch: int) -> Array:
        """Channels apart from the scored ones, adjusted so that their sample covariance is R."""
        key = (times, frames, batch)
        if key in self._samples:
            return self._samples[key]
        sample = self.unadjusted_sample(times, frames, batch)
        if frames >= 2 * self.antennas:
            sample, (roots, inverses) = sample.copy(), self._roots
            for slot in sample:
                # Whitened first, so that weak eigenmodes survive the rounding.
                white = inverses @ slot
                measured = white @ white.conj().swapaxes(1, 2) / frames
                slot[:] = roots @ matrix_power(measured, -0.5) @ white
        # The smallest samples serve every design, and are costly to adjust for many antennas.
        held = sample.nbytes + sum(kept.nbytes for kept in self._samples.values())
        if frames <= 2 * self.antennas or held < 32e6:
            self._samples[key] = sample
        return read_only(sample)

    @cached_property
    def _roots(self) -> tuple[Array, Array]:
        return matrix_power(self.covariances, 0.5), matrix_power(self.covariances, -0.5)

    def _checked(self, drawn: Any, times: tuple[int, ...], frames: int) -> Array:
        expected = (len(times), self.users, self.antennas, frames)
        if np.shape(drawn) != expected:
            raise ComponentError(
                f"{self._name}.draw returned shape {np.shape(drawn)}; "
                f"expected (times, users, antennas, frames) = {expected}"
            )
        fading = np.ascontiguousarray(drawn, dtype=complex)
        if not np.isfinite(np.vdot(fading, fading)):
            raise ComponentError(f"{self._name}.draw returned NaN or infinity")
        return read_only(fading.view())
