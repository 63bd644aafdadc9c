"""The transmission of a single slot as one stack of beams, so that one product gives all gains."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import attrs
import numpy as np

from misolink.arrays import Array, abs2
from misolink.signals.forms import Weight

# Up to this many multiplications per frame, passes over the frame axis beat a matrix product.
FEW_PRODUCTS = 100
GAINS_AT_ONCE = 2**15  # the most gains in one chunk of frames, which keeps temporary arrays small


class Gains(NamedTuple):
    """The power with which each user hears each beam, in one chunk of a block's frames.

    Attributes:
        frames: the chunk's place in the block.
        powers: |h^H beam|^2, shape (users, beams, frames).
        streams: the stream that each beam belongs to, shape (beams, frames). It is None if the
            beams are those of all streams, in order.
    """

    frames: slice
    powers: Array
    streams: Array | None


@attrs.frozen(slots=False, eq=False)
class StreamBeams:
    """The beam of each stream in a slot, with x the sum of sqrt(level) * beam * symbol.

    Attributes:
        beams: shape (streams, antennas, frames), or 1 in place of frames if they never change.
        energies: the squared norms of the beams, shape (streams, frames or 1).
        level: a factor on the power of all streams, so that all SNRs can share the beams.
    """

    beams: Array
    energies: Array
    level: float = 1

    @classmethod
    def of(
        cls, terms: Sequence[tuple[Array, dict[int, Weight]]], shape: tuple[int, int, int]
    ) -> Self:
        """Build each stream's beam as the sum of direction * weight over a slot's terms.

        `shape` is that of the attribute `beams`.
        """
        streams, antennas, frames = shape
        if any(direction.ndim > 1 and direction.flags.f_contiguous for direction, _ in terms):
            # The scheme keeps each frame's beams together, and so will the product.
            beams = np.zeros((frames, streams, antennas), complex).transpose(1, 2, 0)
        else:
            beams = np.zeros(shape, complex)
        filled = set()
        for direction, weights in terms:
            direction = direction.reshape(antennas, -1)
            for stream, weight in weights.items():
                if stream in filled:
                    beams[stream] += direction * weight
                else:
                    np.multiply(direction, weight, out=beams[stream])
                    filled.add(stream)
        energies = np.einsum("smf,smf->sf", beams.real, beams.real)
        energies += np.einsum("smf,smf->sf", beams.imag, beams.imag)
        return cls(beams, energies)

    def gains(self, channels: Array) -> Iterator[Gains]:
        """Yield the power gains |h^H beam|^2, without `level`, for one chunk of frames at a time.

        `channels` is h, shape (users, antennas, frames).
        """
        beams, streams = self._packed
        users, _, frames = channels.shape
        step = max(GAINS_AT_ONCE // (users * len(beams)), 1)
        for start in range(0, frames, step):
            chunk = slice(start, start + step)
            chunk_beams = beams[..., chunk] if beams.shape[2] > 1 else beams
            powers = abs2(conjugate_gains(channels[..., chunk], chunk_beams))
            chunk_streams = None if streams is None else streams[:, chunk]
            yield Gains(chunk, powers, chunk_streams)

    @cached_property
    def _packed(self) -> tuple[Array, Array | None]:
        """The beams without those that are off, if most are, and the stream of each kept beam.

        If all beams are kept, None takes the place of the streams.
        """
        if self.energies.all():
            return self.beams, None
        is_off = self.energies == 0
        most_on = max(len(is_off) - int(is_off.sum(axis=0).min()), 1)
        if is_off.shape[1] == 1 or 2 * most_on > len(is_off):
            return self.beams, None
        streams = np.argsort(is_off, axis=0, kind="stable")[:most_on]
        return np.take_along_axis(self.beams, streams[:, None], axis=0), streams


def conjugate_gains(channels: Array, beams: Array) -> Array:
    """Compute beam^H h for each user, beam and frame. Shape (users, beams, frames).

    Args:
        channels: h, shape (users, antennas, frames).
        beams: shape (beams, antennas, frames), or 1 in place of frames.
    """
    users, antennas, _ = channels.shape
    is_thin = min(users, antennas, len(beams)) < 3
    gains: Array
    if beams.shape[2] == 1:
        gains = beams[..., 0].conj() @ channels
    elif is_thin or users * antennas * len(beams) <= FEW_PRODUCTS:
        gains = np.empty((len(channels), len(beams), channels.shape[2]), complex)
        for index, beam in enumerate(beams):
            np.sum(channels * beam.conj(), axis=1, out=gains[:, index])
    else:
        rows = np.ascontiguousarray(channels.transpose(2, 0, 1))
        columns = np.conjugate(beams.transpose(2, 0, 1), order="C").swapaxes(1, 2)
        gains = (rows @ columns).transpose(1, 2, 0)
    return gains
