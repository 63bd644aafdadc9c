"""WMMSE's CPU time per frame, also as a ratio to RZF's, and its memory as the frames grow."""

import sys
import time
import tracemalloc
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import cases
import misolink as ml

NOISY = {"type": "noisy", "alpha": 0.6}


def run(scheme, antennas, users, csit, frames):
    channel = ml.ExponentialChannel(antennas, 0, users=users)
    cases.run(channel, scheme, 20, frames, current_csit=csit)


def milliseconds(*link, frames):
    """Per frame, in the faster of two runs."""
    times = []
    for _ in range(2):
        start = time.process_time()
        run(*link, frames)
        times.append(time.process_time() - start)
    return 1000 * min(times) / frames


def speed():
    print("ms a frame, and times RZF's (the target at M = 4 and K = 3 is at most 1 ms)")
    for antennas, users, name, csit, frames in (
        (4, 3, "exact", "exact", 4000),
        (4, 3, "noisy", NOISY, 2000),
        (4, 3, "rvq", {"type": "rvq", "bits": 8}, 2000),
        (8, 8, "noisy", NOISY, 500),
        (64, 8, "exact", "exact", 1000),
    ):
        link = antennas, users, csit
        rzf = milliseconds("rzf", *link, frames=20 * frames)
        times = {s: milliseconds(s, *link, frames=frames) for s in ("wmmse", "rs-wmmse")}
        shown = ", ".join(f"{s} {ms:.2f} ({ms / rzf:,.0f})" for s, ms in times.items())
        print(f"  M = {antennas:2}, K = {users}, {name}: {shown}")


def memory():
    print("Peak MB of rs-wmmse with noisy reports (it must not grow with the frames)")
    scheme = {"type": "rs-wmmse", "iterations": 1}
    for antennas, users, frames in ((4, 3, 8192), (4, 3, 81_920), (32, 4, 2048)):
        tracemalloc.start()
        run(scheme, antennas, users, NOISY, frames)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"  M = {antennas:2}, K = {users}, {frames:,} frames: {peak:.0f}")


if __name__ == "__main__":
    speed()
    memory()
