"""`Trace`, which reads the stored frames of one point from disk on demand."""

from collections.abc import Iterator, Sequence
from itertools import chain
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
from misolink.io.runfile.segments import Segment
from misolink.io.runfile.store import TraceStore
from misolink.link.datasets import per_stream
from misolink.link.mmse import Lmmse
from misolink.parsing import choice, whole
from misolink.results.html import trace_html
from misolink.results.point import Point
from misolink.results.replay import stored_link
from misolink.signals.layout import Layout


class Trace:
    """The stored frames of one scheme at one SNR. Nothing is read until it is asked for.

    `trace["sinr"]` is short for `trace.read("sinr")`, and `len(trace)` counts the frames.

    Attributes:
        point: the results of the same scheme and SNR.
        store: the reader through which misolink gets the trace's blocks from disk.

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
        self.segments = segments
        self.statistics = statistics  # the file that holds the covariances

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
        """The trace's datasets by name, each with the names and lengths of its axes."""
        datasets = {}
        for name, shape in frame_shapes(self._setup).items():
            lengths = dict(zip(PER_FRAME[name].axes, shape, strict=True))
            datasets[name] = {"frame": len(self), **lengths}
        return datasets

    @property
    def covariances(self) -> Array:
        """The channel model's covariances, shape (geometries, users, antennas, antennas)."""
        return self.store.covariances().whole()

    def read(self, name: str, frame: object = slice(None), **select: object) -> Array:
        """Read part of a dataset, as in `read("received", frame=slice(100), slot=0, user="A")`.

        Each axis takes an index, a slice or a list; users and streams also go by name. A single
        index drops its axis. `user` on a dataset by stream takes that user's streams.
        """
        name = choice(name, "dataset", self.datasets)
        wanted = self._frame_numbers(frame)
        ascending, positions = np.unique(wanted, return_inverse=True)
        pieces = []
        for piece in self.store.rows(name, ascending):
            pieces.append(select_axes(self._setup.layout, name, piece, select))
        values = np.concatenate(pieces)
        if np.array_equal(ascending, wanted):
            return values
        return np.asarray(values[positions.reshape(np.shape(wanted))])

    def blocks(
        self, *names: str, frames: int = 4096, **select: object
    ) -> Iterator[dict[str, Array]]:
        """Yield the named datasets, or else all, `frames` frames at a time, to limit the memory.

        A selection, as in `read`, applies to the datasets that have its axis.
        """
        names = tuple(choice(name, "dataset", self.datasets) for name in names or self.datasets)
        axes = {name: _selectable(name) for name in names}
        known_axes = set(chain.from_iterable(axes.values()))
        for axis in select:
            choice(axis, "axis", known_axes)
        frames = whole(frames, "frames")
        for start in range(0, len(self), frames):
            span = slice(start, start + frames)
            block = {}
            for name in names:
                applicable = {axis: value for axis, value in select.items() if axis in axes[name]}
                block[name] = self.read(name, span, **applicable)
            yield block

    def llr(self, frame: object = slice(None)) -> Array:
        """Compute each bit's LLR, ln P(bit = 0) - ln P(bit = 1), shape (frame, stream, bit).

        Without a code, the LLRs come from the received samples by linear MMSE, whichever receiver
        ran. After a cancellation, the samples would hold wrong decisions that the SINR does not
        account for. Common streams count as decoded before the private ones, and have the LLRs of
        the weakest user who decodes them in each frame.

        With a code, they are the LLRs that the decoder got, since no wrong word is ever subtracted.
        Under adaptive modulation the bit axis has 8 places, and those that a stream lacks are 0.

        Args:
            frame: an index, a slice or a list of frames, as in `read`.
        """
        if not bit_places(self._setup):
            raise InputError("Gaussian symbols carry no bits; run with a modulation such as 16qam")
        wanted = np.asarray(self._frame_numbers(frame))
        shape = len(self._setup.layout.stream_names), bit_places(self._setup)
        ratios = np.zeros((*np.shape(wanted), *shape))
        covariances = self.store.covariances()
        start = 0
        for block in self.store.intact():
            inside = (start <= wanted) & (wanted < start + block.frames)
            if inside.any():
                by_frame = self._block_llr(block, covariances).swapaxes(0, 1)
                ratios[inside] = by_frame[wanted[inside] - start]
            start += block.frames
        return ratios

    def _block_llr(self, block: Block, covariances: StoredCovariances) -> Array:
        """Compute the LLRs of one block, shape (streams, frames, bit places)."""
        if self._setup.code:
            estimates = block.frames_last("estimates")
            sinr = block.frames_last("sinr")
            llr = np.zeros((*sinr.shape, bit_places(self._setup)))
            mcs = self.point.curve.mcs[self.point.index, block.geometry]
            for stream, (bits, _) in enumerate(mcs):
                if bits:
                    llr[stream, :, :bits] = Qam(int(bits)).llr(estimates[stream], sinr[stream])
            return llr
        link = stored_link(self.point, Lmmse(), block, covariances)
        assert link.qam is not None
        llr = link.qam.llr(per_stream(link, link.ideal_estimates), per_stream(link, link.sinr))
        link.close()
        return llr

    def _frame_numbers(self, frame: object) -> Array:
        """Turn an index, slice, list or boolean mask into frame numbers, and check their range."""
        if isinstance(frame, slice):
            return np.arange(*frame.indices(len(self)))
        numbers = np.asarray(frame)
        if numbers.dtype == bool and numbers.shape == (len(self),):
            return np.flatnonzero(numbers)
        is_whole = numbers.dtype.kind in "iu"
        is_valid = is_whole and ((-len(self) <= numbers) & (numbers < len(self))).all()
        if numbers.size and not is_valid:
            raise InputError(f"frame {frame} is not among the trace's {len(self):,} frames")
        return numbers.astype(np.int64) % len(self)


