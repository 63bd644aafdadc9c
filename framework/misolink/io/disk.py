"""Writing files atomically, even while another program has them open, as on Windows."""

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
# The errors of a file system that has no locks. 524 is Linux's ENOTSUPP.
NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, 524)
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
    """Call `action`, and retry for up to `seconds` while it raises `PermissionError`.

    Windows denies access for as long as another program has the file open.
    """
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
    """Yield a temporary path to write to, which replaces `path` on success and is removed if not.

    As if the file were written in place, a link is followed and the permissions stay.

    Args:
        scratch: the temporary path; by default a hidden name beside `path`.
        wait: the seconds to keep trying while another program holds `path` open.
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
    """Return the target of a symbolic link, even if it does not exist; or else `path` itself."""
    return Path(os.path.realpath(path)) if os.path.islink(path) else path  # noqa: PTH114, no raise


def mode_of(path: Path) -> int:
    """Return a file's permission bits, or those of a new file before the umask."""
    return path.stat().st_mode & 0o777 if path.exists() else 0o666


def _scratch_name(path: Path) -> str:
    return f".{path.name}.{os.getpid()}.tmp"


def _copy_permissions(old: Path, new: Path) -> None:
    """Give `new` the owner, group and permissions of `old`, if that exists and
    the system allows.
    """
    if sys.platform == "win32":  # there, a file inherits its folder's permissions
        return
    with contextlib.suppress(OSError):
        os.chown(new, -1, old.stat().st_gid)
        os.chown(new, old.stat().st_uid, -1)
    with contextlib.suppress(OSError):
        shutil.copystat(old, new)  # with any access control list
        os.utime(new)


def warn_if_misnamed(path: Path) -> None:
    """Warn if a run's file, which is always HDF5, has the suffix of another format."""
    suffix = path.suffix.casefold()
    if suffix in _OTHER_FORMATS:
        python, command = _OTHER_FORMATS[suffix]
        way = for_caller(python, command)
        warn(f"{path} will be an HDF5 file; name it .h5, and then use {way}")


def check_output(path: Path, force: bool, source: Path | None = None) -> None:
    """Refuse an output path that cannot be written, or that would overwrite something.

    `force` allows an existing file to be replaced, but never `source`, the run's file that is read.
    """
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file")
        check_replaceable(path)
        if source is not None and path.resolve().is_relative_to(source.resolve()):
            raise InputError(f"{source} is the run's file, so {path} cannot be this output")
        if path.exists() and not force:
            raise InputError(f"{path} exists; overwrite it with {flag('force')}")
        nearest = next(
            (folder for folder in followed(path).absolute().parents if folder.exists()), None
        )
        if nearest is None or not nearest.is_dir():
            raise InputError(f"cannot write {path}: {nearest or path.anchor} is not a folder")
        # Write a real file, since on Windows os.access finds every folder writable.
        probe = nearest / _scratch_name(path)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def check_replaceable(path: Path) -> None:
    """Refuse to replace a read-only file, a special file, or one that the user may not rename.

    Files are replaced by renaming, which would succeed even where writing is forbidden.
    """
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
    """Tell whether the sticky bit of a file's folder forbids this user to replace the file.

    In a folder such as /tmp, only root and the owners of the file or folder may replace it.
    """
    if sys.platform == "win32":
        return False
    folder = path.parent.stat()
    allowed = (0, folder.st_uid, path.stat().st_uid)
    return bool(folder.st_mode & stat.S_ISVTX) and os.geteuid() not in allowed
