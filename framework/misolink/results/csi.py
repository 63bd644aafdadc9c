"""What the transmitter and the receivers knew, in words for footnotes and legends."""

from collections.abc import Iterable, Sequence

from misolink.results.point import Point


def current_csit(points: Sequence[Point]) -> str:
    """What the points with delay 0 knew of the present slot; empty if there are none."""
    known = _summed_up(point.setup.current_csit for point in points if point.delay == 0)
    return {"": "", "exact": "perfect current CSIT"}.get(known, f"current CSIT: {known}")


def feedback(points: Sequence[Point]) -> str:
    """What arrived late; empty if it was exact throughout."""
    known = _summed_up(point.setup.feedback for point in points)
    return "" if known in ("", "exact") else f"delayed feedback: {known}"


def receivers(points: Sequence[Point]) -> str:
    """What the receivers knew; empty if that was exact throughout."""
    known = _summed_up(point.setup.receiver_csi for point in points)
    return "" if known in ("", "exact") else f"receiver CSI: {known}"


def by_scheme(points: Iterable[Point]) -> dict[str, list[Point]]:
    groups: dict[str, list[Point]] = {}
    for point in points:
        groups.setdefault(point.scheme, []).append(point)
    return groups


def _summed_up(descriptions: Iterable[str]) -> str:
    """The one description, or where a sweep varies it, the kinds without their options."""
    distinct = list(dict.fromkeys(descriptions))
    if len(distinct) < 2:
        return "".join(distinct)
    kinds = dict.fromkeys(words.partition(" (")[0] for words in distinct)
    return f"{' or '.join(kinds)}, as swept"
