"""What a code adds to a run: its checks, and each design's modulations and code rates."""

import numpy as np

from misolink.arrays import Array, complex_normal
from misolink.coding.adaptation import Sample, adapt
from misolink.coding.mcs import McsTable
from misolink.coding.qam import ADAPTIVE, MODULATIONS
from misolink.components.code import Code
from misolink.components.context import Context
from misolink.components.receiver import Receiver
from misolink.errors import InputError
from misolink.link.chain import Link, Payload
from misolink.link.codewords import genie_sinr
from misolink.signals.layout import Design

DESIGN_FRAMES = 16_384  # their mean is six times as steady as that of a word of 500
FIRST_BATCH = 1000  # of design channels, far from those that a design has been fitted to


def checked_mcs_table(code: Code | None, modulation: str, frames: int) -> McsTable | None:
    """What the streams of a run may use; None without a code."""
    if code is None:
        if modulation == ADAPTIVE:
            raise InputError("adaptive modulation needs a code without a rate, such as nr-ldpc")
        return None
    if modulation == "gaussian":
        raise InputError(
            "Gaussian symbols carry no bits for a code. Set modulation to a QAM, such as 16qam, "
            "or to adaptive with a code that has no rate"
        )
    mcs_table = McsTable(code, MODULATIONS.get(modulation, 0))
    words, left = divmod(frames, mcs_table.symbols)
    if left:
        counts = " or ".join(
            f"{count * mcs_table.symbols:,}" for count in (words, words + 1) if count
        )
        raise InputError(
            f"a codeword takes {mcs_table.symbols:,} frames, so {left:,} of the {frames:,} frames "
            f"fill no codeword. Use {counts} frames, or change the code's symbols"
        )
    return mcs_table


def chosen_mcs(mcs_table: McsTable, context: Context, design: Design, receiver: Receiver) -> Array:
    """Each stream's bits per symbol and per message, (streams, 2), from design channels alone."""
    layout = context.layout
    size = max(2 * context.antennas, min(8192, 65_536 // context.antennas))
    batches = range(FIRST_BATCH, FIRST_BATCH + -(-DESIGN_FRAMES // size))

    def link(batch: int, on: Array) -> Link:
        csit = context.sample(size, batch)
        sent = context.transmitter.send(design, csit).only(on)
        refuse_descriptions(context.transmitter.name, len(sent.described))

        def payload() -> Payload:  # for a receiver whose SINRs depend on its samples
            symbols = complex_normal(context.rng, sent.streams, size)
            noise = complex_normal(context.rng, layout.slots, layout.users, size)
            return Payload(symbols, None, noise, np.zeros((0, size)))

        h = csit.channels[layout.history :]
        return Link(layout, design, receiver, None, sent, h, payload, context.path_gain)

    def sample(on: Array) -> Sample:
        each = [genie_sinr(link(batch, on)) for batch in batches]
        return Sample(np.hstack([seen.sinr for seen in each]), each[0].successive)

    every = np.ones(len(layout.stream_names), bool)
    has_power = np.zeros_like(every)
    for batch in batches:
        if not has_power.all():
            has_power |= link(batch, every).sent_frames > 0
    if mcs_table.is_adaptive:
        return adapt(mcs_table, layout, has_power, sample)
    return np.outer(has_power, next(iter(mcs_table.entries)))


def refuse_descriptions(scheme: str, descriptions: int) -> None:
    if descriptions:
        raise InputError(
            f"{scheme} multicasts descriptions, whose rate assumes ideal codes and quantisers; "
            "it has no uncoded symbols, so run it without QAM or a code"
        )
