"""Coded links: block errors, cancellation, adaptive modulation, traces and refusals."""

import gc

import h5py
import numpy as np
import pytest
from pytest import approx
from scipy.special import erfc

import cases
import misolink as ml
from frames import Split
from misolink_schemes import AMAT, SAMAT, SBF, TDMA, VMAT

SHORT = {"type": "nr-ldpc", "symbols": 100, "rate": 0.5}
# Sionna's flooding decoder on SBF with 16-QAM at rate 1/2: users A and B, by SNR in dB.
SIONNA_BLER = {6.5: (0.40, 0.92), 7: (0.09, 0.61), 7.5: (0.006, 0.24)}


class Repeat(ml.Code):
    def encode(self, bits):
        return bits[:, np.arange(self.n) % self.k]

    def decode(self, llr):
        return llr @ self.encode(np.eye(self.k)).T < 0


class Matched(ml.Receiver):
    def detect(self, view):
        order = np.repeat(np.arange(len(view.own))[::-1, None], view.frames, axis=1)
        return view.combine(view.gains[view.own], order)


class Still(ml.Channel):
    """Two users on an antenna each, without fading."""

    def covariances(self):
        return np.array([np.diag(gains) for gains in np.eye(2)], complex)

    def draw(self, rng, times, frames):
        return np.ones((len(times), 1, 1, frames)) * np.eye(2)[..., None]


def coded(schemes, snr_db, frames, modulation="16qam", code=SHORT, channel=None, **options):
    channel = channel or cases.usual()
    return cases.run(channel, schemes, snr_db, frames, modulation=modulation, code=code, **options)


def by_word(values):
    return values.reshape(-1, SHORT["symbols"], *values.shape[1:])


def test_bler_under_fading_is_no_worse_than_sionnas():
    for point in coded(SBF(), list(SIONNA_BLER), 100_000, code=ml.LdpcCode(k=1000, n=2000)):
        assert (point.bler.rate <= SIONNA_BLER[point.snr_db]).all()
        assert point.throughput == approx(2 * (1 - point.bler.rate).sum())


def test_a_users_code_has_the_closed_form_bler():
    (point,) = coded(SBF("dominant"), 6, 40_000, "qpsk", Repeat(symbols=8, rate=0.5), Still())
    bit = erfc(np.sqrt(10**0.6 / 2)) / 2  # two looks at half of each stream's SNR
    expected = 1 - (1 - bit) ** 8
    assert point.bler.rate == approx(expected, abs=4 * np.sqrt(expected / 5000))
    assert point.ber.rate == approx(erfc(np.sqrt(10**0.6 / 4)) / 2, abs=4 * np.sqrt(0.08 / 80_000))


def test_adaptive_modulation_carries_most_of_the_shannon_rate():
    low, high = coded(SBF(), [10, 20], 128_000, "adaptive", "nr-ldpc")
    assert low.throughput >= 4.4 and high.throughput >= 7.4
    for point in coded([VMAT(), Split(), TDMA()], [10, 20], 16_000, "adaptive", "nr-ldpc"):
        assert 0.65 * point.sum_rate <= point.throughput <= point.sum_rate


def test_a_stream_that_is_too_weak_is_turned_off_and_stops_interfering():
    channel = cases.usual(gain_db=(0, -40))
    (point,) = coded(SBF("dominant"), 10, 2000, "adaptive", "nr-ldpc", channel, metrics="sinr")
    assert point.mcs[1] == "off" and np.isnan(point.bler.rate[1])
    assert point.power == approx(5)
    assert point.sinr[0] == approx(5 * np.linalg.eigvalsh(channel.covariances()[0])[-1], rel=0.1)


