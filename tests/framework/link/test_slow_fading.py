"""Codewords that see few fades, and link adaptation for them."""

import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import errors_near, run, usual


def coded(frames, modulation="adaptive", channel=None, scheme="sbf", out=None, **code):
    code = {"type": "nr-ldpc", "symbols": 200, **code}
    return run(channel or usual(), scheme, 15, frames, modulation=modulation, code=code, out=out)


@pytest.mark.parametrize(("fades", "bler"), [(1, [0.105, 0.176]), (4, [0.017, 0.047])])
def test_the_reference_block_errors(fades, bler):
    (point,) = coded(120_000, "16qam", rate=0.5, fades=fades)
    assert errors_near(point.bler, bler, 0.15)  # the references rest on 3,000 words


def test_each_fade_is_held_for_an_equal_share_of_a_word():
    h = coded(400, "qpsk", rate=0.5, fades=3, out="a.h5").trace()["channel"][:, 0, 0, 0]
    _, counts = np.unique(h, return_counts=True)
    assert len(counts) == 6 and set(counts) == {66, 67}
    assert ml.analysis.verify("a.h5").problems == []


def test_intervals_count_fades_and_not_frames():
    (held,), (fast,) = (coded(40_000, "qpsk", rate=0.5, **own) for own in ({"fades": 1}, {}))
    assert held.sum_rate_ci95 / fast.sum_rate_ci95 == approx(200**0.5, rel=0.25)


def test_adaptation_comes_near_the_best_mcs_in_hindsight():
    (point,) = coded(100_000, fades=1)
    assert point.throughput > 0.95 * 4.15 - 2 * point.throughput_ci95
    assert point.total_bler.rate > 0.2  # as the best MCS has


def test_a_target_bler_is_kept_without_much_to_spare():
    (point,) = coded(80_000, fades=1, target_bler=0.1)
    assert (point.bler.low < 0.1).all() and (point.bler.high > 0.05).all()


@pytest.mark.parametrize("memory", [{"time_correlation": 1}, {"coherence_slots": 4}])
def test_memory_without_fades_is_warned_of(memory):
    with pytest.warns(ml.InputWarning, match="`fades`"):
        coded(200, "qpsk", usual(**memory), rate=0.5)
    coded(200, "qpsk", usual(**memory), rate=0.5, fades=200)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fades": 201}, "fades"),
        ({"fades": 0}, "fades"),
        ({"target_bler": 1.5}, "target_bler"),
        ({"modulation": "qpsk", "rate": 0.5, "target_bler": 0.1}, "target_bler"),
        (
            {"fades": 2, "channel": ml.RecordedChannel(np.ones((200, 2, 2)) + 1j * np.eye(2))},
            "recording",
        ),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(ml.InputError, match=message):
        coded(200, **options)
