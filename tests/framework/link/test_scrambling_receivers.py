"""Whether streams are scrambled follows from the scheme's own receiver and order of decoding."""

import numpy as np
import pytest

import misolink as ml
from cases import run

ALONE = ml.ExponentialChannel(2, 0, users=1)


class OneBeam(ml.Scheme):
    streams = 2

    def transmit(self, frame):
        yield frame.antenna(0) * sum(frame.symbols[0])


class Layered(ml.Scheme):
    streams, common_streams = 1, 1

    def transmit(self, frame):
        yield frame.antenna(0) * (frame.symbols[0][0] + frame.common[0])


class TwoAntennas(ml.Scheme):
    streams = 2

    def transmit(self, frame):
        yield frame.antenna(0) * frame.symbols[0][0] + frame.antenna(1) * frame.symbols[0][1]


class LastFirst(ml.Receiver):
    def detect(self, view):
        order = np.broadcast_to([[1], [0]], (2, view.frames))
        return view.combine(view.gains[view.own], order)


class NoWeights(ml.Receiver):
    def detect(self, view):
        found = ml.Lmmse().detect(view)
        estimates = np.einsum("stf,tf->sf", found.weights.conj(), view.samples)
        return ml.Detection(found.sinr, estimates=estimates)


def coded(scheme, rate):
    code = {"type": "nr-ldpc", "symbols": 500, "rate": rate}
    return run(ALONE, scheme, 30, 4000, modulation="qpsk", code=code)[0]


@pytest.mark.parametrize("powers", [(880, 120), (120, 880)])
@pytest.mark.parametrize("receiver", ["lmmse", LastFirst(), NoWeights()])
def test_both_streams_on_one_beam_arrive_far_below_capacity(receiver, powers):
    """The weaker one can carry log2(1 + 12 / 88) = 0.18 bits, and carries 0.08."""
    assert coded(OneBeam(powers=powers, receiver=receiver), 0.04).bler.errors.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("scheme", "errors"),
    [(OneBeam(powers=(400, 600)), [8, 0]), (Layered(powers=(600, 400)), [0, 8])],
)
def test_a_lost_word_does_not_take_the_next_one_with_it(scheme, errors):
    """Of 0.8 bits, the first can carry log2(1 + 4 / 6) = 0.74, and the next 1.32 beside it."""
    assert coded(scheme, 0.4).bler.errors.tolist() == errors


@pytest.mark.parametrize(
    "scheme",
    [
        OneBeam(powers=(880, 120)),
        Layered(powers=(120, 880)),
        TwoAntennas(powers=(500, 500), receiver="lmmse"),
        TwoAntennas(powers=(500, 500), receiver=NoWeights()),
    ],
)
def test_streams_that_are_cancelled_or_out_of_phase_are_sent_as_they_are(scheme):
    point = coded(scheme, 0.04)
    assert not point.curve.scrambled.any() and point.total_bler.errors == 0
