"""The traces of an unfinished run, which are stored in numbered files called parts.

A part is written once and never changed, and it records which blocks it holds. So if a part is
lost, its blocks can be simulated again and stored in a later part.
"""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import h5py

from misolink.io.runfile.blocks import Block
from misolink.io.runfile.hdf5 import DamagedFileError, Sealed, Sink
from misolink.io.runfile.reading import Folder
from misolink.io.runfile.segments import (
    Segment,
    TraceKey,
    check_segment,
    join_segments,
    segments_in,
    trace_group,
    write_blocks,
)
from misolink.metrics.curve import Curve

PART_BYTES = 24_000_000


class TraceParts:
    """A writer that collects traced blocks in memory, and stores them one part file at a time.

    Args:
        seal: opens a new file for writing, such that it appears whole or not at all.

    Attributes:
        count: the number of parts written so far.
        segments: for each trace, the segments that those parts hold.
    """

    def __init__(self, folder: Folder, seal: Callable[[Path], Sealed]) -> None:
        self.count = 0
        self.segments: dict[TraceKey, list[Segment]] = defaultdict(list)
        self._folder = folder
        self._seal = seal
        self._next_block: dict[TraceKey, int] = defaultdict(int)
        # The blocks that are not yet written, and the number of the first of them in its trace.
        self._waiting: dict[TraceKey, tuple[int, list[Block]]] = {}
        self._waiting_bytes = 0

    def survey(self, curves: Sequence[Curve]) -> list[str]:
        """Test the checksums of all saved trace files, and rebuild `segments` from intact ones.

        A damaged part is replaced by an empty file. Return a message for each such part.
        """
        self.segments.clear()
        self._next_block.clear()
        problems = []
        for number in range(self.count):
            path = self._folder.part(number)
            try:
                segments = segments_in(path)
                for (curve, _), segment in segments.items():
                    check_segment(segment, curves[curve].setup)
            except DamagedFileError as error:
                problems.append(str(error))
                with self._seal(path):
                    pass
                continue
            for key, segment in segments.items():
                self._register(key, segment)
        return problems

    def missing(self, key: TraceKey, blocks: int) -> tuple[int, ...]:
        """Return the numbers, below `blocks`, of a trace's blocks that no saved file holds."""
        stored: set[int] = set()
        for segment in self.segments.get(key, ()):
            stored.update(range(segment.first_block, segment.end_block))
        return tuple(number for number in range(blocks) if number not in stored)

    def add(self, key: TraceKey, block: Block, number: int | None = None) -> None:
        """Append a block to a trace, or with `number`, fill in a block that was missing."""
        if number is None:
            number = self._next_block[key]
        if key in self._waiting:
            first_block, waiting = self._waiting[key]
            if number != first_block + len(waiting):  # a segment cannot have a gap
                self.flush()
        _, waiting = self._waiting.setdefault(key, (number, []))
        waiting.append(block)
        self._next_block[key] = max(self._next_block[key], number + 1)
        self._waiting_bytes += sum(array.nbytes for array in block.arrays.values())
        if self._waiting_bytes > PART_BYTES:
            self.flush()

    def flush(self) -> None:
        """Write the traced blocks that are waiting in memory, if any, to a new part file."""
        if not self._waiting:
            return
        with self._new_part() as (file, sink):
            for key, (first_block, blocks) in self._waiting.items():
                group = self._new_segment(file, key, first_block, len(blocks))
                write_blocks(group, blocks, sink)
        self._waiting = {}
        self._waiting_bytes = 0

    def take_over(self, beginnings: dict[TraceKey, Segment], curves: Sequence[Curve]) -> None:
        """Copy the first blocks of traces from an earlier run's file into a new checkpoint file.

        A damaged segment is skipped, so that its blocks count as missing and are simulated again.
        """
        intact = {}
        for (curve, snr), segment in beginnings.items():
            with contextlib.suppress(DamagedFileError):
                check_segment(segment, curves[curve].setup)
                intact[curve, snr] = segment
        if not intact:
            return
        with self._new_part() as (file, sink):
            for (curve, snr), segment in intact.items():
                group = self._new_segment(file, (curve, snr), 0, segment.blocks)
                join_segments(group, curves[curve].setup, [segment], sink)

    @contextlib.contextmanager
    def _new_part(self) -> Iterator[tuple[h5py.File, Sink]]:
        """Open the next part file for writing, and count it once it is complete."""
        with self._seal(self._folder.part(self.count)) as opened:
            yield opened
        self.count += 1

    def _new_segment(
        self, file: h5py.File, key: TraceKey, first_block: int, blocks: int
    ) -> h5py.Group:
        """Create and register an empty HDF5 group in `file`, for some blocks of one trace."""
        group = file.create_group(trace_group(key))
        group.attrs["first_block"] = first_block
        self._register(key, Segment(self._folder.part(self.count), group.name, first_block, blocks))
        return group

    def _register(self, key: TraceKey, segment: Segment) -> None:
        self.segments[key].append(segment)
        self._next_block[key] = max(self._next_block[key], segment.end_block)
