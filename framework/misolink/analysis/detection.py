"""Detecting again from a stored trace."""

import numpy as np
from misolink.storage.links import measured, stored_link
from misolink.storage.blocks import frame_shapes
from misolink.arrays import largest_gain
from misolink.parts.part import Spec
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


def redetect(trace: Trace, receiver: Spec[Receiver]) -> Point:
    """What another receiver makes of the traced samples, with every metric measured.

    Args:
        receiver: a `Receiver` or its short name.
    """
    chosen, setup = _fitted(trace, receiver)
    curve = Curve.empty(setup, (trace.point.snr_db,))
    for geometry, link in _links(trace, chosen, setup):
        curve.set_design(0, geometry, link.design)
        curve.add(0, geometry, tally(setup, link))
    curve.stopped[0] = "frames"
    return Point(curve, 0)


def redetect_blocks(trace: Trace, receiver: Spec[Receiver]) -> Iterator[dict[str, Array]]:
    """Another receiver's `estimates`, `sinr`, `rates` and, with QAM, `bit_errors`, block by block.

    The arrays have the shapes of the trace's datasets, frame axis first. Common streams add
    the same names with `common_` before them.
    """
    chosen, setup = _fitted(trace, receiver)
    kinds = ("estimates", "sinr", "rates", "bit_errors")
    names = [name for name in frame_shapes(setup) if name.removeprefix("common_") in kinds]
    for _, link in _links(trace, chosen, setup):
        yield {name: np.moveaxis(measured(link, name), -1, 0) for name in names}


def _fitted(trace: Trace, given: Spec[Receiver]) -> tuple[Receiver, Setup]:
    receiver = resolve("receiver", Receiver, given)
    name = short_name(receiver)
    check_fit(receiver, trace.point.layout, trace.point.scheme)
    metrics = [metric for metric in METRICS if trace.point.setup.bits or metric != "bicm"]
    changes = {"receiver": name, "achievable": receiver.achievable, "metrics": metrics}
    return receiver, attrs.evolve(trace.point.setup, **changes)


def _links(trace: Trace, receiver: Receiver, setup: Setup) -> Iterator[tuple[int, Link]]:
    gains = [largest_gain(covariances) for covariances in trace.covariances]
    for block in trace.store.intact():
        design = trace.point.design(block.geometry)
        link = stored_link(setup, design, receiver, block, gains[block.geometry])
        yield block.geometry, link
        link.close()
