"""The warnings and footnotes that say why a point's figures cannot be taken at face value."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from misolink.arrays import Array, decibels
from misolink.coding.qam import ADAPTIVE
from misolink.errors import InputWarning, PowerWarning, warn
from misolink.link.schedule import served_users
from misolink.metrics.marks import OF_POWER, REASONS, UNMET, Mark, shortfall_text, shortfalls
from misolink.metrics.streams import erased_share
from misolink.metrics.sums import Sums
from misolink.results.point import Point

MANY_ERASURES = 0.2  # the share of erased symbols above which a table has a footnote
REMEDIES = {
    Mark.EXCESS: "let `detect` return view.combine(weights), or set achievable = False",
    Mark.THROUGHPUT: "check that the code and the receiver use nothing but the received samples",
    Mark.UNDELIVERED: "send a common stream with more power, or quantise more coarsely",
    Mark.UNSETTLED: "normalise the beams in each frame, or regularise the inverse",
}


def warn_of(points: Iterable[Point]) -> None:
    """Warn of the points that have a mark or send nothing, once for each scheme and reason."""
    marked: dict[tuple[str, Mark], list[Point]] = {}
    silent: dict[str, list[Point]] = {}
    for point in points:
        if point.geometries and _silent_geometries(point).all():
            silent.setdefault(point.scheme, []).append(point)
        for mark in point.marks:
            if mark != Mark.EXPRESSION:  # the receiver's author has declared this mark already
                marked.setdefault((point.scheme, Mark(mark)), []).append(point)
    for (_, mark), group in marked.items():
        _warn_of_mark(mark, group)
    for group in silent.values():
        _warn_of_silence(group)


def _warn_of_mark(mark: Mark, points: list[Point]) -> None:
    """Give one warning for points that share a mark, with the figures of the first point."""
    first = points[0]
    also = _further_points_text(len(points) - 1)
    if mark == Mark.OVER_BUDGET:
        text = f"transmits {decibels(first.power):.2f} dB, above its budget{also}"
    elif mark == Mark.FLOOR:
        sums = Sums(first.curve, first.index)
        users = shortfall_text(sums.array("min_rates"), shortfalls(sums))
        text = f"misses min_rates{also}: {users}"
    elif mark == Mark.TARGET:
        worst = np.nanmax(first.bler.rate)
        text = f"misses target_bler{also}: a stream has a BLER of {worst:.2g}"
    else:
        text = f"is not achievable{also}: {REASONS[mark]}; {REMEDIES[mark]}"
    category = PowerWarning if mark in OF_POWER else InputWarning
    warn(f"{first.name} {text}", category)


def _warn_of_silence(points: list[Point]) -> None:
    """Give one warning for points at which link adaptation has turned every stream off."""
    first = points[0]
    also = _further_points_text(len(points) - 1)
    remedy = "raise the SNR"
    if first.setup.target_bler:
        remedy += " or target_bler"
    warn(
        f"{first.name} sends nothing{also}: link adaptation turned every stream off, as "
        f"even the lowest MCS would lose too many codewords; {remedy}, or fix the modulation"
    )


def _further_points_text(count: int) -> str:
    """Say to how many further points a warning applies, as in " (as at 2 more points)"."""
    if count == 0:
        return ""
    noun = "point" if count == 1 else "points"
    return f" (as at {count} more {noun})"


def footnote_signs(points: Sequence[Point]) -> str:
    """Return the footnote signs that stand before a figure computed from these points.

    "*" means that a rate is not achievable, "!" that the power exceeds the budget, and "#" that
    `min_rates` or `target_bler` is not met.
    """
    signs = ""
    if any(not point.achievable for point in points):
        signs += "*"
    if any(point.over_budget for point in points):
        signs += "!"
    if any(mark in UNMET for point in points for mark in point.marks):
        signs += "#"
    return signs


def mark_notes(points: Sequence[Point]) -> list[str]:
    """Write a footnote for each mark among the points, with its sign and the marked schemes."""
    marked: dict[str, list[Point]] = {}
    for point in points:
        for mark in point.marks:
            marked.setdefault(mark, []).append(point)
    notes = []
    for mark in Mark:
        if mark not in marked:
            continue
        schemes = _list_schemes(marked[mark])
        if mark == Mark.OVER_BUDGET:
            notes.append(f"! Power significantly above the budget: {schemes}.")
        elif mark == Mark.FLOOR:
            notes.append(f"# A user falls short of its min_rates: {schemes}.")
        elif mark == Mark.TARGET:
            notes.append(f"# A stream's BLER is significantly above target_bler: {schemes}.")
        else:
            sign = "*!" if mark == Mark.UNSETTLED else "*"
            notes.append(f"{sign} {schemes}: not an achievable rate, as {REASONS[mark]}.")
    return notes


def caveat_notes(points: Sequence[Point]) -> list[str]:
    """Write a footnote for each of `CAVEATS` that applies to a point, with the affected schemes."""
    notes = []
    for caveat in CAVEATS:
        affected = [point for point in points if caveat.applies(point)]
        if affected:
            notes.append(f"{caveat.text}: {_list_schemes(affected)}.")
    return notes


def _list_schemes(points: Sequence[Point]) -> str:
    """Join the points' distinct scheme labels with commas."""
    return ", ".join(dict.fromkeys(point.scheme for point in points))


