"""Segments of traces in HDF5 files: listing, reading, checking, writing and joining them.

A trace is a sequence of blocks of frames. A finished run stores each trace as one segment, and an
unfinished run spreads it over many files. Only a few blocks are in memory at a time.
"""

import contextlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError
from misolink.io.runfile.blocks import (
    FRAMES_COLUMN,
    Block,
    bytes_per_frame,
    size_column,
    stored_names,
)
from misolink.io.runfile.hdf5 import Sink, get, put, reading, write_rows
from misolink.metrics.spec import CurveSpec

# A run with many geometries has tiny blocks, so neighbours are read and written together.
READ_BYTES = 4_000_000
WRITE_FRAMES = 128

TraceKey = tuple[int, int]  # the indices of a trace's curve and of its SNR


class Segment(NamedTuple):
    """Consecutive blocks of one trace, stored in one HDF5 group.

    Attributes:
        path: the file.
        group: the name of the group in that file.
        first_block: the number of the group's first block within the whole trace.
        blocks: how many of the group's leading blocks belong to the segment.
        frames: the frames in the group. Only `segments_in` counts them.
        identity: the `file_identity` at the time of loading. With None, any file at `path` is read.
    """

    path: Path
    group: str
    first_block: int
    blocks: int
    frames: int = 0
    identity: tuple[int, int] | None = None

    @property
    def end_block(self) -> int:
        """The number of the block that follows this segment in the trace."""
        return self.first_block + self.blocks

    def check_unchanged(self) -> None:
        """Raise InputError if the file has been deleted or replaced since it was loaded.

        The file of a later run would hold other frames under the same names.
        """
        if self.identity is None:
            return
        if not self.path.exists() or file_identity(self.path) != self.identity:
            raise InputError(f"{self.path} has changed since it was loaded; load it again")

    @contextlib.contextmanager
    def opened(self) -> Iterator[h5py.Group]:
        """Open the HDF5 group that holds these blocks, for reading."""
        self.check_unchanged()
        with reading(self.path) as file:
            self.check_unchanged()  # the file may have been replaced in between
            yield file[self.group]


def file_identity(path: Path) -> tuple[int, int]:
    """Return a file's inode and modification time, which change when the file is replaced."""
    return path.stat().st_ino, path.stat().st_mtime_ns


def in_trace_order(segments: Iterable[Segment]) -> list[Segment]:
    return sorted(segments, key=lambda segment: segment.first_block)


def trace_group(key: TraceKey) -> str:
    """Return the name of a trace's HDF5 group."""
    curve, snr = key
    return f"traces/{curve}-{snr}"


def trace_groups(file: h5py.File) -> Iterator[tuple[TraceKey, h5py.Group]]:
    """Yield the key and the HDF5 group of each trace in a file."""
    for name, group in file.get("traces", {}).items():
        curve, snr = name.split("-")
        yield (int(curve), int(snr)), group


def segments_in(path: Path, ends: dict[TraceKey, int] | None = None) -> dict[TraceKey, Segment]:
    """Find which consecutive blocks of each trace a file holds.

    Args:
        ends: how many blocks of each trace the earlier files hold. Format 1 needs this, because
            it does not store the number of a segment's first block.
    """
    ends = ends or {}
    segments = {}
    with reading(path) as file:
        for key, group in trace_groups(file):
            first_block = int(group.attrs.get("first_block", ends.get(key, 0)))
            frames = get(group, "blocks")[:, FRAMES_COLUMN]
            segments[key] = Segment(path, group.name, first_block, len(frames), int(frames.sum()))
    return segments


class _Span(NamedTuple):
    """Consecutive blocks whose rows were read together.

    Attributes:
        rows: for each dataset, the rows of all these blocks.
        sizes, checksums: these blocks' rows of the `blocks` and `checksums` tables.
    """

    rows: dict[str, Array]
    sizes: Array
    checksums: Array

    def blocks(self) -> Iterator[Block]:
        """Yield the single blocks, whose arrays are views of `rows`."""
        columns = {name: size_column(name) for name in self.rows}
        ends = self.sizes.cumsum(axis=0)
        starts = ends - self.sizes
        for start, end, checksums in zip(
            starts.tolist(), ends.tolist(), self.checksums, strict=True
        ):
            arrays = {}
            for name, column in columns.items():
                arrays[name] = self.rows[name][start[column] : end[column]]
            yield Block(arrays, checksums)


