"""The footnotes of tables, and the descriptions of channel knowledge that legends also use."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

from misolink.results.caveats import caveat_notes, mark_notes
from misolink.results.point import Point

# A function that describes one setting of a scheme's points; "" means nothing worth a note.
Describer: TypeAlias = Callable[[Sequence[Point]], str]

UPLINK_PREFIX = "uplink ("  # how the stored description of uplink pilots begins


def footnotes(points: Sequence[Point]) -> list[str]:
    """Write the footnotes for a table of these points.

    They explain the marks, say what was known of the channels, name the code, and add caveats.
    """
    notes = mark_notes(points)
    notes += _current_csit_notes(points)
    notes += _setting_notes(points, describe_feedback)
    notes += _setting_notes(points, describe_receiver_csi)
    if any(_has_uplink_pilots(point) for point in points):
        notes.append("The rates do not include the overhead of the uplink pilots.")
    notes += _setting_notes(points, _describe_code)
    notes += caveat_notes(points)
    return notes


def by_scheme(points: Iterable[Point]) -> dict[str, list[Point]]:
    """Group points by the label of their scheme."""
    groups: dict[str, list[Point]] = {}
    for point in points:
        groups.setdefault(point.scheme, []).append(point)
    return groups


def describe_current_csit(points: Sequence[Point]) -> str:
    """Describe what the transmitter knew of the present slot; "" if no point has delay 0."""
    model = _merge_descriptions(_current_csit_model(point) for point in points if point.delay == 0)
    if not model:
        return ""
    if model == "exact":
        return "perfect current CSIT"
    return f"current CSIT: {model}"


def describe_feedback(points: Sequence[Point]) -> str:
    """Describe the model of the delayed feedback; "" if the feedback is exact at every point."""
    model = _merge_descriptions(point.setup.feedback for point in points)
    if model in ("", "exact"):
        return ""
    return f"delayed feedback: {model}"


def describe_receiver_csi(points: Sequence[Point]) -> str:
    """Describe how the receivers learnt the channels; "" if they knew them at every point."""
    model = _merge_descriptions(point.setup.receiver_csi for point in points)
    if model in ("", "exact"):
        return ""
    return f"receiver CSI: {model}"


def _describe_code(points: Sequence[Point]) -> str:
    """Name the channel code of the points; "" if they are uncoded."""
    codes = {point.setup.code for point in points if point.setup.code}
    if not codes:
        return ""
    if len(codes) > 1:
        return "code: as swept"
    return f"code: {codes.pop()}"


def _current_csit_model(point: Point) -> str:
    """Describe a point's current CSIT. With pilots, users can report only what they estimate."""
    model = point.setup.current_csit
    if not point.setup.pilot_symbols:
        return model
    if model == "exact":
        return "the receivers' estimates"
    return f"{model} on the receivers' estimates"


def _has_uplink_pilots(point: Point) -> bool:
    """Tell whether any report that the point's scheme could read came from uplink pilots."""
    models = [point.setup.feedback]
    if point.delay == 0:
        models.append(point.setup.current_csit)
    return any(model.startswith(UPLINK_PREFIX) for model in models)


def _merge_descriptions(descriptions: Iterable[str]) -> str:
    """Reduce the descriptions of a model at several points to one phrase.

    Where a sweep makes them differ, the phrase names the models without their options.
    """
    distinct = list(dict.fromkeys(_spell_out_uplink(text) for text in descriptions))
    if len(distinct) < 2:
        return "".join(distinct)
    models = dict.fromkeys(text.partition(" (")[0] for text in distinct)
    return f"{' or '.join(models)}, as swept"


def _spell_out_uplink(description: str) -> str:
    """Replace the model name "uplink" by "estimated from uplink pilots" in a description."""
    if description.startswith(UPLINK_PREFIX):
        return f"estimated from uplink pilots ({description.removeprefix(UPLINK_PREFIX)}"
    return description


def _current_csit_notes(points: Sequence[Point]) -> list[str]:
    """Write a footnote for each kind of current CSIT, with the schemes that had it."""
    notes = []
    for description, labels in _schemes_by_description(points, describe_current_csit).items():
        schemes = ", ".join(labels)
        model = description.partition(": ")[2]
        if model:
            notes.append(f"Current CSIT (delay 0) is {model}: {schemes}.")
        elif description:
            note = f"Perfect current CSIT (delay 0): {schemes}."
            if describe_feedback(points):
                note += " `current_csit` sets that, and `feedback` only the delayed CSIT."
            notes.append(note)
    return notes


def _setting_notes(points: Sequence[Point], describe: Describer) -> list[str]:
    """Write a footnote for each distinct text that `describe` gives for a scheme's points.

    A footnote names its schemes, unless it holds for all of them.
    """
    groups = _schemes_by_description(points, describe)
    notes = []
    for description, labels in groups.items():
        if not description:
            continue
        note = description[0].upper() + description[1:]
        if len(groups) > 1:
            note += f", for {', '.join(labels)}"
        notes.append(f"{note}.")
    return notes


def _schemes_by_description(points: Sequence[Point], describe: Describer) -> dict[str, list[str]]:
    """Group the scheme labels by the text that `describe` gives for each scheme's points."""
    groups: dict[str, list[str]] = {}
    for scheme, scheme_points in by_scheme(points).items():
        groups.setdefault(describe(scheme_points), []).append(scheme)
    return groups
