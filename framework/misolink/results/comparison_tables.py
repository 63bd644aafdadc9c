"""Tables that compare schemes, either with a baseline or side by side."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from misolink.results.caveats import footnote_signs
from misolink.results.comparing import WHY_ROUGH, Comparisons
from misolink.results.measures import MEASURES, Measure
from misolink.results.notes import footnotes
from misolink.results.point import Point
from misolink.results.sheets import (
    Row,
    Sheet,
    column_names,
    format_error_rate,
    format_interval,
    format_number,
)
from misolink.results.tables import UNITS, coordinate_cells, metric_cells, round_coordinates

_BOUND_NOTE = "< is the 95% bound where no error was seen."
_UNITS_BY_MEASURE = {
    "rate": "Sum rates in bit/s/Hz per slot with Gaussian inputs; +- is a 95% interval.",
    "throughput": "Throughput in bit/s/Hz per slot; +- is a 95% interval.",
    "ber": f"Bit error rates of all streams; {_BOUND_NOTE}",
    "bler": f"Block error rates of all streams; {_BOUND_NOTE}",
}


def against_baseline(points: Sequence[Point], against: Comparisons) -> Sheet:
    """Build the table of each point's difference from the baseline, its gain in dB and its slope.

    A point has one row, or one for each user or row of the metric that is compared.
    """
    measure = against.measure
    rows = []
    for point in points:
        for index, (name, cell) in enumerate(_measure_cells(point, measure).items()):
            row = {"scheme": point.scheme, **coordinate_cells(point)}
            row |= _result_name_cell(point, measure, name)
            row["sum rate"] = _measure_cells(point, MEASURES["rate"])[""]
            row[measure.title] = cell
            row |= _comparison_cells(point, against, index)
            rows.append(row)
    notes = [UNITS, *_difference_notes(points, against), *_gain_notes(points, against)]
    slope = "slope of the sum rate" if measure.metric else "slope"
    notes.append(f"{slope}: from the SNR below, in bit/s/Hz per doubling of the power.")
    notes += footnotes([*points, *against.sources(points)])
    return Sheet(round_coordinates(rows, points), ["scheme", "user"], notes)


class _Entry(NamedTuple):
    """One figure of a side-by-side table, before it is put into its row."""

    point: Point
    result: int  # the user or row of a metric; 0 for a single number
    key_cells: Row  # the cells that identify its row, with the SNR last
    text: str


def side_by_side(points: Sequence[Point], measure: Measure, against: Comparisons | None) -> Sheet:
    """Build a table of one measure, with a column for each scheme.

    There is a row for each SNR, swept value, and user or row of a metric. With `against`, every
    scheme but the baseline also has columns that compare it with the baseline.
    """
    points = measure.among(points)
    # The differences are of the sum rate or of a metric, and belong only beside that measure.
    shows_difference = against is not None and measure.name == (against.measure.metric or "rate")
    entries = []
    for point in points:
        for index, (name, cell) in enumerate(_measure_cells(point, measure).items()):
            key_cells = _result_name_cell(point, measure, name) | coordinate_cells(point)
            entries.append(_Entry(point, index, key_cells, cell))
    key_columns = column_names([entry.key_cells for entry in entries])

    cells_by_key: dict[tuple[str, ...], Row] = {}
    figure_columns: dict[str, str] = {}  # each with an empty cell, for the rows that lack it
    for entry in entries:
        scheme = entry.point.scheme
        title = f"{scheme} (scheme)" if scheme in key_columns else scheme
        cells = {title: entry.text}
        if against is not None and scheme != against.baseline:
            result = entry.result if shows_difference else 0
            comparison = _comparison_cells(entry.point, against, result)
            if shows_difference:
                cells[f"{title}: difference"] = comparison["difference"]
            cells[f"{title}: gain dB"] = comparison["gain dB"]
        key = tuple(entry.key_cells.get(column, "") for column in key_columns)
        cells_by_key.setdefault(key, {}).update(cells)
        figure_columns |= dict.fromkeys(cells, "")

    rows = []
    for key in _sort_row_keys(list(cells_by_key)):
        key_cells = dict(zip(key_columns, key, strict=True))
        rows.append(key_cells | figure_columns | cells_by_key[key])

    metric_units = f"The metric {measure.name}; +- is a 95% interval."
    notes = [_UNITS_BY_MEASURE.get(measure.name, metric_units)]
    sources = []
    if against is not None:
        if shows_difference:
            notes += _difference_notes(points, against)
        notes += _gain_notes(points, against)
        sources = against.sources(points)
    notes += footnotes([*points, *sources])
    text_columns = key_columns[:-1]  # all but the SNR
    return Sheet(round_coordinates(rows, points), text_columns, notes)


def _sort_row_keys(keys: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """Sort a table's rows by SNR, their last key, within each group of otherwise equal keys."""
    groups = list(dict.fromkeys(key[:-1] for key in keys))

    def rank(key: tuple[str, ...]) -> tuple[int, float]:
        return groups.index(key[:-1]), float(key[-1])

    return sorted(keys, key=rank)


