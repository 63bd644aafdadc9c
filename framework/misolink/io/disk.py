"""Files that appear whole, also where a reader stands in the way, as on Windows."""

import contextlib
import errno
import os
import shutil
import stat
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from misolink.errors import InputError, RunError, flag, for_caller, warn

PATIENCE_SECONDS = 20.0
NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, 524)  # Linux's ENOTSUPP
T = TypeVar("T")

# What writes each of these formats: in Python, and on the command line.
_OTHER_FORMATS = {
    ".mat": ("the command `misolink export`", "`misolink export`"),
    ".csv": ("`results.to_pandas().to_csv`", "`misolink show --format csv`"),
    ".json": ("`json.dump` on `results.records()`", "`misolink show --format json`"),
    ".tex": ("`results.side_by_side(latex=True)`", "`misolink show --format latex`"),
    **dict.fromkeys([".png", ".pdf"], ("`results.plot().savefig`", "`misolink plot`")),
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
    """A name to write under, which becomes `path` if all goes well and is removed if not.

    As if the file were written in place, a link is followed and the permissions stay.
    """
    path = followed(path)
    scratch = scratch or path.with_name(_scratch_name(path))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch(mode_of(path) | 0o600)
        yield scratch
        _copy_permissions(path, scratch)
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


def followed(path: Path) -> Path:
    """The file that a symbolic link stands for, whether or not it exists."""
    return Path(os.path.realpath(path)) if os.path.islink(path) else path  # noqa: PTH114, no raise


def mode_of(path: Path) -> int:
    """A file's permissions, or those of a new one before the umask."""
    return path.stat().st_mode & 0o777 if path.exists() else 0o666


def _scratch_name(path: Path) -> str:
    return f".{path.name}.{os.getpid()}.tmp"


def _copy_permissions(old: Path, new: Path) -> None:
    """As far as the system lets this user. A first file has none to copy."""
    if sys.platform == "win32":  # where a file takes those of its folder
        return
    with contextlib.suppress(OSError):
        os.chown(new, -1, old.stat().st_gid)
        os.chown(new, old.stat().st_uid, -1)
    with contextlib.suppress(OSError):
        shutil.copystat(old, new)  # with any access control list
        os.utime(new)


def warn_if_misnamed(path: Path) -> None:
    """A run's file is HDF5 under any name, which one that promises another format would hide."""
    suffix = path.suffix.casefold()
    if suffix in _OTHER_FORMATS:
        python, command = _OTHER_FORMATS[suffix]
        way = for_caller(python, command)
        warn(f"{path} will be an HDF5 file; name it .h5, and then use {way}")


def check_output(path: Path, force: bool, source: Path | None = None) -> None:
    """Refuse a place that cannot be written, or that holds what the user may want to keep."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file")
        check_replaceable(path)
        if source is not None and path.resolve().is_relative_to(source.resolve()):
            raise InputError(f"{source} is the run's file, so {path} cannot be this output")
        if path.exists() and not force:
            raise InputError(f"{path} exists; overwrite it with {flag('force')}")
        nearest = next((up for up in followed(path).absolute().parents if up.exists()), None)
        if nearest is None or not nearest.is_dir():
            raise InputError(f"cannot write {path}: {nearest or path.anchor} is not a folder")
        # Only trying tells: on Windows, os.access finds every folder writable.
        (probe := nearest / _scratch_name(path)).touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def check_replaceable(path: Path) -> None:
    """Renaming would replace even what cannot be opened for writing."""
    if followed(path).is_symlink():
        raise InputError(f"cannot write {path}: it is a link that leads back to itself")
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: it is not a regular file")
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only; allow writing, or name another")
    if path.exists() and _is_kept_by_sticky_bit(followed(path)):
        raise InputError(
            f"cannot replace {path}: it belongs to another user, and its folder has the sticky "
            "bit, which lets only the owner replace it; name another output"
        )


def _is_kept_by_sticky_bit(path: Path) -> bool:
    """In a folder such as /tmp, only root and the owners of the file or folder may replace it."""
    if sys.platform == "win32":
        return False
    folder = path.parent.stat()
    allowed = (0, folder.st_uid, path.stat().st_uid)
    return bool(folder.st_mode & stat.S_ISVTX) and os.geteuid() not in allowed