@pytest.mark.parametrize(
    ("scheme", "snr_db"), [(AMAT(), 15.5), (Split(powers=[4, 4, 22]), 15)], ids=["own", "common"]
)
def test_a_lost_codeword_stays_as_noise(scheme, snr_db):
    trace = coded(scheme, snr_db, 6000, "qpsk", SHORT | {"rate": 0.8}, **TRACED).trace()
    layout, (block,) = trace.point.layout, trace.store.blocks()
    gains = np.zeros((len(trace), layout.slots, len(layout.stream_names)), complex)
    for stream, column in enumerate(block.columns()[0]):
        for slot, gain in column.items():
            gains[:, slot, stream] = gain
    first, second = (2, 0) if layout.common_streams else (0, 1)
    lost = trace["common_block_errors"][:, 0, 0] if first else trace["block_errors"][:, 0]
    assert 0.1 < lost.mean() < 0.9
    wanted, others = gains[..., second].copy(), gains.copy()
    others[..., second] = 0
    others[..., first] *= lost[:, None]
    noise = np.eye(layout.slots) + others @ others.conj().swapaxes(1, 2)
    weights = np.linalg.solve(noise, wanted[..., None])[..., 0]
    sinr = np.sum(weights.conj() * wanted, axis=1).real
    known = gains[..., first] * (trace["symbols"][:, first] * (lost == 0))[:, None]
    estimates = np.sum(weights.conj() * (trace["received"][..., 0] - known), axis=1) / sinr
    np.testing.assert_allclose(trace["sinr"][:, second], sinr, rtol=1e-8)
    np.testing.assert_allclose(trace["estimates"][:, second], estimates, rtol=1e-7)


TRACED = {"out": "run.h5", "trace_frames": "all"}


@pytest.mark.parametrize("receiver", ["mmse-sic", "lmmse", "align", Matched()])
def test_the_sinrs_that_decoders_get_are_honest(receiver):
    scheme = SAMAT(powers=cases.LINK_POWERS, receiver=receiver)
    trace = coded(scheme, 31, 4000, "64qam", **TRACED).trace()
    assert trace["block_errors"].any()
    errors = abs(trace["estimates"] - trace["symbols"]) ** 2 * trace["sinr"]
    assert errors.mean(axis=0) == approx(1, abs=4 / np.sqrt(4000))


@pytest.mark.parametrize(("modulation", "rate"), [("16qam", 0.4), ("adaptive", None)])
def test_traces_hold_the_messages_and_decisions(modulation, rate, cli):
    channel = ml.ExponentialChannel(3, (0.95, 0.9), "random", geometries=2)
    schemes = [Split(powers=[4, 4, 22]), AMAT()]
    results = coded(schemes, 15, 800, modulation, SHORT | {"rate": rate}, channel, **TRACED)
    assert ml.analysis.verify("run.h5").problems == []
    for trace in results.traces:
        point, lost = trace.point, by_word(trace["block_errors"])[:, 0]
        differ = by_word(trace["messages"] != trace["decisions"]).any(axis=(1, 3))
        np.testing.assert_array_equal(differ, lost)
        np.testing.assert_array_equal(lost.sum(axis=0), np.nan_to_num(point.bler.errors))
        assert ml.analysis.redetect(trace, "mmse-sic").throughput == approx(point.throughput)
        again = [block["decisions"] for block in ml.analysis.redetect_blocks(trace, "mmse-sic")]
        np.testing.assert_array_equal(np.concatenate(again), trace["decisions"])
        llr = trace.llr()
        wrong = ((llr < 0) != trace["bits"])[llr != 0]
        assert wrong.mean() == approx(
            np.mean(1 / (1 + np.exp(abs(llr[llr != 0]).clip(0, 99)))), rel=0.1
        )
        assert "codeword" in ml.analysis.describe_frame(trace, 7)
    assert cli("export", "run.h5", "--out", "run.mat")[0] == 0