def _measure_cells(point: Point, measure: Measure) -> dict[str, str]:
    """Write a point's value of a measure with its footnote signs, by user or row of a metric.

    A measure that is a single number has the one key "". Its cell is empty if the point lacks it.
    """
    signs = footnote_signs([point])
    if measure.metric in point.setup.metric_specs:
        cells = metric_cells(point, measure.name)
        return {name: signs + cell for name, cell in cells.items()}
    reading = measure.read(point)
    if reading is None:
        return {"": ""}
    if measure.is_error_rate:
        return {"": signs + format_error_rate(reading.value, reading.high)}
    return {"": signs + format_interval(reading.value, reading.high - reading.value)}


def _result_name_cell(point: Point, measure: Measure, name: str) -> Row:
    """Return the table cell that names the user or row of a metric's result, if it has a name."""
    if not name:
        return {}
    return {point.setup.metric_specs[measure.name].axis: name}


def _comparison_cells(point: Point, against: Comparisons, result: int) -> Row:
    """Write a point's difference from the baseline, its gain in dB and its slope.

    Args:
        result: the index of the user or row of a metric; 0 for a single number.
    """
    comparison = against.by_point[point]
    difference = np.ravel(comparison.difference)[result]
    half_width = np.ravel(comparison.difference_ci95)[result]
    cells = {
        "difference": format_interval(difference, half_width, "+"),
        "gain": format_number(comparison.gain_db, 2, "+"),
        "slope": format_interval(comparison.slope, comparison.slope_ci95),
    }
    if comparison.gain_is_rough:
        cells["gain"] += "?"
    for name, sources in comparison.rests_on.items():
        if sources:
            cells[name] = footnote_signs(sources) + cells[name]
        else:
            cells[name] = "-"
    if comparison.paired is False:
        cells["difference"] = "~" + cells["difference"]
    if point.scheme == against.baseline:
        cells["difference"] = ""
        cells["gain"] = ""
    if np.ndim(comparison.difference):  # a metric with several results has no gain
        cells["gain"] = ""
    return {"difference": cells["difference"], "gain dB": cells["gain"], "slope": cells["slope"]}


def _difference_notes(points: Sequence[Point], against: Comparisons) -> list[str]:
    """Write the footnotes that explain the column of differences."""
    others = [point for point in points if point.scheme != against.baseline]
    pairings = {against.by_point[point].paired for point in others}
    figure = against.measure.metric or "the sum rate"
    note = f"difference: {figure} less that of {against.baseline}"
    if True in pairings:
        note += ", paired on their shared draws"
    notes = [f"{note}."]
    if False in pairings:
        notes.append("~ Not paired: the draws are not shared, or the file is of format 1.")
    return notes


def _gain_notes(points: Sequence[Point], against: Comparisons) -> list[str]:
    """Write the footnotes that explain the column of gains, if the table has that column."""
    baseline = against.baseline
    comparisons = [against.by_point[point] for point in points]
    if comparisons and all(np.ndim(comparison.difference) for comparison in comparisons):
        return []
    notes = [f"gain dB: how much more SNR {baseline} needs for the same {against.measure.title}."]
    if any(math.isnan(comparison.gain_db) for comparison in comparisons):
        notes.append(f"- means that the curve of {baseline} does not cover this level.")
        if against.measure.metric:
            notes.append("A curve that both rises and falls gives no gain.")
    if any(comparison.gain_is_rough for comparison in comparisons):
        notes.append(f"? A rough gain, {WHY_ROUGH}.")
    return notes
