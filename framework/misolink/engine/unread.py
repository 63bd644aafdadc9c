"""Noticing a swept parameter that nothing in the run reads."""

from collections.abc import Iterable, Mapping, Sized

import numpy as np

from misolink.errors import warn
from misolink.metrics.curve import Curve
from misolink.parsing import plain
from misolink.results.point import Point

# These parameters are always read, but their values may tie, as with two receivers
# on one stream, or decoders that never fail.
ALWAYS_READ = {"label", "precoder", "allocator", "receiver", "optimize", "code"}


def warn_of_unread(sweep: Mapping[str, Sized], points: Iterable[Point]) -> None:
    """Warn of each swept parameter whose values all give exactly the same results.

    All values share their random draws, so a parameter that nothing reads changes no bit of any
    sum.
    """
    curves = list(dict.fromkeys(point.curve for point in points))
    grid = np.arange(len(curves)).reshape(*map(len, sweep.values()), -1)  # schemes come last
    for axis, name in enumerate(sweep):
        words = [plain(word) for word in name.split(".")]
        if words[-1] in ALWAYS_READ or words[0] == "code":
            continue
        first, *others = np.moveaxis(grid, axis, 0)
        pairs = []  # curves that differ in this parameter alone
        for other in others:
            for one, two in zip(first.flat, other.flat, strict=True):
                pairs.append((curves[one], curves[two]))
        varies = any(one.setup.sweep != two.setup.sweep for one, two in pairs)
        if varies and all(_have_same_results(one, two) for one, two in pairs):
            warn(
                f"the sweep over {name} changes nothing: all its values give exactly the same "
                "results. Check that the schemes and the channel of this run use it"
            )


def _have_same_results(one: Curve, two: Curve) -> bool:
    return all(
        np.array_equal(getattr(one, name), getattr(two, name), equal_nan=True)
        for name in ("sums", "beams", "powers", "metric_values")
    )
