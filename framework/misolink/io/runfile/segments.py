"""Where a trace lies on disk, and reading it by rows or by blocks."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError
from misolink.io.runfile.blocks import (
    PER_FRAME,
    Block,
    frame_shapes,
    runs,
    size_field,
    stored_names,
    tables,
)
from misolink.io.runfile.hdf5 import DamagedFileError, get, reading
from misolink.metrics.spec import CurveSpec


class Segment(NamedTuple):
    """The part of a trace that one file holds. A finished run has one; a partial run, many."""

    path: Path
    group: str
    frames: int
    identity: tuple[int, int]

    @staticmethod
    def identify(path: Path) -> tuple[int, int]:
        return path.stat().st_ino, path.stat().st_mtime_ns

    def opened(self) -> Any:
        # A run that replaced the file has other frames under the same names.
        if not self.path.exists() or Segment.identify(self.path) != self.identity:
            raise InputError(f"{self.path} has changed since it was loaded; load it again")
        return reading(self.path)


class TraceStore:
    """A trace's segments, and the file that holds its covariances."""

    def __init__(
        self, setup: CurveSpec, name: str, segments: Sequence[Segment], statistics: Path
    ) -> None:
        self.segments, self.statistics = segments, statistics
        self._setup, self._name = setup, name

    def rows(self, name: str, rows: Array) -> Iterator[Array]:
        """Sorted frames of a dataset, in pieces small enough to narrow down in memory."""
        shape = frame_shapes(self._setup)[name]
        yield np.empty((0, *shape), PER_FRAME[name][1])
        step, start = max(1, 2**19 // int(np.prod(shape))), 0
        for segment in self.segments:
            local = rows[(start <= rows) & (rows < start + segment.frames)] - start
            start += segment.frames
            for piece in np.split(local, np.flatnonzero(np.diff(local // step)) + 1):
                if len(piece):
                    with segment.opened() as file:
                        span = file[segment.group][name][piece[0] : piece[-1] + 1]
                    yield span if len(span) == len(piece) else span[piece - piece[0]]

    def intact(self) -> Iterator[Block]:
        """The blocks, if their checksums hold."""
        for block in self.blocks():
            if altered := block.altered():
                raise DamagedFileError(
                    f"the trace of {self._name} is damaged in {', '.join(altered)}; "
                    "`misolink verify` says where"
                )
            yield block

    def block_of(self, frame: int) -> tuple[Block, int]:
        """The block that holds a frame, and the frame's place in it."""
        for segment in self.segments:
            if frame < segment.frames:
                with segment.opened() as file:
                    sizes = get(file[segment.group], "blocks")[:, 0]
                index = int(np.searchsorted(sizes.cumsum(), frame, side="right"))
                (block,) = self._read_blocks(segment, index)
                return block, frame - int(sizes[:index].sum())
            frame -= segment.frames
        raise IndexError(frame)

    def blocks(self) -> Iterator[Block]:
        """The blocks as they were simulated, with their coefficients and checksums."""
        for segment in self.segments:
            yield from self._read_blocks(segment)

    def _read_blocks(self, segment: Segment, only: int | None = None) -> Iterator[Block]:
        with segment.opened() as file:
            group = file[segment.group]
            datasets = {name: group[name] for name in stored_names(self._setup)}
            sizes, checksums = tables(group, self._setup)
            ends = sizes.cumsum(axis=0)
            starts = ends - sizes
            for run in runs(sizes) if only is None else [np.array([only])]:
                first, last = starts[run[0]], ends[run[-1]]
                pieces = {}
                for name, dataset in datasets.items():
                    field = size_field(name)
                    cuts = starts[run[1:], field] - first[field]
                    pieces[name] = np.split(dataset[first[field] : last[field]], cuts)
                for place, index in enumerate(run):
                    yield Block({name: pieces[name][place] for name in pieces}, checksums[index])
