"""Workers, peak memory, and kills at random moments."""

import os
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
RECORDED = """
import resource, sys, time
import numpy as np, cases, misolink as ml
samples = np.random.default_rng(1).standard_normal((750_000, 2, 4, 2)).view(complex)[..., 0]
channel, count = ml.RecordedChannel(samples), int(sys.argv[1])
del samples
start = time.perf_counter()
cases.run(channel, "sbf", "0:5:30", 750_000, workers=count)
seconds = time.perf_counter() - start
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print(f"A 96 MB recording, workers={count}: {seconds:.1f} s, peak {peak:.0f} MB in the parent")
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


def recording():
    """In a process of its own, so that the peak of memory is this run's."""
    for count in (1, 2):
        command = [sys.executable, "-c", RECORDED, str(count)]
        subprocess.run(command, cwd=Path(cases.__file__).parent, check=True)


def exporting(folder):
    cases.run(
        cases.usual(),
        SAMAT(),
        30,
        300_000,
        modulation="16qam",
        trace_frames="all",
        out=folder / "e.h5",
    )
    command = [sys.executable, "-m", "misolink", "export", "e.h5", "--out", "e.mat"]
    peak = os.wait4(subprocess.Popen(command, cwd=folder).pid, 0)[2].ru_maxrss / 1024
    print(f"Export of {(folder / 'e.mat').stat().st_size / 1e6:.0f} MB: peak {peak:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        memory(Path(scratch))
        workers()
        recording()
        exporting(Path(scratch))
        kills.killing(Path(scratch), 20)
