"""Every registered scheme and part, on random channels, against simple baselines and bounds.

MISOLINK_CASES=300 runs it at large.
"""

import functools
import os
from importlib.metadata import entry_points
from typing import NamedTuple

import attrs
import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import random_covariance, run
from misolink_schemes import theory

# Random cases include unwise ones, which must keep the same properties.
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(the channel changes between|line of sight too|reports are parallel)"
)

CASES = int(os.environ.get("MISOLINK_CASES", 6))
FRAMES = 1000
MODELS = ("exponential", "one-ring", "covariance", "rician", "recorded", "white")
PRECISIONS = (np.asarray, np.complex64, lambda matrices: matrices.round(4))
FEEDBACKS = {
    "noisy": ("error", (0.01, 0.5, 1)),
    "rvq": ("bits", (0, 4, 20)),
    "uplink": ("symbols", (1, 2, 8)),
}
# These search on the true rate, which is slow, so every third case takes one of them.
OPTIMISED = {"joint", "rsma", "digital", "rs-zf", "noma", "ergodic"}
# What is checked here holds after any number of iterations.
BRIEF = {name: {"iterations": 2, "samples": 4} for name in ("wmmse", "rs-wmmse")}


def registered(kind):
    found = entry_points(group=f"misolink.{kind}s")
    return {each.name: each.load() for each in found if each.module.startswith("misolink")}


@functools.cache
def combinations():
    """By name: each scheme as it comes, and with each part in turn where that fits."""
    found = {}
    for name, scheme in registered("scheme").items():
        build = functools.partial(scheme, **BRIEF.get(name, {}))
        found[name,] = build(label=name)
        for kind in ("precoder", "allocator", "receiver") if name not in OPTIMISED else ():
            # `unit` leaves the budget to a scheme that sets its own power, which none of these do.
            for part in registered(kind).keys() - {getattr(scheme, kind), "unit"}:
                try:
                    found[name, part] = build(**{kind: part}, label=f"{name} {part}")
                except (ml.InputError, TypeError):
                    continue
    return dict(sorted(found.items()))


class Case(NamedTuple):
    model: str
    channel: ml.Channel  # with a largest mean gain near 1
    shifted: ml.Channel  # the same, with `gain_db` more
    gain_db: float
    snr_db: float


@functools.cache
def random_case(index):
    rng = np.random.default_rng([10, index])
    model, users = MODELS[index % len(MODELS)], rng.choice([1, 2, 2, 2, 2, 3, 5])
    antennas = rng.choice([2, 3, 4, 8, 16, 32])
    angles, snr_db = rng.uniform(-60, 60, users), rng.uniform(-10, 50)
    gain_db = np.clip(rng.uniform(-100, 60), snr_db - 119, snr_db + 49)  # a run's SNR has limits
    own_db = np.append(0, -rng.choice([0, 3, 30]) * rng.random(users - 1))
    rounded = PRECISIONS[rng.integers(len(PRECISIONS))]
    ranks = rng.integers(1, antennas + 1, users)
    matrices = np.array([random_covariance(rng, antennas, rank) for rank in ranks])
    if model == "one-ring":
        matrices = ml.OneRingChannel(antennas, angles, rng.uniform(1, 25)).covariances()
    elif model == "white":
        matrices = np.array([np.eye(antennas)] * users)
    if model == "exponential":
        correlation = 1 - 10 ** rng.uniform(-5, 0, users)
        channel = ml.ExponentialChannel(antennas, correlation, np.radians(3 * angles))
    elif model == "rician":
        channel = ml.RicianChannel(antennas, angles, 10 ** rng.uniform(-1, 3), rng.random())
    else:
        channel = ml.RayleighChannel(rounded(matrices))
    both = [attrs.evolve(channel, gain_db=own_db + shift) for shift in (0, gain_db)]
    if model == "recorded":
        draws = (each.draw(np.random.default_rng(index), np.arange(1), 6 * FRAMES) for each in both)
        both = [ml.RecordedChannel(h[0].transpose(2, 0, 1)) for h in draws]
    return Case(model, *both, gain_db, snr_db)


def fits(scheme, case):
    """A scheme may refuse a number of users, and nothing else."""
    try:
        ml.design(scheme, case.channel, case.snr_db)
    except ml.InputError as error:
        assert "users" in str(error)
        return False
    return True


