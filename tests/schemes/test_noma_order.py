"""The ranking of users in NOMA."""

import numpy as np
import pytest
from pytest import approx

import misolink as ml
from misolink_schemes import NOMA


def test_mirrored_weights_give_mirrored_rates():
    channel = ml.OneRingChannel(4, angle_deg=(-20, 20), spread_deg=4)
    schemes = [NOMA(weights=w, frames=100, label=str(w)) for w in ((2, 1), (1, 2))]
    first, second = ml.Simulator(channel, schemes, seed=4).run(15, 4000)
    assert first.user_rates == approx(second.user_rates[::-1], abs=3 * first.sum_rate_ci95)
    assert first.user_rates[0] > 5


def test_a_narrow_user_outranks_one_with_more_mean_gain():
    """A's power is spread over four antennas, while one beam collects all of B's."""
    channel = ml.ExponentialChannel(4, (0, 0.999), gain_db=(0, -1))
    results = ml.Simulator(channel, NOMA(min_rates=1, frames=100), seed=4).run(20, out="run.h5")
    assert results[0].design().order == (1, 0) and results[0].choices == {"ranks B, A": 1}
    assert results[0].user_rates[1] > 5.5 and results[0].user_rates[0] == approx(1, abs=0.1)
    assert ml.analysis.verify("run.h5")[0] == []


def test_many_users_are_ranked_by_what_they_are_worth(short_search):
    channel = ml.ExponentialChannel(2, 0.5, gain_db=(0, -1, -2, -3))
    assert ml.design(NOMA(weights=(1, 0, 1, 5), frames=16), channel, 20).powers[:3].max() == 0


class Ranked(ml.Scheme):
    precoder, order_by_gain = "dominant", True
    common_streams = (ml.Common("ABC", owner="C"), ml.Common("AB", owner="B"))

    def transmit(self, frame):
        first = frame.order[0]
        yield frame.beams[first] @ frame.symbols[first] + frame.common_beams @ frame.common


def test_ranks_follow_the_users_wherever_they_are_listed():
    def run(gains):
        channel = ml.ExponentialChannel(2, 0.8, 1.0, gain_db=gains)
        return ml.Simulator(channel, Ranked(powers=(3, 3, 3, 77, 20)), seed=4).run(20)[0]

    falling, mixed = run((0, -5, -10)), run((-5, -10, 0))
    assert (falling.user_rates > 0.5).all()
    gaps = abs(falling.user_rates[[1, 2, 0]] - mixed.user_rates)
    assert (gaps < 3 * mixed.user_rates_ci95).all()


def test_streams_that_are_written_for_ranks_are_refused_where_they_miss():
    class FirstListed(Ranked):
        streams = (1, 0, 0)

    channel = ml.ExponentialChannel(2, 0.8, gain_db=(-5, 0, -10))
    with pytest.raises(ml.InputError, match=r"user B has rank A .* frame\.order\[0\]"):
        ml.Simulator(channel, FirstListed(), seed=4).run(20, 100)


@pytest.mark.parametrize(
    ("ranked", "order", "cause"),
    [(True, (0, 0, 1), "each user's index"), (False, (0, 1, 2), "needs order_by_gain")],
)
def test_a_wrong_order_is_refused(ranked, order, cause):
    class Wrong(Ranked):
        order_by_gain = ranked

        def design(self, context):
            return ml.Design(super().design(context).beams, np.ones(5), order=order)

    with pytest.raises(ml.ComponentError, match=cause):
        ml.design(Wrong(), ml.ExponentialChannel(2, 0.8, users=3), 10)