def _read_spans(
    segment: Segment, setup: CurveSpec, *, verify: bool, only: int | None = None
) -> Iterator[_Span]:
    """Read a segment in order, a few megabytes of whole blocks at a time.

    Args:
        verify: whether to raise DamagedFileError if a checksum fails.
        only: the index of a single block to read in place of all.
    """
    with segment.opened() as group:
        datasets = {name: group[name] for name in stored_names(setup)}
        sizes, checksums = _read_tables(group, segment, setup)
        ends = sizes.cumsum(axis=0)
        starts = ends - sizes
        if only is None:
            spans = _split_blocks(sizes, max(1, READ_BYTES // bytes_per_frame(setup)))
        else:
            spans = [np.array([only])]
        for indices in spans:
            rows = {}
            for name, dataset in datasets.items():
                column = size_column(name)
                rows[name] = dataset[starts[indices[0], column] : ends[indices[-1], column]]
            span = _Span(rows, sizes[indices], checksums[indices])
            if verify:
                _verify(span, group.name)
            yield span


def _read_tables(group: h5py.Group, segment: Segment, setup: CurveSpec) -> tuple[Array, Array]:
    """Read the size and the checksums of each stored block, and check the datasets' lengths."""
    sizes = get(group, "blocks")
    checksums = get(group, "checksums")
    for name in stored_names(setup):
        dataset = group[name]
        if len(dataset) != sizes[:, size_column(name)].sum():
            raise ValueError(f"{dataset.name} has the wrong length")
    if len(sizes) < segment.blocks:
        raise ValueError(f"{segment.group} lacks blocks")
    return sizes[: segment.blocks], checksums[: segment.blocks]


def _split_blocks(sizes: Array, frames: int) -> list[Array]:
    """Group consecutive blocks, given their `sizes`, into pieces of about `frames` frames."""
    last_frames = sizes[:, FRAMES_COLUMN].cumsum() - 1
    cuts = np.flatnonzero(np.diff(last_frames // frames)) + 1
    return np.split(np.arange(len(sizes)), cuts)


def _verify(span: _Span, group_name: str) -> None:
    for block in span.blocks():
        altered = block.altered()
        if altered:
            raise ValueError(f"a checksum of {group_name}/{altered[0]} does not match")


def read_blocks(segment: Segment, setup: CurveSpec, only: int | None = None) -> Iterator[Block]:
    """Yield the blocks in a stored stretch of a trace, without testing their checksums.

    With `only`, yield just the block that has this index in the segment.
    """
    for span in _read_spans(segment, setup, verify=False, only=only):
        yield from span.blocks()


def check_segment(segment: Segment, setup: CurveSpec) -> None:
    """Read a whole segment, and raise DamagedFileError if any checksum fails."""
    for _ in _read_spans(segment, setup, verify=True):
        pass


def write_blocks(group: h5py.Group, blocks: Sequence[Block], sink: Sink) -> None:
    """Write blocks from memory into an empty group, as one segment."""
    sizes = np.array([block.sizes for block in blocks])
    checksums = np.array([block.checksums for block in blocks])

    def pieces() -> Iterator[tuple[str, Array]]:
        for indices in _split_blocks(sizes, WRITE_FRAMES):
            for name in blocks[0].arrays:
                arrays = [blocks[index].arrays[name] for index in indices]
                if len(arrays) == 1:
                    yield name, arrays[0]  # a large block is not copied
                else:
                    yield name, np.concatenate(arrays)

    _write_segment(group, sizes, checksums, pieces(), sink)


def join_segments(
    group: h5py.Group, setup: CurveSpec, segments: Sequence[Segment], sink: Sink
) -> None:
    """Copy segments from other files into an empty group, as one segment.

    DamagedFileError is raised before any damaged block is copied.
    """
    all_sizes = []
    all_checksums = []
    for segment in segments:
        with segment.opened() as source:
            sizes, checksums = _read_tables(source, segment, setup)
        all_sizes.append(sizes)
        all_checksums.append(checksums)

    def pieces() -> Iterator[tuple[str, Array]]:
        for segment in segments:
            for span in _read_spans(segment, setup, verify=True):
                yield from span.rows.items()

    _write_segment(group, np.concatenate(all_sizes), np.concatenate(all_checksums), pieces(), sink)


def _write_segment(
    group: h5py.Group,
    sizes: Array,
    checksums: Array,
    pieces: Iterable[tuple[str, Array]],
    sink: Sink,
) -> None:
    """Create a segment's datasets and fill them piece by piece.

    Args:
        sizes: the `blocks` table, which fixes the length of each dataset.
        pieces: each is the name of a dataset and its next rows.
    """
    datasets: dict[str, h5py.Dataset] = {}
    rows_written: Counter[str] = Counter()
    for name, rows in pieces:
        if name not in datasets:
            length = sizes[:, size_column(name)].sum()
            datasets[name] = group.create_dataset(name, (length, *rows.shape[1:]), rows.dtype)
        if rows.size:
            write_rows(datasets[name], rows_written[name], rows)
        rows_written[name] += len(rows)
        sink.check()
    put(group, "blocks", sizes)
    put(group, "checksums", checksums)
