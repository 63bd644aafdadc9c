"""Results as text tables, with a line for each point, stream or user."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from misolink.arrays import decibels
from misolink.coding.qam import ADAPTIVE
from misolink.errors import for_caller
from misolink.metrics.intervals import ErrorRate
from misolink.metrics.spec import MetricSpec
from misolink.parsing import exact_text, texts_of
from misolink.results.notes import footnotes, signs
from misolink.results.point import Point

Row = dict[str, str]

MOST_USERS, MOST_OUTAGES = 4, 8  # that get a column each
UNITS = "Rates in bit/s/Hz per slot with Gaussian inputs; +- is a 95% interval."


class Sheet(NamedTuple):
    """Cells as text, before they are set for a terminal or for LaTeX."""

    rows: list[Row]
    words: list[str]  # the columns that hold no figures
    notes: list[str]

    def text(self) -> str:
        return "\n".join([table(self.rows, self.words), "", *self.notes]).strip("\n")


def table(rows: Sequence[Row], text: Sequence[str] = ()) -> str:
    """Aligned columns, one per key. Those in `text` go to the left, and empty ones are left out."""
    from rich.cells import cell_len

    columns = []
    for name in column_names(rows):
        cells = [name, *(row.get(name, "") for row in rows)]
        width = max(map(cell_len, cells))
        cells.insert(1, "-" * width)
        pads = [" " * (width - cell_len(cell)) for cell in cells]
        columns.append([c + p if name in text else p + c for c, p in zip(cells, pads, strict=True)])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def column_names(rows: Sequence[Row]) -> list[str]:
    """The keys that have any text. One that the first rows lack goes after its left neighbour."""
    names: list[str] = []
    for keys in dict.fromkeys(tuple(row) for row in rows):
        place = 0
        for name in keys:
            if name not in names:
                names.insert(place, name)
            place = names.index(name) + 1
    return [name for name in names if any(row.get(name) for row in rows)]


def summary(points: Sequence[Point], complete: bool) -> Sheet:
    """One line per point, and notes on how to read them."""
    users = max((point.layout.users for point in points), default=0)
    rows = [_row(point, users) for point in points]
    if all(point.stopped == "frames" for point in points) and complete:
        rows = [{name: cell for name, cell in row.items() if name != "stopped"} for row in rows]
    notes = [UNITS]
    if any(point.setup.code for point in points):
        notes.append("Throughput counts the message bits of the codewords that arrive, per slot.")
    if points and all(point.sum_rate < 1e-3 * min(point.budget, 1) for point in points):
        notes.append("The SNR is that at the transmitter: raise it by the channel's path loss.")
    if any(_is_crowded(point, users) for point in points):
        table = for_caller("in table(streams=True)", "with --streams")
        notes.append(f"Each user has a line {table}.")
    words = ["scheme", "stopped", "chose", "modulation and rate"]
    return Sheet(rounded(rows, points), words, notes + footnotes(points))


def details(points: Sequence[Point]) -> list[Sheet]:
    """Tables by stream, by user and by layer, of the points that have more to tell there."""
    users = max((point.layout.users for point in points), default=0)
    by_stream = [row for point in points for row in _stream_rows(point)]
    by_user = [
        row
        for point in points
        if point.layout.common_streams or _is_crowded(point, users)
        for row in _user_rows(point)
    ]
    by_layer = [row for point in points for row in _layer_rows(point)]
    words = ["scheme", "stream", "user", "decoded by", "modulation and rate"]
    by_row = [row for point in points for row in _metric_rows(point, users)]
    every = by_stream, by_user, by_layer, by_row
    return [Sheet(rounded(rows, points), words, []) for rows in every if rows]


def place(point: Point) -> Row:
    """The cells that say where in a run a point lies, with all their digits."""
    return {name: exact_text(value) for name, value in _coordinates(point).items()}


def rounded(rows: list[Row], points: Sequence[Point]) -> list[Row]:
    """The rows with no more digits in their `place` than tell the points apart."""
    every = [_coordinates(point) for point in points]
    short: dict[tuple[str, str], str] = {}
    for name in {name for each in every for name in each}:
        values = [each[name] for each in every if name in each]
        short |= {(name, exact_text(v)): t for v, t in zip(values, texts_of(values), strict=True)}
    return [{name: short.get((name, cell), cell) for name, cell in row.items()} for row in rows]


def _coordinates(point: Point) -> dict[str, object]:
    return {**point.sweep, "SNR dB": point.snr_db}


def with_interval(mean: float, half: float, sign: str = "") -> str:
    """With `sign` "+", a positive mean shows it."""
    if abs(mean) >= 1e6:
        return f"{mean:{sign}.3e} +- {'?' if math.isnan(half) else format(half, '.1e')}"
    if 0 < abs(mean) < 0.01 and not half > 0.001:
        return f"{mean:{sign}.2e} +- {'?' if math.isnan(half) else format(half, '.0e')}"
    digits = 4 if 0 < half < 0.001 else 3
    return f"{mean:{sign}z.{digits}f} +- {'?' if math.isnan(half) else format(half, f'.{digits}f')}"


def number(value: float, digits: int, sign: str = "") -> str:
    return "-" if math.isnan(value) else f"{value:{sign}z.{digits}f}"


def error_rate(rate: float, high: float) -> str:
    """The rate, or its bound where no error was seen."""
    if math.isnan(rate):
        return "-"
    return f"{rate:.2e}" if rate else f"<{high:.1e}"


def error_rates(counted: ErrorRate) -> list[str]:
    return list(map(error_rate, counted.rate.flat, counted.high.flat))


def _row(point: Point, users: int) -> Row:
    """`users` is the most of any point in the table, whose columns all points share."""
    row = {"scheme": point.scheme, **place(point)}
    unreached = signs(point).replace("!", "")  # that one stands at the power
    row["sum rate"] = unreached + with_interval(point.sum_rate, point.sum_rate_ci95)
    row |= _user_cells(point, users)
    if point.common_rate is not None and point.common_rate_ci95 is not None:
        row["common"] = with_interval(point.common_rate, point.common_rate_ci95)
    row["power dB"] = "!" * point.over_budget + number(float(decibels(point.power)), 2)
    if point.throughput is not None and point.throughput_ci95 is not None:
        bler = point.total_bler
        row["throughput"] = with_interval(point.throughput, point.throughput_ci95)
        row |= {"BLER": error_rates(bler)[0], "failed": f"{bler.errors:,} of {bler.trials:,}"}
    elif point.setup.bits:
        ber = point.total_ber
        row["BER"] = error_rates(ber)[0]
        row |= {"bit errors": f"{ber.errors:,}", "bits": f"{ber.trials:,}"}
    row |= _outage_cells(point, users)
    for spec in point.setup.own_metrics:
        row |= _metric_columns(point, spec, users)
    several = point.setup.geometries > 1
    row["frames"] = f"{point.geometries:,} x " * several + f"{point.frames:,}"
    row["stopped"] = point.stopped
    row["chose"] = ", ".join(name + f" ({n})" * several for name, n in point.choices.items())
    if point.modulation == ADAPTIVE:
        row["modulation and rate"] = _chosen(point)
    return row


def _is_crowded(point: Point, users: int) -> bool:
    return users > MOST_USERS or users * len(point.outage_targets) > MOST_OUTAGES


def _user_cells(point: Point, users: int) -> Row:
    rates, names = point.user_rates, point.layout.user_names
    cells = list(map(with_interval, rates, point.user_rates_ci95))
    if users <= MOST_USERS:
        return {f"rate {name}": cell for name, cell in zip(names, cells, strict=True)}
    ends = {"lowest rate": rates.argmin(), "highest rate": rates.argmax()}
    return {title: f"{names[user]} {cells[user]}" for title, user in ends.items()}


def metric_cells(point: Point, label: str) -> Row:
    """Write a metric's results by user or row, or under "" if it is one number."""
    found = point.metric(label)
    names = point.setup.metric_specs[label].names or ("",)
    cells = map(with_interval, np.ravel(found.value), np.ravel(found.ci95))
    return dict(zip(names, cells, strict=True))


