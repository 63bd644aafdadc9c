"""The summary table with one row per point, and the detailed tables by stream, user and layer."""

import math
from collections.abc import Sequence

import numpy as np

from misolink.arrays import Array, decibels
from misolink.coding.qam import ADAPTIVE
from misolink.errors import for_caller
from misolink.metrics.intervals import ErrorRate
from misolink.metrics.spec import MetricSpec
from misolink.parsing import exact_text, texts_of
from misolink.results.caveats import footnote_signs
from misolink.results.notes import footnotes
from misolink.results.point import Point
from misolink.results.sheets import Row, Sheet, format_error_rates, format_interval, format_number

Columns = dict[str, list[str]]  # the cells from top to bottom, by column name

# The summary has a column for each user and each outage probability up to these counts.
MOST_USERS = 4
MOST_OUTAGES = 8
LONGEST_MCS_CELL = 56  # in characters
UNITS = "Rates in bit/s/Hz per slot with Gaussian inputs; +- is a 95% interval."


def summary(points: Sequence[Point], complete: bool) -> Sheet:
    """Build the table with one row per point, and the footnotes on how to read it.

    Args:
        complete: whether the run is finished. If not, the table says why each point stopped.
    """
    most_users = _most_users(points)
    rows = [_summary_row(point, most_users) for point in points]
    if complete and all(point.stopped == "frames" for point in points):
        for row in rows:
            del row["stopped"]
    notes = [UNITS]
    if any(point.setup.code for point in points):
        notes.append("Throughput counts the message bits of the codewords that arrive, per slot.")
    if points and all(point.sum_rate < 1e-3 * min(point.budget, 1) for point in points):
        notes.append("The SNR is that at the transmitter: raise it by the channel's path loss.")
    if any(_has_too_many_user_columns(point, most_users) for point in points):
        hint = for_caller("in table(streams=True)", "with --streams")
        notes.append(f"Each user has a line {hint}.")
    text_columns = ["scheme", "stopped", "chose", "modulation and rate"]
    return Sheet(round_coordinates(rows, points), text_columns, notes + footnotes(points))


def details(points: Sequence[Point]) -> list[Sheet]:
    """Build the tables by stream, by user, by common layer and by row of a metric.

    Each lists only the points for which it adds to the summary, and empty tables are left out.
    """
    most_users = _most_users(points)
    by_stream = []
    by_user = []
    by_layer = []
    by_metric_row = []
    for point in points:
        by_stream += _detail_rows(point, _stream_columns(point))
        if point.layout.common_streams or _has_too_many_user_columns(point, most_users):
            by_user += _detail_rows(point, _user_columns(point))
        by_layer += _detail_rows(point, _layer_columns(point))
        by_metric_row += _metric_rows(point, most_users)
    text_columns = ["scheme", "stream", "user", "decoded by", "modulation and rate"]
    sheets = []
    for rows in (by_stream, by_user, by_layer, by_metric_row):
        if rows:
            sheets.append(Sheet(round_coordinates(rows, points), text_columns, notes=[]))
    return sheets


def coordinate_cells(point: Point) -> Row:
    """Write a point's swept values and SNR as cells, with all their digits."""
    return {name: exact_text(value) for name, value in _coordinates(point).items()}


def round_coordinates(rows: list[Row], points: Sequence[Point]) -> list[Row]:
    """Shorten the swept values and SNRs in the rows to the digits that tell the points apart."""
    values_by_column: dict[str, list[object]] = {}
    for point in points:
        for name, value in _coordinates(point).items():
            values_by_column.setdefault(name, []).append(value)
    short_texts: dict[tuple[str, str], str] = {}
    for name, values in values_by_column.items():
        for value, text in zip(values, texts_of(values), strict=True):
            short_texts[name, exact_text(value)] = text
    rounded = []
    for row in rows:
        rounded.append({name: short_texts.get((name, cell), cell) for name, cell in row.items()})
    return rounded


def metric_cells(point: Point, label: str) -> dict[str, str]:
    """Write a metric's results with their intervals, by the name of each user or row.

    A metric that is a single number has the one key "".
    """
    result = point.metric(label)
    names = point.setup.metric_specs[label].names or ("",)
    return dict(zip(names, _format_intervals(result.value, result.ci95), strict=True))


def _coordinates(point: Point) -> dict[str, object]:
    return {**point.sweep, "SNR dB": point.snr_db}


def _most_users(points: Sequence[Point]) -> int:
    return max((point.layout.users for point in points), default=0)


def _format_intervals(means: Array | float, half_widths: Array | float) -> list[str]:
    pairs = zip(np.ravel(means), np.ravel(half_widths), strict=True)
    return [format_interval(mean, half_width) for mean, half_width in pairs]


