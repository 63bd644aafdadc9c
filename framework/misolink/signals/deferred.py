"""Channels that are too large to hold at once, and are drawn only for the frames that are read."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from types import EllipsisType
from typing import Self, TypeAlias, overload

import attrs
import numpy as np

from misolink.arrays import Array

CHUNK_VALUES = 2**24  # the most complex numbers in a chunk's channels, which take 268 MB


@attrs.frozen(slots=False, eq=False)
class DeferredChannels:
    """A stand-in for a block's channels h, shape (instants, users, antennas, frames).

    Selecting frames, as in `h[..., frames]`, draws nothing. Selecting instants draws the channels
    of these frames, with the values that they have in the whole block. The past, which is the
    instants before `split`, is drawn only if one of them is selected.

    Attributes:
        draw: the function that draws the channels, given whether the past is wanted and `numbers`.
        frame_shape: the shape of one frame, (instants, users, antennas).
        split: the number of leading instants, on which the draws of the others do not depend.
        block_frames: the number of frames in the whole block.
        numbers: the indices of these frames within the block.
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
            _, frames = key
            return attrs.evolve(self, numbers=self.numbers[frames])
        first = (key.start or 0) if isinstance(key, slice) else key
        is_all_drawn = "_all" in vars(self)
        if first < self.split or is_all_drawn:
            return self._all[key]
        if isinstance(key, slice):
            start, stop, step = key.indices(len(self))
            return self._from_split[start - self.split : stop - self.split : step]
        instant: Array = self._from_split[key - self.split]
        return instant

    def frames_that_fit(self, instant: int) -> int:
        """Count the frames that fit in memory at once, if the channel at `instant` is needed."""
        instants, users, antennas = self.frame_shape
        if instant >= self.split:
            instants -= self.split
        return max(1, CHUNK_VALUES // (instants * users * antennas))

    def chunks(self, with_past: bool) -> Iterator[Array]:
        """Yield the channels in consecutive chunks of frames, with or without the past instants."""
        size = self.frames_that_fit(0 if with_past else self.split)
        for start in range(0, len(self.numbers), size):
            yield self.draw(with_past, self.numbers[start : start + size])

    def as_in_block(self, observe: Callable[[Array], Array], values: Array) -> Array:
        """Apply a random function to these frames, as if it were applied to their whole block.

        `observe` takes a whole block, such as a feedback model does. Each frame of `values` is put
        at its place in the block, and so gets its own random numbers. The other places are filled
        with copies, which is harmless, since no frame's result depends on another frame.
        """
        block = np.repeat(values[..., :1], self.block_frames, axis=-1)
        block[..., self.numbers] = values
        block.flags.writeable = False
        observed = observe(block).take(self.numbers, axis=-1)
        observed.flags.writeable = False
        return observed

    @cached_property
    def _all(self) -> Array:
        """The channels of these frames at all instants."""
        return self.draw(True, self.numbers)

    @cached_property
    def _from_split(self) -> Array:
        """The channels of these frames without the past, which is the instants before `split`."""
        return self.draw(False, self.numbers)


Channels: TypeAlias = Array | DeferredChannels


def is_too_large(shape: tuple[int, ...]) -> bool:
    """Tell whether channels of this shape have more values than one chunk may hold."""
    return math.prod(shape) > CHUNK_VALUES


def of_frames(channels: Channels, frames: Array | slice) -> Channels:
    """Select some frames of a block's channels, by their indices or by a slice.

    A large selection, as when each fade is repeated many times, is copied only when it is read.
    """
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
