import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import minimize

import misolink as ml
from misolink_schemes import weighted_mmse, zero_forcing


def normal(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def weighted_rate(samples, beams, weights):
    """Of each frame, in bits. A beam beyond the users' is the common one."""
    users = len(weights)
    heard = abs(np.einsum("skmf,jmf->skjf", samples.conj(), beams)) ** 2
    own = np.einsum("skkf->skf", heard[:, :, :users])
    noise = 1 + np.einsum("skjf,kj->skf", heard[:, :, :users], 1 - np.eye(users))
    common = np.log2(1 + heard[:, :, users:].sum(axis=2) / (noise + own)).mean(axis=0).min(axis=0)
    return weights @ np.log2(1 + own / noise).mean(axis=0) + max(weights) * common


def test_orthogonal_users_get_weighted_water_filling():
    gains, weights = np.array([4, 1, 0.01]), np.array([1, 2, 1])
    beams = weighted_mmse(np.diag(gains**0.5)[..., None], 4.75, weights=weights, iterations=200)
    assert abs(beams[..., 0]) ** 2 == approx(np.diag([2 - 0.25, 4 - 1, 0]), abs=1e-3)
    assert not beams[2].any()


@pytest.mark.parametrize("common", [False, True])
def test_a_general_optimiser_finds_nothing_better_nearby(common):
    samples, weights = normal(0, 2, 2, 3) + 0.4 * normal(1, 6, 2, 2, 3), np.array([1, 0.8])
    beams = weighted_mmse(samples, 30, weights=weights, common=common, iterations=300)
    for frame, start in enumerate(np.moveaxis(beams, -1, 0).copy()):

        def loss(x, h=samples[..., frame, None]):
            trial = x.view(complex).reshape(-1, 2, 1) * np.sqrt(30) / np.linalg.norm(x)
            return -weighted_rate(h, trial, weights)[0]

        x = start.ravel().view(float)
        assert loss(x) - minimize(loss, x, method="SLSQP").fun < 0.01


def test_users_beyond_the_antennas_do_not_cost_the_slope():
    h, ones = normal(2, 1, 5, 2, 40), np.ones(5)
    low, high = (weighted_rate(h, weighted_mmse(h, budget), ones) for budget in (2**15, 2**20))
    assert np.mean(high - low) / 5 == approx(2, abs=0.01)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    weights=st.lists(st.sampled_from([0, 1, 1, 3]), min_size=1, max_size=5).filter(any),
    antennas=st.integers(1, 6),
    snr_db=st.integers(-50, 120),
    gain=st.sampled_from([1, 1e-14, 1e6]),
    common=st.booleans(),
)
def test_any_frame_spends_the_budget_and_matches_rzf(weights, antennas, snr_db, gain, common):
    users, weights, budget = len(weights), np.array(weights), 10 ** (snr_db / 10) / gain
    h = np.sqrt(gain) * normal(snr_db + 50, users, antennas, 5)
    h[..., 0], h[0, :, 1], h[-1, :, 2] = 0, 0, -h[0, :, 2]  # silence, a mute user, a lost rank
    options = {"weights": weights, "common": common, "iterations": 5}
    beams = weighted_mmse(h, budget, **options)
    assert (abs(beams) ** 2).sum(axis=(0, 1)) == approx(budget, rel=1e-9)
    assert np.array_equal(weighted_mmse(h[..., [4, 2]], budget, **options), beams[..., [4, 2]])
    rzf = zero_forcing(h, users / budget) * np.sqrt(budget / users)
    ours, theirs = (weighted_rate(h[None], each, weights) for each in (beams, rzf))
    assert (ours >= theirs * (1 - 1e-6)).all()


@pytest.mark.parametrize(
    ("channels", "options", "cause"),
    [
        (np.ones((2, 4)), {}, "for one frame"),
        ([np.ones((2, 4)), np.ones((3, 4))], {}, "the same for every user"),
        (np.full((2, 2, 1), np.nan), {}, "NaN"),
        (np.ones((2, 2, 1)), {"weights": [1, 2, 3]}, "2 users, but 3 weights"),
        (np.ones((2, 2, 1)), {"weights": [0, 0]}, "not all be 0"),
        (np.ones((2, 2, 1)), {"budget": -1}, "budget must be"),
    ],
)
def test_bad_input_is_refused(channels, options, cause):
    with pytest.raises(ml.InputError, match=cause):
        weighted_mmse(channels, **{"budget": 1} | options)
