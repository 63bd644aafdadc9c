"""How often each kind of 95% interval covers the true value.

A study is repeated with many seeds, and the mean of all its estimates stands for the true value.
So this measures the width of the intervals. A bias is left to the laws.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

import misolink as ml
from crosscheck import components as own
from crosscheck.scenario import SERIES_LENGTH, small_samples

FALSE_ALARM = 1e-4  # for each interval; with 200 repeats, a coverage of 88% fails
RECORDED_FRAMES = 3200
RATES = ("sum rate", "user rate", "difference", "metric", "summary", "its lead")


class Study(NamedTuple):
    """A scheme and a scheduler on `channel(seed)`.

    Attributes:
        fades: if it is set, the run has a code; 0 is fast fading.
        limits: the kinds of interval that are known not to cover here. They are only reported.
    """

    channel: Callable
    frames: int
    snr_db: float
    fades: int | None = None
    scheme: object = "sbf"
    limits: tuple = ()


def fixed(seed):
    return ml.ExponentialChannel(2, 0.9, (0.3, 2.4))


def grid(seed):
    return own.Shadowed(geometries=4, share=0.25, random_geometries=False)


def cell(seed):
    return ml.CellChannel(2, users=2, geometries=20, min_distance_m=120)


def rare_shadows(seed):
    return own.Shadowed(geometries=20, share=0.03, random_geometries=True)


def recording(seed):
    return ml.RecordedChannel(own.gauss_markov(RECORDED_FRAMES, 2, 2, 0.9, seed))


STUDIES = {
    "one geometry": Study(fixed, 400, 10),
    "one geometry, layers": Study(fixed, 400, 10, scheme=own.Superposition),
    "one geometry, code": Study(fixed, 960, 6, fades=0),
    "slow fading, 1 fade": Study(fixed, 960, 10, fades=1),
    "slow fading, 4 fades": Study(fixed, 960, 8, fades=4),
    "grid of geometries": Study(grid, 100, 10),
    "random cell, code": Study(cell, 64, 10, fades=1, scheme="tdma"),
    # Half of these runs see no bad geometry. Only error rates allow for one that was not seen.
    "rare bad geometries": Study(rare_shadows, 100, 35, scheme="tdma", limits=RATES),
    "recording, code": Study(recording, RECORDED_FRAMES, 10, fades=0),
}


def around(value, half_width):
    return value, value - half_width, value + half_width


def interval_of(found):
    return around(found.value, found.ci95)


def first_of(errors):
    return errors.rate.flat[0], errors.low.flat[0], errors.high.flat[0]


# Each kind reads an estimate and its two ends from the points of the two schemes.
KINDS = {
    "sum rate": lambda point, _: around(point.sum_rate, point.sum_rate_ci95),
    "user rate": lambda point, _: around(point.user_rates[0], point.user_rates_ci95[0]),
    "difference": lambda a, b: around(a.difference(b).value, a.difference(b).ci95),
    "metric": lambda point, _: interval_of(point.metric("RateOfA")),
    "summary": lambda point, _: interval_of(point.metric("Leakage")),
    "its lead": lambda a, b: interval_of(a.difference(b, "Leakage")),
    "outage": lambda point, _: first_of(point.outage),
    "BER": lambda point, _: first_of(point.total_ber),
}
CODED_KINDS = {
    "BLER": lambda point, _: first_of(point.total_bler),
    "throughput": lambda point, _: around(point.throughput, point.throughput_ci95),
}


def intervals(name, seed):
    """Run a study once, and return the estimate and the two ends of each kind of interval."""
    study = STUDIES[name]
    code = None
    if study.fades is not None:
        code = {"type": "nr-ldpc", "symbols": 16, "rate": 0.5}
    if study.fades:
        code["fades"] = study.fades
    with warnings.catch_warnings(), small_samples():
        warnings.simplefilter("ignore", UserWarning)
        simulator = ml.Simulator(study.channel(seed), [study.scheme, own.Scheduler], seed=seed)
        options = {"modulation": "qpsk", "code": code, "outage": 0.5, "trace_frames": 0}
        options["metrics"] = [own.RateOfA, own.Leakage]
        point, other = simulator.run(study.snr_db, study.frames, progress=False, **options)
    kinds = KINDS | CODED_KINDS if code else KINDS
    return {kind: read(point, other) for kind, read in kinds.items()}


def count_covering(runs):
    """Count the intervals that cover the mean, among rows of an estimate and its two ends."""
    estimates, lows, highs = np.transpose(runs)
    truth = estimates.mean()
    return int(np.sum((lows <= truth) & (truth <= highs)))


def check_intervals(repeats, series, pool):
    """Print each interval's coverage, and tell whether none is too low for chance."""
    seeds = range(series * SERIES_LENGTH, series * SERIES_LENGTH + repeats)
    passed = True
    print(f"\nCoverage of the 95% intervals in {repeats} runs (! too low, ? a known limit)")
    print(" " * 22 + "".join(f"{kind:>11} " for kind in KINDS | CODED_KINDS))
    for name, study in STUDIES.items():
        runs = list(pool.map(partial(intervals, name), seeds))
        line = f"{name:22}"
        for kind in KINDS | CODED_KINDS:
            if kind not in runs[0]:
                line += f"{'-':>11} "
                continue
            covering = count_covering([run[kind] for run in runs])
            sign = " "
            if binom.cdf(covering, repeats, 0.95) < FALSE_ALARM:
                sign = "?" if kind in study.limits else "!"
            passed &= sign != "!"
            line += f"{covering / repeats:11.1%}{sign}"
        print(line, flush=True)
    return passed
