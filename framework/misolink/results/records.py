"""Points as plain dictionaries, called records, and records as JSON and CSV."""

import csv
import io
import itertools
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from misolink.metrics.intervals import ErrorRate
from misolink.parsing import texts_of
from misolink.results.point import Point
from misolink.signals.users import user_name

Record = dict[str, Any]

# The attributes of `Point` with which every record begins.
_LEADING_FIELDS = (
    *("scheme", "snr_db", "sweep", "frames", "geometries", "stopped", "sum_rate", "sum_rate_ci95"),
    *("achievable", "user_rates", "user_rates_ci95", "power", "power_ci95", "budget"),
    *("over_budget", "powers", "choices", "delay", "receiver", "modulation"),
)
# The attributes that follow the error rates. Most are None without common streams or a code.
_TRAILING_FIELDS = (
    *("common_rate", "common_rate_ci95", "private_rates", "decodable_rates"),
    *("throughput", "throughput_ci95", "mcs", "marks", "layer_rates", "layer_rates_ci95"),
)
_ARRAYS_BY_USER = ("user_rates", "private_rates", "decodable_rates")
# The arrays that have no CSV column where they are None.
_OPTIONAL_ARRAYS = ("powers", "decodable_rates", "mcs", "layer_rates", "layer_rates_ci95")
_LISTS_OF_MARKS = ("marks", "comparison_marks")
# The fields that only label the axes of other fields, and so have no column.
_AXIS_LABELS = ("streams", "power_names", "outage_targets", "metrics")


def record(point: Point, more: Mapping[str, Any] | None = None) -> Record:
    """Collect all that was measured at a point as numbers, text, lists and None.

    Args:
        more: further fields to add at the end.
    """
    setup = point.setup
    fields = {name: getattr(point, name) for name in _LEADING_FIELDS}
    fields["streams"] = setup.layout.stream_names
    fields["power_names"] = setup.layout.power_names
    fields["ber"] = [None] * len(setup.layout.stream_names)
    if setup.outage:
        fields["outage_targets"] = setup.outage
    fields |= _error_fields(point)
    for name in (*setup.metrics, *_TRAILING_FIELDS):
        fields[name] = getattr(point, name)
    fields.setdefault("bler", None)
    fields["code"] = setup.code or None
    fields["feedback"] = setup.feedback
    fields["current_csit"] = setup.current_csit if setup.delay == 0 else None
    fields["receiver_csi"] = setup.receiver_csi
    fields |= _metric_fields(point)
    if more:
        fields.update(more)
    return {name: _plain_data(value) for name, value in fields.items()}


def _error_fields(point: Point) -> Record:
    """Return every error rate that was measured at a point, with its interval and its counts."""
    fields: Record = {}

    def add(name: str, rate: ErrorRate, errors: str, trials: str) -> None:
        fields[name] = rate.rate
        fields[f"{name}_low"] = rate.low
        fields[f"{name}_high"] = rate.high
        fields[errors] = rate.errors
        fields[trials] = rate.trials

    if point.setup.bits:
        add("ber", point.ber, errors="bit_errors", trials="bits")
        add("ser", point.ser, errors="symbol_errors", trials="symbols")
        add("total_ber", point.total_ber, errors="total_bit_errors", trials="total_bits")
    if point.setup.outage:
        add("outage", point.outage, errors="outage_frames", trials="outage_trials")
    if point.setup.code:
        add("bler", point.bler, errors="block_errors", trials="codewords")
        add("total_bler", point.total_bler, errors="total_block_errors", trials="total_codewords")
    return fields


def _metric_fields(point: Point) -> Record:
    """Return each metric's value and half-width, and under "metrics" the labels of its axis."""
    if not point.setup.own_metrics:
        return {}
    fields: Record = {"metrics": {}}
    for spec in point.setup.own_metrics:
        fields["metrics"][spec.label] = {spec.axis: list(spec.names)} if spec.names else {}
        result = point.metric(spec.label)
        fields[spec.label] = result.value
        fields[f"{spec.label}_ci95"] = result.ci95
    return fields


def _plain_data(value: object) -> Any:
    """Convert arrays and tuples to lists, and NaN and infinities to None, as JSON requires."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain_data(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def to_json(records: Iterable[Record]) -> str:
    """Write records as a JSON list, with one record on each line."""
    lines = [json.dumps(fields, allow_nan=False) for fields in records]
    return "[" + ",\n ".join(lines) + "]\n"


def to_csv(records: Iterable[Record]) -> str:
    """Write records as CSV, with a row for each record and a column for each entry of an array."""
    rows = [flat(fields) for fields in records]
    columns = list(dict.fromkeys(name for row in rows for name in row))
    if not columns:
        columns = ["scheme", "snr_db"]
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow([_escape_formula(name) for name in columns])
    for row in rows:
        writer.writerow([_escape_formula(row.get(name)) for name in columns])
    return output.getvalue()


def _escape_formula(value: object) -> Any:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value


def flat(fields: Record) -> dict[str, Any]:
    """Flatten a record into one row, with a column for each array entry, as in "user_rates_A"."""
    row: dict[str, Any] = {}
    for name, value in data_fields(fields).items():
        if name in fields and isinstance(value, list):  # a swept list stays in one column
            row |= _array_columns(name, fields)
        elif value is not None or name not in _OPTIONAL_ARRAYS:
            row[name] = value
    return row


def _array_columns(name: str, fields: Record) -> dict[str, Any]:
    """Give each entry of a record's array a column, unless the entry is None."""
    labels_by_axis = [texts_of(labels) for labels in axes_of(name, fields).values()]
    entries = np.array(fields[name], dtype=object).flat
    columns = {}
    for labels, entry in zip(itertools.product(*labels_by_axis), entries, strict=True):
        if entry is not None:
            columns["_".join([name, *labels])] = entry
    return columns


def data_fields(fields: Record) -> dict[str, Any]:
    """Return the fields of a record that belong in a data table, such as a CSV file.

    Each swept parameter becomes a field of its own, the marks and choices become text, and the
    fields that only label axes are left out.
    """
    data: dict[str, Any] = {}
    for name, value in fields.items():
        if name == "sweep":
            for key, swept_value in value.items():
                data[swept_column(key, fields)] = swept_value
        elif name == "choices":
            data[name] = "; ".join(f"{choice} ({count})" for choice, count in value.items())
        elif name in _LISTS_OF_MARKS:
            data[name] = "; ".join(value)
        elif name not in _AXIS_LABELS:
            data[name] = value
    return data


def swept_column(key: str, fields: Record) -> str:
    """Name the column of a swept parameter, with "sweep_" in front if a field has that name."""
    return f"sweep_{key}" if key in fields else key


def axes_of(name: str, fields: Record) -> dict[str, list[Any]]:
    """Return the axes of a record's array with their labels, as in {"user": ["A", "B"]}."""
    metric_axes: dict[str, dict[str, list[Any]]] = fields.get("metrics", {})
    for label in (name, name.removesuffix("_ci95")):
        if label in metric_axes:
            return metric_axes[label]
    if name in ("difference", "difference_ci95"):
        return metric_axes[fields["gain_at"]]
    users = [user_name(user) for user in range(len(fields["user_rates"]))]
    if name.startswith("outage"):
        return {"outage_target": fields["outage_targets"], "user": users}
    if name.startswith("layer_rates"):
        return {"layer": list(range(1, len(fields[name]) + 1))}
    if name == "powers":
        return {"power_name": fields["power_names"]}
    if name.startswith(_ARRAYS_BY_USER):
        return {"user": users}
    return {"stream": fields["streams"]}
