"""A run in its own process, to be killed and resumed.

`python tests/kills.py 200` kills a coded and traced run on two workers so many times. A second
number seeds the moments.
"""

import contextlib
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import psutil

import misolink as ml
from cases import contents

# It saves far more often than usual, so that a short run has many moments worth killing.
PROGRAM = """
import misolink.cli, misolink.engine.tasks as tasks, misolink.io.runfile.journal as journal
journal.SAVE_SECONDS, journal.SAVE_SHARE, tasks.TASK_SECONDS = 0.1, 0.5, 0.05
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
misolink.cli.main()
"""
FLAGS = """compare --schemes amat,samat --snr 10,30 --phase random --geometries 2 --frames 1.5e5
--modulation qpsk --trace-frames 10000 --seed 3 --resume"""
CODED = """
seed = 3
snr_db = {snr_db}
frames = {frames}
trace_frames = 36_000
modulation = "qpsk"
code = {{ type = "nr-ldpc", symbols = 200, rate = 0.5 }}
scheme = ["sbf", "amat"]
[channel]
model = "exponential"
antennas = 2
correlation = 0.9
phase = "random"
geometries = 2
"""
STAGES = {
    "--resume": {"snr_db": [20], "frames": 20_000},
    "--extend": {"snr_db": [15, 20], "frames": 34_000},
}


def start(out, workers=1, flags=None, **options):
    command = [sys.executable, "-c", PROGRAM, *(flags or FLAGS.split())]
    command += ["--out", out, "--workers", str(workers)]
    return subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **options
    )


def finish(out, flags=None):
    process = start(out, flags=flags)
    errors = process.communicate()[1]
    assert process.returncode == 0, errors
    return contents(out)


def wait_for_progress(process, out, frames):
    """Read the run while it is being written, until it has more than `frames`."""
    while True:
        assert process.poll() is None, process.communicate()[1]
        if out.with_name(f"{out.name}.partial").joinpath("state.h5").exists():
            now = sum(point.frames for point in ml.load(out))
            if now > frames:
                return
        time.sleep(0.03)


def kill(process, rng):
    """End a run in one of three ways, and wait until its workers have gone too."""
    way = rng.choice(["kill -9"] * 3 + ["Ctrl-C", "a worker killed"])
    with contextlib.suppress(psutil.Error, ProcessLookupError):  # it may have ended just now
        children = psutil.Process(process.pid).children()
        workers = [child for child in children if "--process-name" in child.cmdline()]
        if way == "Ctrl-C":
            os.killpg(process.pid, signal.SIGINT)
        elif way == "a worker killed" and workers:
            rng.choice(workers).kill()
        else:
            way = "kill -9"
            process.kill()
    errors = process.communicate(timeout=90)[1]
    if "Traceback" in errors:
        print(f"After {way}:\n{errors}", flush=True)
    return way


def wait_for_a_moment(process, out, rng):
    """In the start-up, or soon after the first or second new save, however busy the machine is."""
    if rng.random() < 0.25:
        time.sleep(rng.uniform(0.3, 3))
        return
    for _ in range(rng.choice([1, 2])):
        last = last_save(out)
        while last_save(out) == last and process.poll() is None:
            time.sleep(0.02)
    time.sleep(rng.uniform(0, 0.5))


def last_save(out):
    with contextlib.suppress(FileNotFoundError):
        return Path(f"{out}.partial/state.h5").stat().st_mtime_ns


def saved_frames(out):
    """The frames of the unfinished run, once all of its traces have passed their checksums."""
    results = ml.load(f"{out}.partial")
    for trace in results.traces:
        assert sum(block.sizes[0] for block in trace.store.intact()) == len(trace)
    return sum(int(point.curve.frames[point.index].sum()) for point in results)


def killing(folder, count, seed=1):
    """Each run, and then its extension, is killed at random moments until it ends."""
    rng, stages, ways, runs = random.Random(seed), [], Counter(), 0
    for number, (flag, keys) in enumerate(STAGES.items()):
        (scenario := folder / f"{number}.toml").write_text(CODED.format(**keys))
        fresh = finish(folder / f"fresh-{number}.h5", ["run", scenario])
        stages.append((["run", scenario, flag], fresh))
    out = folder / "killed.h5"
    while ways.total() < count:
        out.unlink(missing_ok=True)
        old = None
        for flags, fresh in stages:
            frames = 0
            while True:
                process = start(out, 2, flags, start_new_session=True)
                wait_for_a_moment(process, out, rng)
                if process.poll() is not None:
                    break
                ways[kill(process, rng)] += 1
                assert (contents(out) if out.exists() else None) in (old, fresh)
                if last_save(out):
                    before, frames = frames, saved_frames(out)
                    assert frames >= before
                else:
                    assert not frames or contents(out) == fresh
            assert process.returncode == 0, process.communicate()[1]
            assert contents(out) == fresh and not Path(f"{out}.partial").exists()
            old = fresh
        runs += 1
        print(f"{ways.total()} kills in {runs} runs: {dict(ways)}", flush=True)
    print("Each was readable after every kill, and ended with the bits of a fresh run.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        killing(Path(scratch), *map(int, sys.argv[1:]))
