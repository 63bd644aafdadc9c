"""Tables that set schemes against each other: by their differences, or side by side."""

import math
from collections.abc import Sequence

import numpy as np

from misolink.results import tables
from misolink.results.comparing import ROUGH, Baseline
from misolink.results.measures import MEASURES, Measure
from misolink.results.notes import footnotes, signs
from misolink.results.point import Point
from misolink.results.tables import Row, Sheet, number, with_interval


def differences(points: Sequence[Point], against: Baseline) -> Sheet:
    """One line per point, or per user of a metric."""
    rows = []
    for point in points:
        for index, (entry, cell) in enumerate(_cells(point, against.measure).items()):
            row = {"scheme": point.scheme, **tables.place(point)}
            row |= _entry_cell(point, against.measure, entry)
            row["sum rate"] = _cells(point, MEASURES["rate"])[""]
            row[against.measure.title] = cell
            rows.append(row | _compared_cells(point, against, index))
    notes = [tables.UNITS, *_of_differences(points, against), *_of_gains(points, against)]
    slope = "slope of the sum rate" if against.measure.metric else "slope"
    notes.append(f"{slope}: from the SNR below, in bit/s/Hz per doubling of the power.")
    notes += footnotes([*points, *against.sources(points)])
    return Sheet(tables.rounded(rows, points), ["scheme", "user"], notes)


def side_by_side(points: Sequence[Point], measure: Measure, against: Baseline | None) -> Sheet:
    """One row per SNR, swept value and user of a metric, and one column per scheme."""
    points = measure.among(points)
    shows_difference = against is not None and measure.name == (against.measure.metric or "rate")
    lines = []
    for point in points:
        for index, (entry, cell) in enumerate(_cells(point, measure).items()):
            place = _entry_cell(point, measure, entry) | tables.place(point)
            lines.append((point, index, place, cell))
    keys = tables.column_names([place for _, _, place, _ in lines])
    places: dict[tuple[str, ...], Row] = {}
    columns: dict[str, None] = {}
    for point, index, place, cell in lines:
        where = tuple(place.get(key, "") for key in keys)
        label = f"{point.scheme} (scheme)" if point.scheme in keys else point.scheme
        cells = {label: cell}
        if against is not None and point.scheme != against.baseline:
            compared = _compared_cells(point, against, index if shows_difference else 0)
            if shows_difference:
                cells[f"{label}: difference"] = compared["difference"]
            cells[f"{label}: gain dB"] = compared["gain dB"]
        places.setdefault(where, {}).update(cells)
        columns |= dict.fromkeys(cells)
    sweeps = list(dict.fromkeys(where[:-1] for where in places))
    rows = [
        dict(zip(keys, where, strict=True))
        | {name: places[where].get(name, "") for name in columns}
        for where in sorted(places, key=lambda where: (sweeps.index(where[:-1]), float(where[-1])))
    ]
    notes = [_UNITS.get(measure.name, f"The metric {measure.name}; +- is a 95% interval.")]
    sources = []
    if against is not None:
        notes += _of_differences(points, against) if shows_difference else []
        notes += _of_gains(points, against)
        sources = against.sources(points)
    return Sheet(tables.rounded(rows, points), keys[:-1], notes + footnotes([*points, *sources]))


_BOUND = "< is the 95% bound where no error was seen."
_UNITS = {
    "rate": "Sum rates in bit/s/Hz per slot with Gaussian inputs; +- is a 95% interval.",
    "throughput": "Throughput in bit/s/Hz per slot; +- is a 95% interval.",
    "ber": f"Bit error rates of all streams; {_BOUND}",
    "bler": f"Block error rates of all streams; {_BOUND}",
}


def _cells(point: Point, measure: Measure) -> dict[str, str]:
    """Write a point's figure, under "" or else for each user or row of a metric."""
    if measure.metric in point.setup.metric_specs:
        cells = tables.metric_cells(point, measure.name)
        return {entry: signs(point) + cell for entry, cell in cells.items()}
    return {"": _cell(point, measure)}


def _entry_cell(point: Point, measure: Measure, entry: str) -> Row:
    return {point.setup.metric_specs[measure.name].axis: entry} if entry else {}


def _cell(point: Point, measure: Measure) -> str:
    if (reading := measure.read(point)) is None:
        return ""
    if measure.is_error_rate:
        return signs(point) + tables.error_rate(reading.value, reading.high)
    return signs(point) + with_interval(reading.value, reading.high - reading.value)


def _compared_cells(point: Point, against: Baseline, index: int) -> Row:
    """`index` picks the user or row of a metric."""
    found = against.of[point]
    difference = np.ravel(found.difference)[index]
    half_width = np.ravel(found.difference_ci95)[index]
    cells = {
        "difference": with_interval(difference, half_width, "+"),
        "gain": number(found.gain_db, 2, "+") + "?" * found.gain_is_rough,
        "slope": with_interval(found.slope, found.slope_ci95),
    }
    for name, sources in found.rests_on.items():
        cells[name] = signs(*sources) + cells[name] if sources else "-"
    if found.paired is False:
        cells["difference"] = "~" + cells["difference"]
    if point.scheme == against.baseline:
        cells["difference"] = cells["gain"] = ""
    if np.ndim(found.difference):
        cells["gain"] = ""
    return {"difference": cells["difference"], "gain dB": cells["gain"], "slope": cells["slope"]}


def _of_differences(points: Sequence[Point], against: Baseline) -> list[str]:
    paired = {against.of[point].paired for point in points if point.scheme != against.baseline}
    how = ", paired on their shared draws" * (True in paired)
    figure = against.measure.metric or "the sum rate"
    notes = [f"difference: {figure} less that of {against.baseline}{how}."]
    if False in paired:
        notes.append("~ Not paired: the draws are not shared, or the file is of format 1.")
    return notes


def _of_gains(points: Sequence[Point], against: Baseline) -> list[str]:
    baseline = against.baseline
    if points and all(np.ndim(against.of[point].difference) for point in points):
        return []
    notes = [f"gain dB: how much more SNR {baseline} needs for the same {against.measure.title}."]
    if any(math.isnan(against.of[point].gain_db) for point in points):
        notes.append(f"- means that the curve of {baseline} does not cover this level.")
        if against.measure.metric:
            notes.append("A curve that both rises and falls gives no gain.")
    if any(against.of[point].gain_is_rough for point in points):
        notes.append(f"? A rough gain, {ROUGH}.")
    return notes
