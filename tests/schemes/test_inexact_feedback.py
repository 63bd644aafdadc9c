"""The paper's allocators and receivers when the relays are built from inexact reports."""

import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import usual
from misolink_schemes import AMAT, RZF, SAMAT, ZF, Cancel

FEEDBACKS = [
    {"type": "noisy", "error": 0.3},
    {"type": "noisy", "error": 1},
    {"type": "rvq", "bits": 2},
]


def run(channel, schemes, frames, **csit):
    return ml.Simulator(channel, schemes, seed=2, **csit).run(30, frames, progress=False)


@pytest.mark.parametrize(
    ("correlation", "feedback"), list(zip([0.9, 0.9, 1], FEEDBACKS, strict=True)), ids=str
)
def test_allocators_hold_the_budget(correlation, feedback):
    channel = ml.ExponentialChannel(2, correlation, (0.3, 2.4))
    schemes = [SAMAT(), SAMAT(allocator="closed-form"), AMAT("ge", allocator="bound")]
    *spending, bound = run(channel, schemes, 10_000, feedback=feedback)
    for point in spending:  # the design measures its own power to a standard error of 0.03%
        assert abs(point.power - 1000) < 2.05 * point.power_ci95 + 1.2, point
    assert bound.power - 1000 < 2.05 * bound.power_ci95 + 1.2


@pytest.mark.parametrize("feedback", FEEDBACKS, ids=str)
def test_cancel_gives_the_rate_of_its_own_combiners(feedback):
    class Combiners(ml.Receiver):
        def detect(self, view):
            found = Cancel().detect(view)
            return view.combine(found.weights, found.order)

    receivers = ("cancel", Combiners(), "mmse-sic")
    schemes = [AMAT(receiver=each, powers=[100] * 4) for each in receivers]
    cancel, combiners, best = run(usual(), schemes, 500, feedback=feedback)
    assert cancel.achievable and cancel.user_rates == approx(combiners.user_rates, abs=1e-9)
    assert cancel.sum_rate < best.sum_rate


def test_zero_forcing_on_empty_reports_sends_from_one_antenna_each():
    results = run(usual(), [ZF(), RZF()], 20_000, current_csit=FEEDBACKS[1])
    h = usual().draw(np.random.default_rng(0), np.arange(1), 20_000)[0]
    gains = 500 * abs(h[:, :2]) ** 2
    rates = np.log2(1 + gains[0, 0] / (1 + gains[0, 1])) + np.log2(
        1 + gains[1, 1] / (1 + gains[1, 0])
    )
    for point in results:
        assert point.power == approx(1000)
        assert abs(point.sum_rate - rates.mean()) < 4 * rates.std() * np.sqrt(2 / len(rates))
