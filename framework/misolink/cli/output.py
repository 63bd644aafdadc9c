"""Plots and exports as files: never over another file unasked, and never half-written."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Annotated, Any

import typer

from misolink.errors import InputError, RunError

Force = Annotated[bool, typer.Option("--force", help="Replace an existing output.")]


def check_output(path: Path, force: bool, source: Path | None = None) -> None:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file")
        if source is not None and path.resolve().is_relative_to(source.resolve()):
            raise InputError(f"{source} is the run's file, so {path} cannot be this output")
        if path.exists() and not force:
            raise InputError(f"{path} exists; overwrite it with --force")
        nearest = next(folder for folder in path.absolute().parents if folder.exists())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"cannot write {path}: {nearest} is not a folder that you may write to")


def picture_format(path: Path) -> str:
    from misolink.parsing import choice

    return choice(path.suffix.lstrip("."), "picture format", ["png", "pdf", "svg", "eps", "jpg"])


def save_picture(figure: Any, path: Path) -> None:
    from matplotlib import pyplot

    from misolink.plots.style import render

    with replacing(path) as stream:
        render(figure, stream, picture_format(path))
    pyplot.close(figure)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    scratch = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch.open("wb") as stream:
            yield stream
        scratch.replace(path)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from None
    finally:
        scratch.unlink(missing_ok=True)
