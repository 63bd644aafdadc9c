"""`noma`, `rsma` with groups, and floors on the rates."""

import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import run, two_pairs, usual
from misolink_schemes import NOMA, RSMA, SBF


def test_noma_orders_its_users_by_gain():
    gains = np.array([0, -10, -20])
    points = [
        run(ml.ExponentialChannel(2, 0, gain_db=gains[order]), NOMA(min_rates=2), 30, 20_000)[0]
        for order in ([0, 1, 2], [2, 0, 1])
    ]
    assert [layer.name for layer in points[0].layout.layers] == ["ABC for C", "AB for B"]
    assert points[0].user_rates[[2, 0, 1]] == approx(points[1].user_rates, abs=0.15)
    assert points[0].private_rates[1:] == approx([0, 0]) and points[1].private_rates.argmax() == 1
    # From one antenna, fixed powers of 10, 100 and 890 give 2.907, 2.155 and 1.989.
    assert all(
        p.sum_rate > 7.05 - 2 * p.sum_rate_ci95 and p.user_rates.min() > 1.98 for p in points
    )


def test_noma_of_one_user_is_beamforming():
    channel = ml.ExponentialChannel(3, 0.8, users=1)
    noma, beam = run(channel, ["noma", SBF("dominant")], 10, 2000)
    assert noma.sum_rate == approx(beam.sum_rate, abs=0.02)


@pytest.mark.parametrize(("groups", "lead"), [(["AB", "CD"], 0.3), ([(0, 2)], 0)])
def test_two_layers_never_lose_to_one(groups, lead):
    one, two = run(two_pairs(), [RSMA(frames=200), RSMA(frames=200, groups=groups)], 30, 5000)
    difference = two.difference(one)
    assert difference.value >= lead - 2 * difference.ci95 - 1e-9


@pytest.mark.parametrize(
    ("groups", "message"), [(["AB", "BC"], "must not overlap"), (["AE"], "E"), (3, "must list")]
)
def test_wrong_groups_are_refused(groups, message):
    with pytest.raises(ml.InputError, match=message):
        run(two_pairs(), RSMA(groups=groups), 10, 10)


def test_floors_are_met_at_a_price():
    channel, floors = usual(gain_db=(0, -15)), [0, 1.3]
    schemes = [RSMA(frames=300), RSMA(frames=300, min_rates=floors)]
    free, *held = run(channel, [*schemes, ml.Optimized(SBF(), min_rates=floors)], 15, 20_000)
    assert free.user_rates[1] < 1
    for point in held:
        assert 1.3 - 2 * point.user_rates_ci95[1] < point.user_rates[1] < 1.4
        assert point.marks == () and 3 < point.sum_rate < free.sum_rate


def test_floors_out_of_reach_mark_the_point_and_name_the_user():
    with pytest.warns(ml.InputWarning, match="user B"):
        results = run(usual(gain_db=(0, -30)), RSMA(frames=100, min_rates=[0.1, 3]), 10, 500)
    assert results[0].marks == ("min_rates not met",) and "# A user falls short" in str(results)
    results.save("short.h5")
    assert ml.load("short.h5")[0].marks == results[0].marks


@pytest.mark.parametrize("floors", [[1, 1, 1], -1, [1, np.nan]])
def test_wrong_floors_are_refused(floors):
    with pytest.raises(ml.InputError, match="min_rates"):
        run(usual(), RSMA(min_rates=floors), 10, 10)
