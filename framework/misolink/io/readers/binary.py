"""NumPy's files, and MATLAB's up to version 7."""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from misolink.arrays import Array
from misolink.errors import warn
from misolink.io.readers.hdf5 import OBJECT, TEXT_CLASSES
from misolink.io.readers.tree import (
    TEXT,
    Node,
    Numbers,
    Struct,
    Unreadable,
    cells_of,
    check_size,
    numbers_of,
)

_NUMERIC = ("double", "single", "logical", "sparse", "int", "uint")
_COMPRESSED, _OPAQUE = 15, 17  # a data type and an array class of the MAT-file format
_PICKLED = Unreadable(
    "holds Python objects, and misolink cannot read pickles, which could run code; "
    "save one numeric array per user"
)


def npy_node(path: Path) -> Node:
    with path.open("rb") as stream:
        shape, dtype = _npy_header(stream)
        if dtype.hasobject:
            return _PICKLED
        # Windows would try to enlarge the file for the mapping, and blame the memory.
        if (spare := path.stat().st_size - stream.tell() - math.prod(shape) * dtype.itemsize) < 0:
            raise ValueError(f"{-spare:,} bytes are missing")
    if spare:
        warn(
            f"{path} goes on for {spare:,} bytes after its array. Either it holds further arrays, "
            "which are left out, or it was copied as text and its values are wrong"
        )
    return _node(np.load(path, mmap_mode="r"), by_columns=False)  # a slice reads only itself


def npz_node(path: Path) -> Struct:
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
    return {name.removesuffix(".npy"): partial(_npz_member, path, name) for name in members}


def mat_node(path: Path) -> Struct:
    with path.open("rb") as stream:
        listed = [each for each in _mat_listing(stream) if not each[0].startswith("__")]
    return {name: partial(_mat_variable, path, name, shape, kind) for name, shape, kind in listed}


def _mat_listing(stream: IO[bytes]) -> Iterator[tuple[str, tuple[int, ...], str]]:
    """Each variable's name, shape and class. SciPy's listing fails at an object, such as "text"."""
    from scipy.io import whosmat

    header = stream.read(128)
    if (order := {b"IM": "<", b"MI": ">"}.get(header[126:])) is None:  # version 4 has no objects
        yield from whosmat(stream)
        return
    while tag := stream.read(8):
        kind, size = struct.unpack(f"{order}II", tag)
        end, start = stream.tell() + size, stream.read(min(size, 4096))
        start = zlib.decompressobj().decompress(start, 4096) if kind == _COMPRESSED else tag + start
        if struct.unpack_from(f"{order}I", start, 16)[0] & 0xFF == _OPAQUE:
            name, _, its_class = _mat_texts(start[24:], order)
            yield name, (), its_class if its_class in TEXT_CLASSES else "object"
        else:
            yield whosmat(io.BytesIO(header + start))[0]
        stream.seek(end)


def _mat_texts(data: bytes, order: str) -> Iterator[str]:
    """An object's name, type system and class. Up to four letters fit in the tag itself."""
    for _ in range(3):
        kind, size = struct.unpack_from(f"{order}II", data)
        first, size = (4, kind >> 16) if kind >> 16 else (8, size)
        yield data[first : first + size].decode("latin1")
        data = data[-(-(first + size) // 8) * 8 :]


def _npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    npy = np.lib.format
    first_version = npy.read_magic(stream) == (1, 0)
    read = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = read(stream)
    return shape, dtype


def _npz_member(path: Path, member: str) -> Node:
    with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
        shape, dtype = _npy_header(stream)

    def load() -> Array:
        check_size(shape, f"{path}:{member[:-4]}", "save it as .npy or HDF5, and take a slice")
        with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    if dtype.kind in "biufc":
        return Numbers(shape, lambda spans: load()[spans])
    return _PICKLED if dtype.hasobject else _node(load(), by_columns=False)


def _mat_variable(path: Path, name: str, shape: tuple[int, ...], kind: str) -> Node:
    from scipy.io import loadmat

    def load() -> Node:
        check_size(shape, f"{path}:{name}", "write it with `save -v7.3`, and take a slice")
        with path.open("rb") as stream:
            return _node(loadmat(stream, variable_names=[name])[name], by_columns=True)

    def read(spans: tuple[slice, ...]) -> Array:
        node = load()
        assert isinstance(node, Numbers)
        return node.read(spans)

    if kind.startswith(_NUMERIC):
        return Numbers(shape, read, by_columns=True)
    return load() if kind in ("cell", "struct") else TEXT if kind in TEXT_CLASSES else OBJECT


def _node(value: Any, by_columns: bool) -> Node:
    """What NumPy or SciPy has loaded."""
    inner = partial(_node, by_columns=by_columns)
    if hasattr(value, "toarray"):
        check_size(value.shape, "a sparse matrix", "save a part of it")
        value = value.toarray()
    if type(value).__name__.startswith("Matlab"):
        fields = value.item() if type(value).__name__ == "MatlabOpaque" and value.size == 1 else ()
        names = [f.decode("latin1") if isinstance(f, bytes) else f for f in fields[1:3]]
        return TEXT if any(str(name) in TEXT_CLASSES for name in names) else OBJECT
    value = np.asarray(value)
    if (fields := value.dtype.names) and not by_columns:
        return {field: partial(inner, value[field]) for field in fields}
    if fields and value.size == 1:
        return {field: partial(inner, value[field].item()) for field in fields}
    if fields:
        places = np.arange(value.size).reshape(value.shape)
        return cells_of(places, lambda place: inner(value.flat[place]))
    if value.dtype.kind == "O":
        return cells_of(value, inner) if value.ndim else Unreadable("is empty")
    return numbers_of(value, by_columns) if value.dtype.kind in "biufc" else TEXT
