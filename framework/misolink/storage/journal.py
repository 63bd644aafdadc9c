"""Saving a run as it goes, so that a kill loses seconds and the output is never half-written.

Nothing is appended to an open HDF5 file, which would not survive a kill. Traces go into sealed
parts. A small state file, replaced whole, holds the sums and says how many parts count.
"""

import contextlib
import shutil
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from misolink.arrays import Array
from misolink.errors import InputError, RunError
from misolink.results.curve import Curve
from misolink.storage import writing
from misolink.storage.blocks import Block
from misolink.storage.hdf5 import reading, sealed
from misolink.storage.reading import Folder, Stored, read_state, read_traces

SAVE_SECONDS = 1.5
SAVE_SHARE = 0.125  # of the time, at most; a huge state is saved less often
PART_BYTES = 24_000_000


class Journal:
    """The output of one run. Use it through `journal`, which holds the lock."""

    def __init__(self, out: Path) -> None:
        self.out = out
        self.folder = Folder.of(out)
        self._parts = 0
        self._waiting: dict[tuple[int, int], list[Block]] = {}
        self._waiting_bytes = 0
        self._due = 0.0

    def earlier(self) -> Stored | None:
        """What there is to resume: an unfinished run, or else a finished one."""
        path = self.folder.state if self.folder.state.exists() else self.out
        return read_state(path) if path.exists() else None

    def describe(
        self, scenario: dict[str, Any], versions: dict[str, str], curves: list[Curve]
    ) -> None:
        """Say what is saved. The curves are read afresh at each save."""
        self._scenario, self._versions, self._curves = scenario, versions, curves

    def begin(self, covariances: Iterable[Array], trace_bytes: int, parts: int | None) -> None:
        """Start afresh, or with `parts` carry on from the state that counts so many."""
        kept = set() if parts is None else set(self._files(parts))
        mine = self.folder.files()
        # The traces are on disk twice while the parts are joined.
        needed = 2 * trace_bytes - sum(path.stat().st_size for path in mine)
        if needed > (free := shutil.disk_usage(self.folder.path).free):
            raise InputError(
                f"the traces need about {needed / 1e9:,.2f} GB while they are written, more than "
                f"the free disk of {free / 1e9:,.2f} GB; lower trace_frames"
            )
        for path in mine:
            if path not in kept:
                path.unlink()
        self._parts = parts or 0
        if parts is None:
            with self._sealed(self.folder.statistics) as (file, _):
                writing.write_covariances(file, covariances)
            self.save()

    def add(self, curve: int, snr: int, block: Block) -> None:
        self._waiting.setdefault((curve, snr), []).append(block)
        self._waiting_bytes += sum(array.nbytes for array in block.arrays.values())
        if self._waiting_bytes > PART_BYTES:
            self._write_part()

    def save_if_due(self) -> None:
        if time.monotonic() > self._due:
            self.save()

    def save(self) -> None:
        self._write_part()
        start = time.monotonic()
        with self._sealed(self.folder.state) as (file, _):
            writing.write_header(file, self._scenario, self._versions)
            writing.write_curves(file, self._curves, finished=False)
            file.attrs["parts"] = self._parts
        now = time.monotonic()
        self._due = now + max(SAVE_SECONDS, (now - start) / SAVE_SHARE)

    def finish(self) -> None:
        """Join everything into the output, which replaces any old one in a single step."""
        self.save()
        curves = dict(enumerate(self._curves))
        parts = [self.folder.part(number) for number in range(self._parts)]
        with self._sealed(self.out, sync=True) as (file, sink):
            writing.write_header(file, self._scenario, self._versions)
            writing.write_curves(file, self._curves, finished=True)
            with reading(self.folder.statistics) as source:
                source.copy("covariances", file)
            for trace in read_traces(parts, curves, self.folder.statistics):
                curve, snr = trace.point._curve, trace.point._index
                group = file.create_group(trace._segments[0].group)
                shares = [(segment.path, segment.group) for segment in trace._segments]
                writing.join_parts(group, curve.setup, shares, sink)
                writing.describe_trace(group, curve, snr)
            file.attrs["traces"] = len(file.get("traces", ()))
        self.folder.state.unlink()

    def _write_part(self) -> None:
        if not self._waiting:
            return
        with self._sealed(self.folder.part(self._parts)) as (file, sink):
            for (curve, snr), stored in self._waiting.items():
                group = file.create_group(writing.trace_group(curve, snr))
                writing.write_blocks(group, stored, sink)
        self._parts, self._waiting, self._waiting_bytes = self._parts + 1, {}, 0

    def _files(self, parts: int) -> list[Path]:
        return [self.folder.state, self.folder.statistics, *map(self.folder.part, range(parts))]

    def _sealed(self, path: Path, sync: bool = False) -> Any:
        return sealed(path, self.folder.scratch, sync=sync)


@contextlib.contextmanager
def journal(out: Path, *, resume: bool, force: bool) -> Iterator[Journal]:
    """Lock the output, refuse to overwrite anything unasked, and clear up what holds no work."""
    from filelock import FileLock, Timeout

    try:
        if out.is_dir():
            raise InputError(f"{out} is a folder; the output is a file, such as {out / 'run.h5'}")
        log = Journal(out)
        log.folder.path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(log.folder.path / "lock")
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"another run is writing {out}") from None
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}") from None
    try:
        if log.folder.state.exists() and not (resume or force):
            raise InputError(
                f"{out} is unfinished: go on with --resume, or start anew with --force"
            )
        if out.exists() and not (resume or force):
            raise InputError(f"{out} exists; overwrite it with --force (in Python, force=True)")
        yield log
    except RunError as error:
        kept = "\nThe work so far is kept; go on with --resume." * _holds_work(log.folder)
        raise RunError(f"{error}{kept}") from None
    finally:
        if not _holds_work(log.folder):
            with contextlib.suppress(OSError):  # the folder stays if it holds others' files
                for path in [*log.folder.files(), Path(lock.lock_file)]:
                    path.unlink()
                log.folder.path.rmdir()
        lock.release()


def _holds_work(folder: Folder) -> bool:
    try:
        return folder.state.exists() and bool(read_state(folder.state).curves)
    except InputError:
        return True
