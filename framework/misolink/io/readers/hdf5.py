"""Users' HDF5 files: plain ones, MATLAB's version 7.3, and Octave's."""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError
from misolink.io.disk import NO_LOCKS
from misolink.io.readers.octave import OCTAVE_ONLY, is_dense
from misolink.io.readers.opening import HELD
from misolink.io.readers.pairs import find_pairs
from misolink.io.readers.tree import (
    TEXT,
    Cells,
    Node,
    Numbers,
    Struct,
    Unreadable,
    cells_of,
    check_size,
)

TEXT_CLASSES = ("char", "string", "datetime", "categorical")  # MATLAB's
OBJECT = Unreadable("is a MATLAB object, such as a table; save its numbers as a plain array")


def open_hdf5(path: Path) -> h5py.File:
    """The file for reading, also on a file system that has no locks."""
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if error.errno in NO_LOCKS or any(f"errno = {n}," in str(error) for n in NO_LOCKS):
            return h5py.File(path, "r", locking=False)
        if "unable to lock" in str(error).lower() or "already open" in str(error):
            raise InputError(f"cannot read {path}: {HELD}") from None
        raise


def hdf5_node(item: Any, by_columns: bool) -> Node:
    """A group or dataset. MATLAB stores columns first, so HDF5 shows its axes reversed."""
    if item is None:
        return Unreadable("is a link to something that is missing")
    kind = item.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if kind in TEXT_CLASSES:
        return TEXT
    if "MATLAB_object_decode" in item.attrs:
        return OBJECT
    if "MATLAB_empty" in item.attrs:
        return Numbers((0, 0), lambda _: np.zeros((0, 0)))
    if isinstance(item, h5py.Dataset):
        return _dataset(item, by_columns or bool(kind))
    if not isinstance(item, h5py.Group):
        return Unreadable("is not a numeric array")
    if "MATLAB_sparse" in item.attrs:
        return _sparse(item)
    if "OCTAVE_NEW_FORMAT" in item.attrs:
        dense = is_dense(item["type"][()].decode())
        return _dataset(item["value"], True) if dense else Unreadable(OCTAVE_ONLY)
    if kind == "struct" and len(item) and all(map(_holds_elements, item.values())):
        return _struct_array(item)
    names = [name for name in item if not name.startswith(("#", "__"))]
    return {name: partial(_member, item, name, by_columns) for name in names}


def _member(group: h5py.Group, name: Any, by_columns: bool) -> Node:
    return hdf5_node(group.get(name), by_columns)


def _dataset(dataset: h5py.Dataset, by_columns: bool) -> Node:
    if dataset.shape is None:
        return Unreadable("is empty")
    if h5py.check_ref_dtype(dataset.dtype):
        check_size(dataset.shape, dataset.name)
        references = np.asarray(dataset[()], dtype=object)
        opened = partial(_member, dataset.file, by_columns=by_columns)
        return cells_of(references.T if by_columns else references, opened)
    fields = dataset.dtype.names
    if fields and not (len(fields) == 2 and any(not p.polar for p in find_pairs(fields))):
        return {field: partial(_numbers, dataset, by_columns, field) for field in fields}
    return _numbers(dataset, by_columns, None)


def _numbers(dataset: h5py.Dataset, by_columns: bool, field: str | None) -> Node:
    dtype = dataset.dtype[field] if field else dataset.dtype
    if not dtype.names and dtype.kind not in "biufc":
        return TEXT if dtype.kind in "SUO" else Unreadable("is not a numeric array")

    def read(spans: tuple[slice, ...]) -> Array:
        values = np.asarray(dataset[spans[::-1] if by_columns else spans])
        values = _complex(values[field] if field else values)
        return values.T if by_columns else values

    return Numbers(dataset.shape[::-1] if by_columns else dataset.shape, read, by_columns)


def _complex(values: Array) -> Array:
    if not (fields := values.dtype.names):
        return values
    (pair,) = find_pairs(fields)
    result = values[fields[pair.first]].astype(complex)
    result.imag = values[fields[pair.second]]
    return result


def _sparse(group: h5py.Group) -> Node:
    """Compressed columns: the values of column c are data[jc[c]:jc[c + 1]], in the rows ir."""
    shape = int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1

    def read(spans: tuple[slice, ...]) -> Array:
        check_size(shape, f"the sparse matrix {group.name}", "save a part of it")
        dense = np.zeros(shape, complex)
        if "data" in group:
            starts = group["jc"][()].astype(int)
            columns = np.repeat(np.arange(shape[1]), np.diff(starts))
            dense[group["ir"][: starts[-1]], columns] = _complex(group["data"][: starts[-1]])
        return dense[spans]

    return Numbers(shape, read, True)


def _holds_elements(field: Any) -> bool:
    """In an array of structs, a field is a bare dataset with a reference for each element."""
    bare = isinstance(field, h5py.Dataset) and "MATLAB_class" not in field.attrs
    return bare and h5py.check_ref_dtype(field.dtype) is not None


def _struct_array(group: h5py.Group) -> Cells:
    for name, field in group.items():
        check_size(field.shape, name)
    references = {name: field[()].T for name, field in group.items()}
    shape = next(iter(references.values())).shape

    def element(place: int) -> Struct:
        return {
            name: partial(_member, group.file, each.flat[place], True)
            for name, each in references.items()
        }

    return cells_of(np.arange(np.prod(shape)).reshape(shape), element)
