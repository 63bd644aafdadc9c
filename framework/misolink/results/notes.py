"""The footnotes of tables."""

from collections.abc import Callable, Sequence

from misolink.link.schedule import served_users
from misolink.metrics.marks import REASONS, UNMET, Mark
from misolink.metrics.streams import erased_share
from misolink.metrics.sums import Sums
from misolink.results import csi
from misolink.results.point import Point
from misolink.results.warn import silent_geometries

MANY_ERASURES = 0.2  # of the symbols


def signs(*points: Point) -> str:
    """What stands before a figure that rests on these points, and refers to a footnote."""
    unreached = any(not point.achievable for point in points)
    short = any(mark in UNMET for point in points for mark in point.marks)
    return "*" * unreached + "!" * any(point.over_budget for point in points) + "#" * short


def footnotes(points: Sequence[Point]) -> list[str]:
    """The reason for each mark, what the transmitter knew, and the code."""
    return [*_of_marks(points), *_of_knowledge(points), *_of_codes(points), *_of_caveats(points)]


def _of_marks(points: Sequence[Point]) -> list[str]:
    marked: dict[str, dict[str, None]] = {}
    for point in points:
        for mark in point.marks:
            marked.setdefault(mark, {})[point.scheme] = None
    notes = []
    for mark in (mark for mark in Mark if mark in marked):
        schemes = ", ".join(marked[mark])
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


def _of_knowledge(points: Sequence[Point]) -> list[str]:
    notes = []
    for words, schemes in _grouped(points, csi.current_csit).items():
        if kind := words.partition(": ")[2]:
            notes.append(f"Current CSIT (delay 0) is {kind}: {', '.join(schemes)}.")
        elif words:
            notes.append(f"Perfect current CSIT (delay 0): {', '.join(schemes)}.")
            if csi.feedback(points):
                notes[-1] += " `current_csit` sets that, and `feedback` only the delayed CSIT."
    notes += _stated(points, csi.feedback) + _stated(points, csi.receivers)
    if any(map(csi.has_uplink_pilots, points)):
        notes.append("The rates do not include the overhead of the uplink pilots.")
    return notes


def _of_caveats(points: Sequence[Point]) -> list[str]:
    caveats: dict[str, Callable[[Point], object]] = {
        "With pilots, the rates are approximate, as the fading is not known to be Rayleigh and "
        "independent between blocks": lambda p: p.setup.pilots_approximate,
        "The receiver returns its own estimates. Only the error rates are measured on those; the "
        "rates are those of the SINRs that it reports, such as LMMSE's": lambda p: (
            p.curve.own_estimates[p.index].any()
        ),
        "At some SNR or geometry no stream has a usable MCS, so link adaptation sends nothing "
        "there, and the rates count as 0": lambda p: silent_geometries(p).any(),
        "The reports were taken as exact, as the feedback model does not give the distribution of "
        "the channel": lambda p: p.curve.assumed_exact[p.index].any(),
        "Messages are split, so the outage assumes rates that are chosen for each frame": (
            lambda p: p.curve.split[p.index].any()
        ),
        f"Over {MANY_ERASURES:.0%} of the symbols of the sent codewords are erased, as their "
        "stream is silent in those frames. With `fades = 1` a codeword has one channel": _erases,
        "Stored by an earlier release, which counted codewords that were never sent. Run again": (
            _counts_unsent_words
        ),
        "Stored by an earlier release, whose outage rule for successive cancellation and for "
        "pilots has been corrected. Run again": _has_former_outage,
        "Stored by an earlier release, in which a user without a message could limit a common "
        "stream. Run again": _may_have_unserved_users,
    }
    schemes = {
        text: dict.fromkeys(p.scheme for p in points if holds(p)) for text, holds in caveats.items()
    }
    return [f"{text}: {', '.join(labels)}." for text, labels in schemes.items() if labels]


def _erases(point: Point) -> bool:
    if not (point.setup.code and point.setup.corrected):
        return False
    return erased_share(Sums(point.curve, point.index)) > MANY_ERASURES


def _counts_unsent_words(point: Point) -> bool:
    if point.setup.corrected or not point.setup.code:
        return False
    sums = Sums(point.curve, point.index)
    active = sums.array("active")
    silent_frames = sums.frames[:, None] - active
    return bool(((active > 0) & (silent_frames >= point.setup.code_symbols)).any())


def _has_former_outage(point: Point) -> bool:
    setup = point.setup
    if setup.corrected or not setup.outage:
        return False
    owned = any(len(layer.payees) == 1 for layer in setup.layout.layers)
    return owned or setup.pilot_symbols > 0


def _may_have_unserved_users(point: Point) -> bool:
    layout = point.layout
    if point.setup.corrected or not layout.common_streams:
        return False
    sums = Sums(point.curve, point.index)
    for shares, active in zip(sums.array("shares"), sums.array("active"), strict=True):
        if active[layout.common].any() and not served_users(layout, shares, active > 0).all():
            return True
    return False


def _of_codes(points: Sequence[Point]) -> list[str]:
    def code(own: Sequence[Point]) -> str:
        codes = list(dict.fromkeys(point.setup.code for point in own if point.setup.code))
        return f"code: {codes[0] if len(codes) == 1 else 'as swept'}" if codes else ""

    return _stated(points, code)


def _stated(points: Sequence[Point], describe: Callable[[Sequence[Point]], str]) -> list[str]:
    """A sentence for each description, which names its schemes unless it holds for all."""
    groups = _grouped(points, describe)
    return [
        f"{words[0].upper()}{words[1:]}" + f", for {', '.join(schemes)}" * (len(groups) > 1) + "."
        for words, schemes in groups.items()
        if words
    ]


def _grouped(
    points: Sequence[Point], describe: Callable[[Sequence[Point]], str]
) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for scheme, own in csi.by_scheme(points).items():
        groups.setdefault(describe(own), []).append(scheme)
    return groups
