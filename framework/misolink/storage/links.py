"""From a simulated link to its stored block, and back."""

import numpy as np

from misolink.arrays import Array, read_only
from misolink.coding.qam import constellation
from misolink.parts.receiver import Receiver
from misolink.receivers.link import Link, Payload
from misolink.results.curve import Setup
from misolink.signals.csit import Csit
from misolink.signals.layout import Design
from misolink.storage.blocks import Block, frame_shapes

BY_STREAM = ("estimates", "sinr", "noise_gain", "bit_errors")


def measured(link: Link, name: str) -> Array:
    """What the receivers made of a block, as the dataset of that name has it, but frames last."""
    if name in BY_STREAM:
        return link.per_stream(getattr(link, name))
    if name.removeprefix("common_") in BY_STREAM:
        return link.per_user(getattr(link, name.removeprefix("common_")))
    values: Array = getattr(link, name)
    return values


def traced(setup: Setup, link: Link, csit: Csit, frames: int, geometry: int) -> Block:
    """The first `frames` frames of a link."""
    active, payload, wanted = link.sent.active, link.payload, frame_shapes(setup)
    arrays = {
        "geometry": np.full(frames, geometry),
        "transmitted": link.sent.signal(payload.symbols),
        "noise": payload.noise,
        "symbols": payload.symbols * active,
        "active": active,
    }
    if link.qam and payload.labels is not None:
        arrays["bits"] = link.qam.to_bits(payload.labels * active).swapaxes(1, 2)
    instants = range(len(csit.channels))
    if "reports" in wanted:
        arrays["reports"] = np.array([csit.report(index) for index in instants])
    if "current_reports" in wanted:
        slots = instants[link.layout.history :]
        arrays["current_reports"] = np.array([csit.report(index, current=True) for index in slots])
    arrays |= {name: measured(link, name) for name in wanted if name not in arrays}
    return Block.of(setup, arrays, link.sent.head(frames), payload.quantisation[:, :frames])


def stored_link(
    setup: Setup, design: Design, receiver: Receiver, block: Block, path_gain: float = 1.0
) -> Link:
    """The link of a traced block, with the samples that were received then."""
    labels = None
    if setup.bits:
        labels = np.packbits(block.frames_last("bits"), axis=1)[:, 0] >> (8 - setup.bits)
    symbols, noise = block.frames_last("symbols"), block.frames_last("noise")
    payload = Payload(symbols, labels, noise, block.quantisation())
    qam, h = constellation(setup.modulation), read_only(block.frames_last("channel"))
    link = Link(setup.layout, design, receiver, qam, block.transmission(), h, lambda: payload, path_gain)
    link.received = read_only(block.frames_last("received"))
    return link
