"""The coded SBF link beside the same link from Sionna's blocks, and its memory."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1]))

import peers

import cases
import misolink as ml
from misolink_schemes import SBF

SNR_DB, SYMBOLS, ROUNDS = 8, 500, 5
OUR_WORDS, THEIR_WORDS = 3200, 128  # of each stream, in a round
BATCHES = (8, 16, 32, 64, 128)

MEMORY = """
import cases
code = dict(type="nr-ldpc", symbols=500, rate={rate})
cases.run(cases.usual(), {scheme!r}, 8, {frames}, modulation={modulation!r}, code=code)
"""


def job(words, snr_db=SNR_DB):
    code = ml.LdpcCode(symbols=SYMBOLS, rate=0.5)
    return cases.run(cases.usual(), SBF(), snr_db, words * SYMBOLS, modulation="16qam", code=code)


def peer(snr_db):
    design = ml.design(SBF(), cases.usual(), snr_db)
    return peers.sionna_coded_link(cases.usual().covariances(), design, SYMBOLS)


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def speed():
    job(64)
    if not (sionna := peer(SNR_DB)):
        ours = 2 * OUR_WORDS / seconds(lambda: job(OUR_WORDS))
        print(f"{ours:.0f} codewords a second. Sionna is not installed")
        return
    print(f"BLER at 7 dB: {job(800, 7)[0].bler.rate.round(3)}, Sionna {peer(7)(256, 32).round(3)}")
    batch = min(BATCHES, key=lambda batch: seconds(lambda: sionna(THEIR_WORDS, batch)))
    ours, theirs = np.transpose(
        [
            (
                2 * OUR_WORDS / seconds(lambda: job(OUR_WORDS)),
                2 * THEIR_WORDS / seconds(lambda: sionna(THEIR_WORDS, batch)),
            )
            for _ in range(ROUNDS)
        ]
    )
    low, middle, high = np.percentile(ours / theirs, [0, 50, 100])
    print(f"Coded link, speed over Sionna's: {middle:.1f} ({low:.1f} to {high:.1f})  target 25")
    print(
        f"Codewords a second: {np.median(ours):.0f}; "
        f"Sionna {np.median(theirs):.0f} at its best batch, {batch}"
    )


def memory():
    for scheme, modulation, rate in (("sbf", "16qam", 0.5), ("samat", "adaptive", None)):
        for frames in (50_000, 500_000):
            script = MEMORY.format(scheme=scheme, modulation=modulation, rate=rate, frames=frames)
            process = subprocess.Popen(
                [sys.executable, "-c", script], cwd=Path(cases.__file__).parent
            )
            _, status, usage = os.wait4(process.pid, 0)
            assert status == 0
            print(f"{scheme}, {modulation}, {frames:,} frames: {usage.ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    memory()  # first, since a child's peak starts from that of its parent
    with threadpool_limits(1):
        speed()
