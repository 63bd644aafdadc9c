"""Detecting again from a stored trace."""

from collections.abc import Iterator
from typing import Any

import attrs

from misolink.arrays import Array
from misolink.parts.fitted import check_fit
from misolink.parts.receiver import Receiver
from misolink.parts.registry import resolve, short_name
from misolink.receivers.link import Link
from misolink.results.curve import METRICS, Curve, Setup
from misolink.results.point import Point
from misolink.results.tally import tally
from misolink.storage.blocks import Block
from misolink.storage.trace import Trace


def redetect(trace: Trace, receiver: Any) -> Point:
    """What another receiver makes of the traced samples, with every metric measured.

    Args:
        receiver: a `Receiver` or its short name.
    """
    receiver, setup = _fitted(trace, receiver)
    curve = Curve.empty(setup, (trace.point.snr_db,))
    for geometry, link in _links(trace, receiver, setup):
        curve.set_design(0, geometry, link.design)
        curve.add(0, geometry, tally(link.setup, link))
    curve.stopped[0] = "frames"
    return Point(curve, 0)


def redetect_blocks(trace: Trace, receiver: Any) -> Iterator[dict[str, Array]]:
    """Another receiver's `estimates`, `sinr`, `rates` and, with QAM, `bit_errors`, block by block.

    The arrays have the shapes of the trace's datasets, frame axis first.
    """
    receiver, setup = _fitted(trace, receiver)
    names = ["estimates", "sinr", "rates"] + ["bit_errors"] * bool(setup.bits)
    for _, link in _links(trace, receiver, setup):
        yield {name: getattr(link, name).T for name in names}


def stored_link(trace: Trace, block: Block, receiver: Receiver, setup: Setup) -> Link:
    design = trace.point.design(block.geometry)
    return Link.stored(setup, design, receiver, block)


def _fitted(trace: Trace, given: Any) -> tuple[Receiver, Setup]:
    receiver = resolve("receiver", Receiver, given)
    name = short_name(receiver)
    check_fit(receiver, trace.point.layout, trace.point.scheme)
    metrics = [metric for metric in METRICS if trace.point.setup.bits or metric != "bicm"]
    changes = {"receiver": name, "achievable": receiver.achievable, "metrics": metrics}
    return receiver, attrs.evolve(trace.point.setup, **changes)


def _links(trace: Trace, receiver: Receiver, setup: Setup) -> Iterator[tuple[int, Link]]:
    for block in trace._intact():
        link = stored_link(trace, block, receiver, setup)
        yield block.geometry, link
        link.close()
