"""Checksummed HDF5 datasets, files that appear whole or not at all, and clear read errors."""

import contextlib
import io
import math
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from zlib_ng.zlib_ng import crc32  # the same CRC as zlib's, many times as fast

from misolink.arrays import Array
from misolink.errors import InputError
from misolink.io import interrupts
from misolink.io.disk import NO_LOCKS, patiently, staged

PIECE_BYTES = 16_000_000


def checksum(values: Array) -> int:
    """Return the CRC-32 of an array's bytes in C order, or of its UTF-8 strings joined by NUL."""
    if values.dtype.kind in "OU":
        return crc32("\0".join(values.flat).encode())
    return crc32(np.ascontiguousarray(values).data)


def put(group: h5py.Group, name: str, values: Any) -> None:
    """Store a small array or text with its checksum."""
    values = np.asarray(values)
    if values.dtype.kind in "OU":
        dataset = group.create_dataset(name, data=values.astype(object), dtype=h5py.string_dtype())
    else:
        dataset = group.create_dataset(name, data=values)
    dataset.attrs["crc32"] = np.uint32(checksum(values))


def get(group: h5py.Group, name: str) -> Array:
    """Read an array or text that `put` stored. Raise ValueError if its checksum fails."""
    dataset = group[name]
    if h5py.check_string_dtype(dataset.dtype):
        values = np.asarray(dataset.asstr()[()], object)
    else:
        values = np.asarray(dataset[()])
    _compare_checksum(dataset, checksum(values))
    return values


def _compare_checksum(dataset: h5py.Dataset, computed: int) -> None:
    if computed != dataset.attrs["crc32"]:
        raise ValueError(f"the checksum of {dataset.name} does not match")


def put_pieces(
    group: h5py.Group,
    name: str,
    shape: tuple[int, ...],
    dtype: type,
    pieces: Iterable[Array],
    sink: "Sink",
) -> None:
    """Store a large array with its checksum, given its consecutive slices along the first axis."""
    dataset = group.create_dataset(name, shape, dtype)
    start = 0
    crc = 0
    for piece in pieces:
        rows: Array = np.ascontiguousarray(piece, dtype)
        write_rows(dataset, start, rows)
        crc = crc32(rows.data, crc)
        start += len(rows)
        sink.check()
    dataset.attrs["crc32"] = np.uint32(crc)


