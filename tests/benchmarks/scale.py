"""Workers, peak memory, and 50 kills at random moments."""

import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

import cases
import kills
import misolink as ml
from misolink_schemes import SAMAT, SBF, Joint

TRACED = """
import cases
from misolink_schemes import SAMAT
scheme = SAMAT(powers=cases.LINK_POWERS, receiver="lmmse")
cases.run(cases.usual(), scheme, 31, {}, modulation="16qam", trace_frames="all", out={!r})
"""


def workers():
    channel = ml.ExponentialChannel(4, (0.95, 0.9), "random", geometries=12)
    ratios = []
    for _ in range(3):
        clock = [time.perf_counter()]
        for count in (1, 2):
            cases.run(channel, [SBF(), SAMAT(), Joint()], "0:10:30", 200_000, workers=count)
            clock.append(time.perf_counter())
        one, two = np.diff(clock)
        ratios.append(one / two)
    print(
        f"Two workers over one, designs included: {np.median(ratios):.2f} (one takes {one:.0f} s)"
    )


def memory(folder):
    for frames in (100_000, 1_000_000):
        out = folder / f"{frames}.h5"
        command = [sys.executable, "-c", TRACED.format(frames, str(out))]
        process = subprocess.Popen(command, cwd=Path(cases.__file__).parent)
        peak = os.wait4(process.pid, 0)[2].ru_maxrss / 1024
        print(f"{frames:>9,} frames: peak {peak:.0f} MB, file {out.stat().st_size / 1e6:.0f} MB")
        out.unlink()


def killing(folder, count=50):
    """Each run is killed again and again until it ends; the moments span start-up to the join."""
    rng, start = random.Random(1), time.perf_counter()
    expected = kills.finish(folder / "whole.h5")
    span, killed, runs = time.perf_counter() - start, 0, 0
    while killed < count:
        out, frames = folder / f"{runs}.h5", 0
        while True:
            process = kills.start(out, workers=rng.choice([1, 2]))
            try:
                assert process.wait(rng.uniform(0.1, 0.7) * span) == 0, process.communicate()[1]
                break
            except subprocess.TimeoutExpired:
                process.send_signal(rng.choice([signal.SIGKILL] * 3 + [signal.SIGINT]))
                process.communicate()
                killed += 1
            if frames or out.exists() or Path(f"{out}.partial/state.h5").exists():
                before, frames = frames, sum(point.frames for point in ml.load(out))
                assert frames >= before and not ml.analysis.verify(out).problems
        assert cases.contents(out) == expected
        runs += 1
    print(f"{killed} kills in {runs} runs: each readable, and resumed to the same bits")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        memory(Path(scratch))
        workers()
        killing(Path(scratch))
