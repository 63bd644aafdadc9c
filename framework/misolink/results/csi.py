"""What the transmitter and the receivers knew, in words for footnotes and legends."""

from collections.abc import Iterable, Sequence

from misolink.results.point import Point

UPLINK = "uplink ("  # how a description of uplink pilots begins


def current_csit(points: Sequence[Point]) -> str:
    """What the points with delay 0 knew of the present slot; empty if there are none."""
    known = _summed_up(_reports(point) for point in points if point.delay == 0)
    return {"": "", "exact": "perfect current CSIT"}.get(known, f"current CSIT: {known}")


def _reports(point: Point) -> str:
    """Describe a point's current CSIT. With pilots, users can report only what they estimate."""
    model = point.setup.current_csit
    if not point.setup.pilot_symbols:
        return model
    return (
        "the receivers' estimates" if model == "exact" else f"{model} on the receivers' estimates"
    )


def feedback(points: Sequence[Point]) -> str:
    """What arrived late; empty if it was exact throughout."""
    known = _summed_up(point.setup.feedback for point in points)
    return "" if known in ("", "exact") else f"delayed feedback: {known}"


def receivers(points: Sequence[Point]) -> str:
    """What the receivers knew; empty if that was exact throughout."""
    known = _summed_up(point.setup.receiver_csi for point in points)
    return "" if known in ("", "exact") else f"receiver CSI: {known}"


def has_uplink_pilots(point: Point) -> bool:
    """Tell whether any report that the point's scheme could read came from uplink pilots."""
    setup = point.setup
    reports = [setup.feedback] if point.delay else [setup.feedback, setup.current_csit]
    return any(words.startswith(UPLINK) for words in reports)


def by_scheme(points: Iterable[Point]) -> dict[str, list[Point]]:
    groups: dict[str, list[Point]] = {}
    for point in points:
        groups.setdefault(point.scheme, []).append(point)
    return groups


def _summed_up(descriptions: Iterable[str]) -> str:
    """The one description, or where a sweep varies it, the kinds without their options."""
    distinct = list(dict.fromkeys(map(_spelled_out, descriptions)))
    if len(distinct) < 2:
        return "".join(distinct)
    kinds = dict.fromkeys(words.partition(" (")[0] for words in distinct)
    return f"{' or '.join(kinds)}, as swept"


def _spelled_out(words: str) -> str:
    if words.startswith(UPLINK):
        return f"estimated from uplink pilots ({words.removeprefix(UPLINK)}"
    return words