def checked_pieces(dataset: h5py.Dataset, size: int = PIECE_BYTES) -> Iterator[Array]:
    """Yield a numeric dataset in slices of about `size` bytes, and then test its checksum."""
    row_bytes = dataset.dtype.itemsize * math.prod(dataset.shape[1:])
    step = max(1, size // max(1, row_bytes))
    crc = 0
    for start in range(0, len(dataset), step):
        rows = dataset[start : start + step]
        crc = crc32(rows.data, crc)
        yield rows
    _compare_checksum(dataset, crc)


def get_into(group: h5py.Group, name: str, values: Array) -> None:
    """Read what `put` stored into the array `values`, without making a copy of a large dataset."""
    dataset = group[name]
    if dataset.nbytes <= PIECE_BYTES or dataset.dtype != values.dtype or values.dtype == object:
        values[...] = get(group, name)
        return
    dataset.read_direct(values)
    _compare_checksum(dataset, checksum(values))


def check_dataset(dataset: h5py.Dataset) -> None:
    """Raise ValueError if a dataset does not match the checksum that is stored with it."""
    if dataset.nbytes <= PIECE_BYTES or h5py.check_string_dtype(dataset.dtype):
        get(dataset.file, dataset.name)
        return
    for _ in checked_pieces(dataset):
        pass


def write_rows(dataset: h5py.Dataset, start: int, rows: Array) -> None:
    """Do `dataset[start : start + len(rows)] = rows`, without the overhead of h5py's slicing."""
    target = dataset.id.get_space()
    corner = (start,) + (0,) * (rows.ndim - 1)
    target.select_hyperslab(corner, rows.shape)
    dataset.id.write(h5py.h5s.create_simple(rows.shape), target, rows)


def name_axes(group: h5py.Group, axes: dict[str, tuple[str, ...]], labels: dict[str, Any]) -> None:
    """Attach a dimension scale to each axis, which is how xarray and netCDF find the axis's name.

    Args:
        axes: for each dataset, the names of its axes.
        labels: the labels along an axis, by its name. Any other axis is numbered from 0.
    """
    scales: dict[str, h5py.Dataset] = {}
    for name, names in axes.items():
        if name not in group or names == (name,):
            continue
        dataset = group[name]
        for dimension, axis, size in zip(dataset.dims, names, dataset.shape, strict=True):
            if axis not in scales:
                if axis not in group:
                    put(group, axis, labels[axis] if axis in labels else np.arange(size))
                scales[axis] = group[axis]
                if not scales[axis].is_scale:
                    scales[axis].make_scale(axis)
            dimension.attach_scale(scales[axis])
            dimension.label = axis


class DamagedFileError(InputError):
    """A run file is missing, truncated or altered."""


@contextlib.contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Open an HDF5 file for reading, and turn any failure into an InputError that names the file.

    The errors that damaged contents cause inside the `with` block become DamagedFileError.
    """
    try:
        with patiently(lambda: _open(path), 0.2) as file:  # Windows may be replacing it
            yield file
    except InputError:
        raise
    except FileNotFoundError:
        raise DamagedFileError(f"{path} is missing") from None
    except BlockingIOError:
        raise InputError(f"cannot read {path}: another program has it open for writing") from None
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {os.strerror(error.errno or 0)}") from None
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, IndexError) as error:
        raise DamagedFileError(f"{path} is damaged or truncated: {error}") from None


def _open(path: Path) -> h5py.File:
    """Open an HDF5 file for reading, without locking if the file system has no locks."""
    # Try with locking first: HDF5 refuses to open a file that this process already has open with
    # the other setting, and other code uses the default.
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if error.errno not in NO_LOCKS and "locking flag" not in str(error):
            raise
    return h5py.File(path, "r", locking=False)  # safe, since a run file never changes in place


class Sink(io.FileIO):
    """The raw file to which HDF5 writes, which holds errors back until it is safe to raise them.

    An exception inside HDF5's callbacks can crash the process. So write errors and Ctrl-C are only
    recorded when they happen, and `check` raises them later.
    """

    deferred_error: BaseException | None = None

    def write(self, data: Any) -> int:
        unwritten = memoryview(data).cast("B")
        try:
            while unwritten and not isinstance(self.deferred_error, OSError):
                written = super().write(unwritten)
                unwritten = unwritten[written:]
        except OSError as error:
            self.deferred_error = error
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.deferred_error = error
            return 0

    def interrupt(self) -> None:
        """Record that Ctrl-C was pressed."""
        self.deferred_error = KeyboardInterrupt()

    def check(self) -> None:
        """Raise the write error or KeyboardInterrupt that has been recorded, if any."""
        if self.deferred_error is not None:
            raise self.deferred_error


Sealed = contextlib.AbstractContextManager[tuple[h5py.File, Sink]]


@contextlib.contextmanager
def sealed(
    path: Path, scratch: Path | None = None, *, sync: bool, wait: float | None = None
) -> Iterator[tuple[h5py.File, Sink]]:
    """Write an HDF5 file under a temporary name, and rename it to `path` once it is complete.

    Args:
        scratch: the temporary name, if a particular one is wanted.
        sync: whether to flush the file to the disk before it is renamed.
        wait: the seconds to keep trying if another program holds `path` open.
    """
    with staged(path, scratch, wait) as draft:
        with Sink(draft, "w+") as sink, interrupts.noted(sink.interrupt):
            try:
                # From HDF5 1.8 on, metadata carries checksums of its own.
                with h5py.File(sink, "w", libver=("v108", "v110")) as file:
                    yield file, sink
            finally:
                sink.check()
            if sync:
                os.fsync(sink.fileno())
        sink.check()
