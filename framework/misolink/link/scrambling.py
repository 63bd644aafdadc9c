"""Whether coded streams need scrambling.

If another stream with the same MCS arrives in phase over a whole codeword, its interference is
itself a codeword, and the decoder may take that for the one that was sent. Where the phase between
them changes from frame to frame, fading does the scrambling.
"""

from collections.abc import Iterator

import numpy as np

from misolink.arrays import Array, ratio
from misolink.coding.mcs import McsTable
from misolink.components.context import Context
from misolink.link.codewords import with_losses
from misolink.link.measurement import Link
from misolink.link.mmse import MmseSic
from misolink.signals.layout import Design

IN_PHASE = 0.4  # of the wanted amplitude; the BLER begins to rise at about 0.5
SAFE_BITS = 2  # per symbol; so many need an SINR at which no interferer is that strong
FRAMES, BATCH = 2048, 999  # of design channels
SERIAL_WORDS = 32


def needs_scrambling(
    table: McsTable, context: Context, design: Design, mcs: Array, serial: bool
) -> bool:
    """`mcs` is each stream's. With `serial`, a codeword's frames depend on each other."""
    on = mcs[:, 0] > 0
    exposed = mcs[on & (mcs[:, 1] < SAFE_BITS * table.symbols)]
    if len(np.unique(exposed, axis=0)) == len(exposed):
        return False
    if table.fades < table.symbols:  # any two streams are in phase in some fades
        return True
    if serial:
        csit = context.real_sample(SERIAL_WORDS * table.symbols, BATCH, table.symbols)
    else:
        csit = context.sample(max(2 * context.antennas, FRAMES), BATCH)
    link = Link.of(context.transmitter, design, csit, MmseSic(), on)
    parts = _in_phase(link, mcs, table.symbols, SERIAL_WORDS if serial else 1)
    found = any(part.max() > IN_PHASE for part in parts)
    link.close()
    return found


def _in_phase(link: Link, mcs: Array, symbols: int, words: int) -> Iterator[Array]:
    """For each stream and each interferer like it: Re w^H a in each word, weighted by the SINR.

    It is 0 in a word that is beyond the capacity, and so is lost either way.
    """

    def means(values: Array) -> Array:
        by_word: Array = values.reshape(words, -1).mean(axis=1)
        return by_word

    for step, stage in link.stages.items():
        view = with_losses(stage.view, np.zeros((len(step.streams), link.frames), bool))
        found = view.detection(stage.receiver)
        assert found.weights is not None
        for stream, weights, sinr in zip(step.streams, found.weights, found.sinr, strict=True):
            decodable = means(np.log2(1 + sinr)) > mcs[stream, 1] / symbols
            for other, column in enumerate(view.columns):
                cancelled = step.streams.start <= other <= stream
                if column and not cancelled and (mcs[other] == mcs[stream]).all():
                    leak = sum((weights[slot].conj() * gain).real for slot, gain in column.items())
                    yield ratio(means(sinr * leak), means(sinr)) * decodable