def _has_many_results(spec: MetricSpec, users: int) -> bool:
    return bool(spec.names) and (users if spec.axis == "user" else spec.results) > MOST_USERS


def _metric_columns(point: Point, spec: MetricSpec, users: int) -> Row:
    cells = metric_cells(point, spec.label)
    if not spec.names:
        return {spec.label: cells[""]}
    if not _has_many_results(spec, users):
        return {f"{spec.label} {name}": cell for name, cell in cells.items()}
    values = point.metric(spec.label).value
    ends = {"lowest": spec.names[values.argmin()], "highest": spec.names[values.argmax()]}
    where = "{}" if spec.axis == "user" else "row {}:"
    return {
        f"{end} {spec.label}": f"{where.format(name)} {cells[name]}" for end, name in ends.items()
    }


def _outage_cells(point: Point, users: int) -> Row:
    if not point.outage_targets:
        return {}
    outage, names, row = point.outage, point.layout.user_names, {}
    cells = np.reshape(error_rates(outage), outage.rate.shape).tolist()
    for target, rates, own in zip(texts_of(point.outage_targets), outage.rate, cells, strict=True):
        if _is_crowded(point, users):
            row[f"worst P(<{target})"] = own[rates.argmax()]
        else:
            row |= {f"P({name}<{target})": cell for name, cell in zip(names, own, strict=True)}
    return row


