"""Runs of a trace's blocks in a file: writing, checking and joining them, in flat memory."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from misolink.arrays import Array
from misolink.io.runfile import blocks
from misolink.io.runfile.blocks import Block
from misolink.io.runfile.hdf5 import PIECE_BYTES, Sink, checksum, get, put, reading, write_rows
from misolink.metrics.spec import CurveSpec


class Extent(NamedTuple):
    """The leading `blocks` blocks of a group, which are those of its trace from `first` on."""

    path: Path
    group: str
    first: int
    blocks: int
    frames: int = 0  # where they were counted, as by `shares_in`


Key = tuple[int, int]  # of a trace: its curve, and the index of its SNR


def extents_in(path: Path, ends: dict[Key, int] | None = None) -> dict[Key, Extent]:
    """What a file holds of each trace. Format 1 numbers no blocks, so those follow `ends`."""
    found = {}
    with reading(path) as file:
        for name, group in file.get("traces", {}).items():
            curve, snr = map(int, name.split("-"))
            first = int(group.attrs.get("first_block", (ends or {}).get((curve, snr), 0)))
            frames = get(group, "blocks")[:, 0]
            found[curve, snr] = Extent(path, group.name, first, len(frames), int(frames.sum()))
    return found


def check(share: Extent, setup: CurveSpec) -> None:
    """Raise DamagedFileError unless every checksum holds."""
    for _ in _pieces(share, setup):
        pass


def write_blocks(group: h5py.Group, stored: Sequence[Block], sink: Sink) -> None:
    """A trace from blocks in memory."""
    sizes = np.array([block.sizes for block in stored])
    pieces = (
        (name, [stored[index].arrays[name] for index in run])
        for run in blocks.runs(sizes)
        for name in stored[0].arrays
    )
    joined = ((name, np.concatenate(each) if len(each) > 1 else each[0]) for name, each in pieces)
    _write_trace(group, sizes, np.array([block.checksums for block in stored]), joined, sink)


def join(group: h5py.Group, setup: CurveSpec, shares: Sequence[Extent], sink: Sink) -> None:
    """A trace from its shares in other files. Nothing that is damaged is copied."""
    tables = []
    for share in shares:
        with reading(share.path) as file:
            tables.append(_tables(file, share, setup))
    sizes, checksums = map(np.concatenate, zip(*tables, strict=True))
    pieces = (piece for share in shares for piece in _pieces(share, setup))
    _write_trace(group, sizes, checksums, pieces, sink)


def _tables(file: h5py.File, share: Extent, setup: CurveSpec) -> tuple[Array, Array]:
    sizes, checksums = blocks.tables(file[share.group], setup)
    if len(sizes) < share.blocks:
        raise ValueError(f"{share.group} lacks blocks")
    return sizes[: share.blocks], checksums[: share.blocks]


def _pieces(share: Extent, setup: CurveSpec) -> Iterator[tuple[str, Array]]:
    """Each dataset's rows in order, whole blocks at a time, with their checksums checked."""
    with reading(share.path) as file:
        sizes, checksums = _tables(file, share, setup)
        for column, name in enumerate(blocks.stored_names(setup)):
            dataset = file[share.group][name]
            ends = sizes[:, blocks.size_field(name)].cumsum()
            starts = np.concatenate([[0], ends[:-1]])
            row_bytes = dataset.dtype.itemsize * int(np.prod(dataset.shape[1:]))
            cuts = np.flatnonzero(np.diff(ends * row_bytes // PIECE_BYTES)) + 1
            for run in np.split(np.arange(len(ends)), cuts):
                offset = starts[run[0]]
                rows = dataset[offset : ends[run[-1]]]
                for block in run:
                    own = rows[starts[block] - offset : ends[block] - offset]
                    if checksum(own) != checksums[block, column]:
                        raise ValueError(f"a checksum of {dataset.name} does not match")
                yield name, rows


def _write_trace(
    group: h5py.Group,
    sizes: Array,
    checksums: Array,
    pieces: Iterable[tuple[str, Array]],
    sink: Sink,
) -> None:
    """Each piece is the next rows of a dataset. The `blocks` table, `sizes`, fixes the lengths."""
    datasets: dict[str, h5py.Dataset] = {}
    filled: Counter[str] = Counter()
    for name, rows in pieces:
        if name not in datasets:
            shape = (sizes[:, blocks.size_field(name)].sum(), *rows.shape[1:])
            datasets[name] = group.create_dataset(name, shape, rows.dtype)
        if rows.size:
            write_rows(datasets[name], filled[name], rows)
        filled[name] += len(rows)
        sink.check()
    put(group, "blocks", sizes)
    put(group, "checksums", checksums)
