"""Results as text tables."""

import math
from collections.abc import Sequence

from misolink.arrays import decibels
from misolink.results.intervals import ErrorRate
from misolink.results.point import Point, swept_text


def table(rows: Sequence[dict[str, str]], text: Sequence[str] = ()) -> str:
    """Aligned columns, one per key. Those in `text` go to the left, and empty ones are left out."""
    from rich.cells import cell_len

    names = dict.fromkeys(name for row in rows for name in row)
    columns = []
    for name in (name for name in names if any(row.get(name) for row in rows)):
        cells = [name, *(row.get(name, "") for row in rows)]
        width = max(map(cell_len, cells))
        cells.insert(1, "-" * width)
        pads = [" " * (width - cell_len(cell)) for cell in cells]
        columns.append([c + p if name in text else p + c for c, p in zip(cells, pads, strict=True)])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def summary(points: Sequence[Point], planned: int) -> str:
    """One line per point, and notes on how to read them."""
    rows = [_row(point) for point in points]
    if all(point.stopped == "frames" for point in points) and len(points) == planned:
        rows = [{name: cell for name, cell in row.items() if name != "stopped"} for row in rows]
    notes = ["Rates in bit/s/Hz per slot with Gaussian inputs; +- is a 95% interval."]
    if not all(point.achievable for point in points):
        notes.append("* The paper's rate expression, not an achievable rate.")
    if any(point.over_budget for point in points):
        notes.append("! Power significantly above the budget.")
    if perfect := dict.fromkeys(point.scheme for point in points if point.delay == 0):
        notes.append(f"Perfect current CSIT (delay 0): {', '.join(perfect)}.")
    if (finished := sum(point.stopped != "partial" for point in points)) < planned:
        notes.append(f"PARTIAL: {finished} of {planned} points are finished.")
    return "\n".join([table(rows, text=("scheme", "stopped", "chose")), "", *notes]).strip("\n")


def stream_details(points: Sequence[Point]) -> str:
    """One line per stream of each point that measured something by stream."""
    rows = []
    for point in points:
        setup, columns = point.setup, {}
        if setup.bits:
            ber = point.ber
            columns["BER"], columns["BER 95%"] = _rates(ber), _intervals(ber)
            columns["errors"] = [f"{count:,}" for count in ber.errors]
            columns["bits"] = [f"{count:,}" for count in ber.trials]
            columns["SER"] = _rates(point.ser)
        if "sinr" in setup.metrics:
            columns["SINR dB"] = [_number(value, 1) for value in decibels(point.sinr)]
        for name in ("evm", "bicm"):
            if name in setup.metrics:
                columns[name.upper()] = [_number(value, 3) for value in getattr(point, name)]
        for index, stream in enumerate(point.layout.stream_names if columns else ()):
            cells = {name: column[index] for name, column in columns.items()}
            rows.append(_key(point) | {"stream": stream} | cells)
    return table(rows, text=("scheme", "stream"))


def _key(point: Point) -> dict[str, str]:
    swept = {name: swept_text(value) for name, value in point.sweep.items()}
    return {"scheme": point.scheme, **swept, "SNR dB": f"{point.snr_db:g}"}


def _row(point: Point) -> dict[str, str]:
    users = point.layout.user_names
    row = _key(point)
    rate = _with_interval(point.sum_rate, point.sum_rate_ci95)
    row["sum rate"] = rate if point.achievable else f"*{rate}"
    for user, rate_k, half in zip(users, point.user_rates, point.user_rates_ci95, strict=True):
        row[f"rate {user}"] = _with_interval(rate_k, half)
    row["power dB"] = "!" * point.over_budget + _number(float(decibels(point.power)), 2)
    if point.modulation != "gaussian":
        ber = point.total_ber
        row |= {"BER": _rates(ber)[0], "bit errors": f"{ber.errors:,}", "bits": f"{ber.trials:,}"}
    if point.outage_targets:
        names = [f"P({user}<{rate:g})" for rate in point.outage_targets for user in users]
        row |= dict(zip(names, _rates(point.outage), strict=True))
    several = point.setup.geometries > 1
    row["frames"] = f"{point.geometries:,} x " * several + f"{point.frames:,}"
    row["stopped"] = point.stopped
    row["chose"] = ", ".join(name + f" ({n})" * several for name, n in point.choices.items())
    return row


def _with_interval(mean: float, half: float) -> str:
    if 0 < mean < 0.01:
        return f"{mean:.2e} +- {'?' if math.isnan(half) else format(half, '.0e')}"
    digits = 4 if 0 < half < 0.001 else 3
    return f"{mean:.{digits}f} +- {'?' if math.isnan(half) else format(half, f'.{digits}f')}"


def _number(value: float, digits: int) -> str:
    return "-" if math.isnan(value) else f"{value:z.{digits}f}"


def _rates(counted: ErrorRate) -> list[str]:
    pairs = zip(counted.rate.flat, counted.high.flat, strict=True)
    return ["-" if math.isnan(r) else f"{r:.2e}" if r else f"<{high:.1e}" for r, high in pairs]


def _intervals(counted: ErrorRate) -> list[str]:
    pairs = zip(counted.low.flat, counted.high.flat, strict=True)
    return ["-" if math.isnan(low) else f"{low:.2e} to {high:.2e}" for low, high in pairs]
