"""Per-frame zero-forcing, against dense formulas."""

import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import run, usual
from misolink_schemes import RZF, ZF, zero_forcing

SIZES = [(1, 1), (1, 3), (2, 2), (2, 4), (4, 4), (3, 2), (7, 9), (9, 4)]


def fading(users, antennas, frames=50):
    return np.random.default_rng(users).standard_normal((users, antennas, frames, 2)) @ [1, 1j]


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def heard(h, beams):
    """|h_k^H v_j| for unit channels, shape (k, j, frames)."""
    return abs(np.einsum("kmf,jmf->kjf", unit(h).conj(), beams))


@pytest.mark.parametrize(("users", "antennas"), SIZES)
def test_plain_beams_are_the_pseudo_inverse(users, antennas):
    h = fading(users, antennas)
    expected = unit(np.linalg.pinv(unit(h).conj().transpose(2, 0, 1)).T)
    assert zero_forcing(list(h)) == approx(expected, abs=1e-9)


@pytest.mark.parametrize("ridge", [1e-12, 1e-6, 0.1, 1e9])
@pytest.mark.parametrize(("users", "antennas"), SIZES)
def test_regularised_beams_follow_their_formula(users, antennas, ridge):
    h = fading(users, antennas)
    left, values, right = np.linalg.svd(h.T, full_matrices=False)
    expected = unit(((left * (values / (values**2 + ridge))[:, None]) @ right).T)
    assert zero_forcing(h, ridge) == approx(expected, abs=1e-8)
    assert zero_forcing(1e-7 * h, 1e-14 * ridge) == approx(expected, abs=1e-8)


@pytest.mark.parametrize("users", [3, 6])
def test_a_users_gain_does_not_move_plain_beams(users):
    h = fading(users, 6)
    gains = np.logspace(-60, 30, users)[:, None, None]
    assert zero_forcing(gains * h) == approx(zero_forcing(h), abs=1e-9)


@pytest.mark.parametrize("angle", [1e-1, 1e-2, 1e-3, 1e-5, 1e-8])
def test_close_users_are_still_nulled(angle):
    h = fading(3, 4)
    h[1] = h[0] + angle * h[1]
    assert heard(h, zero_forcing(h))[~np.eye(3, dtype=bool)].max() < 1e-10


def test_users_with_one_channel_share_a_beam_that_spares_the_third():
    h = fading(3, 4)
    h[1] = 3 * h[0]
    beams = zero_forcing(h)
    assert beams[0] == approx(beams[1])
    gains = heard(h, beams)
    assert max(gains[2, :2].max(), gains[:2, 2].max()) < 1e-12


@pytest.mark.parametrize("ridge", [0, 0.1])
@pytest.mark.parametrize(("users", "antennas"), SIZES)
def test_a_channel_of_zeros_gets_a_unit_beam_and_costs_the_others_nothing(users, antennas, ridge):
    blind = zero_forcing(np.zeros((users, antennas, 3)), ridge)
    assert blind[..., 0] == approx(np.eye(antennas)[np.arange(users) % antennas])
    h = fading(users + 1, antennas)
    h[0, :, ::2] = 0
    beams = zero_forcing(h, ridge)[..., ::2]
    assert np.linalg.norm(beams, axis=1) == approx(1)
    assert beams[1:] == approx(zero_forcing(h[1:, :, ::2], ridge), abs=1e-9)
    assert users >= antennas or heard(h[1:, :, ::2], beams[:1]).max() < 1e-9


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ([np.ones((2, 4))], "for one frame"),
        ([[np.ones((2, 4)), np.ones((3, 4))]], "the same for every user"),
        ([np.full((2, 2, 2), np.nan)], "NaN"),
        ([np.ones((2, 2, 2)), -1], "regularization"),
        ([np.ones((2, 2, 2)), np.ones(2)], "one number"),
    ],
)
def test_bad_input(arguments, reason):
    with pytest.raises(ml.InputError, match=reason):
        zero_forcing(*arguments)


def test_rzf_beats_zf_at_low_snr_and_meets_it_at_high():
    results = run(usual(), [RZF(), ZF()], [-10, 60], 4000)
    low, high = results["RZF"].sum_rate - results["ZF"].sum_rate
    assert low > 0.03 and abs(high) < 1e-3


def test_rzf_serves_more_users_than_antennas():
    (point,) = run(ml.RayleighChannel([np.eye(2)] * 5), RZF(), 10, 20_000)
    h = fading(5, 2, 20_000).T / np.sqrt(2)
    gram = h.conj().swapaxes(1, 2) @ h
    beams = unit(h @ np.linalg.inv(gram + 0.5 * np.eye(5)))
    gains = 2 * abs(h.conj().swapaxes(1, 2) @ beams) ** 2
    own = np.einsum("fkk->fk", gains)
    rates = np.log2(1 + own / (1 + gains.sum(axis=2) - own)).sum(axis=1)
    assert abs(point.sum_rate - rates.mean()) < 4 * rates.std() * np.sqrt(2 / len(rates))
    assert point.power == approx(10)
