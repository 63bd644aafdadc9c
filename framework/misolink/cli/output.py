"""Writing plots and exports, so that a file is never left half-written or replaced unasked."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Annotated, Any

import typer

from misolink.io.disk import check_output as check_output
from misolink.io.disk import staged

Force = Annotated[bool, typer.Option("--force", help="Replace an existing output.")]


def picture_format(path: Path) -> str:
    """Return the picture format that a path's suffix names, or refuse an unknown one."""
    from misolink.parsing import choice

    return choice(path.suffix.lstrip("."), "picture format", ["png", "pdf", "svg", "eps", "jpg"])


def save_picture(figure: Any, path: Path) -> None:
    """Write a figure in the format that the path's suffix names, and close the figure."""
    from matplotlib import pyplot

    from misolink.plots.style import render

    with replacing(path) as stream:
        render(figure, stream, picture_format(path))
    pyplot.close(figure)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Open a scratch file for writing, which replaces `path` only once it is complete."""
    with staged(path) as scratch, scratch.open("wb") as stream:
        yield stream
