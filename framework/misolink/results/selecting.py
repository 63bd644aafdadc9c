"""Picking points by their scheme, SNR and swept values, and attributes from points."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from misolink.errors import InputError
from misolink.parsing import FRACTION, number, unhyphenated, unknown
from misolink.results.point import Point

Labels: TypeAlias = str | Iterable[str] | None
Snrs: TypeAlias = float | Iterable[float] | None


def selected(
    points: Sequence[Point], scheme: Labels, snr_db: Snrs, sweep: Mapping[str, Any]
) -> list[Point]:
    points = list(points)
    if scheme is not None:
        labels = {label_of(points, label) for label in _several(scheme, "scheme")}
        points = [point for point in points if point.scheme in labels]
    if snr_db is not None:
        levels = [point.snr_db for point in points]
        wanted = [number(level, "snr_db") for level in _several(snr_db, "SNR")]
        kept = {point for level in wanted for point in _having(points, "SNR", level, levels)}
        points = [point for point in points if point in kept]
    for name, value in sweep.items():
        swept = dict.fromkeys(key for point in points for key in point.sweep)
        keys = [name] if name in swept else [k for k in swept if k.endswith(f".{name}")]
        if len(keys) != 1:
            raise InputError(unknown("swept parameter", name, swept))
        points = [point for point in points if keys[0] in point.sweep]
        points = _having(points, name, value, [point.sweep[keys[0]] for point in points])
    return points


def label_of(points: Sequence[Point], scheme: str) -> str:
    """The label that `scheme` spells, in any letter case or hyphenation that leaves no doubt."""
    labels = dict.fromkeys(point.scheme for point in points)
    for spelt in (str, str.casefold, unhyphenated):
        if len(same := [label for label in labels if spelt(label) == spelt(str(scheme))]) == 1:
            return same[0]
    raise InputError(unknown("scheme", scheme, labels))


def attribute(owner: object, name: str) -> Any:
    """One such as "ber.rate"."""
    value = owner
    for part in name.split("."):
        if not hasattr(value, part):
            raise InputError(unknown("result", name, [n for n in dir(value) if n[0] != "_"]))
        value = getattr(value, part)
    return value


def metric_values(points: Sequence[Point], label: str, field: str) -> list[Any]:
    """Read a field of a metric's result at each point; NaN where it was not measured."""
    found = {p: getattr(p.metric(label), field) for p in points if label in p.setup.metric_specs}
    absent = np.full(np.shape(next(iter(found.values()))), np.nan)
    return [found.get(point, absent) for point in points]


def check_one(points: Sequence[Point], what: str) -> None:
    if len(points) != 1:
        some = "; ".join(point.name for point in points[:3])
        swept = "".join(f", and {key}=..." for key in (points[0].sweep if points else ()))
        raise InputError(
            f"{len(points)} {what} match ({some}; ...): choose a scheme and an SNR{swept}"
        )


def _several(given: object, what: str) -> list[Any]:
    given = given.tolist() if isinstance(given, np.ndarray) else given
    each = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if not each:
        raise InputError(f"select needs a {what}, and the list is empty")
    return each


def _having(points: list[Point], name: str, wanted: Any, values: list[Any]) -> list[Point]:
    """The points with exactly that value, or else with one that differs by rounding or case."""
    target = number(wanted, name) if FRACTION.fullmatch(str(wanted)) else wanted

    def same(value: Any, tolerance: float) -> bool:
        try:
            return np.shape(value) == np.shape(target) and np.allclose(value, target, tolerance, 0)
        except TypeError:
            spelt = str.casefold if tolerance else str
            return spelt(str(value)) == spelt(str(wanted))

    for tolerance in (0, 1e-14, 1e-9):
        if found := [p for p, value in zip(points, values, strict=True) if same(value, tolerance)]:
            return found
    known = ", ".join(dict.fromkeys(map(str, values)))
    raise InputError(f"no point has {name} = {wanted}; there are: {known}")
