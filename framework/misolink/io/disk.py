"""Files that appear whole, also where a reader stands in the way, as on Windows."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from misolink.errors import InputError, RunError, warn

PATIENCE_SECONDS = 20.0
T = TypeVar("T")

_OTHER_FORMATS = {
    ".mat": "export",
    ".csv": "show --format csv",
    ".json": "show --format json",
    ".tex": "show --format latex",
    **dict.fromkeys([".png", ".pdf"], "plot"),
}


class HeldFileError(RunError):
    """A file cannot be replaced while another program has it open."""


def patiently(action: Callable[[], T], seconds: float | None = None) -> T:
    """Try again while access is denied. Windows denies it for as long as a file is open."""
    deadline = time.monotonic() + (PATIENCE_SECONDS if seconds is None else seconds)
    while True:
        try:
            return action()
        except PermissionError:
            if time.monotonic() > deadline:
                raise
        time.sleep(0.02)


@contextlib.contextmanager
def staged(path: Path, scratch: Path | None = None, wait: float | None = None) -> Iterator[Path]:
    """A name to write under, which becomes `path` if all goes well and is removed if not."""
    scratch = scratch or path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        try:
            patiently(lambda: scratch.replace(path), wait)
        except PermissionError as error:
            raise HeldFileError(
                f"cannot replace {path}: {error.strerror}. If a program has it open, close it there"
            ) from None
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def warn_if_misnamed(path: Path) -> None:
    """A run's file is HDF5 under any name, which one that promises another format would hide."""
    if way := _OTHER_FORMATS.get(path.suffix.casefold()):
        text = f"{path} will be an HDF5 file; name it .h5, and then use `misolink {way}`"
        warn(text)


def check_output(path: Path, force: bool, source: Path | None = None) -> None:
    """Refuse a place that cannot be written, or that holds what the user may want to keep."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file")
        if source is not None and path.resolve().is_relative_to(source.resolve()):
            raise InputError(f"{source} is the run's file, so {path} cannot be this output")
        if path.exists() and not force:
            raise InputError(f"{path} exists; overwrite it with --force (in Python, force=True)")
        nearest = next(folder for folder in path.absolute().parents if folder.exists())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"cannot write {path}: {nearest} is not a folder that you may write to")