def _has_approximate_rates(point: Point) -> bool:
    return point.setup.pilots_approximate


def _receiver_returns_estimates(point: Point) -> bool:
    return bool(point.curve.own_estimates[point.index].any())


def _has_silent_geometry(point: Point) -> bool:
    return bool(_silent_geometries(point).any())


def _silent_geometries(point: Point) -> Array:
    """Tell for each geometry whether link adaptation has turned every stream off."""
    mcs = Sums(point.curve, point.index).array("mcs")
    all_off = ~mcs.any(axis=(1, 2))
    return np.asarray(all_off & (point.modulation == ADAPTIVE))


def _assumes_exact_reports(point: Point) -> bool:
    return bool(point.curve.assumed_exact[point.index].any())


def _splits_messages(point: Point) -> bool:
    return bool(point.curve.split[point.index].any())


def _has_many_erasures(point: Point) -> bool:
    """Tell whether many symbols of the sent codewords fell into frames that gave them no power."""
    if not (point.setup.code and point.setup.corrected):
        return False
    return erased_share(Sums(point.curve, point.index)) > MANY_ERASURES


def _counts_unsent_codewords(point: Point) -> bool:
    """Tell whether a point from file formats 1 to 3 may count codewords that were never sent.

    That can happen where a stream was in use, but silent for as many frames as a codeword has.
    """
    if point.setup.corrected or not point.setup.code:
        return False
    sums = Sums(point.curve, point.index)
    active_frames = sums.array("active")
    silent_frames = sums.frames[:, None] - active_frames
    affected = (active_frames > 0) & (silent_frames >= point.setup.code_symbols)
    return bool(affected.any())


def _has_former_outage_rule(point: Point) -> bool:
    """Tell whether a point from file formats 1 to 3 has an outage that today's rule changes."""
    setup = point.setup
    if setup.corrected or not setup.outage:
        return False
    has_single_user_layer = any(len(layer.payees) == 1 for layer in setup.layout.layers)
    return has_single_user_layer or setup.pilot_symbols > 0


def _may_have_unserved_users(point: Point) -> bool:
    """Tell whether a point from file formats 1 to 3 has common streams and an unserved user.

    Those releases let a user who had no message limit the rate of a common stream.
    """
    layout = point.layout
    if point.setup.corrected or not layout.common_streams:
        return False
    sums = Sums(point.curve, point.index)
    for shares, active in zip(sums.array("shares"), sums.array("active"), strict=True):
        if active[layout.common].any() and not served_users(layout, shares, active > 0).all():
            return True
    return False


class Caveat(NamedTuple):
    """The text of a footnote, and the test that tells whether it applies to a point."""

    applies: Callable[[Point], bool]
    text: str


CAVEATS = (
    Caveat(
        applies=_has_approximate_rates,
        text="With pilots, the rates are approximate, as the fading is not known to be Rayleigh "
        "and independent between blocks",
    ),
    Caveat(
        applies=_receiver_returns_estimates,
        text="The receiver returns its own estimates. Only the error rates are measured on those; "
        "the rates are those of the SINRs that it reports, such as LMMSE's",
    ),
    Caveat(
        applies=_has_silent_geometry,
        text="At some SNR or geometry no stream has a usable MCS, so link adaptation sends nothing "
        "there, and the rates count as 0",
    ),
    Caveat(
        applies=_assumes_exact_reports,
        text="The reports were taken as exact, as the feedback model does not give the "
        "distribution of the channel",
    ),
    Caveat(
        applies=_splits_messages,
        text="Messages are split, so the outage assumes rates that are chosen for each frame",
    ),
    Caveat(
        applies=_has_many_erasures,
        text=f"Over {MANY_ERASURES:.0%} of the symbols of the sent codewords are erased, as their "
        "stream is silent in those frames. With `fades = 1` a codeword has one channel",
    ),
    Caveat(
        applies=_counts_unsent_codewords,
        text="Stored by an earlier release, which counted codewords that were never sent. Run "
        "again",
    ),
    Caveat(
        applies=_has_former_outage_rule,
        text="Stored by an earlier release, whose outage rule for successive cancellation and for "
        "pilots has been corrected. Run again",
    ),
    Caveat(
        applies=_may_have_unserved_users,
        text="Stored by an earlier release, in which a user without a message could limit a common "
        "stream. Run again",
    ),
)
