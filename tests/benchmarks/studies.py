"""What many geometries, cell drops and pilots cost. Name a section to run it alone."""

import sys
import time
import tracemalloc
from pathlib import Path

from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1]))

import cases
import misolink as ml
from misolink_schemes import AMAT, SAMAT, SBF, VMAT

PRECODERS = ("org", "we", "ge", "opt")


def seconds(*arguments, rounds=3, **options):
    """The CPU time of the fastest round."""
    times = []
    for _ in range(rounds):
        start = time.process_time()
        cases.run(*arguments, **options)
        times.append(time.process_time() - start)
    return min(times)


def geometries():
    one = ml.ExponentialChannel(4, (0.8, 0.6), (0.5, 2.0))
    many = ml.ExponentialChannel(4, "random", "random", geometries=40)
    jobs = {
        "AMAT with bound and cancel": [
            AMAT(p, allocator="bound", receiver="cancel") for p in PRECODERS
        ],
        "AMAT with equal": [AMAT(p, allocator="equal") for p in PRECODERS],
        "SBF": [SBF("we"), SBF("ge")],
        "VMAT": VMAT(),
    }
    print("Time of 40 geometries over one, for as many frames in all, at seven SNRs")
    for name, schemes in jobs.items():
        ratios = [
            seconds(many, schemes, "0:5:30", frames) / seconds(one, schemes, "0:5:30", 40 * frames)
            for frames in (500, 5000)
        ]
        print(f"  {name:28}{ratios[0]:4.1f} with 500 frames each, {ratios[1]:.1f} with 5,000")


def cell():
    print("SBF and ZF in a cell, with 8 antennas, 4 users and 200 frames a drop, at one SNR")
    schemes = [SBF("slnr"), "zf"]
    for drops in (1000, 10_000):
        channel = ml.CellChannel(antennas=8, users=4, geometries=drops)
        whole, empty = (seconds(channel, schemes, 10, frames, rounds=1) for frames in (200, 2))
        tracemalloc.start()
        cases.run(channel, schemes, 10, 200)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(
            f"  {drops:,} drops: {whole:.1f} s, {empty:.1f} s with 2 frames a drop; {peak:.0f} MB"
        )


def pilots():
    scheme, link = SAMAT(powers=cases.LINK_POWERS, receiver="lmmse"), {"modulation": "16qam"}
    exact, trained = (
        seconds(cases.usual(), scheme, 60, 204_800, rounds=7, receiver_csi=csi, **link)
        for csi in ("exact", ml.Pilots(4, 100))
    )
    print(f"Time of the link job with pilots over that without: {trained / exact:.2f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        for section in (geometries, cell, pilots):
            if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
                section()
