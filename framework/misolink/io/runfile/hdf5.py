"""HDF5 files that appear whole or not at all, and that fail with a clear message."""

import contextlib
import io
import math
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from zlib_ng.zlib_ng import crc32  # zlib's values, many times as fast

from misolink.arrays import Array
from misolink.errors import InputError
from misolink.io import interrupts
from misolink.io.disk import NO_LOCKS, patiently, staged

PIECE_BYTES = 16_000_000


def checksum(values: Array) -> int:
    """CRC-32 of an array's bytes in C order, or of its strings in UTF-8, joined by NUL."""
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
    """What `put` stored, if its checksum still holds."""
    dataset = group[name]
    is_text = h5py.check_string_dtype(dataset.dtype)
    values = np.asarray(dataset.asstr()[()], object) if is_text else np.asarray(dataset[()])
    if checksum(values) != dataset.attrs["crc32"]:
        raise ValueError(f"the checksum of {dataset.name} does not match")
    return values


def put_pieces(
    group: h5py.Group,
    name: str,
    shape: tuple[int, ...],
    dtype: type,
    pieces: Iterable[Array],
    sink: "Sink",
) -> None:
    """Store an array as `put` does, from its consecutive slices along the first axis."""
    dataset = group.create_dataset(name, shape, dtype)
    start = 0
    running = 0
    for piece in pieces:
        rows: Array = np.ascontiguousarray(piece, dtype)
        write_rows(dataset, start, rows)
        running = crc32(rows.data, running)
        start += len(rows)
        sink.check()
    dataset.attrs["crc32"] = np.uint32(running)


def checked_pieces(dataset: h5py.Dataset, size: int = PIECE_BYTES) -> Iterator[Array]:
    """Yield an array of numbers in slices along its first axis, and then check its checksum."""
    row_bytes = dataset.dtype.itemsize * math.prod(dataset.shape[1:])
    step = max(1, size // max(1, row_bytes))
    running = 0
    for start in range(0, len(dataset), step):
        rows = dataset[start : start + step]
        running = crc32(rows.data, running)
        yield rows
    if running != dataset.attrs["crc32"]:
        raise ValueError(f"the checksum of {dataset.name} does not match")


def get_into(group: h5py.Group, name: str, values: Array) -> None:
    """Fill an array with what `put` stored, without a second copy of a large one."""
    dataset = group[name]
    if dataset.nbytes <= PIECE_BYTES or dataset.dtype != values.dtype or values.dtype == object:
        values[...] = get(group, name)
        return
    dataset.read_direct(values)
    if checksum(values) != dataset.attrs["crc32"]:
        raise ValueError(f"the checksum of {dataset.name} does not match")


def check_dataset(dataset: h5py.Dataset) -> None:
    """Raise ValueError unless the checksum of `put` holds."""
    if dataset.nbytes <= PIECE_BYTES or h5py.check_string_dtype(dataset.dtype):
        get(dataset.file, dataset.name)
        return
    for _ in checked_pieces(dataset):
        pass


def write_rows(dataset: h5py.Dataset, start: int, rows: Array) -> None:
    """dataset[start : start + len(rows)] = rows, at a fraction of the overhead of slicing."""
    target = dataset.id.get_space()
    target.select_hyperslab((start, *[0] * (rows.ndim - 1)), rows.shape)
    dataset.id.write(h5py.h5s.create_simple(rows.shape), target, rows)


def name_axes(group: h5py.Group, axes: dict[str, tuple[str, ...]], labels: dict[str, Any]) -> None:
    """Attach a dimension scale to each axis, which is how xarray and netCDF find its name."""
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
    """An open file, with whatever its damage raises turned into one message."""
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
    # The usual way comes first, as HDF5 refuses a file that this process has open in the other.
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if error.errno not in NO_LOCKS and "locking flag" not in str(error):
            raise
    return h5py.File(path, "r", locking=False)  # safe, since a run file never changes in place


class Sink(io.FileIO):
    """A file that holds back write errors and Ctrl-C until `check`, as they can crash HDF5."""

    trouble: BaseException | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        try:
            while left and not isinstance(self.trouble, OSError):
                left = left[super().write(left) :]
        except OSError as error:
            self.trouble = error
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.trouble = error
            return 0

    def interrupt(self) -> None:
        self.trouble = KeyboardInterrupt()

    def check(self) -> None:
        if self.trouble is not None:
            raise self.trouble


Sealed = contextlib.AbstractContextManager[tuple[h5py.File, Sink]]


@contextlib.contextmanager
def sealed(
    path: Path, scratch: Path | None = None, *, sync: bool, wait: float | None = None
) -> Iterator[tuple[h5py.File, Sink]]:
    """Write a file under another name, and rename it to `path` once it is whole."""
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