def _chosen(point: Point) -> str:
    """An adaptive link's choices, where they fit a cell."""
    pairs = zip(point.layout.stream_names, point.mcs or (), strict=True)
    text = ", ".join(f"{stream} {choice}" for stream, choice in pairs if choice != "off")
    if len(text) > 56:
        return for_caller("see table(streams=True)", "see --streams")
    return text or "all off"


def _stream_rows(point: Point) -> Iterator[Row]:
    setup, columns = point.setup, {}
    if mcs := point.mcs:
        columns["modulation and rate"] = mcs
        columns |= _counted(point.bler, "BLER", "failed", "codewords")
        if setup.bits:
            columns["uncoded BER"] = error_rates(point.ber)
    elif setup.bits:
        columns |= _counted(point.ber, "BER", "errors", "bits")
        columns["SER"] = error_rates(point.ser)
    if "sinr" in setup.metrics:
        columns["SINR dB"] = [number(value, 1) for value in decibels(point.sinr)]
    for name in ("evm", "bicm"):
        if name in setup.metrics:
            columns[name.upper()] = [number(value, 3) for value in getattr(point, name)]
    return _lines(point, {"stream": list(point.layout.stream_names), **columns} if columns else {})


def _user_rows(point: Point) -> Iterator[Row]:
    names = point.layout.user_names
    rates = list(map(with_interval, point.user_rates, point.user_rates_ci95))
    columns = {"user": list(names), "rate": ["*" * (not point.achievable) + r for r in rates]}
    if (decodable := point.decodable_rates) is not None:
        columns["private"] = [number(rate, 3) for rate in point.private_rates]
        columns["decodable common"] = [number(rate, 3) for rate in decodable]
    outages = error_rates(point.outage) if point.outage_targets else []
    for index, target in enumerate(texts_of(point.outage_targets)):
        columns[f"P(<{target})"] = outages[index * len(names) : (index + 1) * len(names)]
    for spec in point.setup.own_metrics:
        if spec.names == names:
            columns[spec.label] = list(metric_cells(point, spec.label).values())
    return _lines(point, columns)


def _metric_rows(point: Point, users: int) -> Iterator[Row]:
    """List the results of the metrics that have many rows, which are not the users."""
    for spec in point.setup.own_metrics:
        if _has_many_results(spec, users) and spec.axis == "row":
            cells = metric_cells(point, spec.label)
            yield from _lines(point, {"row": list(cells), spec.label: list(cells.values())})


def _layer_rows(point: Point) -> Iterator[Row]:
    rates, halves, layout = point.layer_rates, point.layer_rates_ci95, point.layout
    if not layout.commons or rates is None or halves is None:
        return iter(())
    ranks = ""
    if layout.order_by_gain:
        ranks = " (by falling gain)" if point.designs[0].order is None else " (by rank)"
    users = [layer.name + ranks for layer in layout.layers]
    columns = {"layer": [str(n + 1) for n in range(len(users))], "decoded by": users}
    return _lines(point, columns | {"rate": list(map(with_interval, rates, halves))})


def _lines(point: Point, columns: dict[str, list[str]]) -> Iterator[Row]:
    for cells in zip(*columns.values(), strict=True):
        yield {"scheme": point.scheme, **place(point), **dict(zip(columns, cells, strict=True))}


def _counted(counted: ErrorRate, name: str, errors: str, trials: str) -> dict[str, list[str]]:
    pairs = zip(counted.low, counted.high, strict=True)
    return {
        name: error_rates(counted),
        f"{name} 95%": ["-" if math.isnan(low) else f"{low:.2e} to {up:.2e}" for low, up in pairs],
        errors: [f"{count:,}" for count in counted.errors],
        trials: [f"{count:,}" for count in counted.trials],
    }
