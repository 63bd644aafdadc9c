"""A run in its own process, to be killed and resumed."""

import subprocess
import sys
import time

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


def start(out, workers=1, **options):
    command = [
        sys.executable,
        "-c",
        PROGRAM,
        *FLAGS.split(),
        "--out",
        out,
        "--workers",
        str(workers),
    ]
    return subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **options
    )


def finish(out):
    process = start(out)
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
