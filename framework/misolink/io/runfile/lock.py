"""One writer for each output, also on file systems that have no locks.

The system's lock is best, since it ends with its process. Beside it, a marker file names the
writer. Without locks the marker is all there is, so the writer touches it to show that it lives.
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
    """What a marker holds."""

    host: str = "an unknown host"
    pid: int = 0
    locked: bool = False  # whether it also holds the system's lock
    token: str = ""


class Lock:
    """The right to write `out` and the files in its folder, from construction to `release`."""

    def __init__(self, out: Path, folder: Path) -> None:
        self._out, self._marker = out, folder / "writer.json"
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
        """False if this process stood still for so long that another run took over."""
        return self._system is not None or self._writer() == self._me

    def check(self) -> None:
        if not self.held:
            raise InputError(f"another run has taken over {self._out}, so this one stops")

    def release(self, *, remove: bool) -> None:
        """With `remove`, leave no file behind."""
        self._released.set()
        if self.held:
            _discard(self._marker)
        if self._system is not None:
            # Removed while it is held, so that it cannot be another run's. Windows forbids that.
            file = Path(self._system.lock_file)
            left = remove and not _discard(file)
            self._release_system()
            if left:
                _discard(file)

    def _release_system(self) -> None:
        if self._system is not None:
            self._system.release()

    def _claim_marker(self) -> None:
        if (other := self._writer()) is not None and self._has_ended(other):
            self._marker.unlink(missing_ok=True)
        with self._marker.open("x") as file:
            json.dump(self._me._asdict(), file)

    def _has_ended(self, other: Writer) -> bool:
        if self._me.locked and (other.locked or not other.token):
            return True
        if other.host == self._me.host and not _is_running(other.pid):
            return True
        return self._silence() > STALE_SECONDS

    def _writer(self) -> Writer | None:
        try:
            return Writer(**json.loads(self._marker.read_bytes()))
        except FileNotFoundError:
            return None
        except (ValueError, TypeError):  # its writer has only begun it, or was killed just then
            return Writer()

    def _silence(self) -> float:
        try:
            return time.time() - self._marker.stat().st_mtime
        except FileNotFoundError:
            return 0.0

    def _refusal(self) -> str:
        other = self._writer()
        who = f" (process {other.pid} on {other.host})" if other and other.pid else ""
        if other is None or (other.locked and self._me.locked):
            return f"another run is writing {self._out}{who}"
        return (
            f"another run is writing {self._out}{who}; it updated its marker file "
            f"{self._silence():.0f} s ago. If that run has ended, delete {self._marker}, or try "
            f"again once the marker is {STALE_SECONDS:.0f} s old"
        )

    def _keep_touching(self) -> None:
        while not self._released.wait(TOUCH_SECONDS):
            with contextlib.suppress(OSError):
                if self.held:
                    os.utime(self._marker)


def _has_locks(folder: Path) -> bool:
    """Clusters answer ENOLCK, ENOSYS or errno 524 where they have none."""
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
    if sys.platform == "win32":  # where signal 0 is no harmless question
        return True
    try:
        os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, PermissionError)
    return True


def _discard(path: Path) -> bool:
    with contextlib.suppress(OSError):
        path.unlink(missing_ok=True)
        return True
    return False