def _has_too_many_user_columns(point: Point, most_users: int) -> bool:
    """Tell whether the summary lacks the room for each user's rate and outage probabilities."""
    return most_users > MOST_USERS or most_users * len(point.outage_targets) > MOST_OUTAGES


def _has_too_many_results(spec: MetricSpec, most_users: int) -> bool:
    """Tell whether the summary lacks the room for a column for each user or row of a metric."""
    if not spec.names:
        return False
    count = most_users if spec.axis == "user" else spec.results
    return count > MOST_USERS


def _summary_row(point: Point, most_users: int) -> Row:
    """Write a point's row of the summary table.

    Args:
        most_users: the largest number of users in the table, which decides the columns of all rows.
    """
    row = {"scheme": point.scheme, **coordinate_cells(point)}
    signs = footnote_signs([point]).replace("!", "")  # the "!" stands before the power instead
    row["sum rate"] = signs + format_interval(point.sum_rate, point.sum_rate_ci95)
    row |= _user_rate_cells(point, most_users)
    if point.common_rate is not None and point.common_rate_ci95 is not None:
        row["common"] = format_interval(point.common_rate, point.common_rate_ci95)
    power_sign = "!" if point.over_budget else ""
    row["power dB"] = power_sign + format_number(float(decibels(point.power)), 2)
    row |= _error_cells(point)
    row |= _outage_cells(point, most_users)
    for spec in point.setup.own_metrics:
        row |= _metric_summary_cells(point, spec, most_users)
    if point.setup.geometries > 1:
        row["frames"] = f"{point.geometries:,} x {point.frames:,}"
        choices = [f"{name} ({count})" for name, count in point.choices.items()]
    else:
        row["frames"] = f"{point.frames:,}"
        choices = list(point.choices)
    row["stopped"] = point.stopped
    row["chose"] = ", ".join(choices)
    if point.modulation == ADAPTIVE:
        row["modulation and rate"] = _mcs_cell(point)
    return row


def _user_rate_cells(point: Point, most_users: int) -> Row:
    """Write each user's rate, or only the lowest and the highest if there are many users."""
    rates = point.user_rates
    names = point.layout.user_names
    cells = _format_intervals(rates, point.user_rates_ci95)
    if most_users <= MOST_USERS:
        return {f"rate {name}": cell for name, cell in zip(names, cells, strict=True)}
    lowest = rates.argmin()
    highest = rates.argmax()
    return {
        "lowest rate": f"{names[lowest]} {cells[lowest]}",
        "highest rate": f"{names[highest]} {cells[highest]}",
    }


def _error_cells(point: Point) -> Row:
    """Write the throughput and BLER of a coded point, or the BER of an uncoded QAM point."""
    if point.throughput is not None and point.throughput_ci95 is not None:
        bler = point.total_bler
        return {
            "throughput": format_interval(point.throughput, point.throughput_ci95),
            "BLER": format_error_rates(bler)[0],
            "failed": f"{bler.errors:,} of {bler.trials:,}",
        }
    if point.setup.bits:
        ber = point.total_ber
        return {
            "BER": format_error_rates(ber)[0],
            "bit errors": f"{ber.errors:,}",
            "bits": f"{ber.trials:,}",
        }
    return {}


def _outage_cells(point: Point, most_users: int) -> Row:
    """Write each user's outage probability at each target, or only the worst if there are many."""
    if not point.outage_targets:
        return {}
    outage = point.outage
    cells = np.reshape(format_error_rates(outage), outage.rate.shape).tolist()
    row = {}
    for index, target in enumerate(texts_of(point.outage_targets)):
        if _has_too_many_user_columns(point, most_users):
            worst_user = outage.rate[index].argmax()
            row[f"worst P(<{target})"] = cells[index][worst_user]
        else:
            for name, cell in zip(point.layout.user_names, cells[index], strict=True):
                row[f"P({name}<{target})"] = cell
    return row


def _metric_summary_cells(point: Point, spec: MetricSpec, most_users: int) -> Row:
    """Write each result of a metric, or only the lowest and the highest if it has many."""
    cells = metric_cells(point, spec.label)
    if not spec.names:
        return {spec.label: cells[""]}
    if not _has_too_many_results(spec, most_users):
        return {f"{spec.label} {name}": cell for name, cell in cells.items()}
    values = point.metric(spec.label).value
    row = {}
    for extreme, index in (("lowest", values.argmin()), ("highest", values.argmax())):
        name = spec.names[index]
        prefix = name if spec.axis == "user" else f"row {name}:"
        row[f"{extreme} {spec.label}"] = f"{prefix} {cells[name]}"
    return row


