import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.special import j0

import misolink as ml
from cases import usual
from misolink.channels.jakes import jakes_correlation, jakes_factor
from misolink.components.channel import fading_model

FRAMES = 20_000
TIMES = np.array([-4, -3, -1, 0, 2, 3, 10])


def moving(doppler, **options):
    return usual(doppler_hz=1000 * doppler, slot_seconds=1e-3, **options)


def drawn(channel, times, frames=FRAMES):
    return channel.draw(np.random.default_rng(1), np.array(times), frames)


@pytest.mark.parametrize(
    ("channel", "expected"),
    [
        (usual(), np.eye(7)),
        (usual(coherence_slots=3), np.equal.outer(*2 * [[0, 1, 1, 2, 2, 3, 4]])),
        (usual(time_correlation=-0.8), (-0.8) ** abs(TIMES - TIMES[:, None])),
        (moving(0.08, spectrum="jakes"), j0(0.16 * np.pi * (TIMES - TIMES[:, None]))),
        (moving(0, spectrum="jakes"), np.ones((7, 7))),
    ],
)
def test_draws_have_the_stated_correlation(channel, expected):
    h = drawn(channel, TIMES)[:, 1, 2]
    assert abs(h @ h.conj().T / FRAMES - expected).max() < 4 / np.sqrt(FRAMES)
    assert fading_model(channel).correlation(TIMES, TIMES[:, None])[0] == approx(
        expected.astype(float)
    )


@pytest.mark.parametrize(
    ("name", "values", "options"),
    [
        ("time_correlation", [0.9, 0, -0.5], {}),
        ("doppler_hz", [5, 0, 80], {"slot_seconds": 1e-3}),
        ("doppler_hz", [5, 0, 80], {"slot_seconds": 1e-3, "spectrum": "jakes"}),
    ],
)
def test_each_user_fades_as_if_all_had_its_memory(name, values, options):
    mixed = ml.ExponentialChannel(2, 0.5, **{name: values}, **options)
    correlations = fading_model(mixed).correlation(TIMES, 0)
    for user, value in enumerate(values):
        alike = ml.ExponentialChannel(2, 0.5, users=3, **{name: value}, **options)
        assert drawn(mixed, TIMES, 4)[:, user] == approx(drawn(alike, TIMES, 4)[:, user])
        assert correlations[user] == approx(fading_model(alike).correlation(TIMES, 0)[0])


def test_a_sweep_takes_a_number_for_all_users_and_a_list_for_each():
    sweep = {"time_correlation": [1, 0, [1, 0]]}
    scheme = {"type": "mrt", "csit": "outdated"}
    cell = ml.CellChannel(8, geometries=2, gain_db=-40)
    still, fast, mixed = ml.Simulator(cell, scheme, seed=1).run(-40, 200, sweep=sweep)
    # So far below the noise, a user's rate does not depend on the other's beam.
    assert mixed.user_rates == approx([still.user_rates[0], fast.user_rates[1]], rel=1e-3)
    assert (still.user_rates > fast.user_rates).all()


@pytest.mark.parametrize(("spectrum", "reference"), [("jakes", 0.9037), ("gauss-markov", 0.9902)])
def test_the_reference_correlations(spectrum, reference):
    channel = moving(0.01, spectrum=spectrum)
    assert fading_model(channel).correlation([0], [10])[0, 0] == approx(reference, abs=5e-5)


def test_jakes_fading_is_as_predictable_as_its_spectrum_says():
    correlation = j0(0.1 * np.pi * np.subtract.outer(range(4), range(4)))
    taps = np.linalg.solve(correlation[:3, :3], correlation[:3, 3])
    h = drawn(moving(0.05, spectrum="jakes"), range(-3, 1))[:, 0, 0]
    error = np.mean(abs(h[3] - taps @ h[:3]) ** 2)
    assert error == approx(1 - taps @ correlation[:3, 3], rel=4 / np.sqrt(FRAMES))


