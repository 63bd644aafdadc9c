"""Converting records to a pandas table or an xarray dataset. Both libraries are optional."""

import importlib
import itertools
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError
from misolink.results.records import Record, axes_of, data_fields, flat, swept_column

if TYPE_CHECKING:
    import pandas
    import xarray

Positions = dict[Any, int]  # the index of each label along one axis


class _Variable(NamedTuple):
    """The entries of one variable of a dataset, before they are put into an array."""

    axes: list[str]
    entries: list[tuple[tuple[Any, ...], Any]]  # the label on each axis, and the value there


def to_pandas(records: Sequence[Record]) -> "pandas.DataFrame":
    """Build a table with a row for each record, and NaN where a value is missing."""
    rows = []
    for record in records:
        row = flat(record)
        missing = [name for name, value in row.items() if value is None]
        rows.append(row | dict.fromkeys(missing, np.nan))
    table: pandas.DataFrame = _import_optional("pandas").DataFrame(rows)
    return table


def to_xarray(records: Sequence[Record]) -> "xarray.Dataset":
    """Build a dataset whose axes are the scheme, the swept parameters and the SNR.

    A field that is an array has its own axes after those, such as "user" or "stream".
    """
    library = _import_optional("xarray")
    swept_axes = {}
    for record in records:
        for key in record["sweep"]:
            swept_axes[key] = swept_column(key, record)
    point_axes = ["scheme", *swept_axes.values(), "snr_db"]
    positions: dict[str, Positions] = {axis: {} for axis in point_axes}
    variables: dict[str, _Variable] = {}
    for record in records:
        swept_labels = [_swept_label(record["sweep"].get(key)) for key in swept_axes]
        point_labels = (record["scheme"], *swept_labels, record["snr_db"])
        for name, value in data_fields(record).items():
            if name in point_axes or value is None:
                continue
            field_axes = axes_of(name, record) if isinstance(value, list) else {}
            axes = [*point_axes, *field_axes]
            if name in variables and variables[name].axes != axes:
                # A metric whose shape differs between schemes needs a variable for each shape.
                name = f"{name} by {', '.join(field_axes) or 'point'}"
            variable = variables.setdefault(name, _Variable(axes, []))
            all_field_labels = itertools.product(*field_axes.values())
            entries = np.array(value, dtype=object).flat
            for field_labels, entry in zip(all_field_labels, entries, strict=True):
                labels = point_labels + field_labels
                variable.entries.append((labels, entry))
                _add_labels(positions, axes, labels)
    arrays = {}
    for name, variable in variables.items():
        if variable.entries:
            arrays[name] = (variable.axes, _to_array(variable, positions))
    coordinates = {axis: _coordinate(list(known)) for axis, known in positions.items()}
    dataset: xarray.Dataset = library.Dataset(arrays, coordinates)
    return dataset.sortby("snr_db")


def _add_labels(positions: dict[str, Positions], axes: list[str], labels: tuple[Any, ...]) -> None:
    """Give each label the next position on its axis, unless it has a position already."""
    for axis, label in zip(axes, labels, strict=True):
        known = positions.setdefault(axis, {})
        known.setdefault(label, len(known))


def _swept_label(value: object) -> Any:
    """Convert a swept value to an axis label: numbers and None stay, and the rest becomes text."""
    return value if isinstance(value, int | float | str | None) else str(value)


def _coordinate(labels: list[Any]) -> list[Any]:
    """Replace None among an axis's labels by NaN, or by "" if other labels are text.

    A label is None where runs were combined, and one of them does not sweep the parameter.
    """
    is_text = any(isinstance(label, str) for label in labels)
    missing = "" if is_text else np.nan
    coordinate = list(labels)
    if None in coordinate:  # the labels are distinct, so there is at most one
        coordinate[coordinate.index(None)] = missing
    return coordinate


def _to_array(variable: _Variable, positions: dict[str, Positions]) -> Array:
    """Put a variable's entries into an array, with NaN or empty text where no point has a value.

    An array without gaps keeps the type of its values, such as integers or truth values.
    """
    present = [(labels, value) for labels, value in variable.entries if value is not None]
    dtype = np.array([value for _, value in present]).dtype
    axes = [positions[axis] for axis in variable.axes]
    shape = [len(axis) for axis in axes]
    if len(present) == np.prod(shape):
        array = np.empty(shape, dtype)
    elif dtype.kind == "U":
        array = np.full(shape, "", dtype)
    else:
        array = np.full(shape, np.nan)
    for labels, value in present:
        index = tuple(axis[label] for axis, label in zip(axes, labels, strict=True))
        array[index] = value
    return array


def _import_optional(name: str) -> ModuleType:
    """Import pandas or xarray, or raise an error that says how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"this needs {name}: pip install 'misolink[tables]'") from None
