import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import LINK_POWERS, random_covariance, run, usual
from misolink_schemes import AMAT, MAT, SAMAT, SBF, TDMA, VMAT, ZF, Joint, MaxTheta, theory


def slope(channel, scheme):
    low, high = run(channel, scheme, [90, 120], 2000).sum_rate
    return (high - low) / np.log2(1000)


@pytest.mark.parametrize("antennas", [2, 3, 4, 8])
def test_every_scheme_spends_its_budget(antennas, short_search):
    rng = np.random.default_rng(antennas)
    matrices = [random_covariance(rng, antennas) for _ in "AB"]
    schemes = [SBF(), AMAT("ge"), VMAT(), MAT(), ZF(), ZF("outdated"), TDMA(), Joint(frames=64)]
    schemes += [SAMAT("we", allocator=name) for name in ("sqp", "closed-form", "equal", "ergodic")]
    for point in run(ml.RayleighChannel(matrices, gain_db=(3, -4)), schemes, 22, 20_000):
        rounding = 1e-9 * point.budget  # a spread this small gives an interval of 0
        assert abs(point.power - point.budget) <= 2.05 * point.power_ci95 + rounding, point


def test_equal_power_is_exact_and_bound_leaves_a_third():
    covariances, budget = usual().covariances(), 100
    amat = ml.design(AMAT("opt"), usual(), 20)
    w, q = amat.beams
    relays = np.trace(w.conj().T @ covariances[1] @ w + q.conj().T @ covariances[0] @ q).real
    assert amat.powers == approx(3 * budget / (4 + relays), rel=1e-10)
    (point,) = run(usual(), AMAT(allocator="bound"), 20, 20_000)
    assert abs(point.power - 2 / 3 * budget) < 2 * point.power_ci95


def test_samat_trace_obeys_the_transmit_equations():
    trace = run(usual(), SAMAT(powers=LINK_POWERS), 31, 300, out="t.h5").trace()
    (w, q), root = trace.point.designs[0].beams, np.sqrt([0, *LINK_POWERS])
    s, h, x = trace["symbols"], trace["channel"], trace["transmitted"]
    u_a, u_b = (s[:, :2] * root[1:3]) @ w[:, :2].T, (s[:, 4:6] * root[3:5]) @ q[:, :2].T
    eta_a, eta_b = (h[:, 0, 0].conj() * u_b).sum(1), (h[:, 0, 1].conj() * u_a).sum(1)
    beams = np.array([np.eye(4)[0], w[:, 2], q[:, 2]])
    assert x[:, 0] == approx(u_a + u_b)
    assert x[:, 1] == approx(np.column_stack([eta_a, s[:, 2], s[:, 6]]) * root[5:8] @ beams)
    assert x[:, 2] == approx(np.column_stack([eta_b, s[:, 3], s[:, 7]]) * root[8:11] @ beams)
    assert trace["received"] == approx(np.einsum("fskm,fsm->fsk", h.conj(), x) + trace["noise"])


def test_samat_reduces_to_amat_and_sbf():
    as_amat, amat, as_sbf = run(
        usual(),
        [
            SAMAT(powers=[9, 9, 9, 9, 1, 0, 0, 1, 0, 0]),
            AMAT("ge", powers=[9] * 4),
            SAMAT(powers=[0, 50, 0, 50, 0, 50, 50, 0, 50, 50]),
        ],
        20,
        40_000,
    )
    assert as_amat.user_rates == approx(amat.user_rates, rel=1e-12)
    exact = theory.sbf_rates(usual().covariances(), ml.design(SBF(), usual(), 20).beams, 50)
    assert (abs(as_sbf.user_rates - exact) < 2 * as_sbf.user_rates_ci95).all()


@pytest.mark.parametrize("scheme", [AMAT(), VMAT(), MAT(), SAMAT(), AMAT(receiver="cancel")])
def test_the_mat_family_has_slope_four_thirds(scheme):
    assert slope(usual(), scheme) == approx(4 / 3, abs=0.002)


