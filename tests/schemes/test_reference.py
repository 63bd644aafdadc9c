"""Values from a separate NumPy reading of the paper."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import LINK_POWERS, LINK_SNR_DB, run, usual
from misolink_schemes import AMAT, SAMAT, SBF, VMAT, ZF, theory

CASES = json.loads((Path(__file__).parents[1] / "data/reference.json").read_text())["cases"]
POINTS = [
    pytest.param(case, point, id=f"M{case['antennas']}-{point['snr_db']}dB")
    for case in CASES
    for point in case["points"]
]


def channel_of(case):
    return ml.RayleighChannel.exponential(case["antennas"], case["correlation"], case["phase"])


@pytest.mark.parametrize(("case", "point"), POINTS)
def test_simulated_rates(case, point):
    schemes = {
        "sbf_ge": SBF(),
        "amat_org_bound_cancel": AMAT(allocator="bound", receiver="cancel"),
        "amat_org": AMAT(),
        "amat_opt": AMAT("opt"),
        "vmat_opt": VMAT(),
        "samat_ge_fixed": SAMAT(powers=point["fixed_powers"]),
        "samat_ge_fixed_align": SAMAT(powers=point["fixed_powers"], receiver="align"),
        "zf": ZF(),
    }
    expected = point["sum_rate_and_standard_error"]
    assert schemes.keys() == expected.keys()
    results = run(channel_of(case), schemes.values(), point["snr_db"], 50_000)
    for name, found in zip(schemes, results, strict=True):
        rate, error = expected[name]
        assert abs(found.sum_rate - rate) < 4 * np.hypot(error, found.sum_rate_ci95 / 1.96), name
        assert found.achievable == (not name.endswith("align"))


@pytest.mark.parametrize(("case", "point"), POINTS)
def test_closed_forms(case, point):
    channel, snr_db, expected = channel_of(case), point["snr_db"], point["closed_form"]
    covariances, budget = channel.covariances(), 10 ** (snr_db / 10)
    for name in ("we", "ge"):
        rates = theory.sbf_rates(
            covariances, ml.design(SBF(name), channel, snr_db).beams, budget / 2
        )
        assert rates.sum() == approx(expected[f"sbf_{name}"], abs=1e-5)
    amat = ml.design(AMAT(allocator="bound"), channel, snr_db)
    rates = theory.proposition1_rates(covariances, amat.beams, amat.powers[0])
    assert rates.sum() == approx(expected["proposition1_org_bound"], abs=1e-5)
    samat, fixed = ml.design(SAMAT(), channel, snr_db), point["fixed_powers"]
    rates = theory.proposition3_rates(covariances, samat.beams, fixed)
    assert rates.sum() == approx(expected["proposition3_ge_fixed"], abs=1e-5)
    assert theory.power_constraint(covariances, samat.beams, fixed) == approx(3 * budget)
    best = theory.proposition3_rates(covariances, samat.beams, samat.powers).sum()
    assert round(best, 6) >= expected["proposition3_ge_best_found"]
    closed = ml.design(SAMAT(allocator="closed-form"), channel, snr_db).powers
    assert closed == approx(point["high_snr_powers_ge"], abs=1e-5)


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"M{case['antennas']}")
def test_theta(case):
    channel = channel_of(case)
    for name, expected in case["theta_A"].items():
        theta = theory.theta(channel.covariances(), ml.design(AMAT(name), channel, 0).beams[0])
        assert round(theta, 6) >= expected if name == "opt" else theta == approx(expected, abs=1e-5)


def test_bit_error_rates_that_sionna_gave():
    scheme = SAMAT(powers=LINK_POWERS, receiver="lmmse")
    (point,) = run(usual(), scheme, LINK_SNR_DB, 200_000, modulation="16qam")
    expected = [0.137, 0.0167, 0.427, 0.422, 0.138, 0.0203, 0.419, 0.434]
    assert point.ber.rate == approx(expected, rel=0.04)
    assert 10 * np.log10(point.power) == approx(30.6, abs=0.05)


@pytest.mark.parametrize(
    ("antennas", "gap", "scheme", "expected"),
    [
        (4, 0, SBF(), [1.83, 5.30, 8.38, 9.60, 9.87]),
        (4, 0, AMAT("opt", allocator="bound", receiver="cancel"), [0.73, 2.66, 5.99, 10.08, 14.43]),
        (4, 0, SAMAT(), [1.76, 5.31, 8.52, 11.19, 15.35]),
        (2, np.pi / 2, SAMAT("we"), [1.27, 4.66, 7.39, 10.74, 15.11]),
    ],
)
def test_averages_over_phase_gaps(antennas, gap, scheme, expected):
    channel = ml.ExponentialChannel(antennas, (0.95, 0.9), "grid", 8, min_phase_gap=gap)
    assert run(channel, scheme, "0:10:40", 20_000).sum_rate == approx(expected, abs=0.05)
