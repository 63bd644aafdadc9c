"""The lock that allows one writer for each output, also on file systems that have no locks.

The operating system's lock is preferred, since it ends with its process. Beside it, a marker file
names the writer. Without locks only the marker is left, so the writer updates the marker's
modification time every few seconds to show that it is still running.
"""

import contextlib
import json
import os
import secrets
import socket
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from misolink.errors import InputError

TOUCH_SECONDS = 5.0
STALE_SECONDS = 120.0  # long, as a network file system caches a file's times for up to a minute


class Writer(NamedTuple):
    """The process that writes an output, as its marker file names it."""

    host: str = "an unknown host"
    pid: int = 0
    locked: bool = False  # whether the process also holds the operating system's lock
    token: str = ""  # a random text that tells runs in the same process apart


class Lock:
    """The right to write `out` and the files in its folder, from construction to `release`."""

    def __init__(self, out: Path, folder: Path) -> None:
        self._out = out
        self._marker = folder / "writer.json"
        self._system = FileLock(folder / "lock") if _has_locks(folder) else None
        locked = self._system is not None
        self._me = Writer(socket.gethostname(), os.getpid(), locked, secrets.token_hex(8))
        self._released = threading.Event()
        try:
            if self._system is not None:
                self._system.acquire(timeout=0)
            self._claim_marker()
        except (Timeout, FileExistsError):
            self._release_system()
            raise InputError(self._refusal()) from None
        if not locked:
            threading.Thread(target=self._keep_touching, daemon=True).start()

    @property
    def held(self) -> bool:
        """Whether this run still has the lock.

        Without system locks, another run may take over if this process stalls for minutes.
        """
        return self._system is not None or self._writer() == self._me

    def check(self) -> None:
        """Raise InputError if another run has taken over the output."""
        if not self.held:
            raise InputError(f"another run has taken over {self._out}, so this one stops")

    def release(self, *, remove: bool) -> None:
        """Give up the lock. With `remove`, also delete the lock file."""
        self._released.set()
        if self.held:
            _discard(self._marker)
        if self._system is not None:
            # Delete the file while it is locked, so that it cannot yet be another run's. Windows
            # forbids that, so there it is deleted afterwards.
            file = Path(self._system.lock_file)
            is_left_over = remove and not _discard(file)
            self._release_system()
            if is_left_over:
                _discard(file)

    def _release_system(self) -> None:
        if self._system is not None:
            self._system.release()

    def _claim_marker(self) -> None:
        """Create the marker file. Raise FileExistsError if a running writer has one."""
        other = self._writer()
        if other is not None and self._has_ended(other):
            self._marker.unlink(missing_ok=True)
        with self._marker.open("x") as file:
            json.dump(self._me._asdict(), file)

    def _has_ended(self, other: Writer) -> bool:
        """Tell whether the writer that an existing marker names is no longer running."""
        if self._me.locked and (other.locked or not other.token):
            return True
        if other.host == self._me.host and not _is_running(other.pid):
            return True
        return self._marker_age() > STALE_SECONDS

    def _writer(self) -> Writer | None:
        """Read the marker file, or return None if there is none."""
        try:
            return Writer(**json.loads(self._marker.read_bytes()))
        except FileNotFoundError:
            return None
        except (ValueError, TypeError):  # the marker is half-written
            return Writer()

    def _marker_age(self) -> float:
        """Return the seconds since the marker file was last updated."""
        try:
            return time.time() - self._marker.stat().st_mtime
        except FileNotFoundError:
            return 0.0

    def _refusal(self) -> str:
        """Compose the error message for an output that another run is writing."""
        other = self._writer()
        who = f" (process {other.pid} on {other.host})" if other and other.pid else ""
        if other is None or (other.locked and self._me.locked):
            return f"another run is writing {self._out}{who}"
        return (
            f"another run is writing {self._out}{who}; it updated its marker file "
            f"{self._marker_age():.0f} s ago. If that run has ended, delete {self._marker}, or try "
            f"again once the marker is {STALE_SECONDS:.0f} s old"
        )

    def _keep_touching(self) -> None:
        while not self._released.wait(TOUCH_SECONDS):
            with contextlib.suppress(OSError):
                if self.held:
                    os.utime(self._marker)


def _has_locks(folder: Path) -> bool:
    """Tell whether a folder's file system supports locks, by trying one on a temporary file.

    Any error counts as no, since clusters without locks answer ENOLCK, ENOSYS or errno 524.
    """
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def _is_running(pid: int) -> bool:
    if sys.platform == "win32":  # there, signal 0 would interrupt the process
        return True
    try:
        os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, PermissionError)
    return True


def _discard(path: Path) -> bool:
    """Try to delete a file, and tell whether it is gone."""
    with contextlib.suppress(OSError):
        path.unlink(missing_ok=True)
        return True
    return False
