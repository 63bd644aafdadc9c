"""Zero-forcing's time per frame, as a ratio to SBF's and to a pseudo-inverse per frame."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from timing import least_seconds

sys.path.insert(0, str(Path(__file__).parents[1]))

import cases
from misolink_schemes import RZF, SBF, ZF, zero_forcing


def whole_runs(frames=400_000):
    runs = (partial(cases.run, cases.usual(), s, 20, frames) for s in (SBF(), ZF(), RZF()))
    sbf, zf, rzf = least_seconds(*runs)
    print("Time per frame over SBF's, at M = 4 (the target for zf is at most 4)")
    print(f"  zf {zf / sbf:.1f}, rzf {rzf / sbf:.1f}")


def beams_alone(frames=2000):
    print("numpy.linalg.pinv's time over zero_forcing's")
    for users, antennas in ((2, 4), (4, 4), (4, 64), (8, 16), (16, 64)):
        h = np.random.default_rng(0).standard_normal((users, antennas, frames, 2)) @ [1, 1j]
        ours, theirs = least_seconds(
            partial(zero_forcing, h), partial(np.linalg.pinv, h.T), rounds=3
        )
        print(f"  {users:2} users, {antennas:2} antennas: {theirs / ours:.1f}")


if __name__ == "__main__":
    whole_runs()
    beams_alone()