@functools.cache
def chosen(index):
    every, case = combinations(), random_case(index)
    slow = [key for key in every if OPTIMISED & set(key)]
    keys = [key for key in every if key not in slow]
    if case.channel.covariances().shape[1] <= 8 and (index + index // len(MODELS)) % 3 == 2:
        keys.append(slow[np.random.default_rng(index).integers(len(slow))])
    usual = len(case.channel.covariances()) == 2
    return {key: every[key] for key in keys if usual or fits(every[key], case)}


def ceiling(case, budget, current_csit):
    """No scheme passes users that cooperate, nor users that each hear no interference."""
    covariances = case.channel.covariances()
    if not current_csit and case.model not in ("rician", "recorded"):
        return theory.cooperative_bound(covariances, budget, frames=1000) + 0.3  # its own error
    return np.log2(1 + budget * np.einsum("kmm->k", covariances).real).sum()


def check_power(key, point):
    excess, slack = point.power - point.budget, 2.5 * point.power_ci95 + 2e-3 * point.budget
    assert excess < slack and ("bound" in key or excess > -slack), key


def proposition3(channel, point):
    (design,) = point.designs
    return theory.proposition3_rates(channel.covariances(), design.beams, design.powers).sum()


@pytest.mark.parametrize("index", range(CASES))
def test_schemes_and_parts(index):
    case = random_case(index)
    schemes, budget = chosen(index), 10 ** (case.snr_db / 10)
    near, far = (
        dict(zip(schemes, run(channel, schemes.values(), snr_db, FRAMES, index), strict=True))
        for channel, snr_db in (
            (case.channel, case.snr_db),
            (case.shifted, case.snr_db - case.gain_db),
        )
    )
    ceilings = {known: ceiling(case, budget, known) for known in (False, True)}
    for key, point in near.items():
        noise, optimised = 2.05 * point.sum_rate_ci95, OPTIMISED & set(key)
        assert point.achievable == ("align" not in key), key
        assert point.sum_rate > 0, key
        assert not point.achievable or point.sum_rate < ceilings[point.delay == 0] + noise, key

        check_power(key, point)

        if optimised:
            assert far[key].sum_rate == approx(point.sum_rate, abs=noise + 0.02 * point.sum_rate), (
                key
            )
        elif schemes[key].allocator == "sqp":  # rounding picks among the objective's equal maxima
            shifted = proposition3(case.shifted, far[key])
            assert shifted == approx(proposition3(case.channel, point), rel=1e-4), key
        else:
            assert far[key].sum_rate == approx(point.sum_rate, rel=1e-4), key

        if key[-1] in ("lmmse", "cancel"):
            assert point.sum_rate <= near[key[:1]].sum_rate * (1 + 1e-9), key
        if optimised:
            rival = near[key[:1] if len(key) > 1 else ("sbf", "slnr")]
            assert point.sum_rate > 0.98 * rival.sum_rate - noise - 2.05 * rival.sum_rate_ci95, key
    if len(case.channel.covariances()) == 2 and case.model not in ("rician", "recorded"):
        for key in (key for key in near if key[0] == "sbf" and not OPTIMISED & set(key)):
            beams = near[key].designs[0].beams
            exact = theory.sbf_rates(case.channel.covariances(), beams, budget / 2).sum()
            unseen = 3 / FRAMES  # users on one beam lose their bit only in rare, deep fades
            error = 2.5 * near[key].sum_rate_ci95 + unseen
            assert near[key].sum_rate == approx(exact, abs=error), key


@pytest.mark.parametrize("index", range(CASES))
def test_inexact_reports_keep_the_budget(index):
    case, rng = random_case(index), np.random.default_rng([11, index])
    name = rng.choice(sorted(registered("feedback").keys() - {"exact"}))
    option, values = FEEDBACKS[name]
    feedback = {"type": str(name), option: rng.choice(values)}
    quick = [key for key in chosen(index) if not OPTIMISED & set(key)]
    key = quick[rng.integers(len(quick))]
    reports = {"feedback": feedback, "current_csit": feedback}
    simulator = ml.Simulator(case.shifted, combinations()[key], seed=index, **reports)
    (point,) = simulator.run(case.snr_db - case.gain_db, FRAMES, progress=False)
    check_power(key, point)
    assert point.achievable == ("align" not in key), key
    assert 0 <= point.sum_rate < ceiling(case, 10 ** (case.snr_db / 10), current_csit=True), key
