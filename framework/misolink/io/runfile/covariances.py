"""The covariances of a run file, which are written and read a few geometries at a time."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from misolink.arrays import Array
from misolink.io.runfile.hdf5 import PIECE_BYTES, Sink, checked_pieces, put_pieces, reading
from misolink.metrics.spec import CurveSpec

Opener = Callable[[], contextlib.AbstractContextManager[h5py.File]]


class Covariances(NamedTuple):
    """A source of one case's covariances, which need not fit in memory all at once.

    Attributes:
        shape: (geometries, users, antennas, antennas).
        pieces: a function that yields consecutive slices along the first axis.
    """

    shape: tuple[int, ...]
    pieces: Callable[[], Iterable[Array]]

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * np.dtype(complex).itemsize


class StoredCovariances:
    """The reader of one case's covariances in a file. Indexing it by geometry reads that geometry.

    One checksum covers all geometries, so the first read goes through the whole dataset.

    Args:
        open_file: a function that opens the file for reading.
    """

    def __init__(self, open_file: Opener, setup: CurveSpec) -> None:
        self.shape = covariance_shape(setup)
        self._open_file = open_file
        self._name = f"covariances/{setup.case}"
        self._is_checked = False

    @classmethod
    def at(cls, path: Path, setup: CurveSpec) -> "StoredCovariances":
        return cls(lambda: reading(path), setup)

    def __getitem__(self, geometry: int) -> Array:
        self.check()
        with self._open_file() as file:
            values: Array = file[self._name][geometry]
        return values

    def pieces(self, size: int = PIECE_BYTES) -> Iterator[Array]:
        """Yield the covariances in slices of whole geometries, each of about `size` bytes.

        A wrong checksum raises DamagedFileError only after the last slice.
        """
        with self._open_file() as file:
            dataset = file[self._name]
            if dataset.shape != self.shape:
                raise ValueError(f"{dataset.name} has the shape {dataset.shape}")
            yield from checked_pieces(dataset, size)
        self._is_checked = True

    def check(self) -> None:
        """Raise DamagedFileError if the covariances do not match their checksum."""
        if not self._is_checked:
            for _ in self.pieces():
                pass

    def whole(self) -> Array:
        """Read all covariances into one array of shape (geometries, users, antennas, antennas)."""
        values = np.empty(self.shape, complex)
        start = 0
        for piece in self.pieces():
            values[start : start + len(piece)] = piece
            start += len(piece)
        return values


def covariance_shape(setup: CurveSpec) -> tuple[int, ...]:
    return setup.geometries, setup.layout.users, setup.antennas, setup.antennas


def stored_cases(path: Path, setups: Iterable[CurveSpec]) -> list[StoredCovariances]:
    """Return a reader of the covariances for each case that the curves belong to, in order."""
    by_case = {setup.case: setup for setup in setups}
    return [StoredCovariances.at(path, by_case[case]) for case in sorted(by_case)]


def write_covariances(
    file: h5py.File, case: int, source: Covariances | StoredCovariances, sink: Sink
) -> None:
    put_pieces(file, f"covariances/{case}", source.shape, complex, source.pieces(), sink)
