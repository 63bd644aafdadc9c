"""Making and saving figures that suit a paper's column and stay readable in grey.

Matplotlib is imported inside the functions, since it is slow to load.
"""

import functools
import io
import math
import os
import sys
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from misolink.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart. In grey print, the markers and
# dashes tell lines apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
MARKERS = ("o", "s", "^", "D", "v", "x", "+", "*", "p")
DASHES = ("-", "--", "-.", ":")
MARKER_SIZE = 5
LINE_WIDTH = 1.3
CYCLE_LENGTH = math.lcm(len(COLORS), len(MARKERS), len(DASHES))


def dash(index: int) -> Any:
    """Return a distinct line style for each index: `DASHES`, then long dashes with more dots."""
    if index < len(DASHES):
        return DASHES[index]
    long_dash = (8, 2)  # the lengths of the ink and of the gap
    dots = (1, 2) * (index - len(DASHES))
    return 0, long_dash + dots


def figure(xlabel: str, ylabel: str) -> tuple["Figure", "Axes"]:
    """Make a figure with labelled axes, on which each line gets its own colour, marker and dashes.

    >>> _, axes = figure("SNR (dB)", "Sum rate (bit/s/Hz)")
    >>> [axes.plot([0, 10], rates)[0].get_marker() for rates in ([1, 3], [2, 5])]
    ['o', 's']
    """
    new_figure, (axes,) = panels(1, xlabel, ylabel)
    return new_figure, axes


def save(figure: "Figure", stem: str | os.PathLike[str]) -> None:
    """Write `stem`.pdf and `stem`.png, replacing any earlier ones, and close the figure.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(figure("SNR (dB)", "BER")[0], Path(folder, "ber"))
    ...     sorted(path.name for path in Path(folder).iterdir())
    ['ber.pdf', 'ber.png']
    """
    from matplotlib import pyplot

    Path(stem).parent.mkdir(parents=True, exist_ok=True)
    for suffix in ("pdf", "png"):
        render(figure, f"{os.fspath(stem)}.{suffix}", suffix)
    pyplot.close(figure)


def render(figure: "Figure", target: str | IO[bytes], format: str) -> None:
    """Write a figure to a path or an open file, in a format such as "pdf" or "png"."""
    from matplotlib import rc_context

    with rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
        figure.savefig(target, format=format, dpi=150)


def panels(
    count: int, xlabel: str, ylabel: str, given: "Axes | None" = None
) -> tuple["Figure", list["Axes"]]:
    """Make `count` labelled axes in a new figure, or within the `given` axes.

    Only the panels at the bottom and at the left show the labels.
    """
    columns = count if count <= 2 else min(4, math.ceil(count / 2))
    rows = math.ceil(count / columns)
    if given is None:
        figure, all_axes = _new_panels(count, rows, columns)
    else:
        figure, all_axes = _panels_within(given, count, rows, columns)
    if "IPython" in sys.modules:
        vars(figure)["_repr_mimebundle_"] = functools.partial(_show_in_notebook, figure)
    for index, axes in enumerate(all_axes):
        if not axes.has_data():
            _set_style_cycle(axes)
        axes.grid(color="0.9")
        axes.set_axisbelow(True)
        is_at_bottom = index + columns >= count
        is_at_left = index % columns == 0
        axes.set_xlabel(**literal(xlabel if is_at_bottom else "", "xlabel"))
        axes.set_ylabel(ylabel if is_at_left else "")
    return figure, all_axes


