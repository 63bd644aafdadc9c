"""Records as a pandas table or an xarray dataset. Both libraries are optional."""

import importlib
import itertools
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError
from misolink.results import records

if TYPE_CHECKING:
    import pandas
    import xarray

Record = dict[str, Any]
Cell = tuple[tuple[Any, ...], Any]  # a label on each axis, and the value there


def to_pandas(each: Sequence[Record]) -> "pandas.DataFrame":
    rows = [records.flat(record) for record in each]
    with_nan = [{name: np.nan if v is None else v for name, v in row.items()} for row in rows]
    table: pandas.DataFrame = _imported("pandas").DataFrame(with_nan)
    return table


def to_xarray(each: Sequence[Record]) -> "xarray.Dataset":
    library = _imported("xarray")
    swept = {key: records.swept_name(key, record) for record in each for key in record["sweep"]}
    outer = ["scheme", *swept.values(), "snr_db"]
    labels: dict[str, dict[Any, int]] = {axis: {} for axis in outer}
    variables: dict[str, tuple[list[str], list[Cell]]] = {}
    for record in each:
        values = (_label(record["sweep"].get(key)) for key in swept)
        place = (record["scheme"], *values, record["snr_db"])
        for name, value in records.measured(record).items():
            if name in outer or value is None:
                continue
            inner = records.axes_of(name, record) if isinstance(value, list) else {}
            if name in variables and variables[name][0] != [*outer, *inner]:
                name = f"{name} by {', '.join(inner) or 'point'}"  # a metric of another shape
            axes, cells = variables.setdefault(name, ([*outer, *inner], []))
            entries = np.array(value, dtype=object).flat
            for own, entry in zip(itertools.product(*inner.values()), entries, strict=True):
                cells.append(((*place, *own), entry))
                for axis, label in zip(axes, (*place, *own), strict=True):
                    known = labels.setdefault(axis, {})
                    known.setdefault(label, len(known))
    arrays = {
        name: (axes, _filled([labels[axis] for axis in axes], cells))
        for name, (axes, cells) in variables.items()
        if cells
    }
    coordinates = {axis: _coordinate(list(known)) for axis, known in labels.items()}
    dataset: xarray.Dataset = library.Dataset(arrays, coordinates)
    return dataset.sortby("snr_db")


def _label(value: object) -> Any:
    """A swept value as a label; None for a run that does not sweep it."""
    return value if isinstance(value, int | float | str | None) else str(value)


def _coordinate(labels: list[Any]) -> list[Any]:
    """A missing label is NaN among numbers, and empty among text, where NaN would read "nan"."""
    is_text = any(isinstance(label, str) for label in labels)
    missing = "" if is_text else np.nan
    return [missing if label is None else label for label in labels]


def _filled(axes: list[dict[Any, int]], cells: list[Cell]) -> Array:
    """NaN, or empty text, where no point has a value. A full array keeps its values' type."""
    given = [(place, value) for place, value in cells if value is not None]
    values, shape = np.array([value for _, value in given]), [len(axis) for axis in axes]
    if len(given) == np.prod(shape):
        array = np.empty(shape, values.dtype)
    elif values.dtype.kind == "U":
        array = np.full(shape, "", values.dtype)
    else:
        array = np.full(shape, np.nan)
    for place, value in given:
        array[tuple(axis[label] for axis, label in zip(axes, place, strict=True))] = value
    return array


def _imported(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"this needs {name}: pip install 'misolink[tables]'") from None
