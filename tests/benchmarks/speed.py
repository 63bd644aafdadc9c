"""Speed on one thread, as ratios between jobs that take turns within this run."""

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

FRAMES, ROUNDS = 409_600, 7
BATCHES = (256, 512, 1024, 2048, 4096, 8192, 20_480, 40_960, 81_920)


def job(frames=FRAMES, receiver="mmse-sic", antennas=4, snr_db=60, **options):
    scheme = SAMAT(powers=cases.LINK_POWERS, receiver=receiver)
    return cases.run(cases.usual(antennas), scheme, snr_db, frames, **options)[0]


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best_batch(peer):
    return min(BATCHES, key=lambda batch: min(seconds(lambda: peer(81_920, batch)) for _ in "12"))


def main(folder):
    covariances = cases.usual().covariances()
    design = ml.design(SAMAT(powers=cases.LINK_POWERS), cases.usual(), 30)
    link = {"receiver": "lmmse", "modulation": "16qam"}

    def script(frames, batch):
        return peers.slogdet_rate(covariances, design, frames, batch)

    def traced():
        job(**link, trace_frames="all", out=Path(folder, "trace.h5"))

    batch = best_batch(script)
    assert abs(script(FRAMES, batch) - job().sum_rate) < 3 * job().sum_rate_ci95
    jobs = {  # each with its frames
        "rate": (job, FRAMES),
        "slogdet": (lambda: script(FRAMES, batch), FRAMES),
        "loop": (lambda: script(4000, 1), 4000),
        "ten SNRs": (lambda: job(snr_db=range(60, 70)), FRAMES),
        "5 x frames": (lambda: job(5 * FRAMES), FRAMES),
        "link": (lambda: job(**link), FRAMES),
        "traced": (traced, FRAMES),
        # A virtual machine may hand idle memory back to its host, and is then slow to cache files.
        "traced again": (traced, FRAMES),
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
            Path(folder, "trace.h5").unlink(missing_ok=True)
    del rounds[0]  # it pays for imports and for the first touch of memory

    def report(what, top, bottom, target):
        if top not in jobs:
            print(f"{what:46} skipped: Sionna is not installed")
            return
        low, middle, high = np.percentile(
            [each[top] / each[bottom] for each in rounds], [0, 50, 100]
        )
        print(f"{what:46}{middle:7.2f}  ({low:.2f} to {high:.2f})  target {target}")

    report("Link job, speed over Sionna's", "sionna", "link", "5 or more")
    report("Rate job, speed over batched slogdet", "slogdet", "rate", "3 or more")
    report("Rate job, speed over a loop over frames", "loop", "rate", "100 or more")
    report("Time of ten SNRs over one", "ten SNRs", "rate", "well under 10")
    report("Time of five times the frames", "5 x frames", "rate", "5")
    for antennas in (8, 16, 32):
        report(
            f"Time of M = {antennas} over M = 4",
            f"M = {antennas}",
            "rate",
            f"{antennas // 4} or less",
        )
    report("Time of the link job, all traced, over none", "traced", "link", "3 or less")
    report("The same, straight after another such run", "traced again", "link", "3 or less")
    print(
        "Microseconds per frame:",
        ", ".join(
            f"{name} {1e6 * np.median([each[name] for each in rounds]):.2f}"
            for name in ("rate", "slogdet", "loop", "link", "traced", "sionna")
            if name in jobs
        ),
    )
    command = [sys.executable, "-m", "misolink", "--help"]
    times = [
        seconds(lambda: subprocess.run(command, capture_output=True, check=True)) for _ in range(5)
    ]
    print(f"misolink --help: {np.median(times):.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        main(scratch)
