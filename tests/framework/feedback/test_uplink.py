"""Uplink pilots, against their equations written with dense inverses."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import misolink as ml
from cases import near, random_covariance, run
from misolink.link.geometry import CsitModel, Geometry
from misolink.signals.csit import Csit, Reported

WHITE = ml.ExponentialChannel(64, 0, users=8)
NEAR_AND_FAR = ml.ExponentialChannel(64, 0, gain_db=[0] * 4 + [-10] * 4)
RINGS = ml.OneRingChannel(32, (-30, -10, -20, 40), 10)
FOUR = ml.ExponentialChannel(4, 0, users=4)


def dense_filters(covariances, assignment, noise):
    identity = np.eye(covariances.shape[1])
    totals = [covariances[np.equal(assignment, pilot)].sum(axis=0) for pilot in assignment]
    return covariances @ np.linalg.inv(np.array(totals) + noise * identity)


@pytest.mark.parametrize(
    ("channel", "symbols", "scheme", "reference"),
    [
        (WHITE, 8, "mrt", 25.04),
        (WHITE, 8, "zf", 40.51),
        (NEAR_AND_FAR, 4, "mrt", 5.02),
        (RINGS, 4, "rzf", 22.23),
        (RINGS, 2, "rzf", 18.54),
    ],
)
def test_the_reference_sum_rates(channel, symbols, scheme, reference):
    """To recompute them, average log2(1 + SINR) with unit beams on R_k inv(Q) z, at P / K each."""
    (point,) = run(channel, scheme, 10, 1500, current_csit=ml.UplinkPilots(symbols, snr_db=0))
    assert near(point, reference, printed=0.03)


@given(st.lists(st.integers(0, 2), min_size=1, max_size=5), st.booleans(), st.floats(-10, 40))
def test_estimates_and_errors_follow_their_equations(assignment, diagonal, snr_db):
    rng, users = np.random.default_rng(0), len(assignment)
    r = np.array([random_covariance(rng, 3, 1 + k % 3) * 10.0**-k for k in range(users)])
    r = r * np.eye(3) if diagonal else r
    pilots, budget = ml.UplinkPilots(3, assignment=assignment), 10 ** (snr_db / 10)
    filters = dense_filters(r, assignment, 1 / (3 * budget))
    h = rng.standard_normal((users, 3, 2, 2)) @ [1, 1j]
    noisy, noise = (pilots.report(x, r, budget, np.random.default_rng(1)) for x in (h, 0 * h))
    sums = np.array([h[np.equal(assignment, pilot)].sum(axis=0) for pilot in assignment])
    assert noisy - noise == approx(filters @ sums, abs=1e-8)
    units = np.broadcast_to(np.eye(3)[:, None, :, None], (3, users, 3, 1))
    errors = pilots.posterior(0 * h[..., :1], r, budget, units)[..., 0]
    assert np.einsum("skm,skn->kmn", errors, errors.conj()) == approx(r - filters @ r, abs=1e-9)


@pytest.mark.parametrize("k_factor", [0, 3])
def test_a_line_of_sight_is_known_and_samples_allow_for_error_and_age(k_factor):
    angles, rho, frames = (-20, 30, 0), np.array([0.9, 0.5, 1]), 4000
    channel = ml.RicianChannel(3, angles, k_factor, 0.6, time_correlation=rho)
    geometry = Geometry(channel, 1, 0, CsitModel(ml.UplinkPilots(2, snr_db=3)))
    times = (-1, 0)
    h = geometry.fading.scored_channels(times, 0, 0, frames)
    report = geometry.csit(Csit(h), times, 0, 100).report(0)
    samples, known = geometry.posterior(report, Reported(times, 0, 1, False), 8, 100)

    sight = np.exp(-1j * np.pi * np.outer(np.sin(np.radians(angles)), range(3)))[..., None]
    mean = sight * (k_factor / (k_factor + 1)) ** 0.5
    scattered = channel.covariances() - mean @ mean.conj().swapaxes(1, 2)
    filters = dense_filters(scattered, [0, 1, 0], 1 / (2 * 10**0.3))
    expected = scattered - rho[:, None, None] ** 2 * filters @ scattered
    centre = samples.mean(axis=0)
    error, spread = h[1] - centre, (samples - centre)[..., 0]
    assert known and np.einsum("skm,skn->kmn", spread, spread.conj()) / 8 == approx(expected)
    assert error @ error.conj().swapaxes(1, 2) / frames == approx(expected, abs=4 / frames**0.5)
    assert abs(error.mean(axis=2)).max() < 4 / frames**0.5


def test_pilots_have_the_runs_power_by_default_and_each_drops_gains():
    cell = ml.CellChannel(4, 3, geometries=2)
    default, stated = (
        run(cell, "mrt", [0, 10], 50, current_csit=ml.UplinkPilots(2, level)).sum_rate
        for level in (None, 10)
    )
    assert default[1] == approx(stated[1]) and default[0] != approx(stated[0])
    exact = run(cell, "mrt", 0, 50).sum_rate
    clean = run(cell, "mrt", 0, 50, current_csit=ml.UplinkPilots(3, 150)).sum_rate
    assert clean == approx(exact, rel=1e-4)


def test_a_file_keeps_the_estimates_and_says_what_they_are():
    pilots = {"type": "uplink", "symbols": 2, "snr_db": 0, "assignment": "1,1,0,0"}
    results = run(FOUR, "mrt", 10, 20, feedback=pilots, current_csit=pilots, out="a.h5")
    text = " ".join(str(ml.load("a.h5")).split())
    assert "from uplink pilots (symbols=2, snr_db=0, assignment=[1, 1, 0, 0]): MRT" in text
    assert "overhead" in text and "Perfect" not in text
    reports = results.trace()["current_reports"]
    assert np.array_equal(reports, results.trace()["reports"])
    assert reports[:, 0, 0] == approx(reports[:, 0, 1])
    assert ml.analysis.verify("a.h5").problems == []


@pytest.mark.parametrize("csit", ["current", "outdated"])
def test_zero_forcing_says_when_shared_pilots_make_estimates_parallel(csit):
    known = {"current_csit" if csit == "current" else "feedback": ml.UplinkPilots(3)}
    with pytest.warns(ml.InputWarning, match="parallel"):
        run(FOUR, {"type": "zf", "csit": csit}, 10, 10, **known)
    run(RINGS, {"type": "zf", "csit": csit}, 10, 10, **known)


@pytest.mark.parametrize(
    ("options", "more", "cause"),
    [
        ({"assignment": [0, 1, 0]}, {}, "assignment .* 3 values, but there are 4 users"),
        ({"assignment": 0}, {}, "assignment .* 1 values"),
        ({"assignment": [1, 2, 1, 2]}, {}, "assignment names pilot 2"),
        ({"assignment": [0, -1, 0, 1]}, {}, "assignment must be at least 0"),
        ({"assignment": [0, 0.5, 0, 1]}, {}, "assignment must be a whole"),
        ({}, {"receiver_csi": ml.Pilots(4, 100)}, "uplink pilots do not go with the downlink"),
    ],
)
@pytest.mark.parametrize("kind", ["feedback", "current_csit"])
def test_wrong_uplink_pilots_are_refused(kind, options, more, cause):
    with pytest.raises(ml.InputError, match=cause):
        run(FOUR, "mrt", 10, 10, **{kind: {"type": "uplink", "symbols": 2, **options}}, **more)
