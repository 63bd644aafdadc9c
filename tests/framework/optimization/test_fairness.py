"""Proportional fairness, and the search for a scheme's long-term weights.

The schedulers' reference values can be recomputed with `scheduled`: multiply each weight by
(R_k)^-a for max-min, or by (weight R_k)^-a for proportional fairness, as a falls from 0.5.
"""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

import misolink as ml
from cases import run
from frames import Scheduler
from misolink.optimization.utility import Utility
from misolink_schemes import RSMA, RSWMMSE, WMMSE
from stored import BLOCK, Work

FAIR = "proportional-fair"
GAINS_DB = np.array([0, -3, -6, -10])
# Four standard errors of a rate that spreads by 2 bits, over the search's 10,000 frames.
SEARCH_ERROR = 0.08


def iid(gains_db, antennas=2):
    return ml.ExponentialChannel(antennas, 0, users=len(gains_db), gain_db=gains_db)


def weighted(scheme=None, **goal):
    return ml.Optimized(scheme or Scheduler(), free="weights", **goal)


def lone_rates(gains_db, antennas=2):
    """Each user's rate in each of many frames if it is the one served, at 10 dB."""
    norms = np.random.default_rng(0).gamma(antennas, size=(len(gains_db), 100_000))
    return np.log2(1 + 10 ** (1 + np.array(gains_db)[:, None] / 10) * norms)


def scheduled(weights, rates):
    best = (weights[:, None] * rates).argmax(axis=0)
    return (rates * (best == np.arange(len(rates))[:, None])).mean(axis=1)


@pytest.mark.parametrize(
    ("objective", "expected"),
    [("sum", [3.19, 0.95, 0.17, 0.01]), (FAIR, [1.30, 1.04, 0.80, 0.52]), ("max-min", [0.8] * 4)],
)
def test_a_scheduler_reaches_the_reference_rates(objective, expected):
    (point,) = run(iid(GAINS_DB), weighted(objective=objective), 10, 40_000)
    assert (abs(point.user_rates - expected) < SEARCH_ERROR + point.user_rates_ci95).all()


@pytest.mark.parametrize(
    ("scheme", "expected"),
    [
        (WMMSE(objective=FAIR), [4.74, 0.95]),
        (ml.Optimized("wmmse", objective="max-min"), [1.39, 1.39]),
    ],
)
def test_wmmse_reaches_the_reference_rates(scheme, expected):
    (point,) = run(iid([0, -20]), scheme, 20, 4000)
    assert (abs(point.user_rates - expected) < SEARCH_ERROR + point.user_rates_ci95).all()


@pytest.mark.parametrize("antennas", [2, 32])
def test_users_far_apart_get_at_least_what_time_division_gives(antennas):
    gains_db = [45, 44, 30, 20, 5, 0, -5, -15]
    rates = lone_rates(gains_db, antennas)
    alone = rates.mean(axis=1)
    fair, level = (
        scheduled(ml.design(weighted(objective=name), iid(gains_db, antennas), 10).weights, rates)
        for name in (FAIR, "max-min")
    )
    assert np.log(fair).sum() > np.log(alone / 8).sum()
    # With 32 antennas scheduling gains little, and a rate is known to about 3%.
    assert level.min() > 0.9 / (1 / alone).sum()


def test_proportional_fair_weights_are_the_priorities_over_the_rates():
    priorities = np.array([1, 0, 2, 4])
    design = ml.design(weighted(objective=FAIR, weights=priorities), iid(GAINS_DB), 10)
    products = design.weights * scheduled(design.weights, lone_rates(GAINS_DB))
    assert products[1] == 0
    assert products / products.sum() == approx(priorities / 7, abs=0.02)


def test_floors_bind_or_are_marked():
    (met,) = run(iid(GAINS_DB), weighted(min_rates=[0, 0, 0, 1]), 10, 100)
    weights = met.design().weights
    assert not met.marks and weights[:3] == approx(weights[0])
    assert scheduled(weights, lone_rates(GAINS_DB))[3] == approx(1.03, abs=0.05)
    with pytest.warns(UserWarning, match="falls short"):
        (missed,) = run(iid(GAINS_DB), weighted(min_rates=0.9), 10, 50)
    assert missed.marks == ("min_rates not met",)


def test_a_floor_holds_where_equal_weights_meet_it_too():
    design = ml.design(weighted(objective=FAIR, min_rates=[2, 0, 0, 0]), iid(GAINS_DB), 10)
    rates = scheduled(design.weights, lone_rates(GAINS_DB))
    assert rates[0] == approx(2.06, abs=0.1) and rates[3] > 0.3


class Loud(ml.Scheme):
    """Its power grows with the spread of the weights."""

    precoder = "dominant"

    def transmit(self, frame):
        parts = zip(frame.weights, frame.beams, frame.symbols, strict=True)
        yield sum(weight * (beam @ s) for weight, beam, s in parts)


