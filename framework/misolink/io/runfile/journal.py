"""Saving a run as it goes, so that a kill loses seconds and the output is never half-written.

Nothing is appended to an open HDF5 file, which would not survive a kill. Traces go into sealed
parts. A small state file, replaced whole, holds the sums and says how many parts count.
"""

import contextlib
import shutil
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import h5py

from misolink.errors import InputError, RunError, flag, warn
from misolink.io.disk import HeldFileError, check_replaceable, mode_of, patiently
from misolink.io.runfile import rewind, writing
from misolink.io.runfile.checkpoints import Parts
from misolink.io.runfile.covariances import (
    Covariances,
    StoredCovariances,
    stored_cases,
    write_covariances,
)
from misolink.io.runfile.hdf5 import DamagedFileError, Sealed, sealed
from misolink.io.runfile.lock import Lock
from misolink.io.runfile.reading import Folder, Stored, read_state
from misolink.io.runfile.shares import Extent, Key
from misolink.io.runfile.writing import Record

SAVE_SECONDS = 1.5
SAVE_SHARE = 0.125  # of the time, at most; a huge state is saved less often
SAVE_WAIT_SECONDS = 0.2  # for a reader that holds the state open


class Checkpointer:
    """The output of one run. Use it through `journal`, which holds the lock."""

    def __init__(self, out: Path, lock: Lock) -> None:
        self.out = out
        self.folder = Folder.of(out)
        self.parts = Parts(self.folder, 0, self._sealed)
        self._lock = lock
        self._due = 0.0

    def earlier(self) -> Stored | None:
        """What there is to go on from: an unfinished run, or else a finished one."""
        path = self.folder.state if self.folder.state.exists() else self.out
        return read_state(path) if path.exists() else None

    def describe(
        self, record: Record, covariances: Sequence[Covariances], trace_bytes: int
    ) -> None:
        """Say what is saved. The record is read afresh at each save."""
        self._record, self._covariances, self._trace_bytes = record, covariances, trace_bytes

    def begin(self, traces: dict[Key, Extent]) -> None:
        """Start a new folder, with the starts of any traces that another file holds."""
        self._make_room(kept=[])
        self._write_covariances()
        self.parts.take_over(traces, self._record.curves)
        self.save()

    def carry_on(self, parts: int) -> None:
        """Go on from the state that counts so many parts."""
        self.parts.count = parts
        own = [self.folder.state, self.folder.statistics, *map(self.folder.part, range(parts))]
        self._make_room(kept=own)
        self.mend()

    def mend(self) -> None:
        """Find all damage. Lost covariances are written again, and lost blocks count as missing."""
        problems = self.parts.survey(self._record.curves)
        try:
            for covariances in self._stored_covariances():
                covariances.check()
        except DamagedFileError as error:
            problems.append(str(error))
            self._write_covariances()
        for problem in problems:
            warn(f"{problem}. Its contents will be recomputed")

    def before_short_block(self, curve: int, snr: int, geometry: int) -> None:
        """Keep a cell's sums, to which a longer run will have to return."""
        rewind.remember(self._record.rewind(curve), self._record.curves[curve], snr, geometry)

    def save_if_due(self) -> None:
        if time.monotonic() > self._due:
            self._save_unless_held()

    def save(self, wait: float | None = None) -> None:
        self.parts.flush()
        start = time.monotonic()
        with self._sealed(self.folder.state, wait=wait) as (file, _):
            self._write_record(file, finished=False)
            file.attrs["parts"] = self.parts.count
        now = time.monotonic()
        self._due = now + max(SAVE_SECONDS, (now - start) / SAVE_SHARE)

    def finish(self) -> None:
        """Join everything into the output, which replaces any old one in a single step."""
        self._save_unless_held()
        curves = self._record.curves
        with self._sealed(self.out, sync=True) as (file, sink):
            self._write_record(file, finished=True)
            for case, covariances in enumerate(self._stored_covariances()):
                write_covariances(file, case, covariances, sink)
            writing.write_traces(file, curves, self.parts.held, sink)
        try:
            patiently(self.folder.state.unlink)
        except PermissionError:
            message = (
                f"{self.out} is complete, but {self.folder.path} is in use; delete that folder"
            )
            warn(message)

    def _save_unless_held(self) -> None:
        """Someone who watches the run may cost it a save, but must not end it."""
        self.parts.flush()  # a part is never skipped
        try:
            self.save(SAVE_WAIT_SECONDS)
        except HeldFileError:
            self._due = time.monotonic() + SAVE_SECONDS

    def _make_room(self, kept: list[Path]) -> None:
        check_replaceable(self.out)
        mine = self.folder.files()
        # The traces and covariances are on disk twice while the parts are joined.
        covariance_bytes = sum(case.nbytes for case in self._covariances)
        needed = 2 * (self._trace_bytes + covariance_bytes)
        needed -= sum(path.stat().st_size for path in mine)
        if needed > (free := shutil.disk_usage(self.folder.path).free):
            largest = "traces"
            remedy = "lower trace_frames"
            if covariance_bytes > self._trace_bytes:
                largest = "covariances"
                remedy = "use fewer geometries, or run without an output file"
            raise InputError(
                f"the {largest} need about {needed / 1e9:,.2f} GB while they are written, more "
                f"than the free disk of {free / 1e9:,.2f} GB; {remedy}"
            )
        spared = set(kept)
        for path in mine:
            try:
                if path not in spared:
                    patiently(path.unlink)
            except OSError as error:
                raise InputError(f"cannot remove {path}: {error.strerror}") from None

    def _write_record(self, file: h5py.File, *, finished: bool) -> None:
        record = self._record
        record.summarize()
        writing.write_header(file, record.scenario, record.versions)
        writing.write_curves(file, record.curves, finished=finished)
        writing.write_growth(file, record)

    def _write_covariances(self) -> None:
        with self._sealed(self.folder.statistics) as (file, sink):
            for case, covariances in enumerate(self._covariances):
                write_covariances(file, case, covariances, sink)

    def _stored_covariances(self) -> list[StoredCovariances]:
        return stored_cases(self.folder.statistics, [curve.setup for curve in self._record.curves])

    def _sealed(self, path: Path, sync: bool = False, wait: float | None = None) -> Sealed:
        self._lock.check()
        return sealed(path, self.folder.scratch, sync=sync, wait=wait)


