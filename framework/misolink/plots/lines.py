"""Grouping points into the lines of a plot, and writing each line's label for the legend."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from misolink.metrics.marks import ACHIEVABLE, Mark
from misolink.parsing import choice, texts_of
from misolink.results import notes
from misolink.results.point import Point


class Line(NamedTuple):
    """The points of one scheme along the horizontal axis, with all other parameters fixed.

    Attributes:
        fixed: the parameters that set the line apart from the scheme's other lines, as text.
        positions: each point's place on the horizontal axis; None if its run does not sweep that
            parameter.
        label: the line's text in the legend.
    """

    scheme: str
    fixed: tuple[str, ...]
    points: list[Point]
    positions: list[Any] | None
    label: str


def lines_of(points: Sequence[Point], x: str | None) -> tuple[str, list[Line], str]:
    """Group points into lines along the parameter `x`, by default the first parameter that varies.

    Returns:
        That parameter's name, the lines, and the legend's title. The title describes the CSI if
        that is the same for all schemes, and is empty otherwise.
    """
    values: dict[str, list[Any]] = {}
    for point in points:
        for name, value in parameters_of(point).items():
            values.setdefault(name, []).append(value)
    varying = [name for name in values if len(set(map(str, values[name]))) > 1]
    if x is not None:
        x = choice(x, "axis", values)
    elif varying:
        x = varying[0]
    else:
        x = "snr_db"
    is_numeric = all(isinstance(value, int | float) for value in values[x])

    texts = {name: iter(texts_of(values[name])) for name in varying if name != x}
    groups: dict[tuple[str, tuple[str, ...]], list[Point]] = {}
    for point in points:
        names = [name for name in texts if name in parameters_of(point)]
        fixed = tuple(parameter_text(name, next(texts[name])) for name in names)
        groups.setdefault((point.scheme, fixed), []).append(point)

    csi_texts = {_csi_text(members) for members in notes.by_scheme(points).values()}
    title = csi_texts.pop() if len(csi_texts) == 1 else ""
    lines = []
    for (scheme, fixed), members in groups.items():
        positions = None
        if x in parameters_of(members[0]):
            if is_numeric:
                members.sort(key=lambda point: parameters_of(point)[x])
            positions = [_position(point, x, is_numeric) for point in members]
        label = _label(scheme, fixed, members, with_csi=not title)
        lines.append(Line(scheme, fixed, members, positions, label))
    return x, lines, title[:1].upper() + title[1:]


def parameters_of(point: Point) -> dict[str, Any]:
    """Return a point's SNR and swept values, by name."""
    return {"snr_db": point.snr_db, **point.sweep}


def parameter_text(name: str, value: str) -> str:
    """Write a parameter's value for a legend, as "10 dB" or "delay = 2"."""
    return f"{value} dB" if name == "snr_db" else f"{name} = {value}"


def _position(point: Point, x: str, is_numeric: bool) -> Any:
    """Return a point's place on the axis `x`: a number, or text that is not read as mathematics."""
    value = parameters_of(point).get(x)
    return value if is_numeric else str(value).replace("$", r"\$")


def _label(scheme: str, fixed: tuple[str, ...], points: Sequence[Point], with_csi: bool) -> str:
    """Write a line's label: its scheme, what it knows of the channel, its parameters and marks."""
    knowledge = [notes.describe_current_csit(points)]
    if with_csi:
        knowledge.append(_csi_text(points))
    name = scheme + _in_brackets(knowledge)
    return ", ".join([name, *fixed]) + _in_brackets([_marks_text(points)])


def _csi_text(points: Sequence[Point]) -> str:
    """Describe the points' delayed feedback and their receivers' channel knowledge."""
    texts = [notes.describe_feedback(points), notes.describe_receiver_csi(points)]
    return "; ".join(text for text in texts if text)


def _marks_text(points: Sequence[Point]) -> str:
    """Describe the marks that any of a line's points have. The text is empty if there are none."""
    marks_by_point = [point.marks for point in points]
    present: set[str] = set().union(*marks_by_point)
    marks = [mark for mark in Mark if mark in present]
    if not marks:
        return ""
    text = ", ".join(marks)
    if not set(marks) <= set(ACHIEVABLE):
        text = f"not achievable: {text}"
    return text if all(marks_by_point) else f"where ringed, {text}"


def _in_brackets(remarks: Sequence[str]) -> str:
    """Join the remarks that are not empty, in brackets after a space. No remarks give no text."""
    text = "; ".join(remark for remark in remarks if remark)
    return f" ({text})" if text else ""
