"""Reading NumPy's files, and MATLAB's up to version 7."""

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
_COMPRESSED = 15  # the MAT-file format's data type of a compressed variable
_OPAQUE = 17  # its array class of an object
_HEADER_BYTES = 128  # the header ends with two bytes that give the byte order
_PEEK_BYTES = 4096  # enough of a variable to hold its name and shape
_FLAGS_OFFSET = 16  # where a variable's array class is
_OBJECT_NAME_OFFSET = 24
_PICKLED = Unreadable(
    "holds Python objects, and misolink cannot read pickles, which could run code; "
    "save one numeric array per user"
)


def npy_node(path: Path) -> Node:
    """Open a .npy file as a memory map, after checking that its size matches its header."""
    with path.open("rb") as stream:
        shape, dtype = _npy_header(stream)
        if dtype.hasobject:
            return _PICKLED
        spare = path.stat().st_size - stream.tell() - math.prod(shape) * dtype.itemsize
        if spare < 0:  # Windows would try to enlarge the file for the mapping, and blame the memory
            raise ValueError(f"{-spare:,} bytes are missing")
    if spare:
        warn(
            f"{path} goes on for {spare:,} bytes after its array. Either it holds further arrays, "
            "which are left out, or it was copied as text and its values are wrong"
        )
    return _node(np.load(path, mmap_mode="r"), by_columns=False)


def npz_node(path: Path) -> Struct:
    """Open a .npz archive as a struct whose arrays are read when they are chosen."""
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
    return {name.removesuffix(".npy"): partial(_npz_member, path, name) for name in members}


def mat_node(path: Path) -> Struct:
    """Open a MAT-file up to version 7 as a struct whose variables are read when they are chosen."""
    variables = {}
    with path.open("rb") as stream:
        for name, shape, kind in _mat_listing(stream):
            if not name.startswith("__"):
                variables[name] = partial(_mat_variable, path, name, shape, kind)
    return variables


def _mat_listing(stream: IO[bytes]) -> Iterator[tuple[str, tuple[int, ...], str]]:
    """Yield the name, shape and class of each variable in a MAT-file.

    SciPy's listing fails at an object, such as a MATLAB string, so it gets one variable at a time.
    """
    from scipy.io import whosmat

    header = stream.read(_HEADER_BYTES)
    order = {b"IM": "<", b"MI": ">"}.get(header[_HEADER_BYTES - 2 :])
    if order is None:  # version 4, which has no objects
        yield from whosmat(stream)
        return
    for tag in iter(partial(stream.read, 8), b""):
        kind, size = struct.unpack(f"{order}II", tag)
        end = stream.tell() + size
        start = stream.read(min(size, _PEEK_BYTES))
        if kind == _COMPRESSED:
            start = zlib.decompressobj().decompress(start, _PEEK_BYTES)
        else:
            start = tag + start
        (flags,) = struct.unpack_from(f"{order}I", start, _FLAGS_OFFSET)
        if flags & 0xFF == _OPAQUE:
            name, _, class_name = _mat_texts(start[_OBJECT_NAME_OFFSET:], order)
            yield name, (), class_name if class_name in TEXT_CLASSES else "object"
        else:
            yield whosmat(io.BytesIO(header + start))[0]
        stream.seek(end)


def _mat_texts(data: bytes, order: str) -> Iterator[str]:
    """Yield the three texts that start a MATLAB object: its name, type system and class."""
    for _ in range(3):
        kind, size = struct.unpack_from(f"{order}II", data)
        start = 8
        if kind >> 16:  # up to four letters fit in the tag, whose first word then holds the size
            start = 4
            size = kind >> 16
        end = start + size
        yield data[start:end].decode("latin1")
        padding = -end % 8
        data = data[end + padding :]


def _npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    npy = np.lib.format
    first_version = npy.read_magic(stream) == (1, 0)
    read = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = read(stream)
    return shape, dtype


def _npz_member(path: Path, member: str) -> Node:
    """Open one array of a .npz archive. Only its header is read until its numbers are needed."""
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
    """Open one variable of a MAT-file. A numeric one is loaded only when it is read."""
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
    if kind in ("cell", "struct"):
        return load()
    return TEXT if kind in TEXT_CLASSES else OBJECT


def _node(value: Any, by_columns: bool) -> Node:
    """Convert a value that NumPy or SciPy has loaded into a node of the file's tree."""
    inner = partial(_node, by_columns=by_columns)
    if hasattr(value, "toarray"):
        check_size(value.shape, "a sparse matrix", "save a part of it")
        value = value.toarray()
    if type(value).__name__.startswith("Matlab"):
        return TEXT if _is_text_object(value) else OBJECT
    value = np.asarray(value)
    fields = value.dtype.names
    if fields and not by_columns:
        return {field: partial(inner, value[field]) for field in fields}
    if fields and value.size == 1:
        return {field: partial(inner, value[field].item()) for field in fields}
    if fields:
        places = np.arange(value.size).reshape(value.shape)
        return cells_of(places, lambda place: inner(value.flat[place]))
    if value.dtype.kind == "O":
        return cells_of(value, inner) if value.ndim else Unreadable("is empty")
    return numbers_of(value, by_columns) if value.dtype.kind in "biufc" else TEXT


def _is_text_object(value: Any) -> bool:
    """Tell whether a MATLAB object that SciPy has loaded is text, such as a string or a date."""
    if type(value).__name__ != "MatlabOpaque" or value.size != 1:
        return False
    for field in value.item()[1:3]:  # one of these names the class
        name = field.decode("latin1") if isinstance(field, bytes) else str(field)
        if name in TEXT_CLASSES:
            return True
    return False