@pytest.mark.parametrize("antennas", [2, 4, 8])
@pytest.mark.parametrize("precoder", ["ge", "we", "slnr"])
def test_sbf_has_slope_two_with_rank_one_covariances(precoder, antennas):
    assert slope(ml.ExponentialChannel(antennas, 1, (0.3, 2.4)), SBF(precoder)) == approx(
        2, abs=0.002
    )


def test_baselines_serve_any_number_of_users():
    from scipy.special import exp1

    channel = ml.RayleighChannel([np.eye(3)] * 3)
    zf, tdma = run(channel, [ZF(), TDMA()], 10, 30_000)
    # With M = K each gain is Exp(1), and E ln(1 + x Exp(1)) = exp(1/x) E1(1/x).
    assert abs(zf.sum_rate - 3 * np.exp(0.3) * exp1(0.3) / np.log(2)) < 2 * zf.sum_rate_ci95
    assert abs(tdma.sum_rate - np.exp(0.1) * exp1(0.1) / np.log(2)) < 2 * tdma.sum_rate_ci95
    assert (zf.delay, tdma.delay) == (0, 1)
    with pytest.raises(ml.InputError, match="3 users with 2 antennas"):
        run(ml.RayleighChannel([np.eye(2)] * 3), ZF(), 10, 10)


def test_outdated_zero_forcing_depends_on_the_correlation_at_the_delay():
    def rate(rho, delay, scheme):
        return run(usual(time_correlation=rho), scheme, 30, 2000, delay=delay)[0].sum_rate

    assert rate(1, 5, ZF("outdated")) == approx(rate(1, 5, ZF()))
    assert rate(0.99, 4, ZF("outdated")) == approx(rate(0.99**4, 1, ZF("outdated")))
    assert rate(0.99, 4, ZF("outdated")) < rate(0.99, 1, ZF("outdated")) - 1
    assert rate(0.9, 7, AMAT()) == approx(rate(0.9**7, 1, AMAT()))


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: SBF("opt"), "'opt' does not fit SBF.*2 or 3 beams"),
        (lambda: AMAT("slnr"), "'slnr' does not fit AMAT"),
        (lambda: AMAT(allocator="sqp"), "made for the frame of SAMAT"),
        (lambda: VMAT(allocator="bound"), "made for the frame of AMAT"),
        (lambda: VMAT(receiver="cancel"), "'cancel' does not fit VMAT"),
        (lambda: Joint(receiver="align"), "'align' does not fit Joint"),
        (lambda: SAMAT(powers=[1, 2]), "needs 10 powers"),
        (lambda: SAMAT(powers=[-1] * 10), "powers must be from 0"),
        (lambda: SAMAT(allocator="sqp", powers=[1] * 10), "not both"),
        (lambda: SAMAT("gee"), "Did you mean 'ge'"),
        (lambda: SAMAT(label="two\nlines"), "one line"),
        (lambda: MaxTheta(restarts=10**9), "restarts"),
        (lambda: ZF("stale"), "csit"),
        (lambda: Joint(weights=(0, 0)), "weights"),
    ],
)
def test_parts_that_do_not_fit_are_refused_when_built(build, reason):
    with pytest.raises(ml.InputError, match=reason):
        build()


@pytest.mark.parametrize(
    "matrices",
    [
        [np.eye(3), np.eye(3)],
        [np.ones((3, 3)), np.ones((3, 3))],
        [np.diag([0.0, 1, 0]), np.diag([0.0, 0, 1])],
        [1e-9 * np.eye(2), np.ones((2, 2))],
    ],
    ids=["white", "one direction", "deaf to antenna 1", "90 dB apart"],
)
def test_degenerate_covariances_give_finite_rates_on_budget(matrices):
    schemes = [SBF(), SBF("we"), AMAT("opt"), VMAT(), ZF(), SAMAT(), SAMAT("opt", receiver="align")]
    schemes += [SAMAT(allocator="closed-form"), Joint(frames=32)]
    schemes += [SAMAT("we", allocator={"type": "ergodic", "frames": 32})]
    results = run(ml.RayleighChannel(matrices), schemes, [-50, 120], 1000, modulation="qpsk")
    for point in results:
        assert 0 <= point.sum_rate < 90, point
        assert abs(point.power - point.budget) <= 2.5 * point.power_ci95 + 1e-6 * point.budget, (
            point
        )
