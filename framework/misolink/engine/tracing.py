"""From a simulated link to the values that its trace stores."""

import numpy as np

from misolink.io.runfile.blocks import Block, bit_places, frame_shapes
from misolink.link.datasets import dataset_values
from misolink.link.measurement import Link
from misolink.metrics.spec import CurveSpec
from misolink.signals.csit import Csit


def traced(setup: CurveSpec, link: Link, csit: Csit, frames: int, geometry: int) -> Block:
    """The first `frames` frames of a link."""
    active, payload, wanted = link.sent.active, link.payload, frame_shapes(setup)
    arrays = {
        "geometry": np.full(frames, geometry),
        "transmitted": link.sent.signal(payload.all_symbols),
        "noise": payload.noise,
        "symbols": payload.symbols * active,
        "active": active,
    }
    if payload.noise_symbols is not None:
        arrays["noise_symbols"] = payload.noise_symbols
    if payload.labels is not None:
        bits = link.codewords.mcs[:, :1] if link.codewords else setup.bits
        first_bit_highest = payload.labels * active << np.array(8 - bits, np.uint8)
        arrays["bits"] = np.unpackbits(first_bit_highest[:, None], axis=1, count=bit_places(setup))
    instants = range(len(csit.channels))
    csit = csit.of_frames(slice(frames))
    if "reports" in wanted:
        arrays["reports"] = np.array([csit.report(index) for index in instants])
    if "current_reports" in wanted:
        slots = instants[link.layout.history :]
        arrays["current_reports"] = np.array([csit.report(index, current=True) for index in slots])
    rest = (name for name in wanted if name not in arrays)
    arrays |= {name: dataset_values(link, name, bit_places(setup)) for name in rest}
    return Block.of(
        setup, arrays, link.sent.of_frames(slice(frames)), payload.quantisation[:, :frames]
    )
