"""Reading one trace lazily."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError
from misolink.parsing import choice, whole
from misolink.results.point import Point
from misolink.storage.blocks import (
    PER_FRAME,
    Block,
    frame_shapes,
    runs,
    size_field,
    stored_names,
    tables,
)
from misolink.storage.hdf5 import DamagedFileError, get, reading


class Segment(NamedTuple):
    """The part of a trace that one file holds. A finished run has one; a partial run, many."""

    path: Path
    group: str
    frames: int
    identity: tuple[int, int]

    @staticmethod
    def identify(path: Path) -> tuple[int, int]:
        return path.stat().st_ino, path.stat().st_mtime_ns


class Trace:
    """The stored frames of one scheme at one SNR. Nothing is read until it is asked for.

    `trace["sinr"]` is short for `trace.read("sinr")`, and `len(trace)` counts the frames.

    Attributes:
        point: the results of the same scheme and SNR.
    """

    def __init__(self, point: Point, segments: Sequence[Segment], statistics: Path) -> None:
        self.point = point
        self._setup = point.setup
        self._segments = segments
        self._statistics = statistics

    def __len__(self) -> int:
        return sum(segment.frames for segment in self._segments)

    def __repr__(self) -> str:
        return f"<Trace of {self.point.name}: {len(self):,} frames>"

    def __getitem__(self, name: str) -> Array:
        return self.read(name)

    @property
    def datasets(self) -> dict[str, dict[str, int]]:
        """Each dataset's axes and their lengths."""
        return {
            name: dict(zip(("frame", *PER_FRAME[name][0]), (len(self), *shape), strict=True))
            for name, shape in frame_shapes(self._setup).items()
        }

    @property
    def covariances(self) -> Array:
        """As configured. Shape (geometries, users, antennas, antennas)."""
        with reading(self._statistics) as file:
            return get(file, f"covariances/{self._setup.case}")

    def read(self, name: str, frame: Any = slice(None), **select: Any) -> Array:
        """Part of a dataset, as in `read("received", frame=slice(100), slot=0, user="A")`.

        Each axis takes an index, a slice or a list; users and streams also go by name. A single
        index drops its axis. `user` on a dataset by stream takes that user's streams.
        """
        name = choice(name, "dataset", self.datasets)
        wanted = self._frame_numbers(frame)
        rows, back = np.unique(wanted, return_inverse=True)
        pieces = [self._narrowed(name, rows, select) for rows in self._rows(name, rows)]
        values = np.concatenate(pieces)
        ordered = np.array_equal(rows, wanted)
        return values if ordered else np.asarray(values[back.reshape(np.shape(wanted))])

    def blocks(self, *names: str, frames: int = 4096, **select: Any) -> Iterator[dict[str, Array]]:
        """Go through a trace of any size, `frames` at a time. With no names, all datasets.

        A selection, as in `read`, applies to the datasets that have its axis.
        """
        names = tuple(choice(name, "dataset", self.datasets) for name in names or self.datasets)
        axes = {name: _selectable(name) for name in names}
        for axis in select:
            choice(axis, "axis", {axis for each in axes.values() for axis in each})
        for start in range(0, len(self), frames := whole(frames, "frames")):
            span = slice(start, start + frames)
            yield {
                name: self.read(name, span, **{a: v for a, v in select.items() if a in axes[name]})
                for name in names
            }

    def _frame_numbers(self, frame: Any) -> Array:
        if isinstance(frame, slice):
            return np.arange(*frame.indices(len(self)))
        numbers = np.asarray(frame)
        if numbers.dtype == bool and numbers.shape == (len(self),):
            return np.flatnonzero(numbers)
        inside = (
            numbers.dtype.kind in "iu" and ((-len(self) <= numbers) & (numbers < len(self))).all()
        )
        if numbers.size and not inside:
            raise InputError(f"frame {frame} is not among the trace's {len(self):,} frames")
        return numbers.astype(np.int64) % len(self)

    def _rows(self, name: str, rows: Array) -> Iterator[Array]:
        """Sorted frames of a dataset, in pieces small enough to narrow down in memory."""
        shape = frame_shapes(self._setup)[name]
        yield np.empty((0, *shape), PER_FRAME[name][1])
        step, start = max(1, 2**19 // int(np.prod(shape))), 0
        for segment in self._segments:
            local = rows[(start <= rows) & (rows < start + segment.frames)] - start
            start += segment.frames
            for piece in np.split(local, np.flatnonzero(np.diff(local // step)) + 1):
                if len(piece):
                    with self._opened(segment) as file:
                        span = file[segment.group][name][piece[0] : piece[-1] + 1]
                    yield span if len(span) == len(piece) else span[piece - piece[0]]

    def _narrowed(self, name: str, values: Array, select: dict[str, Any]) -> Array:
        axes, layout = PER_FRAME[name][0], self._setup.layout
        select = {
            choice(axis, f"axis of {name}", _selectable(name)): v for axis, v in select.items()
        }
        if "user" in select and "user" not in axes:
            if "stream" in select:
                raise InputError("choose either a user or streams, not both")
            users = np.atleast_1d(_indices(select.pop("user"), "user", layout.user_names))
            select["stream"] = [stream for user in users for stream in layout.streams_of(user)]
        labels = {"user": layout.user_names, "stream": layout.stream_names}
        for position, axis in reversed(list(enumerate(axes, start=1))):
            if axis in select:
                known = labels.get(axis) or [str(n) for n in range(values.shape[position])]
                values = values.take(_indices(select[axis], axis, known), axis=position)
        return values

    def _intact(self) -> Iterator[Block]:
        for block in self._stored():
            if altered := block.altered():
                raise DamagedFileError(
                    f"the trace of {self.point.name} is damaged in {', '.join(altered)}; "
                    "`misolink verify` says where"
                )
            yield block

    def _block_of(self, frame: int) -> tuple[Block, int]:
        """The block that holds a frame, and the frame's place in it."""
        for segment in self._segments:
            if frame < segment.frames:
                with self._opened(segment) as file:
                    sizes = get(file[segment.group], "blocks")[:, 0]
                index = int(np.searchsorted(sizes.cumsum(), frame, side="right"))
                (block,) = self._read_blocks(segment, index)
                return block, frame - int(sizes[:index].sum())
            frame -= segment.frames
        raise IndexError(frame)

    def _stored(self) -> Iterator[Block]:
        """The blocks as they were simulated, with their coefficients and checksums."""
        for segment in self._segments:
            yield from self._read_blocks(segment)

    def _read_blocks(self, segment: Segment, only: int | None = None) -> Iterator[Block]:
        with self._opened(segment) as file:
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

    def _opened(self, segment: Segment) -> Any:
        # A run that replaced the file has other frames under the same names.
        if not segment.path.exists() or Segment.identify(segment.path) != segment.identity:
            raise InputError(f"{segment.path} has changed since it was loaded; load it again")
        return reading(segment.path)


def _selectable(name: str) -> tuple[str, ...]:
    axes = PER_FRAME[name][0]
    return (*axes, "user") if "stream" in axes else axes


def _indices(given: Any, axis: str, labels: Sequence[str]) -> Any:
    if isinstance(given, slice):
        return list(range(len(labels))[given])
    if isinstance(given, str):
        return labels.index(choice(given, axis, labels))
    if np.ndim(given):
        return [_indices(entry, axis, labels) for entry in given]
    return whole(given, axis, -len(labels), len(labels) - 1) % len(labels)