@pytest.mark.parametrize("doppler", [1e-9, 1e-4, 0.01, 0.3, 40])
def test_the_factor_of_a_nearly_singular_correlation_is_exact(doppler):
    times = (*range(100), 5000, *range(-1, -60, -3))
    factor = jakes_factor(doppler, times)
    expected = j0(2 * np.pi * doppler * np.subtract.outer(times, times))
    assert abs(factor @ factor.T - expected).max() < 1e-11


@pytest.mark.parametrize("doppler", [1e-4, 0.01, 0.37])
@pytest.mark.parametrize("gap", [10**6, 10**9, 10**12])
def test_bursts_far_apart_keep_their_power_and_correlation(doppler, gap):
    times = (*range(8), *range(gap - 8, gap))
    factor = jakes_factor(doppler, times)
    expected = j0(2 * np.pi * doppler * np.subtract.outer(times, times))
    assert abs(factor @ factor.T - expected).max() < 1e-7


def test_the_expansion_for_long_lags_is_the_bessel_function():
    lags = np.arange(15_000, 100_000, 997)
    assert jakes_correlation(0.11, lags) == approx(j0(0.22 * np.pi * lags), abs=1e-12)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from([usual(coherence_slots=3), moving(0.003, spectrum="jakes")]),
    st.sets(st.integers(0, 30), min_size=1, max_size=8).map(sorted),
    st.sets(st.integers(-30, -1), max_size=5).map(sorted),
    st.integers(1, 8),
)
def test_more_slots_or_history_change_no_slot(channel, slots, history, kept):
    whole = drawn(channel, history + slots, 3)
    assert np.array_equal(drawn(channel, slots[:kept], 3), whole[len(history) :][:kept])
    assert np.array_equal(drawn(channel, history[kept:] + slots, 3), whole[len(history[:kept]) :])


def test_a_subclass_that_draws_has_no_known_correlation():
    class Own(ml.ExponentialChannel):
        def draw(self, rng, times, frames):
            return super().draw(rng, 2 * times, frames)

    assert fading_model(Own(2, 0.5, time_correlation=0.9)) is None


@pytest.mark.parametrize(
    ("channel", "times", "warns"),
    [
        (moving(0.01), (0, 10), True),
        (moving(0.01), (-2, -1, 0), True),  # the correlations differ by 0.002; a predictor's error
        (moving(0.38), (0, 2), True),
        (moving(np.array([0, 0.38])), (0, 2), True),
        (moving(0.01), (-1, 0), False),
        (moving(0.01), (0,), False),
        (moving(1e-6), (0, 1, 2), False),
        (moving(0), (0, 10), False),
        (moving(0.01, spectrum="gauss-markov"), (0, 10), False),
        (usual(time_correlation=0.9), (0, 10), False),
    ],
)
def test_a_default_spectrum_warns_where_it_matters(channel, times, warns):
    assert fading_model(channel).misstates_lags(np.array(times)) == warns


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: usual(spectrum="jakes"), "needs doppler_hz"),
        (lambda: usual(spectrum="jakes", time_correlation=0.9), "in place of time_correlation"),
        (lambda: usual(spectrum="flat"), "unknown spectrum"),
        (lambda: usual(coherence_slots=2, time_correlation=0.9), "coherence_slots or time_corr"),
        (lambda: moving(0.01, coherence_slots=2), "coherence_slots or doppler_hz"),
        (lambda: usual(coherence_slots=2, time_correlation=[0, 0.9]), "coherence_slots or time_"),
        (lambda: usual(time_correlation=[0.5, 2]), "time_correlation must be from -1 to 1"),
        (lambda: usual(users=2, time_correlation=[0, 0, 1]), "3 values, but there are 2 users"),
        (lambda: usual(coherence_slots=0), "coherence_slots must be"),
    ],
)
def test_contradictions_are_refused(build, cause):
    with pytest.raises(ml.InputError, match=cause):
        build()
