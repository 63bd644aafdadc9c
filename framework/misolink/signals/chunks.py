"""Running a scheme on a block in chunks of frames, and joining what it sent in each."""

from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from misolink.arrays import Array
from misolink.signals.forms import Weight
from misolink.signals.transmission import BeamTerm, Transmission

SAMPLE_VALUES = 2**23  # the complex numbers of a chunk's channel samples, which take 134 MB

# A term's streams, and how many earlier terms of its slot have the same.
TermKey = tuple[tuple[int, ...], int]


class TooManyFrames(BaseException):
    """Ends a scheme's `transmit`, so that it can run again on `frames` frames at a time.

    It is no `Exception`, which the scheme might catch.
    """

    def __init__(self, frames: int) -> None:
        self.frames = frames


def join_chunks(chunks: Sequence[Transmission]) -> Transmission:
    """Join consecutive chunks of frames. A term that a chunk lacks is zero in it."""
    sizes = [chunk.frames for chunk in chunks]
    antennas = chunks[0].antennas
    slots = zip(*(chunk.slots for chunk in chunks), strict=True)
    described = zip_longest(*(chunk.described for chunk in chunks), fillvalue={})
    return Transmission(
        slots=[_join_slot(slot, sizes, antennas) for slot in slots],
        streams=chunks[0].streams,
        antennas=antennas,
        frames=sum(sizes),
        described=[_join_weights(weights, sizes) for weights in described],
        conjugated={slot for chunk in chunks for slot in chunk.conjugated},
        assumed_exact=any(chunk.assumed_exact for chunk in chunks),
        noise_streams=chunks[0].noise_streams,
        read_geometry=any(chunk.read_geometry for chunk in chunks),
    )


def _join_slot(
    by_chunk: Sequence[list[BeamTerm]], sizes: list[int], antennas: int
) -> list[BeamTerm]:
    keyed = [_keyed(terms) for terms in by_chunk]
    absent = BeamTerm(np.zeros(antennas, complex), {})
    joined = []
    for key in dict.fromkeys(key for terms in keyed for key in terms):
        terms = [own.get(key, absent) for own in keyed]
        direction = _join_values([term.direction for term in terms], sizes, (antennas,))
        joined.append(BeamTerm(direction, _join_weights([term.weights for term in terms], sizes)))
    return joined


def _keyed(terms: list[BeamTerm]) -> dict[TermKey, BeamTerm]:
    seen: Counter[tuple[int, ...]] = Counter()
    keyed = {}
    for term in terms:
        streams = tuple(term.weights)
        keyed[streams, seen[streams]] = term
        seen[streams] += 1
    return keyed


def _join_weights(by_chunk: Sequence[dict[int, Weight]], sizes: list[int]) -> dict[int, Weight]:
    joined: dict[int, Weight] = {}
    for stream in dict.fromkeys(stream for weights in by_chunk for stream in weights):
        values = _join_values([np.asarray(own.get(stream, 0)) for own in by_chunk], sizes, ())
        joined[stream] = values if values.ndim else values.item()
    return joined


def _join_values(by_chunk: list[Array], sizes: list[int], shape: tuple[int, ...]) -> Array:
    """Join values of `shape`, or with a frame axis. One that never changes gets no such axis."""
    first = by_chunk[0]
    if first.shape == shape and all(np.array_equal(first, values) for values in by_chunk):
        return first
    wide = [
        np.broadcast_to(values.reshape(*shape, -1), (*shape, size))
        for values, size in zip(by_chunk, sizes, strict=True)
    ]
    return np.concatenate(wide, axis=-1)
