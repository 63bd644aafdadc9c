"""Local workers and a real Dask cluster on 127.0.0.1."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from distributed import Client
from loky import ProcessPoolExecutor

import misolink as ml
from cases import contents, run
from misolink_schemes import SAMAT, SBF

CHANNEL = ml.ExponentialChannel(3, 0.9, "random", geometries=2)
OWN_SCHEMES = """
import attrs, os, signal, misolink
from misolink_schemes import AMAT
@attrs.frozen
class Mine(misolink.Scheme):
    slots, streams, precoder, transmit = 3, (2, 2), 'we', AMAT.transmit

class Broken(AMAT):
    def transmit(self, frame):
        yield 1 / 0

class Deadly(AMAT):
    def transmit(self, frame):
        if frame.budget > 50 and os.path.exists(TRIGGER):
            os.remove(TRIGGER)
            os.kill(os.getpid(), signal.SIGKILL)
        return super().transmit(frame)
"""


def job(out, **options):
    trigger = f"TRIGGER = {str(Path('trigger').absolute())!r}"
    Path("own.py").write_text(OWN_SCHEMES + trigger)
    schemes = [SBF(), SAMAT(), options.pop("own", "own.py:Mine")]
    settings = {"modulation": "qpsk", "until_errors": 8000, "trace_frames": 17_000}
    run(CHANNEL, schemes, [5, 20], 26_000, out=out, **settings, **options)
    return contents(out)


@contextlib.contextmanager
def dask(*arguments, folder):
    command = [
        Path(sys.executable).with_name("dask"),
        *arguments,
        "--host",
        "127.0.0.1",
        "--no-dashboard",
    ]
    command += ["--dashboard-address", "127.0.0.1:0"]
    process = subprocess.Popen(
        command, cwd=folder, stderr=subprocess.DEVNULL, start_new_session=True
    )
    try:
        yield
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")  # the workers do not see the tests' files
    with contextlib.ExitStack() as stack:
        stack.enter_context(
            dask("scheduler", "--port", "0", "--scheduler-file", "at.json", folder=folder)
        )
        deadline = time.monotonic() + 60
        while not ((file := folder / "at.json").exists() and file.read_text().endswith("}")):
            assert time.monotonic() < deadline, "the scheduler did not start"
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            stack.enter_context(dask("worker", address, "--nthreads", "1", folder=folder))
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=60)
        yield client


def test_workers_and_dask_give_the_same_bits(cluster):
    alone = job("1.h5")
    assert job("2.h5", workers=2) == alone
    assert job("3.h5", scheduler=cluster.scheduler.address) == alone
    assert job("4.h5", scheduler=cluster) == alone


def test_a_killed_dask_worker_costs_only_time(cluster):
    expected = job("1.h5", own="own.py:Deadly")
    Path("trigger").touch()
    assert job("2.h5", own="own.py:Deadly", scheduler=cluster) == expected
    assert not Path("trigger").exists()


def test_a_killed_local_worker_stops_the_run_and_resume_finishes_it():
    expected = job("1.h5", own="own.py:Deadly")
    Path("trigger").touch()
    with pytest.raises(ml.RunError, match="a worker was lost"):
        job("2.h5", own="own.py:Deadly", workers=2)
    assert job("2.h5", own="own.py:Deadly", resume=True) == expected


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


def test_a_users_exception_shows_their_traceback(cluster, cli):
    Path("own.py").write_text(OWN_SCHEMES)
    for where in (
        ["--workers", "1"],
        ["--workers", "2"],
        ["--scheduler", cluster.scheduler.address],
    ):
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