def select_axes(layout: Layout, name: str, values: Array, given: dict[str, Any]) -> Array:
    """Apply a selection, as in `read`, to the axes of a dataset other than its frame axis."""
    axes = PER_FRAME[name].axes
    select = {}
    for axis, value in given.items():
        select[choice(axis, f"axis of {name}", _selectable(name))] = value
    if "user" in select and "user" not in axes:
        if "stream" in select:
            raise InputError("choose either a user or streams, not both")
        users = np.atleast_1d(_indices(select.pop("user"), "user", layout.user_names))
        select["stream"] = []
        for user in users:
            select["stream"].extend(layout.streams_of(user))
    labels = {
        "user": layout.user_names,
        "stream": layout.stream_names,
        "common_stream": layout.stream_names[layout.common.start :],
        "noise_stream": layout.noise_names,
    }
    # A single index drops its axis, so going backwards keeps the other axes' positions valid.
    for position in range(len(axes), 0, -1):
        axis = axes[position - 1]
        if axis in select:
            known = labels.get(axis) or [str(n) for n in range(values.shape[position])]
            values = values.take(_indices(select[axis], axis, known), axis=position)
    return values


def _selectable(name: str) -> tuple[str, ...]:
    """List the axes by which a dataset can be selected. Streams can also be chosen by user."""
    axes = PER_FRAME[name].axes
    if "stream" in axes:
        return (*axes, "user")
    return axes


def _indices(given: Any, axis: str, labels: Sequence[str]) -> Any:
    """Turn an index, label, slice or list into one index or a list of indices along an axis."""
    if isinstance(given, slice):
        return list(range(len(labels))[given])
    if isinstance(given, str):
        return labels.index(choice(given, axis, labels))
    if np.ndim(given):
        return [_indices(entry, axis, labels) for entry in given]
    return whole(given, axis, -len(labels), len(labels) - 1) % len(labels)
