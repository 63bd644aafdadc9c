import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from scipy.integrate import quad

import misolink as ml
from cases import run


def drop(cell, seed=0):
    return cell.geometry(0, np.random.default_rng(seed))


@pytest.mark.parametrize("spread", [0.5, 10, 60])
@pytest.mark.parametrize(
    ("distribution", "density"),
    [
        ("gaussian", lambda x: np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)),
        ("laplace", lambda x: np.exp(-np.sqrt(2) * x) / np.sqrt(2)),
    ],
)
def test_a_ring_is_its_integral(distribution, density, spread):
    (covariance,) = ml.OneRingChannel(12, 40, spread, distribution=distribution).covariances()

    def integrand(x, lag):
        angles = np.radians([40 - spread * x, 40 + spread * x])
        return density(x) * np.exp(1j * np.pi * lag * np.sin(angles)).sum()

    for lag in (0, 1, 11):
        integral = quad(integrand, 0, 18, (lag,), complex_func=True, limit=500)[0]
        assert covariance[0, lag] == approx(integral, abs=1e-8)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.sampled_from(["uniform", "gaussian", "laplace"]),
    st.integers(2, 24),
    st.floats(-180, 180),
    st.floats(0, 180),
    st.floats(0, 10),
)
def test_a_ring_is_a_correlation_matrix(distribution, antennas, angle, spread, spacing):
    channel = ml.OneRingChannel(antennas, (angle, angle), (spread, 0), spacing)
    ring, ray = attrs.evolve(channel, distribution=distribution).covariances()
    assert ring.diagonal() == approx(1) and np.linalg.eigvalsh(ring)[0] > -1e-11
    assert ray == approx(channel.covariances()[1], abs=1e-11)


def test_users_fall_uniformly_over_the_area():
    one = drop(ml.CellChannel(2, 1000, radius_m=500, min_distance_m=200, sector_deg=90))
    assert stats.kstest(np.square(one.distance_m), "uniform", (200**2, 210_000)).pvalue > 1e-3
    assert stats.kstest(one.angle_deg, "uniform", (-45, 90)).pvalue > 1e-3
    assert stats.kstest(one.shadow_db, "norm", (0, 8)).pvalue > 1e-3
    related = np.corrcoef([one.distance_m, one.angle_deg, one.shadow_db]) - np.eye(3)
    assert abs(related).max() < 4 / np.sqrt(1000)


def test_a_drop_is_a_ring_with_path_loss_and_shadowing():
    shared = {"spread_deg": (5, 9, 20), "distribution": "laplace", "coherence_slots": 2}
    one = drop(ml.CellChannel(4, 3, path_loss_exponent=3, gain_db=-2, **shared))
    gain_db = -30 * np.log10(np.divide(one.distance_m, 250)) + one.shadow_db - 2
    ring = ml.OneRingChannel(4, one.angle_deg, gain_db=gain_db, **shared)
    first, second = (c.draw(np.random.default_rng(0), np.arange(3), 5) for c in (one, ring))
    assert first == approx(second) and drop(one, seed=5) is one and not one.random_geometries


@pytest.mark.parametrize("spacing", [0.25, 2])
def test_a_cells_array_has_its_spacing(spacing):
    one = drop(ml.CellChannel(3, 2, spread_deg=0, spacing=spacing))
    covariances = one.covariances()
    step = np.exp(2j * np.pi * spacing * np.sin(np.radians(one.angle_deg)))
    assert covariances[:, 0, 1] / covariances[:, 0, 0] == approx(step)


def test_a_sweep_moves_no_one():
    first = drop(ml.CellChannel(4, 3))
    second = drop(ml.CellChannel(8, 5, shadowing_db=0, path_loss_exponent=2, spread_deg=3))
    assert (second.distance_m[:3], second.angle_deg[:3]) == (first.distance_m, first.angle_deg)


def test_the_snr_is_that_at_the_cells_edge():
    edge = ml.CellChannel(2, 1, 20, min_distance_m=250, shadowing_db=0, spread_deg=0)
    (point,) = run(edge, "zf", 10, 200)
    expected = stats.expon.expect(lambda gain: np.log2(1 + 20 * gain))
    assert abs(point.sum_rate - expected) < 2 * point.sum_rate_ci95


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: ml.CellChannel(4, radius_m=20), "min_distance_m = 35 lies beyond"),
        (lambda: ml.CellChannel(4, min_distance_m=0), "min_distance_m must be"),
        (lambda: ml.CellChannel(4, geometries=1), "geometries = 2 or more"),
        (lambda: ml.CellChannel(4, 3, spread_deg=(1, 2)), "2 values, but there are 3 users"),
        (lambda: ml.CellChannel(4, distribution="normal"), "unknown distribution"),
        (lambda: ml.CellChannel(4).covariances(), "several geometries"),
    ],
)
def test_bad_cells_are_refused(build, cause):
    with pytest.raises(ml.InputError, match=cause):
        build()