def _mcs_cell(point: Point) -> str:
    """List the modulation and code rate that link adaptation chose for each stream, if they fit."""
    pairs = zip(point.layout.stream_names, point.mcs or (), strict=True)
    text = ", ".join(f"{stream} {mcs}" for stream, mcs in pairs if mcs != "off")
    if len(text) > LONGEST_MCS_CELL:
        return for_caller("see table(streams=True)", "see --streams")
    return text or "all off"


def _detail_rows(point: Point, columns: Columns) -> list[Row]:
    """Turn columns into rows that each begin with the point's scheme, swept values and SNR."""
    rows = []
    for cells in zip(*columns.values(), strict=True):
        row = {"scheme": point.scheme, **coordinate_cells(point)}
        row.update(zip(columns, cells, strict=True))
        rows.append(row)
    return rows


def _stream_columns(point: Point) -> Columns:
    """Write what was measured on each stream of a point; no columns if nothing was."""
    setup = point.setup
    columns = {}
    mcs = point.mcs
    if mcs:
        columns["modulation and rate"] = mcs
        columns |= _error_rate_columns(point.bler, "BLER", "failed", "codewords")
        if setup.bits:
            columns["uncoded BER"] = format_error_rates(point.ber)
    elif setup.bits:
        columns |= _error_rate_columns(point.ber, "BER", "errors", "bits")
        columns["SER"] = format_error_rates(point.ser)
    if "sinr" in setup.metrics:
        columns["SINR dB"] = [format_number(value, 1) for value in decibels(point.sinr)]
    if "evm" in setup.metrics:
        columns["EVM"] = [format_number(value, 3) for value in point.evm]
    if "bicm" in setup.metrics:
        columns["BICM"] = [format_number(value, 3) for value in point.bicm]
    if not columns:
        return {}
    return {"stream": list(point.layout.stream_names), **columns}


def _error_rate_columns(
    rates: ErrorRate, rate_title: str, errors_title: str, trials_title: str
) -> Columns:
    """Write error rates, their 95% intervals and their counts, under the given column titles."""
    intervals = []
    for low, high in zip(rates.low, rates.high, strict=True):
        intervals.append("-" if math.isnan(low) else f"{low:.2e} to {high:.2e}")
    return {
        rate_title: format_error_rates(rates),
        f"{rate_title} 95%": intervals,
        errors_title: [f"{count:,}" for count in rates.errors],
        trials_title: [f"{count:,}" for count in rates.trials],
    }


def _user_columns(point: Point) -> Columns:
    """Write each user's rates, outage probabilities and metrics."""
    names = point.layout.user_names
    sign = "" if point.achievable else "*"
    rates = _format_intervals(point.user_rates, point.user_rates_ci95)
    columns = {"user": list(names), "rate": [sign + rate for rate in rates]}
    decodable_rates = point.decodable_rates
    if decodable_rates is not None:
        columns["private"] = [format_number(rate, 3) for rate in point.private_rates]
        columns["decodable common"] = [format_number(rate, 3) for rate in decodable_rates]
    if point.outage_targets:
        outages = np.reshape(format_error_rates(point.outage), (-1, len(names))).tolist()
        for target, cells in zip(texts_of(point.outage_targets), outages, strict=True):
            columns[f"P(<{target})"] = cells
    for spec in point.setup.own_metrics:
        if spec.names == names:
            columns[spec.label] = list(metric_cells(point, spec.label).values())
    return columns


def _layer_columns(point: Point) -> Columns:
    """Write each common layer's decoders and rate; no columns if the scheme declares no layers."""
    layout = point.layout
    rates = point.layer_rates
    half_widths = point.layer_rates_ci95
    if not layout.commons or rates is None or half_widths is None:
        return {}
    if not layout.order_by_gain:
        ordering = ""
    elif point.designs[0].order is None:
        ordering = " (by falling gain)"
    else:
        ordering = " (by rank)"
    return {
        "layer": [str(index + 1) for index in range(len(layout.layers))],
        "decoded by": [layer.name + ordering for layer in layout.layers],
        "rate": _format_intervals(rates, half_widths),
    }


def _metric_rows(point: Point, most_users: int) -> list[Row]:
    """Build a table row for each result of the metrics that have too many for the summary.

    Metrics with a result for each user are left to the table by user.
    """
    rows = []
    for spec in point.setup.own_metrics:
        if _has_too_many_results(spec, most_users) and spec.axis == "row":
            cells = metric_cells(point, spec.label)
            rows += _detail_rows(point, {"row": list(cells), spec.label: list(cells.values())})
    return rows
