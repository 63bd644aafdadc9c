"""Local workers and a real Dask cluster on 127.0.0.1."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client
from loky import ProcessPoolExecutor

import misolink as ml
import misolink_schemes
from cases import contents, need_dask, posix, run
from misolink.engine import identity
from misolink.engine.parallel.worker import run_sent
from misolink_schemes import SAMAT, SBF

CHANNEL = ml.ExponentialChannel(3, 0.9, "random", geometries=2)
NO_MISOLINK = "import sys; sys.modules['misolink'] = None"
OWN_SCHEMES = """
import attrs, os, misolink
from misolink_schemes import AMAT
@attrs.frozen
class Mine(misolink.Scheme):
    slots, streams, precoder, transmit = 3, (2, 2), 'we', AMAT.transmit

class Broken(AMAT):
    def transmit(self, frame):
        yield 1 / 0

@attrs.frozen
class Deadly(Mine):
    def transmit(self, frame):
        if frame.budget > 50 and os.path.exists(TRIGGER):
            os.remove(TRIGGER)
            os.kill(os.getpid(), 9)
        return Mine.transmit(self, frame)
"""


@pytest.fixture(scope="module")
def trigger(tmp_path_factory):
    """While this file exists, `job` kills one process."""
    return tmp_path_factory.mktemp("own") / "trigger"


@pytest.fixture(scope="module")
def job(trigger):
    (own := trigger.with_name("own.py")).write_text(f"{OWN_SCHEMES}TRIGGER = {str(trigger)!a}")

    def finished(out, **options):
        schemes = [SBF(), SAMAT(), f"{own}:Deadly"]
        settings = {"modulation": "qpsk", "until_errors": 8000, "trace_frames": 17_000}
        run(CHANNEL, schemes, [5, 20], 26_000, out=out, **settings, **options)
        return contents(out)

    return finished


@pytest.fixture(scope="module")
def alone(job, trigger):
    return job(trigger.with_name("alone.h5"))


@contextlib.contextmanager
def dask(*arguments, folder, first=""):
    """A scheduler or a worker, whose Python runs `first` before it starts."""
    program = f"{first}\nfrom dask.cli import run_cli\nrun_cli()"
    command = [sys.executable, "-c", program, *arguments, "--host", "127.0.0.1", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0"]
    process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
    try:
        yield process
    finally:
        family = [process]
        with contextlib.suppress(psutil.Error):
            family += psutil.Process(process.pid).children(recursive=True)
        for member in family:
            with contextlib.suppress(psutil.Error):
                member.kill()
        process.wait()


@contextlib.contextmanager
def scheduler(folder):
    """Its process and its address. It has no misolink, as it needs none."""
    need_dask()
    flags = "--port", "0", "--scheduler-file", "at.json"
    with dask("scheduler", *flags, folder=folder, first=NO_MISOLINK) as process:
        deadline = time.monotonic() + 60
        while not ((file := folder / "at.json").exists() and file.read_text().endswith("}")):
            assert time.monotonic() < deadline, "the scheduler did not start"
            time.sleep(0.1)
        yield process, json.loads(file.read_text())["address"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")  # the workers do not see the tests' files
    with contextlib.ExitStack() as stack:
        _, address = stack.enter_context(scheduler(folder))
        for _ in range(2):
            stack.enter_context(dask("worker", address, "--nthreads", "1", folder=folder))
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=60)
        yield client


def test_local_workers_give_the_same_bits(job, alone):
    assert job("t.h5", workers=2) == alone


def test_dask_gives_the_same_bits_also_if_a_worker_is_killed(cluster, job, alone, trigger):
    assert job("1.h5", scheduler=cluster.scheduler.address) == alone
    trigger.touch()
    assert job("2.h5", scheduler=cluster) == alone and not trigger.exists()


def test_a_killed_local_worker_stops_the_run_and_resume_finishes_it(job, alone, trigger):
    trigger.touch()
    with pytest.raises(ml.RunError, match="a worker was lost"):
        job("t.h5", workers=2)
    assert job("t.h5", resume=True) == alone


def test_a_worker_lost_between_two_tasks_is_reported_alike(monkeypatch):
    submit, futures = ProcessPoolExecutor.submit, []

    def after_a_death(executor, *task):
        if len(futures) == 1:
            assert submit(executor, os._exit, 1).exception()
        futures.append(submit(executor, *task))
        return futures[-1]

    monkeypatch.setattr(ProcessPoolExecutor, "submit", after_a_death)
    with pytest.raises(ml.RunError, match="a worker was lost"):
        run(CHANNEL, SBF(), [5, 20], 100, workers=2)


def test_no_result_goes_through_the_pipe_that_a_dying_worker_would_block(monkeypatch):
    submit, futures = ProcessPoolExecutor.submit, []

    def watched(*call):
        futures.append(submit(*call))
        return futures[-1]

    monkeypatch.setattr(ProcessPoolExecutor, "submit", watched)
    assert len(run(CHANNEL, SBF(), 5, 500, workers=2, out="t.h5").trace()) == 1000
    assert {future.result() for future in futures} == {None}


@pytest.mark.parametrize("workers", [1, 2, "dask"])
def test_a_users_exception_shows_their_traceback(workers, cli, request):
    Path("own.py").write_text(OWN_SCHEMES)
    where = "--workers", workers
    if workers == "dask":
        where = "--scheduler", request.getfixturevalue("cluster").scheduler.address
    code, out, err = cli("compare", "--schemes", "own.py:Broken", "--out", "t.h5", *where)
    assert (code, out) == (1, "") and 'own.py", line 10' in err and "ZeroDivisionError" in err
    assert not list(Path().glob("t.h5*"))


def test_a_scheme_defined_under_python_c_runs_on_workers():
    program = f"""{OWN_SCHEMES}
