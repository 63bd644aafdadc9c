"""A path loss that all users share only shifts the SNR."""

import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import LINK_POWERS, run, usual
from misolink_schemes import AMAT, MAT, RZF, SAMAT, VMAT, theory

GAINS_DB = [-100, -7, 60]


def channel(gain_db):
    return usual(gain_db=(gain_db - 4, gain_db))


@pytest.mark.parametrize("gain_db", GAINS_DB)
def test_rates_and_bit_errors(gain_db):
    schemes = [AMAT(), VMAT(), MAT(), RZF(), AMAT("ge", allocator="bound", receiver="cancel")]
    schemes += [SAMAT(allocator=name, receiver="align") for name in ("sqp", "closed-form", "equal")]
    near, far = (run(channel(g), schemes, 20 - g, 300, modulation="qpsk") for g in (0, gain_db))
    assert far.sum_rate == approx(near.sum_rate, rel=1e-4)
    for one, other in zip(near, far, strict=True):
        assert one.ber.errors == approx(other.ber.errors, abs=1)


@pytest.mark.parametrize("gain_db", [-100, 60])
def test_the_cap_on_a_relay_follows_the_gain(gain_db):
    def powers(gain_db):
        rank_one = ml.ExponentialChannel(4, 1, (0.3, 2.4), gain_db=gain_db)
        return ml.design(SAMAT(allocator="closed-form"), rank_one, 20 - gain_db).powers

    assert powers(gain_db) * 10 ** (gain_db / 10) == approx(powers(0))


@pytest.mark.parametrize("gain_db", GAINS_DB)
def test_theory(gain_db):
    beams = ml.design(SAMAT(), channel(0), 20).beams

    def values(gain_db):
        covariances, gain = channel(gain_db).covariances(), 10 ** (gain_db / 10)
        powers = np.divide(LINK_POWERS, gain)
        return np.hstack(
            [
                theory.theta(covariances, beams[0, :, :2]) / gain**2,
                theory.theorem1_bound(covariances, beams[..., 2]),
                theory.sbf_rates(covariances, beams[..., 2], 50 / gain),
                theory.proposition1_rates(covariances, beams[..., :2], 50 / gain),
                theory.proposition3_rates(covariances, beams, powers),
                theory.power_constraint(covariances, beams, powers) * gain,
                theory.theorem2_ratios(covariances, beams, powers),
                theory.cooperative_bound(covariances, 100 / gain, frames=1000),
                theory.iid_bound([gain * np.eye(2)] * 2, 100 / gain),
            ]
        )

    assert values(gain_db) == approx(values(0), rel=1e-6)
