"""Joining what a scheme sent in chunks of frames, for a block too large for one pass."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from misolink.arrays import Array
from misolink.signals.forms import Weight
from misolink.signals.transmission import BeamTerm, Transmission

SAMPLE_VALUES = 2**23  # the most complex numbers in a chunk's channel samples, which take 134 MB

# The key that matches a term across chunks: its streams, and the number of earlier terms in its
# slot that have the same streams.
TermKey = tuple[tuple[int, ...], int]


class TooManyFrames(BaseException):
    """The exception that stops a scheme's `transmit`, to run it again on `frames` frames at a time.

    It does not derive from `Exception`, so that the scheme's own `except` clauses let it pass.
    """

    def __init__(self, frames: int) -> None:
        self.frames = frames


def join_chunks(chunks: Sequence[Transmission]) -> Transmission:
    """Join the transmissions of consecutive chunks of frames into that of the whole block.

    A term or a description that a chunk lacks is zero in that chunk's frames.
    """
    first = chunks[0]
    sizes = [chunk.frames for chunk in chunks]
    slots = []
    for slot in range(len(first.slots)):
        by_chunk = [chunk.slots[slot] for chunk in chunks]
        slots.append(_join_slot(by_chunk, sizes, first.antennas))
    described = []
    for row in range(max(len(chunk.described) for chunk in chunks)):
        weights = [chunk.described[row] if row < len(chunk.described) else {} for chunk in chunks]
        described.append(_join_weights(weights, sizes))
    return Transmission(
        slots=slots,
        streams=first.streams,
        antennas=first.antennas,
        frames=sum(sizes),
        described=described,
        conjugated={slot for chunk in chunks for slot in chunk.conjugated},
        assumed_exact=any(chunk.assumed_exact for chunk in chunks),
        noise_streams=first.noise_streams,
        read_geometry=any(chunk.read_geometry for chunk in chunks),
    )


def _join_slot(
    by_chunk: Sequence[list[BeamTerm]], sizes: list[int], antennas: int
) -> list[BeamTerm]:
    """Join one slot's beams and weights across chunks, which have `sizes` frames each."""
    keyed = [_terms_by_key(terms) for terms in by_chunk]
    absent = BeamTerm(np.zeros(antennas, complex), {})
    joined = []
    for key in dict.fromkeys(key for terms in keyed for key in terms):
        terms = [chunk.get(key, absent) for chunk in keyed]
        direction = _join_values([term.direction for term in terms], sizes, (antennas,))
        joined.append(BeamTerm(direction, _join_weights([term.weights for term in terms], sizes)))
    return joined


def _terms_by_key(terms: list[BeamTerm]) -> dict[TermKey, BeamTerm]:
    """Key a slot's beam terms by the streams that they carry, to match them between chunks."""
    seen: Counter[tuple[int, ...]] = Counter()
    keyed = {}
    for term in terms:
        streams = tuple(term.weights)
        keyed[streams, seen[streams]] = term
        seen[streams] += 1
    return keyed


def _join_weights(by_chunk: Sequence[dict[int, Weight]], sizes: list[int]) -> dict[int, Weight]:
    """Join the streams' weights on one beam across chunks. A constant weight stays a number."""
    joined: dict[int, Weight] = {}
    for stream in dict.fromkeys(stream for weights in by_chunk for stream in weights):
        values = _join_values([np.asarray(chunk.get(stream, 0)) for chunk in by_chunk], sizes, ())
        joined[stream] = values if values.ndim else values.item()
    return joined


def _join_values(by_chunk: list[Array], sizes: list[int], shape: tuple[int, ...]) -> Array:
    """Join the chunks' values along the frame axis, unless they are one and the same constant.

    A chunk's values have `shape` if they are constant, and otherwise a frame axis after that.
    """
    first = by_chunk[0]
    if first.shape == shape and all(np.array_equal(first, values) for values in by_chunk):
        return first
    wide = [
        np.broadcast_to(values.reshape(*shape, -1), (*shape, size))
        for values, size in zip(by_chunk, sizes, strict=True)
    ]
    return np.concatenate(wide, axis=-1)