import misolink as ml
simulator = ml.Simulator(ml.ExponentialChannel(2, 0.5), Mine(), seed=1)
assert simulator.run(0, 18_000, workers=2).records() == simulator.run(0, 18_000).records()
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_workers_with_other_code_are_refused_by_name(cluster, monkeypatch):
    theirs = identity.versions()
    monkeypatch.setattr(identity, "CODE", "f00d")
    both = rf"has misolink .* \(code {theirs['code']}\) .* this process has .* \(code f00d\)"
    with pytest.raises(ml.InputError, match=f"the Dask worker tcp://127.0.0.1:.* {both}"):
        run(CHANNEL, SBF(), 0, 10, scheduler=cluster)
    with pytest.raises(ml.InputError, match="a worker has .*f00d"):  # each task asks too
        run_sent(theirs, b"", b"")


def test_the_digest_follows_the_sources_of_both_packages(monkeypatch):
    for package in (ml, misolink_schemes):
        shutil.copytree(package.__path__[0], package.__name__)
        monkeypatch.setattr(package.__spec__, "submodule_search_locations", [package.__name__])
    assert identity.code_digest() == identity.CODE
    digests = {identity.CODE}
    for file in map(Path, ("misolink/errors.py", "misolink_schemes/theory.py")):
        file.write_bytes(file.read_bytes().replace(b"\n", b"\r\n"))
        assert identity.code_digest() in digests
        file.write_bytes(file.read_bytes() + b"pass")
        digests.add(identity.code_digest())
    assert len(digests) == 3


def test_waiting_for_workers_one_without_misolink_and_a_lost_scheduler(tmp_path):
    def waiting(frames):
        flags = "compare", "--schemes", "sbf", "--snr", "0", "--frames", frames, "--scheduler"
        command = [sys.executable, "-m", "misolink", *flags, address]
        process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        stack.callback(process.kill)
        assert "Waiting for workers" in process.stderr.readline()
        return process

    with scheduler(tmp_path) as (server, address), contextlib.ExitStack() as stack:
        worker = "worker", address, "--nthreads", "1", "--no-nanny"
        process = waiting("10")
        with dask(*worker, folder=tmp_path, first=NO_MISOLINK):
            errors = process.communicate()[1]
        assert process.returncode == 2 and "Traceback" not in errors
        assert "Install the same there" in errors
        process = waiting("1e12")
        with dask(*worker, folder=tmp_path):
            assert any("A worker has joined" in line for line in process.stderr)
            server.kill()
            errors = process.communicate()[1]
        assert process.returncode == 1 and "Traceback" not in errors
        assert f"the Dask scheduler at {address} was lost" in errors


def test_a_recording_goes_to_local_workers_once(monkeypatch, tmp_path):
    submit, sent, files = ProcessPoolExecutor.submit, [], set()

    def watched(executor, *call):
        sent.append(sum(len(part) for part in call if isinstance(part, bytes)))
        files.update(tmp_path.glob("misolink-*/*.npy"))
        return submit(executor, *call)

    monkeypatch.setattr(ProcessPoolExecutor, "submit", watched)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    channel = ml.RecordedChannel(
        np.random.default_rng(1).standard_normal((20_000, 2, 2, 2)) @ [1, 1j]
    )
    options = {"sweep": {"precoder": ["ge", "we", "slnr"]}}
    shared = run(channel, SBF(), 10, 20_000, workers=2, **options)
    assert shared.records() == run(channel, SBF(), 10, 20_000, **options).records()
    assert max(sent) < channel.samples.nbytes / 20 and 1 <= len(files) <= 2  # with what it derives
    assert not list(tmp_path.glob("misolink-*"))


# Ctrl-C for the whole process group, as a terminal sends it, at a chosen moment of the start-up.
INTERRUPTED = """
import os, signal, sys, misolink.cli
signal.signal(signal.SIGINT, signal.default_int_handler)
def press(): os.killpg(0, signal.SIGINT)
class Finder:
    def find_spec(self, name, *_):
        if name == sys.argv[1]:
            try: press(), sum(range(10_000))
            except KeyboardInterrupt: raise ImportError("as an extension module would") from None
sys.meta_path.insert(0, Finder())
if sys.argv[1] == "workers":
    import time, loky
    submit = loky.ProcessPoolExecutor.submit
    def pressing(*call):
        future = submit(*call)
        time.sleep(0.3), press(), time.sleep(0.3)
        return future
    loky.ProcessPoolExecutor.submit = pressing
misolink.cli.main("compare --frames 1e9 --workers 2 --out t.h5".split())
"""


@posix("signals to a process group")
@pytest.mark.parametrize("moment", ["typer", "numpy", "workers"])
def test_ctrl_c_during_start_up_prints_one_line(moment):
    command = [sys.executable, "-c", INTERRUPTED, moment]
    done = subprocess.run(command, capture_output=True, text=True, start_new_session=True)
    assert done.returncode == 130 and done.stderr.startswith("Interrupted.")
    assert done.stderr.count("\n") == 1 and not list(Path().iterdir())