def test_the_budget_is_met_where_the_power_depends_on_the_weights():
    channel = ml.ExponentialChannel(2, 0.9, (0, 3), gain_db=(0, -20))
    (point,) = run(channel, weighted(Loud(), objective="max-min", frames=300), 20, 2000)
    assert np.ptp(point.design().weights) > 1
    assert point.power == approx(100)
    assert point.user_rates[0] == approx(point.user_rates[1], rel=0.2)


def test_unit_powers_are_not_rescaled():
    design = ml.design(weighted(Scheduler(allocator="unit"), weights=[1, 3]), iid([0, 0]), 10)
    assert design.powers.tolist() == [1, 1] and design.weights == approx([0.5, 1.5])


def test_the_search_costs_less_than_20000_frames():
    sizes = []

    class Counting(Scheduler):
        def transmit(self, frame):
            sizes.append(frame.channel(0, 0).shape[-1])
            yield from super().transmit(frame)

    ml.design(weighted(Counting(), objective="max-min", min_rates=0.1), iid(range(0, 40, 5)), 10)
    assert 10_000 < sum(sizes) <= 20_000


def test_rate_splitting_shares_its_common_stream_for_the_objective():
    noisy = {"type": "noisy", "error": 0.2}
    schemes = [kind(objective="max-min", iterations=2, samples=4) for kind in (WMMSE, RSWMMSE)]
    plain, split = run(iid([0, -20]), schemes, 40, 1000, current_csit=noisy)
    assert split.user_rates.min() > plain.user_rates.min() + 0.5
    assert split.user_rates[0] == approx(split.user_rates[1], rel=0.1)


def test_weights_survive_workers_and_loading(tmp_path):
    scheme = weighted(objective=FAIR, frames=100)
    (here,) = run(iid(GAINS_DB), scheme, 10, 500)
    run(iid(GAINS_DB), scheme, 10, 500, workers=2, out=tmp_path / "run.h5")
    (loaded,) = ml.load(tmp_path / "run.h5")
    assert np.ptp(here.design().weights) > 0.5
    assert loaded.design().weights.tolist() == here.design().weights.tolist()
    assert loaded.user_rates.tolist() == here.user_rates.tolist()


def test_a_resumed_run_keeps_its_weights(tmp_path, monkeypatch):
    work = Work(monkeypatch)
    scheme = weighted(objective=FAIR, frames=100)
    work.fuse = 1
    with pytest.raises(KeyboardInterrupt):
        run(iid(GAINS_DB), scheme, 10, 3 * BLOCK, out=tmp_path / "run.h5")
    work.fuse = None
    (resumed,) = run(iid(GAINS_DB), scheme, 10, 3 * BLOCK, out=tmp_path / "run.h5", resume=True)
    (whole,) = run(iid(GAINS_DB), scheme, 10, 3 * BLOCK)
    assert resumed.user_rates.tolist() == whole.user_rates.tolist()


def test_a_scheme_that_never_reads_the_weights_is_refused():
    with pytest.raises(ml.InputError, match=r"RZF.transmit never reads frame\.weights"):
        run(iid([0, 0]), weighted("rzf"), 10, 10)


@pytest.mark.parametrize("weights", [[1], [1, -1], [0, 0], [1, np.nan]])
def test_bad_weights_in_a_design_are_refused(weights):
    class Own(Scheduler):
        def design(self, context):
            return ml.Design(np.zeros((2, 2, 0)), [1, 1], weights=weights)

    with pytest.raises(ml.ComponentError, match="weights"):
        ml.design(Own(), iid([0, 0]), 10)


@pytest.mark.parametrize("seed", range(6))
def test_proportional_fair_shares_of_layers_against_a_general_solver(seed):
    rng = np.random.default_rng(seed)
    commons = [ml.Common(users) for users in ("ABCD", "AB", "BC" if seed % 2 else "CD")]
    layout = ml.Layout(1, [1] * 4, common_streams=3, commons=commons)
    utility = Utility.of(layout, rng.uniform(0.2, 2, 4), FAIR)
    private = rng.uniform(0, 3, 4) * [0, 1, 1, 1]
    layers = rng.uniform(0.2, 2, 3)

    def loss(shares):
        return -utility.weights @ np.log(private + layers @ shares.reshape(3, 4) + 1e-12)

    best = minimize(
        loss,
        (utility.payees / utility.payees.sum(axis=1, keepdims=True)).ravel(),
        bounds=[(0, int(allowed)) for allowed in utility.payees.flat],
        constraints={"type": "eq", "fun": lambda shares: shares.reshape(3, 4).sum(axis=1) - 1},
        tol=1e-12,
    )
    assert loss(utility.shares(private, layers)) == approx(best.fun, abs=1e-6)


def test_proportional_fairness_beats_the_other_objectives_at_its_own_measure():
    channel = ml.ExponentialChannel(2, 0.9, (0.3, 1.1), gain_db=(0, -40))
    schemes = [RSMA(objective=name, frames=100) for name in (FAIR, "sum", "max-min")]
    fair, *others = (point.user_rates.prod() for point in run(channel, schemes, 20, 2000))
    assert fair > 2 * max(others)
