"""Tables that set schemes against each other: by their differences, or side by side."""

import math
from collections.abc import Sequence

from misolink.results import tables
from misolink.results.comparing import ROUGH, Baseline
from misolink.results.measures import MEASURES, Measure
from misolink.results.notes import footnotes, signs
from misolink.results.point import Point
from misolink.results.tables import Row, Sheet, number, with_interval


def differences(points: Sequence[Point], against: Baseline) -> Sheet:
    """One line per point."""
    rows = []
    for point in points:
        row = {"scheme": point.scheme, **tables.place(point)}
        for measure in dict.fromkeys([MEASURES["rate"], against.measure]):
            row[measure.title] = _cell(point, measure)
        rows.append(row | _compared_cells(point, against))
    notes = [tables.UNITS, *_of_differences(points, against), *_of_gains(points, against)]
    notes.append("slope: from the SNR below, in bit/s/Hz per doubling of the power.")
    notes += footnotes([*points, *against.sources(points)])
    return Sheet(tables.rounded(rows, points), ["scheme"], notes)


def side_by_side(points: Sequence[Point], measure: Measure, against: Baseline | None) -> Sheet:
    """One row per SNR and swept value, and one column per scheme."""
    points = measure.among(points)
    keys = tables.column_names([tables.place(point) for point in points])
    places: dict[tuple[str, ...], Row] = {}
    columns: dict[str, None] = {}
    for point in points:
        where = tuple(tables.place(point).get(key, "") for key in keys)
        label = f"{point.scheme} (scheme)" if point.scheme in keys else point.scheme
        cells = {label: _cell(point, measure)}
        if against is not None and point.scheme != against.baseline:
            compared = _compared_cells(point, against)
            if measure.name == "rate":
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
    notes, sources = [_UNITS[measure.name]], []
    if against is not None:
        notes += _of_differences(points, against) if measure.name == "rate" else []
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


def _cell(point: Point, measure: Measure) -> str:
    if (reading := measure.read(point)) is None:
        return ""
    if measure.is_error_rate:
        return signs(point) + tables.error_rate(reading.value, reading.high)
    return signs(point) + with_interval(reading.value, reading.high - reading.value)


def _compared_cells(point: Point, against: Baseline) -> Row:
    found = against.of[point]
    cells = {
        "difference": with_interval(found.difference, found.difference_ci95, "+"),
        "gain": number(found.gain_db, 2, "+") + "?" * found.gain_is_rough,
        "slope": with_interval(found.slope, found.slope_ci95),
    }
    for name, sources in found.rests_on.items():
        cells[name] = signs(*sources) + cells[name] if sources else "-"
    if found.paired is False:
        cells["difference"] = "~" + cells["difference"]
    if point.scheme == against.baseline:
        cells["difference"] = cells["gain"] = ""
    return {"difference": cells["difference"], "gain dB": cells["gain"], "slope": cells["slope"]}


def _of_differences(points: Sequence[Point], against: Baseline) -> list[str]:
    paired = {against.of[point].paired for point in points if point.scheme != against.baseline}
    how = ", paired on their shared draws" * (True in paired)
    notes = [f"difference: the sum rate less that of {against.baseline}{how}."]
    if False in paired:
        notes.append("~ Not paired: the draws are not shared, or the file is of format 1.")
    return notes


def _of_gains(points: Sequence[Point], against: Baseline) -> list[str]:
    baseline = against.baseline
    notes = [f"gain dB: how much more SNR {baseline} needs for the same {against.measure.title}."]
    if any(math.isnan(against.of[point].gain_db) for point in points):
        notes.append(f"- means that the curve of {baseline} does not cover this level.")
    if any(against.of[point].gain_is_rough for point in points):
        notes.append(f"? A rough gain, {ROUGH}.")
    return notes
