"""The outer bounds, against reference values and direct computations."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.stats import gamma

import misolink as ml
from misolink_schemes import theory


def mean_bits(snr, antennas):
    """E log2(1 + snr X), with X the sum of that many Exp(1)."""
    return quad(lambda x: np.log2(1 + snr * x) * gamma.pdf(x, antennas), 0, 200, points=[1, 20])[0]


@pytest.mark.parametrize(
    ("snr_db", "expected"), [(0, 2.60), (10, 7.01), (20, 13.02), (30, 19.54), (40, 26.16)]
)
def test_cooperating_users_on_the_grid_of_phase_gaps(snr_db, expected):
    bounds = []
    for seed, gap in enumerate((np.arange(8) + 0.5) * np.pi / 8):
        covariances = ml.ExponentialChannel(4, (0.95, 0.9), (0, gap)).covariances()
        bounds.append(
            theory.cooperative_bound(covariances, 10 ** (snr_db / 10), frames=4000, seed=seed)
        )
    # A frame's rate varies by under 2 bit, and the reference has two decimals.
    assert np.mean(bounds) == approx(expected, abs=4 * 2 / np.sqrt(8 * 4000) + 0.005)


def test_white_channels_take_a_white_input():
    h = np.random.default_rng(1).standard_normal((20_000, 5, 3, 2)) @ [1, 1j] / np.sqrt(2)
    bits = np.linalg.slogdet(np.eye(3) + 10 * h.conj().swapaxes(1, 2) @ h)[1] / np.log(2)
    bound = theory.cooperative_bound([np.eye(3)] * 5, 30)
    assert bound == approx(bits.mean(), abs=4 * bits.std() / 100)


@pytest.mark.parametrize("budget", [1e-6, 3, 1e12])
def test_one_user_of_rank_one_takes_one_beam(budget):
    bound = theory.cooperative_bound([np.ones((4, 4))], budget)
    assert bound == approx(mean_bits(4 * budget, 1), rel=0.01)


def test_at_low_snr_the_input_is_the_strongest_mode_of_all_users():
    covariances = ml.OneRingChannel(8, (-30, 0, 20), 10).covariances()
    expected = 1e-5 * np.linalg.eigvalsh(covariances.sum(axis=0))[-1] / np.log(2)
    assert theory.cooperative_bound(covariances, 1e-5, frames=1000) == approx(expected, rel=1e-3)
    assert theory.cooperative_bound(covariances, 0) == 0


@pytest.mark.parametrize(
    ("users", "antennas", "slope"), [(1, 4, 1), (2, 2, 4 / 3), (3, 8, 18 / 11)]
)
@pytest.mark.parametrize("budget", [0, 1e-3, 1000, 1e12])
def test_iid_bound(users, antennas, slope, budget):
    expected = slope * mean_bits(budget / antennas, antennas)
    assert theory.iid_bound([np.eye(antennas)] * users, budget) == approx(expected)


def test_bad_input():
    with pytest.raises(ml.InputError, match="cooperative_bound takes any"):
        theory.iid_bound([np.eye(2), 2 * np.eye(2)], 10)
    with pytest.raises(ml.InputError, match="budget"):
        theory.cooperative_bound([np.eye(2)] * 2, -1)
