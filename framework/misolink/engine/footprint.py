"""What a run must hold in memory, estimated before any of it is allocated."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from misolink.capacity import require_memory
from misolink.engine.case import block_size
from misolink.engine.chunks import frames_that_fit
from misolink.engine.probes import PROBE_FRAMES
from misolink.engine.run_options import RunOptions
from misolink.io.runfile.blocks import bytes_per_frame
from misolink.metrics.curve import STORED, SUMMED, array_shapes
from misolink.metrics.spec import CurveSpec

COMPLEX_BYTES = 16
PROBE_COPIES = 3  # of a probe's channels, while it runs
TRACE_COPIES = 4  # of a traced block, on its way to the file


class Need(NamedTuple):
    """Bytes of memory, what they are for, and how a user gets by with fewer."""

    size: float
    what: str
    remedy: str


def check_footprint(setups: Sequence[CurveSpec], settings: RunOptions) -> None:
    """Refuse a run whose results and largest block do not fit in memory."""
    passing = [need for setup in setups for need in (_block(setup, settings), _probe(setup))]
    _require(_results(setups, settings, STORED), max(passing))


def check_file_footprint(setups: Sequence[CurveSpec], settings: RunOptions) -> None:
    """Refuse a planned run for which there is no room to write a file as well."""
    # A file also keeps the sums from before a last block that is cut short.
    rewound = [
        setup
        for setup in setups
        if settings.frames > block_size(setup) and settings.frames % block_size(setup)
    ]
    _require(_results(rewound, settings, SUMMED), max(_trace(setup, settings) for setup in setups))


def _require(lasting: Need, passing: Need) -> None:
    cause = max(lasting, passing)
    require_memory(lasting.size + passing.size, cause.what, cause.remedy)


def _results(setups: Sequence[CurveSpec], settings: RunOptions, names: Collection[str]) -> Need:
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


def _block(setup: CurveSpec, settings: RunOptions) -> Need:
    """Estimate a chunk's channels, with any estimates, and the gains, noise and samples."""
    layout = setup.layout
    per_frame = layout.slots * layout.users * setup.antennas
    frames = min(settings.frames, block_size(setup), frames_that_fit(setup, per_frame))
    values = setup.antennas + 1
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


def _probe(setup: CurveSpec) -> Need:
    layout = setup.layout
    instants = layout.history + layout.slots
    values = instants * layout.users * setup.antennas
    return Need(
        PROBE_COPIES * PROBE_FRAMES * values * COMPLEX_BYTES,
        f"{setup.scheme}: the channels of {instants:,} instants, {layout.users:,} users and "
        f"{setup.antennas:,} antennas",
        "use fewer slots, history, users or antennas",
    )


def _trace(setup: CurveSpec, settings: RunOptions) -> Need:
    frames = min(settings.traced(0, setup.geometries, setup.code_symbols), block_size(setup))
    return Need(
        TRACE_COPIES * frames * bytes_per_frame(setup),
        f"{setup.scheme}: the {frames:,} traced frames of one block",
        "lower trace_frames",
    )
