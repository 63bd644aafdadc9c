"""Figures that suit a paper's column and stay readable in grey. Matplotlib is imported late."""

import functools
import io
import os
import sys
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from misolink.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart; the rest carries the grey.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
MARKERS = ("o", "s", "^", "D", "v", "x", "+", "*", "p")
DASHES = ("-", "--", "-.", ":")


def dash(index: int) -> Any:
    """A line style of its own for each index: the named ones, then long dashes with dots."""
    return DASHES[index] if index < len(DASHES) else (0, (8, 2, *(1, 2) * (index - len(DASHES))))


def figure(xlabel: str, ylabel: str) -> tuple["Figure", "Axes"]:
    """Labelled axes on which each new line gets its own colour, marker and dashes.

    >>> _, axes = figure("SNR (dB)", "Sum rate (bit/s/Hz)")
    >>> [axes.plot([0, 10], rates)[0].get_marker() for rates in ([1, 3], [2, 5])]
    ['o', 's']
    """
    whole, (axes,) = panels(1, xlabel, ylabel)
    return whole, axes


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
    from matplotlib import rc_context

    with rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
        figure.savefig(target, format=format, dpi=150)


def panels(
    count: int, xlabel: str, ylabel: str, given: "Axes | None" = None
) -> tuple["Figure", list["Axes"]]:
    """Labelled axes in a new figure; or the `given` ones, divided if several are needed."""
    columns = count if count <= 2 else min(4, -(-count // 2))
    rows = -(-count // columns)
    whole, each = _new(count, rows, columns) if given is None else _within(given, count, columns)
    if "IPython" in sys.modules:
        vars(whole)["_repr_mimebundle_"] = functools.partial(_shown_as_result, whole)
    styles = {"color": COLORS, "marker": MARKERS, "linestyle": DASHES}
    for index, axes in enumerate(each):
        if not axes.has_data():
            axes.set_prop_cycle(
                **{
                    name: [values[n % len(values)] for n in range(72)]
                    for name, values in styles.items()
                },
                markerfacecolor=["none"] * 72,
                markersize=[5] * 72,
                linewidth=[1.3] * 72,
            )
        axes.grid(color="0.9")
        axes.set_axisbelow(True)
        axes.set_xlabel(**literal(xlabel if index + columns >= count else "", "xlabel"))
        axes.set_ylabel(ylabel if index % columns == 0 else "")
    return whole, each


def _shown_as_result(figure: "Figure", **_: object) -> dict[str, bytes] | None:
    """Close a figure that is a cell's result, or a notebook would show it a second time."""
    from matplotlib import get_backend, pyplot

    shell = sys.modules["IPython"].get_ipython()
    # The kernel's hook holds a message only while it formats a result, and not for display().
    if not (shell and getattr(shell.displayhook, "msg", None) and "inline" in get_backend()):
        return None
    pyplot.close(figure)
    formatters = shell.display_formatter.formatters
    if any(type(figure) in formatters[kind] for kind in formatters if kind.startswith("image/")):
        return None
    # With Matplotlib 3.8, the notebook learns to draw figures only after the first cell with one.
    figure.savefig(picture := io.BytesIO(), format="png")
    return {"image/png": picture.getvalue()}


def _new(count: int, rows: int, columns: int) -> tuple["Figure", list["Axes"]]:
    from matplotlib import pyplot

    size = (5.6, 4) if count == 1 else (max(2.6 * columns, 8), 2.7 * rows + 1.1 * (rows == 1) + 0.3)
    whole = pyplot.figure(figsize=size, layout="constrained")
    return whole, [whole.add_subplot(rows, columns, index + 1) for index in range(count)]


def _within(given: "Axes", count: int, columns: int) -> tuple["Figure", list["Axes"]]:
    from matplotlib.axes import Axes

    if not isinstance(given, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(given).__name__}")
    whole = given.figure.figure  # through a subfigure, if there is one
    if count == 1:
        return whole, [given]
    given.set_axis_off()
    width, height = 1 / columns, 1 / -(-count // columns)
    corners = [(n % columns * width, 1 - (n // columns + 1) * height) for n in range(count)]
    # The gaps leave room for the ticks and titles.
    return whole, [given.inset_axes((x, y, 0.75 * width, 0.75 * height)) for x, y in corners]


def legend(
    axes: "Axes", handles: list[Any], labels: list[str], title: str = "", grow: bool = False
) -> None:
    """A legend of users' text, after what the axes had labelled before.

    With `grow`, a long one goes beside the axes, and the figure widens for it.
    """
    earlier, texts = axes.get_legend_handles_labels()
    place: dict[str, Any] = {}
    if grow and (len(labels) > 8 or max(map(len, labels), default=0) > 50):
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": -(-len(labels) // 20)}
        whole, inches = axes.figure.figure, 0.8 + 0.065 * max(map(len, labels))
        whole.set_figwidth(whole.get_figwidth() + inches * place["ncols"])
    # The text is set afterwards, since matplotlib hides a label that starts with "_".
    texts += ["?"] * len(labels)
    box = axes.legend([*earlier, *handles], texts, fontsize="small", handlelength=3, **place)
    for text, handle, label in zip(box.get_texts()[len(earlier) :], handles, labels, strict=True):
        text.update(literal(label, "text"))
        handle.set_label(label.replace("$", r"\$"))
    if title:
        box.set_title(title)
        box.get_title().update(literal(title, "text") | {"fontsize": "small"})


def literal(text: str, key: str) -> dict[str, Any]:
    """Text properties under which users' text is shown as typed, in a font that has its letters."""
    from matplotlib import rcParams

    families = dict.fromkeys(_font_with(letter) for letter in text if not letter.isascii())
    fallbacks = [family for family in families if family]
    properties = {"parse_math": False, "usetex": False}
    return {key: text, **properties, "fontfamily": [*rcParams["font.family"], *fallbacks]}


@functools.cache
def _font_with(letter: str) -> str | None:
    from matplotlib import font_manager

    fonts = sorted(font_manager.fontManager.ttflist, key=lambda f: ("Sans" not in f.name, f.name))
    for font in fonts:
        usable = font.style == "normal" and "Last Resort" not in font.name
        if (
            usable
            and Path(font.fname).exists()
            and font_manager.get_font(font.fname).get_char_index(ord(letter))
        ):
            return font.name
    return None