@pytest.mark.parametrize(
    ("names", "claim"), [("messages decisions", "not the codeword"), ("decisions", "frame 100")]
)
def test_verify_finds_a_changed_bit(names, claim):
    trace = coded(SBF(), 20, 1000, out="run.h5", trace_frames=250).trace()
    assert len(trace) == 300
    with h5py.File("run.h5", "r+") as file:
        for name in names.split():
            file[trace.store.segments[0].group][name][100, 1, 0] ^= 1
    (problem,) = ml.analysis.verify("run.h5").problems
    assert claim in problem and "stream B1" in problem


def test_a_users_code_is_needed_to_decode_again():
    trace = coded(SBF(), 12, 400, "qpsk", Repeat(symbols=8, rate=0.5), **TRACED).trace()
    assert ml.analysis.verify("run.h5").problems == []
    assert ml.analysis.redetect(trace, "lmmse", Repeat()).throughput == trace.point.throughput
    with pytest.raises(ml.InputError, match="give it as `code`"):
        ml.analysis.redetect(trace, "lmmse")


def test_a_point_stops_on_block_errors():
    bad, good = coded(SBF(), [5, 20], 32_600, until_errors=20)
    assert (bad.stopped, bad.frames) == ("errors", 16_300) and good.stopped == "frames"


def test_results_depend_on_neither_workers_nor_company():
    options = {"frames": 20_000, "sweep": {"code.rate": [0.4, 0.5]}}
    alone = coded(SBF(), 7, **options)
    shared = coded([AMAT(), SBF()], [3, 7], workers=2, **options)
    found = [point.throughput for point in shared["SBF"] if point.snr_db == 7]
    assert found == [point.throughput for point in alone] and found[0] != found[1]


def test_more_users_and_antennas_with_a_receiver_that_has_no_weights():
    class Opaque(ml.Receiver):
        def detect(self, view):
            found = ml.Lmmse().detect(view)
            return ml.Detection(found.sinr, estimates=(found.weights.conj() * view.samples).sum(1))

    channel = ml.ExponentialChannel(12, (0.9, 0.8, 0.7), (0, 2, 4))
    schemes = [Split(receiver=Opaque()), Split(receiver="lmmse")]
    opaque, linear = coded(schemes, 15, 1000, "adaptive", SHORT | {"rate": None}, channel)
    assert opaque.mcs == linear.mcs and opaque.throughput == linear.throughput
    assert 0.5 * linear.sum_rate < linear.throughput < linear.sum_rate


class Restless(ml.MmseSic):
    def detect(self, view):
        return view.combine(view.gains[view.own], abs(view.gains[view.own, 0]).argsort(axis=0))


class Describing(Split):
    def transmit(self, frame):
        yield from super().transmit(frame)
        frame.multicast(frame.heard(1, 0, frame.beams[0] @ frame.symbols[0]))


class Short(Repeat):
    def decode(self, llr):
        return llr < 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"frames": 50}, "fill no codeword. Use 100 frames"),
        ({"frames": 250}, "Use 200 or 300 frames"),
        ({"modulation": "gaussian"}, "Gaussian symbols carry no bits"),
        ({"modulation": "adaptive", "code": None}, "needs a code"),
        ({"modulation": "adaptive", "code": "nr-ldpc", "metrics": "bicm"}, "one QAM"),
        ({"code": SHORT | {"rate": 0.99}}, "rates up to 0.95"),
        ({"schemes": AMAT(receiver=Restless())}, "must keep one order"),
        ({"schemes": Describing()}, "without QAM or a code"),
        ({"code": Short(symbols=10, rate=0.5)}, r"Short.decode returned shape"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ml.InputError, match=message):
        coded(**{"schemes": SBF(), "snr_db": 10, "frames": 500} | changes)


def test_a_block_is_freed_without_the_garbage_collector():
    gc.collect()
    gc.disable()
    try:
        code = {"type": "nr-ldpc", "symbols": 50, "rate": 0.5}
        cases.run(cases.usual(), Split(), 10, 100, modulation="qpsk", code=code)
        assert not [each for each in gc.get_objects() if type(each) is ml.Observation]
    finally:
        gc.enable()
