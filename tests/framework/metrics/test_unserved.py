"""Codewords that are not sent, and users who get no message."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.special import exp1

import misolink as ml

DATA = Path(__file__).parents[2] / "data"
CODE = {"type": "nr-ldpc", "rate": 0.25, "symbols": 100}


class Strongest(ml.Scheme):
    delay = 0

    def transmit(self, frame):
        channels = [frame.channel(user, 0) for user in range(len(frame.symbols))]
        gains = np.linalg.norm(channels, axis=1)
        chosen = gains.argmax(axis=0)
        yield sum((chosen == k) / gains[k] * channels[k] * s for k, s in enumerate(frame.symbols))


@pytest.mark.parametrize("users", [3, 20])
def test_a_scheduler_delivers_only_the_codewords_that_it_sends(users):
    simulator = ml.Simulator(ml.ExponentialChannel(4, 0, users=users), Strongest(), seed=2)
    results = simulator.run(5, 3000, modulation="qpsk", code=CODE | {"fades": 1}, out="run.h5")
    (point,) = results
    assert point.throughput == approx(0.5) and point.throughput_ci95 < 0.06
    assert point.total_bler.trials == point.bler.trials.sum() == 30
    assert point.total_bler.errors == 0 and not results.trace()["block_errors"].any()
    assert "erased" not in str(results)


def test_erasures_get_a_footnote():
    simulator = ml.Simulator(ml.ExponentialChannel(4, 0, users=3), Strongest(), seed=2)
    results = simulator.run(5, 300, modulation="qpsk", code=CODE)
    assert results[0].total_bler.trials == 9 and "are erased" in str(results)


def test_the_interval_of_a_throughput_allows_for_what_is_offered():
    class AboveMedian(ml.Scheme):
        delay = 0

        def transmit(self, frame):
            good = abs(frame.channel(0, 0)[0]) ** 2 > np.log(2)
            yield frame.antenna(0) * (good * frame.symbols[0][0])

    simulator = ml.Simulator(ml.ExponentialChannel(2, 0, users=1), AboveMedian(), seed=2)
    (point,) = simulator.run(15, 20_000, modulation="qpsk", code=CODE | {"fades": 1})
    error = 0.5 * np.sqrt(0.25 / 200)  # each of 200 codewords is sent with probability 1/2
    assert point.throughput == approx(0.25, abs=4 * error)
    assert point.throughput_ci95 == approx(1.97 * error, rel=0.05)


class ForB(ml.Scheme):
    streams, common_streams = (1, 0), (ml.Common("AB", owner="B"),)

    def transmit(self, frame):
        yield frame.antenna(0) * (frame.symbols[0][0] + frame.common[0])


def test_a_user_without_a_message_limits_nothing():
    channel = ml.ExponentialChannel(2, 0, gain_db=(-30, 0))
    simulator = ml.Simulator(channel, ForB(powers=(0, 100)), seed=2)
    options = {"modulation": "qpsk", "code": CODE, "metrics": ["sinr", "bicm"], "out": "run.h5"}
    (point,) = simulator.run(20, 2000, **options)
    alone = np.exp(0.01) * exp1(0.01) / np.log(2)
    assert point.user_rates == approx([0, alone], abs=2 * point.sum_rate_ci95)
    assert point.throughput == 0.5 and point.total_bler.errors == 0
    assert point.total_ber.trials == 4000 and point.ber.rate[1] == point.total_ber.rate < 0.02
    assert point.sinr[1] == approx(100, rel=0.1) and point.bicm[1] > 1.9
    assert ml.analysis.verify("run.h5")[0] == []


def test_a_user_with_a_faint_message_does_limit_a_layer():
    channel = ml.ExponentialChannel(2, 0, gain_db=(-30, 0))
    assert ml.Simulator(channel, ForB(powers=(1e-3, 99)), seed=2).run(20, 500)[0].sum_rate < 0.2


def test_a_throughput_above_the_mutual_information_is_marked():
    class Telepathic(ml.LdpcCode):
        def encode(self, messages, *sizes):
            type(self).latest = messages
            return super().encode(messages, *sizes)

        def decode(self, llr, *sizes):
            return self.latest

    simulator = ml.Simulator(ml.ExponentialChannel(2, 0, users=1), "zf", seed=2)
    with pytest.warns(ml.InputWarning, match="throughput is above the mutual information"):
        (point,) = simulator.run(-20, 5000, modulation="qpsk", code=Telepathic(rate=0.5))
    assert point.marks == ("throughput above the mutual information",) and not point.achievable


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("format3-unsent", "never sent"),
        ("format3-owned-outage", "outage rule"),
        ("format3-pilots-outage", "outage rule"),
    ],
)
def test_counts_under_a_former_rule_get_a_footnote(name, words):
    assert words in " ".join(str(ml.load(DATA / f"{name}.h5")).split())


def test_other_stored_counts_get_none():
    assert "earlier release" not in str(ml.load(DATA / "format3-coded.h5"))
