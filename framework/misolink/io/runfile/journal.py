"""Saving a run as it goes, so that a kill loses seconds and the output is never half-written.

Nothing is appended to an open HDF5 file, which would not survive a kill. Traces go into numbered
files, called parts, that are written once. A small state file holds the sums and the number of
valid parts, and is replaced in one step at each save.
"""

import contextlib
import shutil
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import h5py

from misolink.errors import InputError, RunError, flag, warn
from misolink.io.disk import HeldFileError, check_replaceable, mode_of, patiently
from misolink.io.runfile import writing
from misolink.io.runfile.checkpoints import TraceParts
from misolink.io.runfile.covariances import (
    Covariances,
    StoredCovariances,
    stored_cases,
    write_covariances,
)
from misolink.io.runfile.hdf5 import DamagedFileError, Sealed, sealed
from misolink.io.runfile.lock import Lock
from misolink.io.runfile.reading import Folder, RunState, read_state
from misolink.io.runfile.record import Record
from misolink.io.runfile.segments import Segment, TraceKey

SAVE_SECONDS = 1.5
SAVE_SHARE = 0.125  # the most of a run's time that goes into saving, however large the state
SAVE_WAIT_SECONDS = 0.2  # how long a save waits for a reader that holds the state file open


class Checkpointer:
    """The writer of one run's checkpoints and final file. Get one from `journal`, which locks."""

    def __init__(self, out: Path, lock: Lock) -> None:
        self.out = out
        self.folder = Folder.of(out)
        self.parts = TraceParts(self.folder, self._sealed)
        self._lock = lock
        self._next_save = 0.0

    def earlier(self) -> RunState | None:
        """Read the state of this output's unfinished run, or else of its finished one, if any."""
        path = self.folder.state if self.folder.state.exists() else self.out
        return read_state(path) if path.exists() else None

    def attach(self, record: Record, covariances: Sequence[Covariances], trace_bytes: int) -> None:
        """Set the run that is to be saved. Call this before `begin` or `carry_on`.

        Args:
            record: the run's live state, which is read afresh at each save.
            covariances: the source of each case's covariances.
            trace_bytes: the expected size of all traces, for the check of free disk space.
        """
        self._record = record
        self._covariances = covariances
        self._trace_bytes = trace_bytes

    def begin(self, traces: dict[TraceKey, Segment]) -> None:
        """Start saving into an emptied folder, with any `traces` copied from an earlier run."""
        self._make_room(kept=[])
        self._write_covariances()
        self.parts.take_over(traces, self._record.curves)
        self.save()

    def carry_on(self, parts: int) -> None:
        """Resume saving an unfinished run, which has already written `parts` files of traces."""
        self.parts.count = parts
        part_files = [self.folder.part(number) for number in range(parts)]
        self._make_room(kept=[self.folder.state, self.folder.covariances, *part_files])
        self.repair()

    def repair(self) -> None:
        """Check the saved traces and covariances, and warn of any damage.

        Damaged covariances are written again at once. Damaged blocks count as missing from then on,
        so that the run simulates them again.
        """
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
        """Save a point's sums before its incomplete last block, so the run can be extended."""
        self._record.keep_sums(curve, snr, geometry)

    def save_if_due(self) -> None:
        if time.monotonic() > self._next_save:
            self._save_unless_held()

    def save(self, wait: float | None = None) -> None:
        """Write the waiting traces and then the state, and schedule the next save.

        `wait` is the seconds to keep trying if another program holds the state file open.
        """
        self.parts.flush()
        start = time.monotonic()
        with self._sealed(self.folder.state, wait=wait) as (file, _):
            self._write_record(file, finished=False)
            file.attrs["parts"] = self.parts.count
        now = time.monotonic()
        self._next_save = now + max(SAVE_SECONDS, (now - start) / SAVE_SHARE)

    def finish(self) -> None:
        """Join all saved data into the output file, which replaces any old one in a single step."""
        self._save_unless_held()
        curves = self._record.curves
        with self._sealed(self.out, sync=True) as (file, sink):
            self._write_record(file, finished=True)
            for case, covariances in enumerate(self._stored_covariances()):
                write_covariances(file, case, covariances, sink)
            writing.write_traces(file, curves, self.parts.segments, sink)
        try:
            patiently(self.folder.state.unlink)
        except PermissionError:
            message = (
                f"{self.out} is complete, but {self.folder.path} is in use; delete that folder"
            )
            warn(message)

    def _save_unless_held(self) -> None:
        """Save the run, but postpone the state's save if another program holds its file open."""
        self.parts.flush()  # a part is never skipped
        try:
            self.save(SAVE_WAIT_SECONDS)
        except HeldFileError:
            self._next_save = time.monotonic() + SAVE_SECONDS

    def _make_room(self, kept: list[Path]) -> None:
        """Check that the run fits on the disk, and delete its earlier files other than `kept`."""
        check_replaceable(self.out)
        run_files = self.folder.files()
        # The traces and covariances are on disk twice while the parts are joined.
        covariance_bytes = sum(case.nbytes for case in self._covariances)
        needed = 2 * (self._trace_bytes + covariance_bytes)
        needed -= sum(path.stat().st_size for path in run_files)
        free = shutil.disk_usage(self.folder.path).free
        if needed > free:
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
        for path in run_files:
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
        with self._sealed(self.folder.covariances) as (file, sink):
            for case, covariances in enumerate(self._covariances):
                write_covariances(file, case, covariances, sink)

    def _stored_covariances(self) -> list[StoredCovariances]:
        return stored_cases(self.folder.covariances, [curve.setup for curve in self._record.curves])

    def _sealed(self, path: Path, sync: bool = False, wait: float | None = None) -> Sealed:
        """Open a file for an all-or-nothing write, after checking that the lock is still held."""
        self._lock.check()
        return sealed(path, self.folder.scratch, sync=sync, wait=wait)


@contextlib.contextmanager
def journal(out: Path, *, overwrite: bool) -> Iterator[Checkpointer]:
    """Lock an output, and yield the `Checkpointer` that writes it.

    An existing or unfinished run is refused unless `overwrite` is set. At the end, the folder of
    checkpoints is deleted unless it holds work that can be resumed.
    """
    try:
        if out.is_dir():
            raise InputError(f"{out} is a folder; the output is a file, such as {out / 'run.h5'}")
        if not out.is_file():
            check_replaceable(out)
        folder = Folder.of(out)
        # The group and others may enter the folder only if they may read the output.
        mode = mode_of(out)
        may_enter = (mode & 0o044) >> 2
        folder.path.mkdir(0o700 | mode | may_enter, parents=True, exist_ok=True)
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
    """Release the lock, and delete the folder unless it holds work or another run has taken it."""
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
    """Tell whether the folder has saved results. An unreadable state counts, so that it is kept."""
    try:
        return folder.state.exists() and bool(read_state(folder.state).curves)
    except InputError:
        return True
