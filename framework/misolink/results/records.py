"""Points as plain records, and those as JSON and CSV."""

import csv
import io
import itertools
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from misolink.parsing import texts_of
from misolink.results.point import Point
from misolink.signals.users import user_name

_ALWAYS = (
    *("scheme", "snr_db", "sweep", "frames", "geometries", "stopped", "sum_rate", "sum_rate_ci95"),
    *("achievable", "user_rates", "user_rates_ci95", "power", "power_ci95", "budget"),
    *("over_budget", "powers", "choices", "delay", "receiver", "modulation"),
)
_OR_NULL = (
    *("common_rate", "common_rate_ci95", "private_rates", "decodable_rates"),
    *("throughput", "throughput_ci95", "mcs", "marks", "layer_rates", "layer_rates_ci95"),
)
_BY_USER = ("user_rates", "private_rates", "decodable_rates")
_MARKS = ("marks", "comparison_marks")
_NOT_A_COLUMN = ("streams", "power_names", "outage_targets", "metrics")


def record(point: Point, more: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Everything measured at a point, and `more`, as numbers, text, lists and None."""
    setup = point.setup
    values = {name: getattr(point, name) for name in _ALWAYS}
    values |= {"streams": setup.layout.stream_names, "power_names": setup.layout.power_names}
    values["ber"] = [None] * len(setup.layout.stream_names)
    counted = [("ber", "bit_errors", "bits"), ("ser", "symbol_errors", "symbols")]
    counted = [*counted, ("total_ber", "total_bit_errors", "total_bits")] if setup.bits else []
    if setup.outage:
        values["outage_targets"] = setup.outage
        counted.append(("outage", "outage_frames", "outage_trials"))
    if setup.code:
        counted.append(("bler", "block_errors", "codewords"))
        counted.append(("total_bler", "total_block_errors", "total_codewords"))
    for name, errors, trials in counted:
        rate = getattr(point, name)
        values |= {name: rate.rate, f"{name}_low": rate.low, f"{name}_high": rate.high}
        values |= {errors: rate.errors, trials: rate.trials}
    values |= {name: getattr(point, name) for name in setup.metrics}
    values |= {name: getattr(point, name) for name in _OR_NULL}
    values |= {"bler": values.get("bler"), "code": setup.code or None, "feedback": setup.feedback}
    values["current_csit"] = setup.current_csit if setup.delay == 0 else None
    values["receiver_csi"] = setup.receiver_csi
    if setup.own_metrics:
        values["metrics"] = {
            spec.label: {spec.axis: list(spec.names)} if spec.names else {}
            for spec in setup.own_metrics
        }
    for label in setup.metric_specs:
        found = point.metric(label)
        values |= {label: found.value, f"{label}_ci95": found.ci95}
    return {name: plain_data(value) for name, value in {**values, **(more or {})}.items()}


def to_json(records: Iterable[dict[str, Any]]) -> str:
    lines = [json.dumps(each, allow_nan=False) for each in records]
    return "[" + ",\n ".join(lines) + "]\n"


def to_csv(records: Iterable[dict[str, Any]]) -> str:
    rows = [flat(each) for each in records]
    columns = list(dict.fromkeys(name for row in rows for name in row)) or ["scheme", "snr_db"]
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow([_as_text(name) for name in columns])
    writer.writerows([_as_text(row.get(name)) for name in columns] for row in rows)
    return out.getvalue()


def axes_of(name: str, values: dict[str, Any]) -> dict[str, list[Any]]:
    """The axes of a list in a record, each with its labels."""
    metrics: dict[str, dict[str, list[Any]]] = values.get("metrics", {})
    for label in (name, name.removesuffix("_ci95")):
        if label in metrics:
            return metrics[label]
    if name in ("difference", "difference_ci95"):
        return metrics[values["gain_at"]]
    users = [user_name(user) for user in range(len(values["user_rates"]))]
    if name.startswith("outage"):
        return {"outage_target": values["outage_targets"], "user": users}
    if name.startswith("layer_rates"):
        return {"layer": list(range(1, len(values[name]) + 1))}
    if name == "powers":
        return {"power_name": values["power_names"]}
    return {"user": users} if name.startswith(_BY_USER) else {"stream": values["streams"]}


def measured(values: dict[str, Any]) -> dict[str, Any]:
    """A record's swept values and results, with text in place of what is no array."""
    swept = {swept_name(key, values): value for key, value in values["sweep"].items()}
    texts = {name: "; ".join(value) for name, value in values.items() if name in _MARKS}
    texts["choices"] = "; ".join(f"{name} ({count})" for name, count in values["choices"].items())
    row: dict[str, Any] = {}
    for name, value in values.items():
        if name == "sweep":
            row |= swept
        elif name not in _NOT_A_COLUMN:
            row[name] = texts.get(name, value)
    return row


def swept_name(key: str, values: dict[str, Any]) -> str:
    """The column of a swept parameter, which must not hide a result of the same name."""
    return f"sweep_{key}" if key in values else key


def flat(values: dict[str, Any]) -> dict[str, Any]:
    """A record with one column for each user, stream or power."""
    row: dict[str, Any] = {}
    for name, value in measured(values).items():
        if name in values and isinstance(value, list):
            labels = itertools.product(*map(texts_of, axes_of(name, values).values()))
            for label, entry in zip(labels, np.array(value, dtype=object).flat, strict=True):
                if entry is not None:
                    row["_".join([name, *label])] = entry
        elif value is not None or name not in ("powers", "decodable_rates", "mcs", *_OR_NULL[-2:]):
            row[name] = value
    return row


def _as_text(value: object) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value


def plain_data(value: object) -> Any:
    """Lists in place of arrays, and None in place of NaN."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain_data(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
