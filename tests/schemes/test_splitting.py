"""`rsma`, `digital` and `rs-zf`."""

import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import grid, random_case, run
from misolink_schemes import RSMA, Digital, theory


@pytest.mark.parametrize(
    ("scheme", "snr_db", "target"), [("rsma", 0, 2.22), ("rsma", 30, 12.93), ("digital", 40, 18.16)]
)
def test_targets_on_the_grid(scheme, snr_db, target):
    (point,) = run(grid(), scheme, snr_db, 16_000)
    assert point.sum_rate >= target and point.achievable and point.power == approx(point.budget)


def test_digital_in_white_fading():
    channel = ml.ExponentialChannel(2, 0)
    low, middle, high, highest = run(channel, Digital(), [-10, 30, 80, 110], 20_000)
    assert (low.choices, middle.choices) == ({"rsma": 1}, {"relays": 1})
    assert (
        10.69 - 2 * middle.sum_rate_ci95
        < middle.sum_rate
        < theory.iid_bound(channel.covariances(), 1000)
    )
    assert (highest.sum_rate - high.sum_rate) / np.log2(1000) == approx(4 / 3, abs=0.02)
    assert high.achievable and highest.achievable


@pytest.mark.parametrize("index", range(4, 7))
def test_digital_lies_between_rsma_and_the_bound(index):
    channel, snr_db = random_case(index)
    digital, rsma = run(channel, [Digital(), RSMA()], snr_db, 20_000)
    noise = 2 * digital.sum_rate_ci95
    assert (
        rsma.sum_rate - noise
        < digital.sum_rate
        < theory.cooperative_bound(channel.covariances(), digital.budget) + noise
    )


@pytest.mark.parametrize("alpha", [0.3, 0.7])
def test_rate_splitting_over_zero_forcing_has_slope_one_plus_alpha(alpha):
    noisy = {"type": "noisy", "alpha": alpha}
    low, high = run(
        ml.ExponentialChannel(2, 0), "rs-zf", [80, 110], 5000, current_csit=noisy
    ).sum_rate
    assert (high - low) / np.log2(1000) == approx(1 + alpha, abs=0.02)


def test_rsma_serves_more_users_than_antennas_fairly():
    channel = ml.OneRingChannel(4, (-50, -25, 0, 20, 45), 8, gain_db=(0, -3, -6, 0, -10))
    plain, fair = run(
        channel, [{"type": "sbf", "precoder": "slnr"}, RSMA(objective="max-min")], 20, 20_000
    )
    assert fair.user_rates.min() > 1.5 * plain.user_rates.min()
    assert np.ptp(fair.user_rates) < 0.1
