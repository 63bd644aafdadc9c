"""Which reports a scheme reads and which slots it conjugates, found by running a few frames."""

from functools import partial
from typing import NamedTuple

import numpy as np

from misolink.arrays import Array, complex_normal
from misolink.components.context import Context
from misolink.signals.csit import Csit
from misolink.signals.layout import Design
from misolink.signals.transmission import Transmission


class FrameUse(NamedTuple):
    """What a scheme does in a frame.

    Attributes:
        reports: the instant of each report that it reads, and whether that is current CSIT.
        conjugates: a slot that sends a stream's conjugate, with those that send the stream itself.
    """

    reports: set[tuple[int, bool]]
    conjugates: list[tuple[int, list[int]]]


def frame_use(context: Context) -> FrameUse:
    """Run a scheme with arbitrary beams and unit powers, before it has been designed."""
    rng = np.random.default_rng(0)
    layout = context.layout
    frames = context.transmitter.distinct_size(1)
    shape = context.users, context.antennas, frames
    reports: set[tuple[int, bool]] = set()

    def report(current: bool, instant: int) -> Array:
        reports.add((instant, current))
        h = complex_normal(np.random.default_rng(instant + 1), *shape)
        channels: Array = h * context.path_gain**0.5
        return channels

    beams = complex_normal(rng, context.users, context.antennas, layout.beams_per_user)
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    design = Design(beams, np.ones(len(layout.power_names)))
    # A scheme sees only the reports, so the true channels need take no memory.
    unread = np.broadcast_to(0j, (layout.history + layout.slots, *shape))
    csit = Csit(unread, partial(report, False), partial(report, True))
    try:
        sent = context.transmitter.send(context.completed(design), csit)
    except Exception:  # it needs a design of its own; if it is at fault, the run will say so
        return FrameUse(reports, [])
    return FrameUse(reports, _conjugates(sent))


def _conjugates(sent: Transmission) -> list[tuple[int, list[int]]]:
    plain_slots: dict[int, list[int]] = {}
    conjugated = []
    for slot, terms in enumerate(sent.slots):
        for stream in {stream for term in terms for stream in term.weights}:
            if slot in sent.conjugated:
                conjugated.append((slot, stream))
            else:
                plain_slots.setdefault(stream, []).append(slot)
    return [(slot, plain_slots[stream]) for slot, stream in conjugated if stream in plain_slots]