def _set_style_cycle(axes: "Axes") -> None:
    """Make each new line on the axes take the next colour, the next marker and the next dashes."""
    axes.set_prop_cycle(
        color=COLORS * (CYCLE_LENGTH // len(COLORS)),
        marker=MARKERS * (CYCLE_LENGTH // len(MARKERS)),
        linestyle=DASHES * (CYCLE_LENGTH // len(DASHES)),
        markerfacecolor=["none"] * CYCLE_LENGTH,
        markersize=[MARKER_SIZE] * CYCLE_LENGTH,
        linewidth=[LINE_WIDTH] * CYCLE_LENGTH,
    )


def _show_in_notebook(figure: "Figure", **_: object) -> dict[str, bytes] | None:
    """Close a figure that is a notebook cell's result, so that it is not shown a second time.

    IPython calls this as the figure's `_repr_mimebundle_`. It returns a PNG picture only if the
    notebook has no way of its own to draw figures.
    """
    from matplotlib import get_backend, pyplot

    shell = sys.modules["IPython"].get_ipython()
    # The kernel's hook holds a message only while it formats a result, and not for display().
    is_cell_result = shell and getattr(shell.displayhook, "msg", None)
    if not (is_cell_result and "inline" in get_backend()):
        return None
    pyplot.close(figure)
    for mime_type, formatter in shell.display_formatter.formatters.items():
        if mime_type.startswith("image/") and type(figure) in formatter:
            return None
    # With Matplotlib 3.8, the notebook learns to draw figures only after the first cell with one.
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    return {"image/png": picture.getvalue()}


def _new_panels(count: int, rows: int, columns: int) -> tuple["Figure", list["Axes"]]:
    """Make a new figure with `count` axes in a grid."""
    from matplotlib import pyplot

    if count == 1:
        inches = (5.6, 4.0)
    else:
        extra_height = 1.1 if rows == 1 else 0
        inches = (max(2.6 * columns, 8), 2.7 * rows + extra_height + 0.3)
    figure = pyplot.figure(figsize=inches, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def _panels_within(
    given: "Axes", count: int, rows: int, columns: int
) -> tuple["Figure", list["Axes"]]:
    """Divide the user's axes into a grid of `count` axes, and return them with their figure."""
    from matplotlib.axes import Axes

    if not isinstance(given, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(given).__name__}")
    figure = given.figure.figure  # through a subfigure, if there is one
    if count == 1:
        return figure, [given]
    given.set_axis_off()
    width = 1 / columns
    height = 1 / rows
    insets = []
    for index in range(count):
        row, column = divmod(index, columns)
        left = column * width
        bottom = 1 - (row + 1) * height
        # The gaps leave room for the ticks and titles.
        insets.append(given.inset_axes((left, bottom, 0.75 * width, 0.75 * height)))
    return figure, insets


def legend(
    axes: "Axes", handles: list[Any], labels: list[str], title: str = "", grow: bool = False
) -> None:
    """Draw a legend that shows its labels exactly as typed, after the axes' earlier entries.

    With `grow`, a large legend goes beside the axes, and the figure widens to hold it.
    """
    earlier_handles, earlier_labels = axes.get_legend_handles_labels()
    longest = max(map(len, labels), default=0)
    placement: dict[str, Any] = {}
    if grow and (len(labels) > 8 or longest > 50):
        columns = math.ceil(len(labels) / 20)
        placement = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": columns}
        inches_per_column = 0.8 + 0.065 * longest
        figure = axes.figure.figure
        figure.set_figwidth(figure.get_figwidth() + inches_per_column * columns)
    # The text is set afterwards, since matplotlib hides a label that starts with "_".
    placeholders = ["?"] * len(labels)
    box = axes.legend(
        [*earlier_handles, *handles],
        earlier_labels + placeholders,
        fontsize="small",
        handlelength=3,
        **placement,
    )
    new_texts = box.get_texts()[len(earlier_handles) :]
    for text, handle, label in zip(new_texts, handles, labels, strict=True):
        text.update(literal(label, "text"))
        handle.set_label(label.replace("$", r"\$"))
    if title:
        box.set_title(title)
        box.get_title().update(literal(title, "text") | {"fontsize": "small"})


def literal(text: str, key: str) -> dict[str, Any]:
    """Return Matplotlib keywords that print a text literally, without reading $...$ as a formula.

    They also add fonts for any letters that the default font lacks.

    `key` is the keyword that takes the text itself, such as "xlabel".
    """
    from matplotlib import rcParams

    families = dict.fromkeys(_font_with(letter) for letter in text if not letter.isascii())
    fallbacks = [family for family in families if family]
    fonts = [*rcParams["font.family"], *fallbacks]
    return {key: text, "parse_math": False, "usetex": False, "fontfamily": fonts}


@functools.cache
def _font_with(letter: str) -> str | None:
    """Name an installed font that has this letter, preferably sans-serif, or return None."""
    from matplotlib import font_manager

    installed = font_manager.fontManager.ttflist
    for font in sorted(installed, key=lambda font: ("Sans" not in font.name, font.name)):
        if font.style != "normal" or "Last Resort" in font.name or not Path(font.fname).exists():
            continue
        if font_manager.get_font(font.fname).get_char_index(ord(letter)):
            return font.name
    return None
