"""Streams that arrive in phase must not be mistaken for each other's codewords."""

import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import contents, run, usual

CODE = {"type": "nr-ldpc", "symbols": 100, "rate": 0.1}


class OneBeam(ml.Scheme):
    def transmit(self, frame):
        yield frame.antenna(0) * (frame.symbols[0][0] + frame.symbols[1][0])


class Layered(ml.Scheme):
    """Three streams from one antenna, in a plain slot and a conjugated one."""

    slots, streams, common_streams = 2, (1, 0), (ml.Common("AB", owner="B"), "AB")

    def transmit(self, frame):
        total = frame.symbols[0][0] + sum(frame.common)
        yield frame.antenna(0) * total
        yield frame.antenna(1) * total.conj()


RECORDED = ml.RecordedChannel(np.random.default_rng(0).standard_normal((4000, 2, 2, 2)) @ [1, 1j])


@pytest.mark.parametrize(
    ("channel", "scheme", "fades"),
    [
        (usual(), OneBeam(), None),
        (usual(), OneBeam(), 4),
        (RECORDED, OneBeam(), None),
        (usual(), Layered(), None),
    ],
)
@pytest.mark.filterwarnings("ignore:Layered. the channel changes between the slots")
@pytest.mark.filterwarnings("ignore:.*the channel changes between")
def test_a_rate_far_below_capacity_loses_no_words(channel, scheme, fades):
    """Without scrambling, half of the words or more would be lost."""
    options = {"modulation": "qpsk", "code": CODE | {"fades": fades}, "out": "a.h5"}
    results = run(channel, scheme, 30, 4000, **options)
    assert results[0].total_bler.errors == 0
    assert ml.analysis.verify("a.h5").problems == []
    assert ml.analysis.redetect(results.trace(), "mmse-sic").total_bler.errors == 0
    if not fades:
        assert results[0].sum_rate == approx(run(channel, scheme, 30, 4000)[0].sum_rate)


def test_adaptation_keeps_its_target_on_one_beam():
    code = {"type": "nr-ldpc", "symbols": 100, "target_bler": 0.05}
    (point,) = run(usual(), OneBeam(), 20, 10_000, modulation="adaptive", code=code)
    assert point.total_bler.low < 0.05 and point.throughput > 1


def test_an_extension_goes_on_scrambling():
    options = {"modulation": "qpsk", "code": CODE, "trace_frames": "all"}
    run(usual(), OneBeam(), 30, 200, out="a.h5", **options)
    run(usual(), OneBeam(), 30, 400, out="a.h5", extend=True, **options)
    run(usual(), OneBeam(), 30, 400, out="b.h5", **options)
    assert contents("a.h5") == contents("b.h5")


def test_streams_on_beams_of_their_own_are_sent_as_they_are():
    trace = run(usual(), "sbf", 10, 200, modulation="qpsk", code=CODE, out="a.h5").trace()
    design = trace.point.design()
    sent = (trace["symbols"] * design.powers**0.5) @ design.beams[..., 0]
    assert trace["transmitted"][:, 0] == approx(sent)
