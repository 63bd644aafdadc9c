"""Choosing a plot by its name."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from misolink.errors import InputError
from misolink.parsing import choice
from misolink.plots import curves, pictures
from misolink.plots.style import literal
from misolink.results.point import Point
from misolink.storage.trace import Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OF_POINTS = {"rates": curves.rates, "ber": curves.ber}
OF_TRACE = {"constellation": pictures.constellation, "sinr": pictures.sinr, "power": pictures.power}
KINDS = (*OF_POINTS, *OF_TRACE, "beams")


def draw(points: Sequence[Point], traces: Sequence[Trace], kind: str, x: str | None) -> "Figure":
    """A picture of one point shows the last that there is, and names it in its title."""
    kind = choice(kind, "kind of plot", KINDS)
    if kind in OF_POINTS:
        whole = OF_POINTS[kind](points, x)
        if any(point.stopped == "partial" for point in points):
            whole.suptitle("Partial results", fontsize="medium")
        return whole
    if not (points if kind == "beams" else traces):
        raise InputError(f"a {kind} plot needs a trace: run with an output and trace_frames > 0")
    point = points[-1] if kind == "beams" else traces[-1].point
    whole = pictures.beams(point) if kind == "beams" else OF_TRACE[kind](traces[-1])
    whole.suptitle(**literal(point.name, "t"), fontsize="medium")
    return whole
