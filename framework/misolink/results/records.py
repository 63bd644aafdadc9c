"""Points as plain records, and those as JSON and CSV."""

import csv
import io
import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from misolink.results.point import Point

_ALWAYS = (
    *("scheme", "snr_db", "sweep", "frames", "geometries", "stopped", "sum_rate", "sum_rate_ci95"),
    *("achievable", "user_rates", "user_rates_ci95", "power", "power_ci95", "budget"),
    *("over_budget", "powers", "choices", "delay", "receiver", "modulation"),
)


def record(point: Point) -> dict[str, Any]:
    """Everything measured at a point, as numbers, text, lists and None."""
    setup = point.setup
    values = {name: getattr(point, name) for name in _ALWAYS}
    values |= {"streams": setup.layout.stream_names, "power_names": setup.layout.power_names}
    values["ber"] = [None] * len(setup.layout.stream_names)
    counted = [("ber", "bit_errors", "bits"), ("ser", "symbol_errors", "symbols")]
    counted = [*counted, ("total_ber", "total_bit_errors", "total_bits")] if setup.bits else []
    if setup.outage:
        values["outage_targets"] = setup.outage
        counted.append(("outage", "outage_frames", "outage_trials"))
    for name, errors, trials in counted:
        rate = getattr(point, name)
        values |= {name: rate.rate, f"{name}_low": rate.low, f"{name}_high": rate.high}
        values |= {errors: rate.errors, trials: rate.trials}
    values |= {name: getattr(point, name) for name in setup.metrics}
    return {name: _plain(value) for name, value in values.items()}


def to_json(points: Iterable[Point]) -> str:
    lines = [json.dumps(record(point), allow_nan=False) for point in points]
    return "[" + ",\n ".join(lines) + "]\n"


def to_csv(points: Iterable[Point]) -> str:
    rows = [_flat(point) for point in points]
    columns = list(dict.fromkeys(name for row in rows for name in row)) or ["scheme", "snr_db"]
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow([_as_text(name) for name in columns])
    writer.writerows([_as_text(row.get(name)) for name in columns] for row in rows)
    return out.getvalue()


def _flat(point: Point) -> dict[str, Any]:
    """A record with one column for each user, stream or power."""
    layout = point.layout
    row: dict[str, Any] = {}
    targets = [f"{rate:g}_{user}" for rate in point.outage_targets for user in layout.user_names]
    labels = {"user": layout.user_names, "powers": layout.power_names, "outage": targets}
    for name, value in record(point).items():
        if name in ("streams", "power_names", "outage_targets"):
            continue
        if name == "sweep":
            row |= {key if key not in _ALWAYS else f"sweep_{key}": v for key, v in value.items()}
        elif name == "choices":
            row[name] = "; ".join(f"{choice} ({count})" for choice, count in value.items())
        elif isinstance(value, list):
            names = labels.get(name.partition("_")[0], layout.stream_names)
            pairs = zip(names, np.array(value, dtype=object).ravel(), strict=True)
            row |= {f"{name}_{label}": entry for label, entry in pairs if entry is not None}
        elif value is not None or name != "powers":
            row[name] = value
    return row


def _as_text(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
