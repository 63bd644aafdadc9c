"""NumPy's files, and MATLAB's up to version 7."""

import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from misolink.arrays import Array
from misolink.io.readers.hdf5 import OBJECT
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
_PICKLED = Unreadable(
    "holds Python objects, and misolink cannot read pickles, which could run code; "
    "save one numeric array per user"
)


def npy_node(path: Path) -> Node:
    with path.open("rb") as stream:
        if _npy_header(stream)[1].hasobject:
            return _PICKLED
    return _node(np.load(path, mmap_mode="r"), by_columns=False)  # a slice reads only itself


def npz_node(path: Path) -> Struct:
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
    return {name.removesuffix(".npy"): partial(_npz_member, path, name) for name in members}


def mat_node(path: Path) -> Struct:
    from scipy.io import whosmat

    with path.open("rb") as stream:
        listed = [each for each in whosmat(stream) if not each[0].startswith("__")]
    return {name: partial(_mat_variable, path, name, shape, kind) for name, shape, kind in listed}


def _npy_header(stream: Any) -> tuple[tuple[int, ...], np.dtype[Any]]:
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
    return load() if kind in ("cell", "struct") else TEXT if kind == "char" else OBJECT


def _node(value: Any, by_columns: bool) -> Node:
    """What NumPy or SciPy has loaded."""
    inner = partial(_node, by_columns=by_columns)
    if hasattr(value, "toarray"):
        check_size(value.shape, "a sparse matrix", "save a part of it")
        value = value.toarray()
    if type(value).__name__.startswith("Matlab"):
        return OBJECT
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