@contextlib.contextmanager
def journal(out: Path, *, overwrite: bool) -> Iterator[Checkpointer]:
    """Lock the output, refuse to overwrite anything unasked, and clear up what holds no work."""
    try:
        if out.is_dir():
            raise InputError(f"{out} is a folder; the output is a file, such as {out / 'run.h5'}")
        if not out.is_file():
            check_replaceable(out)
        folder = Folder.of(out)
        mode = mode_of(out)  # whoever may not read the output may not enter its folder
        folder.path.mkdir(0o700 | mode | (mode & 0o044) >> 2, parents=True, exist_ok=True)
        lock = Lock(out, folder.path)
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}") from None
    try:
        if folder.state.exists() and not overwrite:
            raise InputError(
                f"{out} is unfinished: continue with {flag('resume')}, "
                f"or start again with {flag('force')}"
            )
        if out.exists() and not overwrite:
            raise InputError(
                f"{out} exists; add to it with {flag('extend')}, "
                f"or overwrite it with {flag('force')}"
            )
        yield Checkpointer(out, lock)
    except RunError as error:
        message = str(error)
        if _holds_work(folder):
            message += f"\nThe work so far is kept; continue with {flag('resume')}."
        raise RunError(message) from None
    finally:
        _leave(folder, lock)


def _leave(folder: Folder, lock: Lock) -> None:
    if not lock.held or _holds_work(folder):
        lock.release(remove=False)
        return
    with contextlib.suppress(OSError):
        for path in folder.files():
            patiently(path.unlink)
    lock.release(remove=True)
    with contextlib.suppress(OSError):  # the folder stays if it holds others' files
        folder.path.rmdir()


def _holds_work(folder: Folder) -> bool:
    try:
        return folder.state.exists() and bool(read_state(folder.state).curves)
    except InputError:
        return True
