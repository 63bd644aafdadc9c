"""The peak memory of runs that are large in one way each. Name some jobs to run only those."""

import os
import subprocess
import sys
import tempfile

import numpy as np

import misolink as ml
from misolink_schemes import SBF, WMMSE

NOISY = {"type": "noisy", "error": 0.05}


class Predicting(ml.Scheme):
    """Matched filters on a weighted sum of 1,000 past reports."""

    history, streams = 1000, 1

    def transmit(self, frame):
        x = 0
        for user, symbols in enumerate(frame.symbols):
            h = sum(0.9**lag * frame.channel(user, -lag) for lag in range(1, self.history + 1))
            x = x + h / np.linalg.norm(h, axis=0) * symbols[0]
        yield x


def samples():
    """WMMSE on 1,024 samples of 4 users with 8 antennas, for 1,000 frames"""
    channel = ml.ExponentialChannel(8, 0.7, users=4)
    scheme = WMMSE(samples=1024, iterations=0)
    ml.Simulator(channel, scheme, seed=1, current_csit=NOISY).run(20, 1000, progress=False)


def history():
    """A predictor on 1,000 noisy reports of Jakes fading, for 2,000 frames"""
    channel = ml.ExponentialChannel(8, 0.7, doppler_hz=5, slot_seconds=1e-3, spectrum="jakes")
    ml.Simulator(channel, Predicting(), seed=1, feedback=NOISY).run(20, 2000, progress=False)


def slots():
    """TDMA for 128 users and 16 antennas with QPSK, for 256 frames"""
    simulator = ml.Simulator(ml.ExponentialChannel(16, 0.7, users=128), "tdma", seed=1)
    simulator.run(20, 256, modulation="qpsk", progress=False)


def covariances():
    """Writing and verifying 100 drops of 32 users and 64 antennas, with 210 MB of covariances"""
    channel = ml.CellChannel(64, users=32, geometries=100)
    simulator = ml.Simulator(channel, SBF("dominant"), seed=1)
    simulator.run(20, 2, out="drops.h5", trace_frames=100, progress=False)
    assert not ml.analysis.verify("drops.h5").problems


JOBS = {job.__name__: job for job in (samples, history, slots, covariances)}


def measure(name):
    """Run a job in a process of its own, so that the peak is that job's."""
    with tempfile.TemporaryDirectory() as folder:
        process = subprocess.Popen([sys.executable, __file__, "--job", name], cwd=folder)
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, f"{name} failed"
    print(f"{JOBS[name].__doc__}: peak {usage.ru_maxrss / 1024:.0f} MB", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        JOBS[sys.argv[2]]()
    else:
        for name in sys.argv[1:] or JOBS:
            measure(name)
