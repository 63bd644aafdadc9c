"""Speed on one thread, as ratios between jobs that take turns within this run."""

import functools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1]))

import peers

import cases
import misolink as ml
from misolink_schemes import SAMAT

FRAMES, ROUNDS = 409_600, 15
BATCHES = (256, 512, 1024, 2048, 4096, 8192, 20_480, 40_960, 81_920)


def job(frames=FRAMES, receiver="mmse-sic", antennas=4, snr_db=60, **options):
    scheme = SAMAT(powers=cases.LINK_POWERS, receiver=receiver)
    return cases.run(cases.usual(antennas), scheme, snr_db, frames, **options)[0]


def seconds(work, clock=time.process_time):
    start = clock()
    work()
    return clock() - start


def report(what, ratios, target):
    low, middle, high = np.percentile(ratios, [0, 50, 100])
    print(f"{what:46}{middle:7.2f}  ({low:.2f} to {high:.2f})  target {target}")


def tracing(folder, link):
    """What tracing adds to the link job, by the wall clock, beside writing as many bytes."""
    path, chunk, ratios = Path(folder, "trace.h5"), np.random.default_rng(1).bytes(2**23), []

    def plain_write(size):
        with path.open("wb") as file:
            for start in range(0, size, len(chunk)):
                file.write(chunk[: size - start])
            file.flush()
            os.fsync(file.fileno())

    for _ in range(ROUNDS):
        added = seconds(lambda: job(**link, trace_frames="all", out=path), time.perf_counter)
        size = path.stat().st_size
        path.unlink()
        added -= seconds(lambda: job(**link), time.perf_counter)
        ratios.append(added / seconds(functools.partial(plain_write, size), time.perf_counter))
        path.unlink()
    report(f"Time that tracing adds, over writing {size / 1e6:.0f} MB", ratios, "none")


def best_batch(peer):
    return min(BATCHES, key=lambda batch: min(seconds(lambda: peer(81_920, batch)) for _ in "12"))


def main(folder):
    covariances = cases.usual().covariances()
    design = ml.design(SAMAT(powers=cases.LINK_POWERS), cases.usual(), 30)
    link = {"receiver": "lmmse", "modulation": "16qam"}

    def script(frames, batch):
        return peers.slogdet_rate(covariances, design, frames, batch)

    batch = best_batch(script)
    assert abs(script(FRAMES, batch) - job().sum_rate) < 3 * job().sum_rate_ci95
    jobs = {  # each with its frames
        "rate": (job, FRAMES),
        "slogdet": (lambda: script(FRAMES, batch), FRAMES),
        "loop": (lambda: script(4000, 1), 4000),
        "ten SNRs": (lambda: job(snr_db=range(60, 70)), FRAMES),
        "5 x frames": (lambda: job(5 * FRAMES), FRAMES),
        "link": (lambda: job(**link), FRAMES),
        "mmse-sic": (lambda: job(modulation="16qam"), FRAMES),
        **{f"M = {m}": (lambda m=m: job(antennas=m), FRAMES) for m in (8, 16, 32)},
    }
    if sionna := peers.sionna_link(covariances, design):
        sionna_batch = best_batch(sionna)
        ours, theirs = job(**link).ber, sionna(FRAMES, sionna_batch)
        assert (abs(theirs - ours.rate) < 1.5 * (ours.high - ours.low)).all(), (ours.rate, theirs)
        print(f"Same BER as Sionna, whose best batch is {sionna_batch}: {theirs.round(4)}")
        jobs["sionna"] = (lambda: sionna(FRAMES, sionna_batch), FRAMES)
    rounds = []
    for _ in range(1 + ROUNDS):
        rounds.append({})
        for name, (work, frames) in jobs.items():
            rounds[-1][name] = seconds(work) / frames
    del rounds[0]  # it pays for imports and for the first touch of memory

    def compare(what, top, bottom, target):
        if top not in jobs:
            print(f"{what:46} skipped: Sionna is not installed")
            return
        report(what, [each[top] / each[bottom] for each in rounds], target)

    compare("Link job, speed over Sionna's", "sionna", "link", "8 or more")
    compare("Link job, time of mmse-sic over lmmse", "mmse-sic", "link", "1.7 or less")
    compare("Rate job, speed over batched slogdet", "slogdet", "rate", "3 or more")
    compare("Rate job, speed over a loop over frames", "loop", "rate", "100 or more")
    compare("Time of ten SNRs over one", "ten SNRs", "rate", "well under 10")
    compare("Time of five times the frames", "5 x frames", "rate", "5")
    for antennas in (8, 16, 32):
        compare(
            f"Time of M = {antennas} over M = 4",
            f"M = {antennas}",
            "rate",
            f"{antennas // 4} or less",
        )
    tracing(folder, link)
    print(
        "Microseconds per frame:",
        ", ".join(
            f"{name} {1e6 * np.median([each[name] for each in rounds]):.2f}"
            for name in ("rate", "slogdet", "loop", "link", "mmse-sic", "sionna")
            if name in jobs
        ),
    )
    command = [sys.executable, "-m", "misolink", "--help"]
    times = [
        seconds(lambda: subprocess.run(command, capture_output=True, check=True), time.perf_counter)
        for _ in range(5)
    ]
    print(f"misolink --help: {np.median(times):.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        main(scratch)
