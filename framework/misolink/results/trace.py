"""Reading one trace lazily."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from misolink.arrays import Array
from misolink.coding.qam import Qam
from misolink.errors import InputError
from misolink.io.runfile.blocks import (
    PER_FRAME,
    Block,
    bit_places,
    frame_shapes,
)
from misolink.io.runfile.covariances import StoredCovariances
from misolink.io.runfile.segments import Segment, TraceStore
from misolink.link.datasets import per_stream
from misolink.link.mmse import Lmmse
from misolink.parsing import choice, whole
from misolink.results.html import trace_html
from misolink.results.point import Point
from misolink.results.replay import stored_link


class Trace:
    """The stored frames of one scheme at one SNR. Nothing is read until it is asked for.

    `trace["sinr"]` is short for `trace.read("sinr")`, and `len(trace)` counts the frames.

    Attributes:
        point: the results of the same scheme and SNR.
        store: its place on disk, through which misolink reads its blocks.

    >>> import misolink as ml
    >>> simulator = ml.Simulator(ml.ExponentialChannel(2, 0.5), "amat", seed=1)
    >>> trace = simulator.run(20, 100, modulation="qpsk", out="example.h5", force=True).trace()
    >>> trace.read("received", slot=0, user="A").shape, trace.llr().shape
    ((100,), (100, 4, 2))
    """

    def __init__(self, point: Point, segments: Sequence[Segment], statistics: Path) -> None:
        self.point = point
        self._setup = point.setup
        self.store = TraceStore(point.setup, point.name, segments, statistics)
        self.segments, self.statistics = segments, statistics

    def __len__(self) -> int:
        return sum(segment.frames for segment in self.store.segments)

    def __repr__(self) -> str:
        return f"<Trace of {self.point.name}: {len(self):,} frames>"

    def _repr_html_(self) -> str:
        return trace_html(self.point, len(self), self.datasets)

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
        return self.store.covariances().whole()

    def read(self, name: str, frame: object = slice(None), **select: object) -> Array:
        """Part of a dataset, as in `read("received", frame=slice(100), slot=0, user="A")`.

        Each axis takes an index, a slice or a list; users and streams also go by name. A single
        index drops its axis. `user` on a dataset by stream takes that user's streams.
        """
        name = choice(name, "dataset", self.datasets)
        wanted = self._frame_numbers(frame)
        rows, back = np.unique(wanted, return_inverse=True)
        pieces = [self._narrowed(name, rows, select) for rows in self.store.rows(name, rows)]
        values = np.concatenate(pieces)
        ordered = np.array_equal(rows, wanted)
        return values if ordered else np.asarray(values[back.reshape(np.shape(wanted))])

    def blocks(
        self, *names: str, frames: int = 4096, **select: object
    ) -> Iterator[dict[str, Array]]:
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

    def llr(self, frame: object = slice(None)) -> Array:
        """ln P(bit = 0) - ln P(bit = 1) of every bit, shape (frame, stream, bit).

        They come from the received samples by linear MMSE, whichever receiver ran: what follows
        a cancellation holds wrong decisions that its SINR knows nothing of. Common streams count
        as decoded before the private ones, and have the LLRs of each frame's weakest listener.

        With a code they are those that the decoder got, since no wrong word is ever subtracted.
        Under adaptive modulation the bit axis has 8 places, and those that a stream lacks are 0.

        Args:
            frame: as in `read`.
        """
        if not bit_places(self._setup):
            raise InputError("Gaussian symbols carry no bits; run with a modulation such as 16qam")
        wanted = np.asarray(self._frame_numbers(frame))
        shape = len(self._setup.layout.stream_names), bit_places(self._setup)
        ratios = np.zeros((*np.shape(wanted), *shape))
        covariances = self.store.covariances()
        start = 0
        for block in self.store.intact():
            inside = (start <= wanted) & (wanted < start + block.sizes[0])
            if inside.any():
                ratios[inside] = self._block_llr(block, covariances).swapaxes(0, 1)[
                    wanted[inside] - start
                ]
            start += block.sizes[0]
        return ratios

    def _block_llr(self, block: Block, covariances: StoredCovariances) -> Array:
        """Shape (streams, frames, bit places)."""
        if self._setup.code:
            estimates, sinr = block.frames_last("estimates"), block.frames_last("sinr")
            llr = np.zeros((*sinr.shape, bit_places(self._setup)))
            for stream, (bits, _) in enumerate(
                self.point.curve.mcs[self.point.index, block.geometry]
            ):
                if bits:
                    llr[stream, :, :bits] = Qam(int(bits)).llr(estimates[stream], sinr[stream])
            return llr
        link = stored_link(self.point, Lmmse(), block, covariances)
        assert link.qam is not None
        found = link.qam.llr(per_stream(link, link.ideal_estimates), per_stream(link, link.sinr))
        link.close()
        return found

    def _frame_numbers(self, frame: object) -> Array:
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
        labels["common_stream"] = layout.stream_names[layout.common.start :]
        labels["noise_stream"] = layout.noise_names
        for position, axis in reversed(list(enumerate(axes, start=1))):
            if axis in select:
                known = labels.get(axis) or [str(n) for n in range(values.shape[position])]
                values = values.take(_indices(select[axis], axis, known), axis=position)
        return values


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
