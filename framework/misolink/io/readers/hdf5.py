"""Reading users' HDF5 files: plain ones, MATLAB's version 7.3, and Octave's."""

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

TEXT_CLASSES = ("char", "string", "datetime", "categorical")  # MATLAB's classes of text
OBJECT = Unreadable("is a MATLAB object, such as a table; save its numbers as a plain array")


def open_hdf5(path: Path) -> h5py.File:
    """Open an HDF5 file for reading, even on a file system that has no locks."""
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if error.errno in NO_LOCKS or any(f"errno = {n}," in str(error) for n in NO_LOCKS):
            return h5py.File(path, "r", locking=False)
        if "unable to lock" in str(error).lower() or "already open" in str(error):
            raise InputError(f"cannot read {path}: {HELD}") from None
        raise


def hdf5_node(item: Any, by_columns: bool) -> Node:
    """Convert an HDF5 group or dataset into a node of the file's tree.

    `by_columns` is set for MATLAB's files, whose axes HDF5 shows in reverse order.
    """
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
    """Open the member of a group that a name or an HDF5 reference points to."""
    return hdf5_node(group.get(name), by_columns)


def _dataset(dataset: h5py.Dataset, by_columns: bool) -> Node:
    """Convert a dataset into numbers, cells (of references), or a struct (of compound fields)."""
    if dataset.shape is None:
        return Unreadable("is empty")
    if h5py.check_ref_dtype(dataset.dtype):
        check_size(dataset.shape, dataset.name)
        references = np.asarray(dataset[()], dtype=object)
        open_reference = partial(_member, dataset.file, by_columns=by_columns)
        return cells_of(references.T if by_columns else references, open_reference)
    fields = dataset.dtype.names
    if fields and not _are_complex_parts(fields):
        return {field: partial(_numbers, dataset, by_columns, field) for field in fields}
    return _numbers(dataset, by_columns, None)


def _are_complex_parts(fields: tuple[str, ...]) -> bool:
    """Tell whether a compound type's fields are a real and an imaginary part."""
    return len(fields) == 2 and any(not pair.polar for pair in find_pairs(fields))


def _numbers(dataset: h5py.Dataset, by_columns: bool, field: str | None) -> Node:
    """Wrap a dataset, or one field of a compound dataset, as an array that is read in slices."""
    dtype = dataset.dtype[field] if field else dataset.dtype
    if not dtype.names and dtype.kind not in "biufc":
        return TEXT if dtype.kind in "SUO" else Unreadable("is not a numeric array")

    def read(spans: tuple[slice, ...]) -> Array:
        values = np.asarray(dataset[spans[::-1] if by_columns else spans])
        values = _complex(values[field] if field else values)
        return values.T if by_columns else values

    return Numbers(dataset.shape[::-1] if by_columns else dataset.shape, read, by_columns)


def _complex(values: Array) -> Array:
    """Convert a compound array of real and imaginary parts to complex; leave others as they are."""
    fields = values.dtype.names
    if not fields:
        return values
    (pair,) = find_pairs(fields)
    result = values[fields[pair.first]].astype(complex)
    result.imag = values[fields[pair.second]]
    return result


def _sparse(group: h5py.Group) -> Node:
    """Wrap a MATLAB sparse matrix, which is made dense when it is read.

    The values of column c are data[jc[c]:jc[c + 1]], and `ir` holds their rows.
    """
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
    """Tell whether an HDF5 dataset is a field of a MATLAB array of structs.

    Such a field holds one reference for each struct, and has no MATLAB class.
    """
    bare = isinstance(field, h5py.Dataset) and "MATLAB_class" not in field.attrs
    return bare and h5py.check_ref_dtype(field.dtype) is not None


def _struct_array(group: h5py.Group) -> Cells:
    """Convert a MATLAB array of structs into cells, each of which opens as one struct."""
    for name, field in group.items():
        check_size(field.shape, name)
    references = {name: field[()].T for name, field in group.items()}
    shape = next(iter(references.values())).shape

    def element(place: int) -> Struct:
        return {
            name: partial(_member, group.file, of_field.flat[place], True)
            for name, of_field in references.items()
        }

    return cells_of(np.arange(np.prod(shape)).reshape(shape), element)
