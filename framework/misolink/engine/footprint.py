"""Estimating the memory that a run needs, to refuse the run before anything large is allocated."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from misolink.capacity import require_memory
from misolink.engine.blocks import block_size, frames_that_fit
from misolink.engine.probes import PROBE_FRAMES
from misolink.engine.run_options import RunOptions
from misolink.io.runfile.blocks import bytes_per_frame
from misolink.metrics.curve import STORED, SUMMED, array_shapes
from misolink.metrics.spec import CurveSpec

COMPLEX_BYTES = 16
PROBE_COPIES = 3  # a running probe holds its channels this many times
TRACE_COPIES = 4  # a traced block is held this many times on its way to the file


class Need(NamedTuple):
    """A need for memory: its size in bytes, what it is for, and how a user can reduce it."""

    size: float
    what: str
    remedy: str


def check_footprint(setups: Sequence[CurveSpec], settings: RunOptions) -> None:
    """Refuse a run whose results and largest block do not fit in memory."""
    temporary = []
    for setup in setups:
        temporary.append(_block_need(setup, settings))
        temporary.append(_probe_need(setup))
    _require(_results_need(setups, settings, STORED), max(temporary))


def check_file_footprint(setups: Sequence[CurveSpec], settings: RunOptions) -> None:
    """Refuse a planned run if the further memory that writing its file takes is not available."""
    # A run with a file keeps a copy of its sums from before a short last block.
    with_short_block = []
    for setup in setups:
        if settings.frames > block_size(setup) and settings.frames % block_size(setup):
            with_short_block.append(setup)
    largest_trace = max(_trace_need(setup, settings) for setup in setups)
    _require(_results_need(with_short_block, settings, SUMMED), largest_trace)


def _require(lasting: Need, temporary: Need) -> None:
    """Raise InputError unless both amounts of memory fit at once, naming the larger one."""
    cause = max(lasting, temporary)
    require_memory(lasting.size + temporary.size, cause.what, cause.remedy)


def _results_need(
    setups: Sequence[CurveSpec], settings: RunOptions, names: Collection[str]
) -> Need:
    """Compute the memory that the result arrays with these `names` take over the whole run."""
    size = 0
    for setup in setups:
        shapes = array_shapes(setup, len(settings.snr_db))
        for name in names:
            size += math.prod(shapes[name]) * np.dtype(STORED[name].dtype).itemsize
    points = len(setups) * len(settings.snr_db)
    geometries = max((setup.geometries for setup in setups), default=0)
    return Need(
        size,
        f"the designs and sums of {points:,} points in {geometries:,} geometries",
        "use fewer geometries, SNRs, schemes or sweep values in one run",
    )


def _block_need(setup: CurveSpec, settings: RunOptions) -> Need:
    """Estimate the memory for one chunk of a block: its channels, estimates, gains and samples."""
    layout = setup.layout
    per_frame = layout.slots * layout.users * setup.antennas
    frames = min(settings.frames, block_size(setup), frames_that_fit(setup, per_frame))
    values = setup.antennas + 1  # for each slot, user and frame
    if setup.pilot_symbols:
        values += 2 * setup.antennas
    if setup.modulation != "gaussian":
        values += 2
    return Need(
        layout.slots * layout.users * values * frames * COMPLEX_BYTES,
        f"{setup.scheme}: the channels of {layout.slots:,} slots and {layout.users:,} users in "
        f"{frames:,} frames at once",
        f"use fewer slots or users{', or shorter codewords' if setup.code else ''}",
    )


def _probe_need(setup: CurveSpec) -> Need:
    """Estimate the memory for the channels on which a scheme is tried out before the run."""
    layout = setup.layout
    instants = layout.history + layout.slots
    values = instants * layout.users * setup.antennas
    return Need(
        PROBE_COPIES * PROBE_FRAMES * values * COMPLEX_BYTES,
        f"{setup.scheme}: the channels of {instants:,} instants, {layout.users:,} users and "
        f"{setup.antennas:,} antennas",
        "use fewer slots, history, users or antennas",
    )


def _trace_need(setup: CurveSpec, settings: RunOptions) -> Need:
    """Estimate the memory for the traced frames of one block."""
    frames = min(settings.traced_frames(setup, 0), block_size(setup))
    return Need(
        TRACE_COPIES * frames * bytes_per_frame(setup),
        f"{setup.scheme}: the {frames:,} traced frames of one block",
        "lower trace_frames",
    )
