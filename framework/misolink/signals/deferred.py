"""Channels that are too many to hold at once, and are drawn for the frames that are read."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from types import EllipsisType
from typing import Self, TypeAlias, overload

import attrs
import numpy as np

from misolink.arrays import Array

CHUNK_VALUES = 2**24  # the complex numbers of a chunk's channels, which take 268 MB


@attrs.frozen(slots=False, eq=False)
class DeferredChannels:
    """A stand-in for h of a block, shape (instants, users, antennas, frames).

    Taking some frames, as in `h[..., frames]`, draws nothing. Taking instants draws all from the
    split on, or all of them if one lies before it. The values are those of the whole block.

    Attributes:
        draw: given whether the instants before the split are wanted, and the frames' numbers.
        frame_shape: (instants, users, antennas).
        split: the number of leading instants, on which the draws of the others do not depend.
        block_frames: the number of frames in the whole block.
        numbers: of these frames within the block.
    """

    draw: Callable[[bool, Array], Array]
    frame_shape: tuple[int, ...]
    split: int
    block_frames: int
    numbers: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.frame_shape, len(self.numbers)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * np.dtype(complex).itemsize

    def __len__(self) -> int:
        return self.frame_shape[0]

    def __array__(self, dtype: object = None, copy: object = None) -> Array:
        return self._all

    @overload
    def __getitem__(self, key: int | slice) -> Array: ...

    @overload
    def __getitem__(self, key: tuple[EllipsisType, Array | slice]) -> Self: ...

    def __getitem__(self, key: int | slice | tuple[EllipsisType, Array | slice]) -> Array | Self:
        if isinstance(key, tuple):
            return attrs.evolve(self, numbers=self.numbers[key[1]])
        first = (key.start or 0) if isinstance(key, slice) else key
        if first < self.split or "_all" in vars(self):
            return self._all[key]
        if isinstance(key, slice):
            start, stop, step = key.indices(len(self))
            return self._from_split[start - self.split : stop - self.split : step]
        instant: Array = self._from_split[key - self.split]
        return instant

    def frames_that_fit(self, instant: int) -> int:
        """Count the frames of a chunk in which this instant is read."""
        instants, users, antennas = self.frame_shape
        if instant >= self.split:
            instants -= self.split
        return max(1, CHUNK_VALUES // (instants * users * antennas))

    def chunks(self, with_past: bool) -> Iterator[Array]:
        """Draw consecutive chunks of the frames, with or without the instants before the split."""
        size = self.frames_that_fit(0 if with_past else self.split)
        for start in range(0, len(self.numbers), size):
            yield self.draw(with_past, self.numbers[start : start + size])

    def as_in_block(self, observe: Callable[[Array], Array], values: Array) -> Array:
        """Apply a random function of a whole block to the values of these frames.

        Each frame keeps its place, and so its random numbers. The other places are filled with
        copies, since no frame's result depends on another frame.
        """
        block = np.repeat(values[..., :1], self.block_frames, axis=-1)
        block[..., self.numbers] = values
        block.flags.writeable = False
        observed = observe(block).take(self.numbers, axis=-1)
        observed.flags.writeable = False
        return observed

    @cached_property
    def _all(self) -> Array:
        return self.draw(True, self.numbers)

    @cached_property
    def _from_split(self) -> Array:
        return self.draw(False, self.numbers)


Channels: TypeAlias = Array | DeferredChannels


def is_too_large(shape: tuple[int, ...]) -> bool:
    return math.prod(shape) > CHUNK_VALUES


def of_frames(channels: Channels, frames: Array | slice) -> Channels:
    """Take some frames. A large copy, as of frames that are repeated, is made only when read."""
    if isinstance(channels, DeferredChannels) or isinstance(frames, slice):
        return channels[..., frames]
    if not is_too_large((*channels.shape[:-1], len(frames))):
        return channels[..., frames]
    held = channels
    return DeferredChannels(
        draw=lambda _, numbers: held[..., numbers],
        frame_shape=held.shape[:-1],
        split=0,
        block_frames=held.shape[-1],
        numbers=frames,
    )
