"""How good and how quick the optimised designs are."""

import sys
import time
from pathlib import Path

import numpy as np
from loky import get_reusable_executor

sys.path.insert(0, str(Path(__file__).parents[1]))

import cases
import misolink as ml
from misolink_schemes import SAMAT, SBF, Joint

SCHEMES = {"sqp": SAMAT(), "ergodic": SAMAT(allocator="ergodic"), "joint": Joint()}


def design_times():
    ml.design(Joint(), cases.usual(), 0)  # imports
    seconds = {name: [] for name in SCHEMES}
    for snr_db in range(0, 41, 5):
        for name, scheme in SCHEMES.items():
            start = time.perf_counter()
            ml.design(scheme, cases.usual(), snr_db)
            seconds[name].append(time.perf_counter() - start)
    print("Seconds per design at M = 4, over 0 to 40 dB")
    for name, times in seconds.items():
        print(f"  {name:8} median {np.median(times):.3f}, worst {max(times):.3f}")


def gains():
    channel = ml.ExponentialChannel(4, (0.95, 0.9), phase="grid", geometries=8)
    results = cases.run(channel, [SBF(), *SCHEMES.values()], "0:10:30", 100_000, workers=2)
    print("Sum rates at M = 4, |t| = (0.95, 0.9), eight phase gaps", results, sep="\n")


def random_cases(count=100):
    found = get_reusable_executor(2).map(cases.margins, range(count), [200_000] * count)
    joint, ergodic, excess = np.transpose(list(found))
    print(f"Lead over the best rival in {count} random cases, bit/s/Hz")
    for name, lead in (("joint", joint), ("ergodic", ergodic)):
        worst = f"worst {lead.min():+.4f} (case {lead.argmin()})"
        print(f"  {name:8} {worst}, median {np.median(lead):+.3f}, best {lead.max():+.3f}")
    print(f"  power off the budget by more than 4 standard errors: {np.sum(excess > 1e-6)} cases")


if __name__ == "__main__":
    design_times()
    gains()
    random_cases()
