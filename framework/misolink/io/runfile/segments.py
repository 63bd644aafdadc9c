"""Where a trace lies on disk, and reading it by rows or by blocks."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError, for_caller
from misolink.io.runfile.blocks import (
    PER_FRAME,
    Block,
    frame_shapes,
    runs,
    size_field,
    stored_names,
    tables,
)
from misolink.io.runfile.covariances import StoredCovariances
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

    def check_unchanged(self) -> None:
        """Refuse a file that a later run has replaced, as it has other frames by the same names."""
        if not self.path.exists() or Segment.identify(self.path) != self.identity:
            raise InputError(f"{self.path} has changed since it was loaded; load it again")

    @contextlib.contextmanager
    def opened(self) -> Iterator[h5py.File]:
        self.check_unchanged()
        with reading(self.path) as file:
            self.check_unchanged()  # it may have been replaced in between
            yield file


class TraceStore:
    """A trace's segments, and the file that holds its covariances."""

    def __init__(
        self, setup: CurveSpec, name: str, segments: Sequence[Segment], statistics: Path
    ) -> None:
        self.segments, self.statistics = segments, statistics
        self._setup, self._name = setup, name

    def covariances(self) -> StoredCovariances:
        return StoredCovariances(self._opened_statistics, self._setup)

    @contextlib.contextmanager
    def _opened_statistics(self) -> Iterator[h5py.File]:
        """Open the covariances, unless they belong to a run that has replaced this one.

        An unfinished run keeps them in a file of their own, which goes when its traces go.
        """
        first = self.segments[0]
        first.check_unchanged()
        with reading(self.statistics) as file:
            first.check_unchanged()
            yield file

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
                audit = for_caller("`ml.analysis.verify`", "`misolink verify`")
                raise DamagedFileError(
                    f"the trace of {self._name} is damaged in {', '.join(altered)}; "
                    f"{audit} says where"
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
