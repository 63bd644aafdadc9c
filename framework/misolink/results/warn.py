"""The warnings that a run gives of its marked points."""

from collections.abc import Iterable

import numpy as np

from misolink.arrays import Array, decibels
from misolink.coding.qam import ADAPTIVE
from misolink.errors import InputWarning, PowerWarning, warn
from misolink.metrics.marks import OF_POWER, REASONS, Mark, shortfall_text, shortfalls
from misolink.metrics.sums import Sums
from misolink.results.point import Point

WAYS_OUT = {
    Mark.EXCESS: "let `detect` return view.combine(weights), or set achievable = False",
    Mark.THROUGHPUT: "check that the code and the receiver use nothing but the received samples",
    Mark.UNDELIVERED: "send a common stream with more power, or quantise more coarsely",
    Mark.UNSETTLED: "normalise the beams in each frame, or regularise the inverse",
}


def warn_of(points: Iterable[Point]) -> None:
    """One warning per scheme and reason."""
    marked: dict[tuple[str, Mark], list[Point]] = {}
    silent: dict[str, list[Point]] = {}
    for point in points:
        if point.geometries and silent_geometries(point).all():
            silent.setdefault(point.scheme, []).append(point)
        for mark in point.marks:
            if mark != Mark.EXPRESSION:  # the receiver's author has declared that one
                marked.setdefault((point.scheme, Mark(mark)), []).append(point)
    for (_, mark), (first, *more) in marked.items():
        also = _also(more)
        if mark == Mark.OVER_BUDGET:
            text = f"transmits {decibels(first.power):.2f} dB, above its budget{also}"
        elif mark == Mark.FLOOR:
            sums = Sums(first.curve, first.index)
            who = shortfall_text(sums.array("min_rates"), shortfalls(sums))
            text = f"misses min_rates{also}: {who}"
        elif mark == Mark.TARGET:
            worst = np.nanmax(first.bler.rate)
            text = f"misses target_bler{also}: a stream has a BLER of {worst:.2g}"
        else:
            text = f"is not achievable{also}: {REASONS[mark]}; {WAYS_OUT[mark]}"
        category = PowerWarning if mark in OF_POWER else InputWarning
        warn(f"{first.name} {text}", category)
    for first, *more in silent.values():
        way_out = "raise the SNR or target_bler" if first.setup.target_bler else "raise the SNR"
        warn(
            f"{first.name} sends nothing{_also(more)}: link adaptation turned every stream off, as "
            f"even the lowest MCS would lose too many codewords; {way_out}, or fix the modulation"
        )


def silent_geometries(point: Point) -> Array:
    """Mark the geometries in which link adaptation has turned every stream off."""
    mcs = Sums(point.curve, point.index).array("mcs")
    return np.asarray(~mcs.any(axis=(1, 2)) & (point.modulation == ADAPTIVE))


def _also(more: list[Point]) -> str:
    if not more:
        return ""
    return f" (as at {len(more)} more {'point' if len(more) == 1 else 'points'})"
