"""Reading a loaded trace from disk, by frames or by blocks."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import h5py
import numpy as np

from misolink.arrays import Array
from misolink.errors import for_caller
from misolink.io.runfile.blocks import FRAMES_COLUMN, PER_FRAME, Block, frame_shapes
from misolink.io.runfile.covariances import StoredCovariances
from misolink.io.runfile.hdf5 import DamagedFileError, get, reading
from misolink.io.runfile.segments import Segment, read_blocks
from misolink.metrics.spec import CurveSpec

PIECE_VALUES = 2**19  # the most values of one dataset that `rows` reads at once


class TraceStore:
    """The reader of one trace's frames and covariances, which stay on disk.

    Args:
        name: the name of the trace's point, for error messages.
        segments: the trace's segments in order, without gaps.
        covariance_file: the file that holds the run's covariances.
    """

    def __init__(
        self, setup: CurveSpec, name: str, segments: Sequence[Segment], covariance_file: Path
    ) -> None:
        self.segments = segments
        self._covariance_file = covariance_file
        self._setup = setup
        self._name = name

    def covariances(self) -> StoredCovariances:
        return StoredCovariances(self._open_covariance_file, self._setup)

    @contextlib.contextmanager
    def _open_covariance_file(self) -> Iterator[h5py.File]:
        """Open the file of covariances, and refuse it if a later run has replaced this run.

        An unfinished run keeps its covariances in a separate file. That file is deleted together
        with the traces, so an unchanged first segment shows that it is still the right one.
        """
        first = self.segments[0]
        first.check_unchanged()
        with reading(self._covariance_file) as file:
            first.check_unchanged()
            yield file

    def rows(self, name: str, frames: Array) -> Iterator[Array]:
        """Yield the given frames of a dataset, in pieces of a few megabytes.

        `frames` holds distinct frame numbers in ascending order. The first piece is empty, so
        that the pieces can be concatenated even if no frame is wanted.
        """
        shape = frame_shapes(self._setup)[name]
        yield np.empty((0, *shape), PER_FRAME[name].dtype)
        piece_frames = max(1, PIECE_VALUES // int(np.prod(shape)))
        start = 0
        for segment in self.segments:
            is_inside = (start <= frames) & (frames < start + segment.frames)
            rows = frames[is_inside] - start
            start += segment.frames
            cuts = np.flatnonzero(np.diff(rows // piece_frames)) + 1
            for piece in np.split(rows, cuts):
                if not len(piece):
                    continue
                with segment.opened() as group:
                    values = group[name][piece[0] : piece[-1] + 1]
                if len(values) != len(piece):
                    values = values[piece - piece[0]]
                yield values

    def blocks(self) -> Iterator[Block]:
        """Yield the trace's blocks in order, without testing their checksums."""
        for segment in self.segments:
            yield from read_blocks(segment, self._setup)

    def intact(self) -> Iterator[Block]:
        """Yield the trace's blocks in order, and raise DamagedFileError if a checksum fails."""
        for block in self.blocks():
            altered = block.altered()
            if altered:
                audit = for_caller("`ml.analysis.verify`", "`misolink verify`")
                raise DamagedFileError(
                    f"the trace of {self._name} is damaged in {', '.join(altered)}; "
                    f"{audit} says where"
                )
            yield block

    def block_of(self, frame: int) -> tuple[Block, int]:
        """Return the block that holds a frame, and the frame's index within that block."""
        for segment in self.segments:
            if frame < segment.frames:
                with segment.opened() as group:
                    lengths = get(group, "blocks")[:, FRAMES_COLUMN]
                index = int(np.searchsorted(lengths.cumsum(), frame, side="right"))
                (block,) = read_blocks(segment, self._setup, only=index)
                return block, frame - int(lengths[:index].sum())
            frame -= segment.frames
        raise IndexError(frame)
