"""From a simulated link to its stored block, and back."""

from functools import partial

import numpy as np

from misolink.arrays import Array, read_only
from misolink.coding.qam import constellation
from misolink.components.code import Code
from misolink.components.receiver import Receiver
from misolink.io.runfile import codewords
from misolink.io.runfile.blocks import Block, bit_places, frame_shapes
from misolink.link.chain import Link, Payload
from misolink.link.codewords import CodedLink, decoded_by
from misolink.metrics.curve import CurveSpec
from misolink.results.point import Point
from misolink.signals.csit import Csit

BY_STREAM = ("estimates", "sinr", "noise_gain", "bit_errors")


def measured(link: Link, name: str) -> Array:
    """What the receivers made of a block, as the dataset of that name has it, but frames last."""
    if name in BY_STREAM:
        return link.per_stream(getattr(link, name))
    if name.removeprefix("common_") in BY_STREAM:
        return link.per_user(getattr(link, name.removeprefix("common_")))
    values: Array = getattr(link, name)
    return values


def traced(setup: CurveSpec, link: Link, csit: Csit, frames: int, geometry: int) -> Block:
    """The first `frames` frames of a link."""
    active, payload, wanted = link.sent.active, link.payload, frame_shapes(setup)
    arrays = {
        "geometry": np.full(frames, geometry),
        "transmitted": link.sent.signal(payload.symbols),
        "noise": payload.noise,
        "symbols": payload.symbols * active,
        "active": active,
    }
    if payload.labels is not None:
        first_bit_highest = payload.labels * active << _unused_places(setup, link)
        arrays["bits"] = np.unpackbits(first_bit_highest[:, None], axis=1, count=bit_places(setup))
    if isinstance(link, CodedLink):
        arrays |= codewords.coded_arrays(setup, link)
    instants = range(len(csit.channels))
    if "reports" in wanted:
        arrays["reports"] = np.array([csit.report(index) for index in instants])
    if "current_reports" in wanted:
        slots = instants[link.layout.history :]
        arrays["current_reports"] = np.array([csit.report(index, current=True) for index in slots])
    arrays |= {name: measured(link, name) for name in wanted if name not in arrays}
    return Block.of(setup, arrays, link.sent.head(frames), payload.quantisation[:, :frames])


def stored_link(
    point: Point, receiver: Receiver, block: Block, path_gain: float = 1.0, code: Code | None = None
) -> Link:
    """The link of a traced block, with the samples that were received then.

    A coded one is decoded again by `code`; without it, the stored decisions stand.
    """
    setup, design = point.setup, point.design(block.geometry)
    qam, h = constellation(setup.modulation), read_only(block.frames_last("channel"))

    def payload() -> Payload:
        labels = None
        if bit_places(setup):
            labels = np.packbits(block.frames_last("bits"), axis=1)[:, 0] >> _unused_places(
                setup, link
            )
        symbols, noise = block.frames_last("symbols"), block.frames_last("noise")
        return Payload(symbols, labels, noise, block.quantisation())

    link = Link(setup.layout, design, receiver, qam, block.transmission(), h, payload, path_gain)
    if symbols := setup.code_symbols:
        mcs = point.curve.mcs[point.index, block.geometry]
        decode = partial(codewords.stored_decisions, block, setup, mcs)
        if code is not None:
            decode = partial(decoded_by, codewords.stream_codes(code, symbols, mcs), symbols)
        link = CodedLink.of(
            link, symbols, mcs, codewords.stored_messages(block, symbols, mcs), decode
        )
    link.received = read_only(block.frames_last("received"))
    return link


def _unused_places(setup: CurveSpec, link: Link) -> Array:
    """The bits of a byte that each stream's labels leave free."""
    bits = link.mcs[:, :1] if isinstance(link, CodedLink) else setup.bits
    return np.array(8 - bits, np.uint8)
