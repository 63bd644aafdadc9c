"""Numeric arrays from NumPy, MATLAB and text files."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError
from misolink.formats.text import read_table
from misolink.parsing import unknown
from misolink.parts.covariance import checked_covariance


def read_array(source: str | Path) -> Array:
    """The array in a file, with the axes that its author saw. "file.mat:NAME" picks a variable."""
    path, variable = _split(source)
    if not path.is_file():
        raise InputError(f"cannot read {path}: no such file")
    reader = {".npy": _numpy, ".npz": _numpy, ".mat": _matlab}.get(path.suffix.casefold())
    if reader is None:
        return read_table(path)
    try:
        values = np.asarray(reader(path, variable))
    except InputError:
        raise
    except Exception as error:  # these readers fail on damaged files in many ways
        raise InputError(f"cannot read {path} as a numeric {path.suffix} file: {error}") from None
    if values.dtype.kind not in "biufc":
        raise InputError(f"{source} is not a numeric array; cells, structs and text are not read")
    return values.astype(complex)


def read_covariances(source: str | Path) -> list[Array]:
    """One matrix, or a stack of them: (users, M, M), or (M, M, users) as MATLAB keeps it."""
    values = read_array(source)
    if values.ndim != 3:
        return [checked_covariance(values, f"the matrix in {source}")]
    rows, middle, last = values.shape
    if rows == middle and (middle != last or _split(source)[0].suffix.casefold() == ".mat"):
        values = np.moveaxis(values, -1, 0)
    return [
        checked_covariance(page, f"matrix {k + 1} in {source}") for k, page in enumerate(values)
    ]


def _split(source: str | Path) -> tuple[Path, str | None]:
    if not isinstance(source, str | Path):
        raise InputError(f"a file's name must be text, not {source!r}")
    match = re.fullmatch(r"(.*\.(?:mat|npz)):([^/\\:]+)", str(source), re.IGNORECASE)
    return (Path(match[1]), match[2]) if match else (Path(source), None)


def _pick(names: Iterable[str], variable: str | None, path: Path) -> str:
    names = [name for name in names if not name.startswith(("__", "#"))]
    if variable is None and len(names) != 1:
        raise InputError(
            f"{path} holds {len(names)} variables ({', '.join(names)}); "
            f"choose one with {path.name}:NAME"
        )
    if variable is not None and variable not in names:
        raise InputError(f"{path}: {unknown('variable', variable, names)}")
    return variable or names[0]


def _numpy(path: Path, variable: str | None) -> Any:
    with path.open("rb") as stream:
        loaded = np.load(stream, allow_pickle=False)
        return loaded if isinstance(loaded, np.ndarray) else loaded[_pick(loaded, variable, path)]


def _matlab(path: Path, variable: str | None) -> Any:
    if h5py.is_hdf5(path):
        return _matlab_hdf5(path, variable)
    from scipy.io import loadmat

    with path.open("rb") as stream:
        if stream.read(1) == b"#":
            raise InputError(f"{path} is in Octave's text format; write it with `save -v7`")
    variables = loadmat(path)
    value = variables[_pick(variables, variable, path)]
    return value.toarray() if hasattr(value, "toarray") else value


def _matlab_hdf5(path: Path, variable: str | None) -> Any:
    with h5py.File(path, "r") as file:
        item = file[_pick(file, variable, path)]
        if not isinstance(item, h5py.Dataset) or item.attrs.get("MATLAB_class") == b"char":
            return None
        values = item[()]
    if values.dtype.names:
        values = values["real"] + 1j * values["imag"]
    return values.T  # version 7.3 stores columns first, so HDF5 shows the axes reversed
