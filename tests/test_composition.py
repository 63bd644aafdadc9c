"""Features where they meet: in one file, on two workers, audited, redetected and extended."""

import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import contents, run, usual
from frames import OneOrder, Tangled
from misolink_schemes import RSMA, RSWMMSE, SAMAT, Digital

PILOTS, NOISY = ml.Pilots(4, 40), ml.NoisyFeedback([0.05, 0.2, 0.1])
CODE = {"type": "nr-ldpc", "symbols": 50, "fades": 2}
CELL = ml.CellChannel(antennas=3, users=3, geometries=2, coherence_slots=2)
RUNS = {
    "layers in a cell, with pilots and a slow code": {
        "channel": CELL,
        "schemes": [Tangled(), OneOrder(frames=16, weights=[1, 2, 3])],
        "receiver_csi": PILOTS,
        "modulation": "adaptive",
        "code": CODE,
    },
    "beams for each report, with pilots and QAM": {
        "channel": ml.ExponentialChannel(
            3, 0.5, (0, 2, 4), doppler_hz=30, slot_seconds=1e-3, spectrum="jakes"
        ),
        "schemes": [
            RSWMMSE(csit="outdated", iterations=2, samples=4),
            RSMA(groups=["AB"], frames=16),
        ],
        "feedback": NOISY,
        "receiver_csi": PILOTS,
        "modulation": "16qam",
        "outage": [0.5, 2],
    },
    "relays and conjugates, over a sweep of the pilots": {
        "channel": usual(coherence_slots=2),
        "schemes": [SAMAT(allocator="equal"), "alamouti", Digital(frames=16)],
        "feedback": ml.RvqFeedback([8, 3]),
        "receiver_csi": PILOTS,
        "sweep": {"receiver_csi.symbols": [4, 8]},
    },
}


@pytest.mark.filterwarnings("ignore:there are more pilots than")
@pytest.mark.parametrize("name", RUNS)
def test_a_run_is_whole_and_repeatable(name):
    def made(snr_db, out, **more):
        return run(snr_db=snr_db, frames=100, trace_frames="all", out=out, **RUNS[name], **more)

    results = made(10, "one.h5")
    assert ml.analysis.verify("one.h5").problems == []
    for trace in ml.load("one.h5").traces:
        again, point = ml.analysis.redetect(trace, "mmse-sic"), trace.point
        assert again.user_rates == approx(point.user_rates) and point.sum_rate > 0
        assert again.throughput == approx(point.throughput)
        assert point.geometry_rates.mean(axis=0) == approx(point.user_rates)
    assert str(ml.load("one.h5")) == str(results) and "pilots" in str(results)
    if "Digital" not in str(results):
        made(10, "two.h5", workers=2)
        assert contents("two.h5") == contents("one.h5")
        assert made([10, 20], "two.h5", extend=True)[0].sum_rate == results[0].sum_rate


def test_analyses_of_a_trace_include_the_common_rate():
    channel = ml.ExponentialChannel(4, 0.9, (1, 1.2))
    results = run(channel, RSMA(frames=100), 20, 1000, outage=3.5, out="a.h5")
    point, trace = results[0], results.trace()
    below = point.outage.rate[0]
    assert point.common_rate > 3 and (below > 0.1).all() and (below < 0.9).all()
    assert np.diag(ml.analysis.quantiles(trace, "rates", below)) == approx([3.5, 3.5], abs=0.03)
    whole = trace["rates"].sum(axis=1) + trace["common_rates"].min(axis=1)
    assert ml.analysis.worst_frames(trace, 3).tolist() == np.argsort(whole)[:3].tolist()


def test_a_receivers_own_estimates_get_a_footnote():
    class Blind(ml.Receiver):
        def detect(self, view):
            return ml.Detection(ml.Lmmse().detect(view).sinr, estimates=view.samples[:1])

    own, usual_one = (
        run(usual(), {"type": "sbf", "receiver": each}, 10, 50, modulation="qpsk")
        for each in (Blind(), "lmmse")
    )
    assert "returns its own estimates" in str(own) and "own estimates" not in str(usual_one)
