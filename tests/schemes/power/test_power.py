import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import quad

import misolink as ml
from cases import margins, random_covariance, run, usual
from misolink_schemes import SAMAT, SBF, ErgodicPower, Joint, theory
from misolink_schemes.power import sqp
from misolink_schemes.power.approximation import Approximation

seeds = st.integers(0, 2**32)


def any_channel(seed):
    rng = np.random.default_rng(seed)
    antennas = rng.integers(2, 7)
    matrices = [random_covariance(rng, antennas, rng.integers(1, antennas + 1)) for _ in "AB"]
    return ml.RayleighChannel(matrices, gain_db=rng.uniform(-10, 10, 2))


def central_differences(function, point, step):
    steps = np.eye(point.size).reshape(-1, *point.shape) * step
    return np.reshape([function(point + s) - function(point - s) for s in steps], point.shape) / (
        2 * abs(step)
    )


@given(seeds, st.floats(-50, 120), st.sampled_from(["ge", "we", "opt", "org"]))
def test_sqp_is_feasible_and_no_worse_than_its_starts(seed, snr_db, precoder):
    channel, total = any_channel(seed), 3 * 10 ** (snr_db / 10)
    design, covariances = ml.design(SAMAT(precoder), channel, snr_db), channel.covariances()
    assert theory.power_constraint(covariances, design.beams, design.powers) == approx(total)
    model = Approximation(covariances, design.beams)
    assert design.powers.min() >= 0 and design.powers[[4, 7]].max() <= model.relay_cap
    best_start = max(model.rates(start).sum() for start in sqp.starts(model, total))
    assert model.rates(design.powers).sum() >= best_start * (1 - 1e-12)


@given(seeds)
def test_gradients_of_proposition_3(seed):
    channel = any_channel(seed)
    model = Approximation(
        channel.covariances(), ml.design(SAMAT(allocator="equal"), channel, 0).beams
    )
    powers = np.random.default_rng(seed).uniform(0.5, 20, 10)
    slopes = central_differences(lambda p: model.rates(p).sum(), powers, 1e-5)
    assert model.sum_rate(powers)[1] == approx(slopes, rel=1e-5, abs=1e-9)
    assert model.cost_gradient(powers) == approx(
        central_differences(model.cost, powers, 1e-3), abs=1e-7
    )


@pytest.mark.parametrize("snr_db", [50, 70, 120])
def test_sqp_meets_theorem_2_and_the_closed_form_at_high_snr(snr_db):
    design = ml.design(SAMAT(), usual(), snr_db)
    p = design.powers
    ratios = theory.theorem2_ratios(usual().covariances(), design.beams, p)
    assert [p[0] / p[1], p[2] / p[3]] == approx(ratios, rel=2e-3)
    closed = ml.design(SAMAT(allocator="closed-form"), usual(), snr_db).powers
    assert p[[0, 1, 2, 3, 4, 7]] == approx(closed[[0, 1, 2, 3, 4, 7]], rel=2e-3)


def test_closed_form_relays_with_gain_two_in_white_fading():
    powers = ml.design(
        SAMAT(allocator="closed-form"), ml.RayleighChannel([np.eye(2)] * 2), 0
    ).powers
    assert powers == approx([0.25, 0.25, 0.25, 0.25, 2, 0, 0, 2, 0, 0])


@pytest.mark.parametrize("scheme", [SAMAT(), SAMAT(allocator="ergodic"), Joint()])
def test_a_common_path_loss_only_shifts_the_snr(scheme):
    rates = [run(usual(gain_db=g), scheme, 30 - g, 5000)[0].sum_rate for g in (0, -80, 70)]
    assert rates[1:] == approx([rates[0]] * 2, abs=0.005)


@pytest.mark.parametrize("rho", [1e-5, 1e-3, 1, 1e12])
def test_sbf_rate_with_equal_eigenvalues(rho):
    def mean_log(density):
        return quad(lambda x: np.log1p(rho * x) * density(x), 0, 60, points=[1e-6, 1], limit=200)[0]

    expected = (mean_log(lambda x: x * np.exp(-x)) - mean_log(lambda x: np.exp(-x))) / np.log(2)
    assert theory.sbf_rates([np.eye(2)] * 2, np.eye(2), rho) == approx([expected] * 2, rel=1e-6)


@given(seeds, st.floats(-50, 120))
def test_theory_stays_finite(seed, snr_db):
    channel, rho = any_channel(seed), 10 ** (snr_db / 10)
    covariances, beams = (
        channel.covariances(),
        ml.design(SAMAT(allocator="equal"), channel, 0).beams,
    )
    rates = [
        theory.sbf_rates(covariances, beams[..., 2], rho),
        theory.proposition1_rates(covariances, beams[..., :2], rho),
        theory.proposition3_rates(covariances, beams, np.full(10, rho)),
    ]
    assert np.isfinite(rates).all() and np.min(rates) >= 0


def test_proposition_1_with_another_first_antenna_gain():
    r = 0.3
    a = quad(lambda x: np.log((r * x) ** 2 / (1 + r * x)) * np.exp(-x), 0, np.inf)[0]
    covariances, theta = [np.diag([r, 2 - r])] * 2, 2 * r * (2 - r)
    expected = 2 / 3 * np.log2(1 + 10 * np.sqrt(np.exp(a) * theta))
    assert theory.proposition1_rates(covariances, [np.eye(2)] * 2, 10) == approx([expected] * 2)


def test_ergodic_and_joint_mend_the_case_where_sqp_loses():
    schemes = [SBF("we"), SAMAT("we"), SAMAT("we", allocator="ergodic"), Joint()]
    sbf, paper, ergodic, joint = run(
        ml.ExponentialChannel(2, 0.9, (0, 3)), schemes, 20, 200_000
    ).sum_rate
    assert (sbf, paper) == approx((7.71, 7.42), abs=0.03)
    assert min(ergodic, joint) > sbf - 0.03


@pytest.mark.parametrize("index", range(4))
def test_optimised_designs_do_not_lose_to_their_baselines(index):
    joint, ergodic, power_excess = margins(index, 100_000)
    assert min(joint, ergodic) > -0.03 and power_excess < 1e-6


@pytest.mark.parametrize(("snr_db", "target"), [(0, 2.22), (30, 12.63)])
def test_joint_reaches_its_targets(snr_db, target):
    (point,) = run(ml.ExponentialChannel(4, (0.95, 0.9), "grid", 8), Joint(), snr_db, 20_000)
    assert point.sum_rate >= target
    assert sum(point.choices.values()) == 8


@pytest.mark.parametrize(
    "build", [lambda w: Joint(weights=w), lambda w: SAMAT(allocator=ErgodicPower(w))]
)
def test_weights_feed_a_starved_user(build):
    channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 1.3), gain_db=(0, -15))
    plain, weighted = run(channel, [build((1, 1)), build((1, 20))], 10, 5000).user_rates
    assert plain[1] == 0 and weighted[1] > 0.3 and weighted[0] < plain[0]
