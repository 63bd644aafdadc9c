"""Receiving a block of many slots in chunks of frames."""

from collections.abc import Callable

from misolink.link.draws import Draws
from misolink.link.measurement import Link
from misolink.metrics.curve import BlockSums
from misolink.metrics.spec import CurveSpec
from misolink.signals import deferred
from misolink.signals.transmission import Transmission


def frames_that_fit(setup: CurveSpec, values: int) -> int:
    """Count the frames of a chunk, in whole codewords, if each frame has so many values."""
    length = setup.code_symbols or 1
    return max(1, deferred.CHUNK_VALUES // (values * length)) * length


def chunk_frames(setup: CurveSpec, frames: int, send: Callable[[], Transmission]) -> int:
    """Choose a chunk in which the channels fit, and so do all users' gains of all beams."""
    layout = setup.layout
    most_terms = layout.slots * max(setup.antennas, len(layout.stream_names))
    if layout.slots == 1 or frames <= frames_that_fit(setup, layout.users * most_terms):
        return frames
    terms = sum(len(slot) for slot in send().slots)
    return frames_that_fit(setup, layout.users * max(layout.slots * setup.antennas, terms))


def tally_in_chunks(
    tally: Callable[[Link, int, range], BlockSums],
    link_of: Callable[[Draws], Link],
    draws: Draws,
    block: range,
    size: int,
) -> BlockSums:
    """Sum a block, whose frames have the numbers in `block`, `size` frames at a time."""
    chunks = []
    for offset in range(0, len(block), size):
        link = link_of(draws.of_chunk(slice(offset, offset + size)))
        chunks.append(tally(link, block.start + offset, block))
        link.close()
    return BlockSums.of_chunks(chunks)
