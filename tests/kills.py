"""A run in its own process, to be killed and resumed.

`python tests/kills.py 200` kills a coded and traced run on two workers so many times.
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
import misolink.cli, misolink.engine.tasks as tasks, misolink.storage.journal as journal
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
antennas = 4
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
    errors = process.communicate(timeout=300)[1]
    if "Traceback" in errors:
        print(f"After {way}:\n{errors}", flush=True)
    return way


def saved_frames(out):
    """What the run has so far, once the file and the folder have passed their audits."""
    folder = Path(f"{out}.partial")
    readable = [out] * out.exists() + [folder] * (folder / "state.h5").exists()
    for path in readable:
        assert not ml.analysis.verify(path).problems
    return sum(int(p.curve.frames[p.index].sum()) for p in ml.load(readable[-1])) if readable else 0


def killing(folder, count):
    """Each run, and then its extension, is killed at random moments until it ends."""
    rng, stages, ways, runs = random.Random(1), [], Counter(), 0
    for number, (flag, keys) in enumerate(STAGES.items()):
        (scenario := folder / f"{number}.toml").write_text(CODED.format(**keys))
        began = time.perf_counter()
        fresh = finish(folder / f"fresh-{number}.h5", ["run", scenario])
        stages.append((["run", scenario, flag], fresh, time.perf_counter() - began))
    out = folder / "killed.h5"
    while ways.total() < count:
        out.unlink(missing_ok=True)
        for flags, fresh, span in stages:
            frames = 0
            while True:
                process = start(out, 2, flags, start_new_session=True)
                try:
                    assert process.wait(rng.uniform(0.1, 1) * span) == 0, process.communicate()[1]
                    break
                except subprocess.TimeoutExpired:
                    ways[kill(process, rng)] += 1
                before, frames = frames, saved_frames(out)
                # An extension gives up its short blocks once, when it begins.
                assert frames >= before or before == sum(p.frames * 2 for p in ml.load(out))
            assert contents(out) == fresh and not Path(f"{out}.partial").exists()
        runs += 1
        print(f"{ways.total()} kills in {runs} runs: {dict(ways)}", flush=True)
    print("Each was readable after every kill, and ended with the bits of a fresh run.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        killing(Path(scratch), int(sys.argv[1]))
