"""Intervals of error rates where a few random geometries hold most of the errors."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import misolink as ml
from misolink.metrics.intervals import Total, error_rate

GEOMETRIES, RUNS = 100, 400


def interval(errors, units, trials=1):
    total = Total(np.asarray(errors, float), np.zeros(len(units)), np.asarray(units))
    return error_rate(trials, total, random=True)[3:]


@pytest.mark.parametrize(
    "rates",
    [
        [0] * 299 + [0.9],
        [1e-3] * 99 + [0.5],
        [1] * 99 + [0.1],
        np.minimum(1e-4 * np.exp(3 * stats.norm.ppf(np.linspace(0.001, 0.999, 999))), 0.5),
        np.linspace(0, 0.4, 50),
    ],
)
@pytest.mark.parametrize("uneven", [False, True])
def test_intervals_cover_the_mean_of_a_known_population(rates, uneven):
    rng, covered = np.random.default_rng(1), 0
    for _ in range(RUNS):
        trials = rng.choice([0, 2, 4], GEOMETRIES) if uneven else 2
        units = rng.choice([0, 300, 1000], GEOMETRIES) if uneven else np.full(GEOMETRIES, 1000)
        errors = rng.binomial(trials * units, rng.choice(rates, GEOMETRIES))
        low, high = interval(errors, units, trials)
        covered += low <= np.mean(rates) <= high
    assert covered / RUNS > 0.95 - 2 * np.sqrt(0.95 * 0.05 / RUNS)


def test_without_errors_the_bound_is_that_of_the_geometries_that_had_trials():
    assert interval([0] * 50, [1000] * 20 + [0] * 30) == approx((0, 1 - 0.025 ** (1 / 20)))
    assert interval([3, 0, 0], [1000, 0, 0]) == (0, 1)


def test_errors_in_most_geometries_give_about_students_interval():
    rates = np.random.default_rng(1).beta(1, 4, GEOMETRIES)
    low, high = interval(np.round(1000 * rates), [1000] * GEOMETRIES)
    half = stats.t.ppf(0.975, GEOMETRIES - 1) * stats.sem(rates)
    assert 1.9 * half < high - low < 2.5 * half


def test_a_cell_without_a_bad_drop_still_allows_for_one():
    cell = ml.CellChannel(8, users=1, spread_deg=180, sector_deg=0, geometries=20)
    (point,) = ml.Simulator(cell, "zf", seed=1).run(60, 50, outage=1, modulation="qpsk")
    for counted in (point.outage, point.ber, point.ser, point.total_ber):
        assert counted.errors == 0 and counted.high == approx(1 - 0.025 ** (1 / 20))
