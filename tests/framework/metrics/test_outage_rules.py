"""Outage under successive cancellation and under pilots, against closed forms and dense NumPy."""

import numpy as np
import pytest
from pytest import approx

import misolink as ml

FRAMES = 40_000


class TwoUserNoma(ml.Scheme):
    streams, common_streams = (1, 0), (ml.Common("AB", owner="B"),)

    def transmit(self, frame):
        yield frame.antenna(1) * (frame.common[0] + frame.symbols[0][0])


def assert_frequency(measured, probability):
    error = np.sqrt(probability * (1 - probability) / FRAMES)
    assert (abs(measured - probability) <= 4 * error).all(), (measured, probability)


@pytest.mark.parametrize(("near", "far", "target"), [(10, 90, 1.5), (30, 70, 0.5), (2, 98, 1)])
def test_two_user_noma_has_the_textbook_outage(near, far, target):
    channel = ml.ExponentialChannel(2, 0, gain_db=(0, -10))
    simulator = ml.Simulator(channel, TwoUserNoma(powers=(near, far)), seed=3)
    results = simulator.run(20, FRAMES, outage=target)
    sinr = 2**target - 1
    far_threshold = sinr / (far - sinr * near)
    thresholds = np.array([max(far_threshold, sinr / near), far_threshold / 0.1])
    assert_frequency(results[0].outage.rate[0], 1 - np.exp(-thresholds))
    assert "split" not in str(results)


def test_nobody_decodes_where_the_first_step_is_too_weak():
    simulator = ml.Simulator(ml.ExponentialChannel(2, 0), TwoUserNoma(powers=(60, 40)), seed=3)
    assert simulator.run(20, 500, outage=1)[0].outage.rate.tolist() == [[1, 1]]


def test_a_layer_without_power_is_no_step():
    simulator = ml.Simulator(ml.ExponentialChannel(2, 0), TwoUserNoma(powers=(100, 0)), seed=3)
    outage = simulator.run(20, FRAMES, outage=3)[0].outage.rate[0]
    assert_frequency(outage, np.array([1 - np.exp(-7 / 100), 1]))


def test_split_messages_get_a_footnote():
    class Shared(TwoUserNoma):
        common_streams = 1

    shared = ml.Simulator(ml.ExponentialChannel(2, 0), Shared(), seed=3).run(10, 200, outage=1)
    assert "rates that are chosen for each frame" in str(shared)


def test_quantiles_of_a_trace_follow_the_outage():
    simulator = ml.Simulator(ml.ExponentialChannel(2, 0), TwoUserNoma(powers=(20, 80)), seed=3)
    results = simulator.run(20, 1000, outage=1, out="noma.h5")
    for user, share in enumerate(results[0].outage.rate[0]):
        below, above = ml.analysis.quantiles(results.trace(), "rates", [share - 2e-3, share + 2e-3])
        assert below[user] < 1 < above[user]


class TwoByTwo(ml.Scheme):
    """Two streams for each user over two slots, on fixed directions."""

    slots, streams = 2, 2
    directions = np.random.default_rng(5).standard_normal((2, 2, 4))  # slot, antenna, stream

    def transmit(self, frame):
        for directions in self.directions:
            yield directions[:, :2] @ frame.symbols[0] + directions[:, 2:] @ frame.symbols[1]


def joint_gmi(true, known, own, error_noise):
    """The generalised mutual information of one frame in nats, from gains (slots, streams)."""
    others = [stream for stream in range(true.shape[1]) if stream not in own]
    wanted = known[:, own] @ known[:, own].conj().T
    assumed = np.eye(len(true)) + error_noise + known[:, others] @ known[:, others].conj().T
    left = true.copy()
    left[:, own] -= known[:, own]
    received = np.eye(len(true)) + true @ true.conj().T
    residual = np.eye(len(true)) + left @ left.conj().T
    nats = np.linalg.slogdet(assumed + wanted)[1] - np.linalg.slogdet(assumed)[1]
    nats += np.trace(np.linalg.solve(assumed + wanted, received)).real
    return nats - np.trace(np.linalg.solve(assumed, residual)).real


@pytest.mark.parametrize("receiver", ["mmse-sic", "lmmse"])
def test_a_frame_with_pilots_has_the_generalised_mutual_information(receiver):
    scheme, pilots = TwoByTwo(receiver=receiver), ml.Pilots(2, 20)
    simulator = ml.Simulator(ml.ExponentialChannel(2, 0), scheme, seed=3, receiver_csi=pilots)
    results = simulator.run(5, 30, outage=0.3, out="pilots.h5")
    trace, budget = results.trace(), 10**0.5
    precoders = TwoByTwo.directions * np.sqrt(results[0].powers)
    error_noise = np.diag((precoders**2).sum(axis=(1, 2))) / (1 + budget)
    expected = np.zeros((30, 2))
    for frame, user in np.ndindex(expected.shape):
        true, known = (
            np.einsum("tm,tms->ts", trace[name][frame, :, user].conj(), precoders)
            for name in ("channel", "channel_estimates")
        )
        own = [2 * user, 2 * user + 1]
        groups = [own] if receiver == "mmse-sic" else [own[:1], own[1:]]
        nats = sum(joint_gmi(true, known, group, error_noise) for group in groups)
        expected[frame, user] = max(nats, 0) / np.log(2) / 2 * 0.9
    assert trace["user_rates"] == approx(expected, abs=1e-9)
    assert results[0].outage.errors[0].tolist() == (expected < 0.3).sum(axis=0).tolist()


def test_pilots_do_not_lower_the_outage():
    channel, pilots = ml.ExponentialChannel(8, 0, users=1), ml.Pilots(8, 10**6)
    results = ml.Simulator(channel, "zf", seed=3, receiver_csi=pilots).run(-4, 4000, outage=0.5)
    known = ml.Simulator(channel, "zf", seed=3).run(-4, 4000, outage=0.5)
    assert results[0].outage.low > known[0].outage.high
    assert "Current CSIT (delay 0) is the receivers' estimates" in str(results)
    assert "Perfect" not in str(results)
