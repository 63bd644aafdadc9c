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

TRACE_PLOTS = {
    "constellation": pictures.constellation,
    "sinr": pictures.sinr,
    "power": pictures.power,
}
KINDS = (*curves.KINDS, *TRACE_PLOTS, "beams", "cdf")


def draw(
    points: Sequence[Point], traces: Sequence[Trace], kind: str, x: str | None, ax: "Axes | None"
) -> "Figure":
    """Draw a kind of plot, or the metric with that label, on `ax` or in a new figure.

    A kind that shows a single point or trace takes the last one, and names it in the title.
    """
    kind = built_in_or_metric(kind, "kind of plot", KINDS, points)
    if not points:
        raise InputError("there are no points to plot yet")
    if kind in TRACE_PLOTS:
        if not traces:
            raise InputError(
                f"a {kind} plot needs a trace: run with an output and trace_frames > 0"
            )
        figure = TRACE_PLOTS[kind](traces[-1], ax)
        title = traces[-1].point.name
    elif kind == "beams":
        figure = pictures.beams(points[-1], ax)
        title = points[-1].name
    else:
        figure = curves.cdf(points, x, ax) if kind == "cdf" else curves.draw(points, kind, x, ax)
        is_partial = any(point.stopped == "partial" for point in points)
        title = "Partial results" if is_partial else ""
    if title and ax is None:
        figure.suptitle(**literal(title, "t"), fontsize="medium")
    elif title and ax is not None:
        ax.set_title(**literal(title, "label"), fontsize="medium")
    return figure
