"""Stand-ins for file systems without locks, for Windows and for macOS."""

import errno
import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import h5py
import psutil
import pytest

import misolink as ml
from cases import contents, posix, run, usual
from misolink.io.runfile import writing
from misolink.io.runfile.journal import journal
from misolink_schemes import SBF
from stored import Work

MARKER = Path("t.h5.partial/writer.json")


def job(out="t.h5", **options):
    return run(usual(2), SBF(), 10, 100, out=out, **options)


def take_locks_away(monkeypatch, number=errno.ENOLCK):
    def flock(*_):
        raise OSError(number, "no locks")

    class File(h5py.File):
        def __init__(self, name, *arguments, locking=None, **options):
            if isinstance(name, str | Path) and locking is not False:
                flock()
            super().__init__(name, *arguments, locking=locking, **options)

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    monkeypatch.setattr(h5py, "File", File)


def leave_marker(host, pid, age=0, locked=False):
    MARKER.parent.mkdir(exist_ok=True)
    MARKER.write_text(json.dumps({"host": host, "pid": pid, "locked": locked, "token": "t"}))
    os.utime(MARKER, (time.time() - age,) * 2)


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, 524])
def test_without_locks_a_run_is_written_read_and_guarded(monkeypatch, number):
    take_locks_away(monkeypatch, number)
    assert job().complete and not ml.analysis.verify("t.h5").problems
    with journal(Path("t.h5"), overwrite=True), pytest.raises(ml.InputError, match="another run"):
        job(force=True)
    assert [path.name for path in Path().iterdir()] == ["t.h5"]


@pytest.mark.parametrize("locking", [None, False])
def test_a_file_is_read_while_this_process_has_it_open(locking):
    job()
    with h5py.File("t.h5", locking=locking):
        assert ml.load("t.h5").complete


def test_a_marker_from_another_node_is_named_and_expires(monkeypatch):
    take_locks_away(monkeypatch)
    leave_marker("node17", 4242, age=3)
    with pytest.raises(ml.InputError, match="process 4242 on node17.*delete .*writer.json"):
        job()
    leave_marker("node17", 4242, age=1000)
    assert job().complete


def test_the_marker_of_a_run_that_is_known_to_have_ended_is_no_obstacle(monkeypatch):
    leave_marker("node17", 4242, locked=True)  # its lock is free
    assert job().complete
    take_locks_away(monkeypatch)
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        pass
    leave_marker(socket.gethostname(), ended.pid)
    assert job(force=True).complete


def test_a_writer_keeps_its_marker_fresh_and_stops_if_it_is_replaced(monkeypatch):
    take_locks_away(monkeypatch)
    monkeypatch.setattr("misolink.io.runfile.lock.TOUCH_SECONDS", 0.01)
    with journal(Path("t.h5"), overwrite=False) as log:
        os.utime(MARKER, (0, 0))
        until(lambda: MARKER.stat().st_mtime > 0)
        leave_marker("node17", 4242)
        with pytest.raises(ml.InputError, match="taken over"):
            log.save()
    assert "node17" in MARKER.read_text()


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def windows(monkeypatch):
    """A file that this process has open can be neither replaced nor removed."""

    def refusing(original):
        def call(*paths, **options):
            opened = {file.path for file in psutil.Process().open_files()}
            if opened & {str(Path(path).absolute()) for path in paths}:
                raise PermissionError(errno.EACCES, "Access is denied")
            return original(*paths, **options)

        return call

    if sys.platform != "win32":
        monkeypatch.setattr(os, "replace", refusing(os.replace))
        monkeypatch.setattr(os, "unlink", refusing(os.unlink))
    monkeypatch.setattr("misolink.io.disk.PATIENCE_SECONDS", 0.05)
    monkeypatch.setattr("misolink.io.runfile.journal.SAVE_WAIT_SECONDS", 0.01)


def test_on_windows_a_watched_run_ends_and_leaves_no_folder(windows, monkeypatch):
    Work(monkeypatch).fuse = 1
    with pytest.raises(KeyboardInterrupt):
        job()
    with Path("t.h5.partial/state.h5").open("rb") as watcher:
        write_traces = writing.write_traces

        def once_the_watcher_has_left(*arguments):
            watcher.close()
            write_traces(*arguments)

        monkeypatch.setattr(writing, "write_traces", once_the_watcher_has_left)
        assert job(resume=True).complete
    assert sorted(path.name for path in Path().iterdir()) == ["t.h5"]


def test_on_windows_an_output_that_is_held_open_is_named_and_the_work_is_kept(windows):
    job()
    before = contents("t.h5")
    with Path("t.h5").open("rb"), pytest.raises(ml.RunError, match="(?s)has it open.*resume=True"):
        job(force=True, seed=2)
    assert contents("t.h5") == before and job(resume=True, seed=2).seed == 2


WORKER = """
import multiprocessing, os, pathlib, sys, time
from misolink.engine.parallel.worker import serve
serve(os.getppid(), multiprocessing.connection.Connection(int(sys.argv[1])), pathlib.Path("depot"))
time.sleep(100)
"""


@posix("passes a file descriptor to a child")
def test_a_worker_ends_with_its_lifeline_though_its_parents_id_stays():
    Path("depot").mkdir()
    end, held = os.pipe()
    with subprocess.Popen([sys.executable, "-c", WORKER, str(end)], pass_fds=[end]) as worker:
        os.close(end)
        os.close(held)
        assert worker.wait(60) == 1 and not Path("depot").exists()


def test_accelerate_gets_one_thread_before_numpy_loads():
    program = """
import os, sys, misolink.cli
try: misolink.cli.main(["--version"])
finally: print(os.environ["VECLIB_MAXIMUM_THREADS"], "numpy" in sys.modules)
"""
    bare = {key: value for key, value in os.environ.items() if "VECLIB" not in key}
    done = subprocess.run([sys.executable, "-c", program], env=bare, capture_output=True, text=True)
    assert done.stdout.split()[-2:] == ["1", "False"]
