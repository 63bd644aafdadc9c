import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import run, usual
from frames import Split
from misolink_schemes import RSWMMSE, WMMSE, theory

NOISY = {"type": "noisy", "alpha": 0.6}


def iid(antennas, users, **options):
    return ml.ExponentialChannel(antennas, 0, users=users, **options)


@pytest.mark.parametrize(
    ("users", "csit", "frames", "references"),
    [(4, "exact", 2000, (19.01, 19.06)), (3, NOISY, 1000, (11.46, 12.52))],
)
def test_the_reference_values_are_reached(users, csit, frames, references):
    schemes, channel = [WMMSE(samples=16), RSWMMSE(samples=16)], iid(4, users)
    points = run(channel, schemes, 20, frames, current_csit=csit)
    bound = theory.dirty_paper_bound(channel.covariances(), 100, frames=1000)
    for point, reference in zip(points, references, strict=True):
        assert reference - 0.05 - point.sum_rate_ci95 < point.sum_rate < bound
        assert point.power == approx(100, rel=1e-9)


@pytest.mark.parametrize(
    ("channel", "csit", "feedback", "snr_db"),
    [
        (iid(2, 2, time_correlation=0.95), "outdated", "exact", 60),
        (
            ml.ExponentialChannel(3, 0.9, (0.3, 1), gain_db=(-60, -66)),
            "current",
            ml.RvqFeedback(4),
            90,
        ),
        (iid(2, 2, gain_db=(0, -5)), "current", ml.NoisyFeedback([0.1, 0.3]), -10),
    ],
)
def test_they_beat_zero_forcing(channel, csit, feedback, snr_db):
    ergodic = {"allocator": {"type": "ergodic", "frames": 100}}
    options = {"rzf": {}, "wmmse": {}, "rs-zf": ergodic, "rs-wmmse": {}}
    schemes = [{"type": name, "csit": csit, **more} for name, more in options.items()]
    results = run(channel, schemes, snr_db, 400, feedback=feedback, current_csit=feedback)
    rzf, wmmse, rs_zf, rs_wmmse = results.sum_rate
    assert wmmse > rzf and rs_wmmse > rs_zf


def test_many_antennas_do_not_overfit_their_samples():
    rzf, wmmse = run(iid(16, 2), ["rzf", "wmmse"], 30, 100, current_csit=ml.NoisyFeedback(0.01))
    # RZF is all but optimal here, and the plain sample average loses 0.3 to it.
    assert wmmse.sum_rate > rzf.sum_rate - 0.05


def test_one_weighted_user_gets_its_capacity():
    alone = run(usual(), [WMMSE(weights=[0, 1]), RSWMMSE(weights=[0, 1])], 10, 50, out="a.h5")
    h = alone.trace("WMMSE")["channel"][:, 0, 1]
    capacity = np.log2(1 + 10 * (abs(h) ** 2).sum(axis=1)).mean()
    assert [point.user_rates for point in alone] == [approx([0, capacity], abs=1e-3)] * 2
    assert ml.analysis.verify("a.h5")[0] == []


def test_the_largest_weights_share_the_common_rate():
    assert ml.design(RSWMMSE(weights=[2, 1, 2]), iid(2, 3), 20).shares == approx([0.5, 0, 0.5])


def test_a_feedback_without_a_posterior_is_taken_as_exact():
    class Same(ml.Feedback):
        def report(self, h, covariances, budget, rng):
            return h

    own, exact = (run(usual(), "wmmse", 10, 20, current_csit=each) for each in (Same(), "exact"))
    assert own.sum_rate == approx(exact.sum_rate)


def test_weights_must_count_the_users():
    with pytest.raises(ml.InputError, match="2 users, but 3 weights"):
        run(usual(), WMMSE(weights=[1, 2, 3]), 10, 10)


def test_a_common_beam_that_is_not_used_is_not_drawn():
    results = run(ml.ExponentialChannel(2, 0.5), [RSWMMSE(iterations=1), Split()], 30, 20)
    with pytest.raises(ml.InputError, match="no statistical beams"):
        results["RS-WMMSE"].plot("beams")
    assert results["Split"].plot("beams").axes[-1].get_title() == "Common"
