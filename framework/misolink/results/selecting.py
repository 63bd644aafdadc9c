"""Selecting points by their scheme, SNR and swept values, and reading their attributes by name."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from misolink.errors import InputError
from misolink.parsing import FRACTION, number, unhyphenated, unknown
from misolink.results.point import Point

Labels: TypeAlias = str | Iterable[str] | None
Snrs: TypeAlias = float | Iterable[float] | None

TOLERANCES = (0, 1e-14, 1e-9)  # relative; the first with which any point matches is used


def select_points(
    points: Sequence[Point], scheme: Labels, snr_db: Snrs, sweep: Mapping[str, Any]
) -> list[Point]:
    """Keep the points with one of the schemes, one of the SNRs, and all the swept values.

    None stands for all schemes or all SNRs. A value that no point has is an error.
    """
    points = list(points)
    if scheme is not None:
        labels = {find_label(points, label) for label in _as_list(scheme, "scheme")}
        points = [point for point in points if point.scheme in labels]
    if snr_db is not None:
        snrs = [point.snr_db for point in points]
        wanted_snrs = [number(snr, "snr_db") for snr in _as_list(snr_db, "SNR")]
        kept = set()
        for wanted in wanted_snrs:
            kept.update(_points_with_value(points, snrs, wanted, "SNR"))
        points = [point for point in points if point in kept]
    for name, wanted in sweep.items():
        key = _find_swept_key(points, name)
        points = [point for point in points if key in point.sweep]
        values = [point.sweep[key] for point in points]
        points = _points_with_value(points, values, wanted, name)
    return points


def find_label(points: Sequence[Point], scheme: str) -> str:
    """Return the scheme label among the points that `scheme` spells.

    Letter case and hyphens may differ, as long as only one label fits.
    """
    labels = dict.fromkeys(point.scheme for point in points)
    for normalize in (str, str.casefold, unhyphenated):
        matches = [label for label in labels if normalize(label) == normalize(str(scheme))]
        if len(matches) == 1:
            return matches[0]
    raise InputError(unknown("scheme", scheme, labels))


def attribute(owner: object, name: str) -> Any:
    """Read an attribute by a name that may have dots, such as "ber.rate"."""
    value = owner
    for part in name.split("."):
        if not hasattr(value, part):
            public_names = [known for known in dir(value) if not known.startswith("_")]
            raise InputError(unknown("result", name, public_names))
        value = getattr(value, part)
    return value


def metric_values(points: Sequence[Point], label: str, field: str) -> list[Any]:
    """Read a metric's "value" or "ci95" at each point, with NaN where it was not measured."""
    values = {}
    for point in points:
        if label in point.setup.metric_specs:
            values[point] = getattr(point.metric(label), field)
    first = next(iter(values.values()))
    missing = np.full(np.shape(first), np.nan)
    return [values.get(point, missing) for point in points]


def check_exactly_one(points: Sequence[Point], noun: str) -> None:
    """Raise an error unless exactly one point was selected.

    `noun` is what the message calls the points, such as "traces".
    """
    if len(points) == 1:
        return
    some = "; ".join(point.name for point in points[:3])
    advice = "choose a scheme and an SNR"
    if points:
        for key in points[0].sweep:
            advice += f", and {key}=..."
    raise InputError(f"{len(points)} {noun} match ({some}; ...): {advice}")


def _find_swept_key(points: Sequence[Point], name: str) -> str:
    """Find the swept parameter that is called `name`, or whose dotted name ends in it."""
    keys = dict.fromkeys(key for point in points for key in point.sweep)
    if name in keys:
        return name
    matches = [key for key in keys if key.endswith(f".{name}")]
    if len(matches) != 1:
        raise InputError(unknown("swept parameter", name, keys))
    return matches[0]


def _as_list(given: object, noun: str) -> list[Any]:
    """Convert one value or several to a list, and refuse an empty list."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given]
    values = list(given)
    if not values:
        raise InputError(f"select needs a {noun}, and the list is empty")
    return values


def _points_with_value(
    points: list[Point], values: list[Any], wanted: Any, name: str
) -> list[Point]:
    """Keep the points whose entry in `values` equals `wanted`.

    If none does so exactly, entries that differ by rounding or by letter case count as equal.
    `name` is what an error message calls the values.
    """
    target = wanted
    if FRACTION.fullmatch(str(wanted)):
        target = number(wanted, name)

    def is_wanted(value: Any, tolerance: float) -> bool:
        try:
            if np.shape(value) != np.shape(target):
                return False
            return np.allclose(value, target, rtol=tolerance, atol=0)
        except TypeError:  # the values are not numbers
            if tolerance == 0:
                return str(value) == str(wanted)
            return str(value).casefold() == str(wanted).casefold()

    for tolerance in TOLERANCES:
        pairs = zip(points, values, strict=True)
        matches = [point for point, value in pairs if is_wanted(value, tolerance)]
        if matches:
            return matches
    known = ", ".join(dict.fromkeys(map(str, values)))
    raise InputError(f"no point has {name} = {wanted}; there are: {known}")
