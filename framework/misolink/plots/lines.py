"""Which points make a line of a plot, and what its legend says."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from misolink.metrics.marks import ACHIEVABLE, Mark
from misolink.parsing import choice, texts_of
from misolink.results import notes
from misolink.results.point import Point


class Line(NamedTuple):
    """One scheme along the horizontal axis, with all else fixed."""

    scheme: str
    fixed: tuple[str, ...]  # the values that set it apart from the scheme's other lines
    points: list[Point]
    positions: list[Any] | None  # None for a run that does not sweep the axis
    label: str


def lines_of(points: Sequence[Point], x: str | None) -> tuple[str, list[Line], str]:
    """The horizontal axis, the lines, and a title for the legend that holds for all of them."""
    places = [{"snr_db": point.snr_db, **point.sweep} for point in points]
    keys = dict.fromkeys(key for place in places for key in place)
    values = {key: [place[key] for place in places if key in place] for key in keys}
    varying = [key for key in keys if len(set(map(str, values[key]))) > 1]
    x = (varying or ["snr_db"])[0] if x is None else choice(x, "axis", keys)
    numeric = all(isinstance(value, int | float) for value in values[x])
    groups: dict[tuple[str, tuple[str, ...]], list[tuple[Any, Point]]] = {}
    texts = {key: iter(texts_of(values[key])) for key in varying}
    for point, place in zip(points, places, strict=True):
        fixed = tuple(named(key, next(texts[key])) for key in varying if key != x and key in place)
        groups.setdefault((point.scheme, fixed), []).append((place.get(x), point))
    schemes = notes.by_scheme(points)
    feedbacks = {_known(own) for own in schemes.values()}
    title = next(iter(feedbacks)) if len(feedbacks) == 1 else ""
    lines = []
    for (scheme, fixed), pairs in groups.items():
        along = x == "snr_db" or x in pairs[0][1].sweep
        pairs = sorted(pairs, key=lambda pair: pair[0]) if numeric and along else pairs
        members = [point for _, point in pairs]
        positions = [at if numeric else str(at).replace("$", r"\$") for at, _ in pairs]
        known = [notes.describe_current_csit(members), "" if title else _known(members)]
        label = ", ".join([scheme + _aside(known), *fixed]) + _aside(_marks(members))
        lines.append(Line(scheme, fixed, members, positions if along else None, label))
    return x, lines, title[:1].upper() + title[1:]


def named(key: str, text: str) -> str:
    return f"{text} dB" if key == "snr_db" else f"{key} = {text}"


def _known(points: Sequence[Point]) -> str:
    return "; ".join(
        filter(None, [notes.describe_feedback(points), notes.describe_receiver_csi(points)])
    )


def _marks(points: Sequence[Point]) -> list[str]:
    marks = [point.marks for point in points]
    found = [mark for mark in Mark if any(mark in own for own in marks)]
    if not found:
        return []
    words = "not achievable: " * (not set(found) <= set(ACHIEVABLE)) + ", ".join(found)
    return [words if all(marks) else f"where ringed, {words}"]


def _aside(remarks: Sequence[str]) -> str:
    text = "; ".join(remark for remark in remarks if remark)
    return f" ({text})" if text else ""
