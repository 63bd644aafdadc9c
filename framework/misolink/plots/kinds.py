"""Choosing a plot by its name."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from misolink.errors import InputError
from misolink.plots import curves, pictures
from misolink.plots.style import literal
from misolink.results.measures import built_in_or_metric
from misolink.results.point import Point
from misolink.results.trace import Trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

OF_TRACE = {"constellation": pictures.constellation, "sinr": pictures.sinr, "power": pictures.power}
KINDS = (*curves.KINDS, *OF_TRACE, "beams", "cdf")


def draw(
    points: Sequence[Point], traces: Sequence[Trace], kind: str, x: str | None, ax: "Axes | None"
) -> "Figure":
    """A picture of one point shows the last that there is, and names it in its title."""
    kind = built_in_or_metric(kind, "kind of plot", KINDS, points)
    if not points:
        raise InputError("there are no points to plot yet")
    if kind not in (*OF_TRACE, "beams"):
        whole = curves.cdf(points, x, ax) if kind == "cdf" else curves.draw(points, kind, x, ax)
        title = "Partial results" * any(point.stopped == "partial" for point in points)
    elif kind == "beams":
        whole, title = pictures.beams(points[-1], ax), points[-1].name
    elif traces:
        whole, title = OF_TRACE[kind](traces[-1], ax), traces[-1].point.name
    else:
        raise InputError(f"a {kind} plot needs a trace: run with an output and trace_frames > 0")
    if title and ax is None:
        whole.suptitle(**literal(title, "t"), fontsize="medium")
    elif title and ax is not None:
        ax.set_title(**literal(title, "label"), fontsize="medium")
    return whole
