"""Slot times, fading blocks, and slots that send conjugates."""

import contextlib

import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import errors_near, logdet, near, run


def white(users=1, **memory):
    return ml.ExponentialChannel(2, 0, users=users, **memory)


def reading(times, slot, feedback_delay):
    """A scheme whose last slot reads the report of `slot`."""

    class Reader(ml.Scheme):
        slots, slot_times, delay = len(times), times, feedback_delay

        def transmit(self, frame):
            yield from [frame.antenna(0) * frame.symbols[0][0]] * (self.slots - 1)
            yield frame.channel(0, slot) * frame.symbols[0][0]

    return Reader()


@pytest.mark.parametrize(
    ("block", "times", "slot", "delay", "arrived"),
    [
        (1, (0, 1), 1, 1, False),
        (1, (0, 2), 0, 3, False),
        (1, (0, 3), 0, 3, True),
        (3, (0, 1), 1, 1, True),
        (3, (0, 3), 1, 1, False),
        (3, (0, 4), 1, 2, False),
        (3, (0, 5), 1, 2, True),
        (3, (2, 3), 0, 3, True),
    ],
)
def test_a_report_arrives_a_delay_after_its_block_begins(block, times, slot, delay, arrived):
    channel, scheme = white(coherence_slots=block), reading(times, slot, delay)
    if arrived:
        (point,) = run(channel, scheme, 10, 4000)
        assert near(point, 10, "power", 0)
    else:
        with pytest.raises(ml.CausalityError, match="not been fed back"):
            run(channel, scheme, 10, 10)


@pytest.mark.parametrize(
    ("block", "times", "slot", "delay", "source"),
    [
        (1, (0, 1), 0, 1, "reports"),
        (1, (0, 1), 0, 500, "current_reports"),
        (1, (0, 3), 0, 3, "reports"),
        (10, (0, 1), 0, 1, "reports"),
        (10, (0, 1), 0, 2, "current_reports"),
        (10, (4, 5), 0, 5, "reports"),
        (10, (0, 1), 1, 1, "current_reports"),
    ],
)
def test_a_past_slot_gives_its_current_csit_until_its_feedback_arrives(
    block, times, slot, delay, source
):
    known = {"feedback": ml.NoisyFeedback(0.1), "current_csit": ml.NoisyFeedback(0.5)}
    scheme = reading(times, slot, 0)
    results = run(white(coherence_slots=block), scheme, 10, 20, delay=delay, out="a.h5", **known)
    trace = results.trace()
    beam = trace["transmitted"][:, 1] / trace["symbols"]
    amplitude = results[0].design().powers[0] ** 0.5
    assert beam == approx(amplitude * trace[source][:, slot, 0])


def test_the_slots_of_a_block_share_their_channel_and_its_report():
    scheme, noisy = reading((0, 2, 3, 5), 3, 1), ml.NoisyFeedback(0.2)
    trace = run(white(coherence_slots=3), scheme, 10, 50, feedback=noisy, out="a.h5").trace()
    for h in (trace["channel"], trace["reports"]):
        assert (h[:, 0] == h[:, 1]).all() and (h[:, 2] == h[:, 3]).all()
        assert (h[:, 1] != h[:, 2]).all()


@pytest.mark.parametrize("times", [(0, 0), (2, 1), (-1, 0), (0, 0.5)])
def test_wrong_slot_times_are_refused(times):
    with pytest.raises(ml.InputError, match="slot_times"):
        run(white(), reading(times, 0, 1), 10, 10)


def test_a_slot_may_not_mix_symbols_and_conjugates():
    class Mixed(ml.Scheme):
        streams = 2

        def transmit(self, frame):
            a, b = frame.symbols[0]
            yield frame.antenna(0) * a + frame.antenna(1) * b.conj()

    with pytest.raises(ml.ComponentError, match="conjugates"):
        run(white(), Mixed(), 10, 10)


def test_alamouti_has_its_reference_values():
    low, high = run(white(coherence_slots=2), "alamouti", [10, 20], 100_000, modulation="qpsk")
    assert near(low, 3.166) and near(high, 6.282)
    for point in (low, high):  # maximum ratio combining of two branches, each at P / 4 a bit
        mu = (1 + 4 / point.budget) ** -0.5
        assert errors_near(point.total_ber, ((1 - mu) / 2) ** 2 * (2 + mu), 0)


@pytest.mark.parametrize("memory", [{"coherence_slots": 2}, {"time_correlation": 0.8}, {}])
def test_alamouti_on_any_channel_has_the_rate_of_its_matrix(memory):
    changes = pytest.warns(ml.InputWarning, match="Alamouti: the channel changes")
    with contextlib.nullcontext() if "coherence_slots" in memory else changes:
        results = run(white(**memory), "alamouti", 20, 2000, modulation="qpsk", out="a.h5")
    trace, amplitude = results.trace(), 50**0.5
    h, (a, b), x = trace["channel"][:, :, 0], trace["symbols"].T, trace["transmitted"]
    assert x[:, 1] == approx(amplitude * np.column_stack([-b.conj(), a.conj()]))
    assert trace["received"][..., 0] == approx((h.conj() * x).sum(axis=2) + trace["noise"][..., 0])
    matrix = np.stack([h[:, 0].conj(), h[:, 1, ::-1] * [1, -1]], axis=1)
    assert trace["rates"][:, 0] == approx(logdet(amplitude * matrix) / 2)
    assert near(results[0], 6.282) == ("coherence_slots" in memory)
    assert ml.analysis.verify("a.h5").problems == []


@pytest.mark.parametrize("correlation", [0, 0.7, 1])
def test_a_users_channel_has_blocks_and_a_warning_if_it_drifts_within_them(correlation):
    class Own(ml.Channel):
        coherence_slots, inner = (
            2,
            ml.ExponentialChannel(2, 0, users=1, time_correlation=correlation),
        )
        covariances, draw = staticmethod(inner.covariances), staticmethod(inner.draw)

    drifts = pytest.warns(ml.InputWarning, match="holds each draw for 2 slots")
    with drifts if correlation == 0.7 else contextlib.nullcontext():
        assert near(run(Own(), "alamouti", 20, 5000)[0], 6.282)
