from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.special import logsumexp

import misolink as ml
from cases import LINK_POWERS, run, usual
from misolink.link import covariance_mmse
from misolink_schemes import AMAT, SAMAT, SBF, TDMA


def view_of(gains, streams):
    slots, frames = gains.shape[1:]
    blank = ml.Observation(
        0, slots, np.ones(frames), ml.Layout(slots, streams), None, None, [], None
    )
    return blank.with_gains(gains)


def dense_sinr(matrix, stream, others):
    noise = np.eye(len(matrix)) + matrix[:, others] @ matrix[:, others].conj().T
    return np.vdot(matrix[:, stream], np.linalg.solve(noise, matrix[:, stream])).real


@given(st.integers(0, 2**32), st.integers(1, 5), st.integers(1, 5), st.integers(0, 3))
def test_receivers_match_dense_algebra_on_any_sparse_channel(seed, slots, own, foreign):
    rng = np.random.default_rng(seed)
    gains = rng.standard_normal((own + foreign, slots, 3, 2)) @ [3, 3j]
    gains *= rng.random((own + foreign, slots, 1)) < 0.6
    view = view_of(gains, (own, foreign))
    linear, successive, bits = (
        ml.Lmmse().detect(view),
        ml.MmseSic().detect(view),
        ml.MmseSic().rate(view),
    )
    for frame, matrix in enumerate(gains.T):
        left = list(range(own + foreign))

        def sinrs(left=left, matrix=matrix):
            return {s: dense_sinr(matrix, s, [j for j in left if j != s]) for s in left if s < own}

        assert linear.sinr[:, frame] == approx(list(sinrs().values()))
        while now := sinrs():
            best = max(now, key=now.get)
            assert successive.sinr[best, frame] == approx(now[best])
            left.remove(best)
        logs = [
            np.linalg.slogdet(np.eye(slots) + a @ a.conj().T)[1] for a in (matrix, matrix[:, own:])
        ]
        assert bits[frame] == approx((logs[0] - logs[1]) / np.log(2))
    for found in (linear, successive):
        again = view.combine(found.weights, found.order)
        assert again.sinr == approx(found.sinr) and again.weights == approx(found.weights)


@pytest.mark.parametrize("receiver", [ml.Lmmse(), ml.MmseSic()], ids=["lmmse", "mmse-sic"])
def test_both_factorizations_agree_where_one_takes_over(receiver, monkeypatch):
    rng = np.random.default_rng(1)
    gains = rng.standard_normal((6, 4, 500, 2)) @ [1, 1j] * 10 ** rng.uniform(-2, 2, (6, 1, 1))
    gains *= rng.random((6, 4, 1)) < 0.7
    gains *= np.sqrt(0.99 * covariance_mmse.MOST_POWER * 500 / np.sum(abs(gains) ** 2))
    view = view_of(gains, (4, 2))
    assert covariance_mmse.covariance_mmse(view)
    fast, bits = receiver.detect(view), receiver.rate(view)
    monkeypatch.setattr(covariance_mmse, "MOST_POWER", 0)
    exact = receiver.detect(view := view_of(gains, (4, 2)))
    np.testing.assert_array_equal(fast.order, exact.order)
    np.testing.assert_allclose(fast.sinr, exact.sinr, rtol=1e-9)
    np.testing.assert_allclose(bits, receiver.rate(view), rtol=1e-10)


def test_noise_survives_interference_that_is_180_db_stronger():
    strong, relay = 2**30, 3
    gains = np.array([[[1], [0]], [[strong], [relay * strong]]], complex)
    sinr = Fraction(1 + (relay * strong) ** 2, 1 + strong**2 * (1 + relay**2))
    assert ml.Lmmse().detect(view_of(gains, (1, 1))).sinr[0, 0] == approx(float(sinr), rel=1e-12)


@pytest.mark.parametrize(
    "scheme",
    [SAMAT(powers=LINK_POWERS, receiver=name) for name in ("lmmse", "mmse-sic", "align")]
    + [AMAT(receiver="cancel")],
    ids=lambda scheme: scheme.receiver,
)
def test_predicted_sinr_matches_the_error_variance(scheme):
    trace = run(usual(), scheme, 31, 100_000, trace_frames="all", out="t.h5").trace()
    scaled = abs(trace["estimates"] - trace["symbols"]) ** 2 * trace["sinr"]  # Exp(1) if right
    assert abs(scaled.mean(axis=0) - 1).max() < 4 / np.sqrt(len(trace))


@pytest.mark.parametrize("snr_db", [5, 20])
@pytest.mark.parametrize("modulation", ["qpsk", "16-QAM"])
def test_closed_form_bit_error_rates_in_rayleigh_fading(modulation, snr_db):
    def tail(share):  # E Q(sqrt(2 share P |h|^2))
        gain = share * 10 ** (snr_db / 10)
        return (1 - np.sqrt(gain / (1 + gain))) / 2

    expected = (
        tail(0.5) if modulation == "qpsk" else (3 * tail(0.1) + 2 * tail(0.9) - tail(2.5)) / 4
    )
    channel = ml.RayleighChannel([np.eye(2)] * 2)
    ber = run(channel, TDMA(), snr_db, 100_000, modulation=modulation)[0].ber
    assert (abs(ber.rate - expected) < ber.high - ber.low).all()


def test_sic_subtracts_its_own_decisions():
    trace = run(usual(), AMAT(), 15, 500, modulation="16qam", out="t.h5").trace()
    qam, amplitude = ml.Qam(4), np.sqrt(trace.point.powers[0])
    misled = 0
    for h, y, found, sent in zip(
        *map(trace.read, ("channel", "received", "estimates", "symbols")), strict=True
    ):
        row_a, row_b = h[0, :, :2].conj() * amplitude
        a = np.zeros((3, 4), complex)
        a[0], a[1, 2:], a[2, :2] = (
            [*row_a, *row_a],
            h[1, 0, 0].conj() * row_a,
            h[2, 0, 0].conj() * row_b,
        )
        first = int(dense_sinr(a, 1, [0, 2, 3]) > dense_sinr(a, 0, [1, 2, 3]))
        decided = qam.points[qam.decide(found[first])]
        w = np.linalg.solve(np.eye(3) + a[:, 2:] @ a[:, 2:].conj().T, a[:, 1 - first])
        assert found[1 - first] == approx(
            np.vdot(w, y[:, 0] - a[:, first] * decided) / np.vdot(w, a[:, 1 - first])
        )
        misled += decided != sent[first]
    assert misled > 20


@pytest.mark.parametrize("bits", [2, 4, 6, 8])
def test_qam_is_gray_mapped_with_exact_decisions_and_llrs(bits):
    qam, rng = ml.Qam(bits), np.random.default_rng(bits)
    table, gaps = qam.to_bits(np.arange(2**bits)), abs(qam.points[:, None] - qam.points)
    assert np.mean(abs(qam.points) ** 2) == approx(1)
    neighbours = np.argwhere(np.isclose(gaps, gaps[gaps > 0].min()))
    assert ((table[neighbours[:, 0]] != table[neighbours[:, 1]]).sum(axis=1) == 1).all()
    estimates, sinr = rng.standard_normal((200, 2)) @ [1, 1j], 10 ** rng.uniform(-3, 3, 200)
    scores = -(abs(estimates[:, None] - qam.points) ** 2) * sinr[:, None]
    assert (qam.decide(estimates) == scores.argmax(axis=1)).all()
    expected = [
        logsumexp(scores[:, bit == 0], 1) - logsumexp(scores[:, bit == 1], 1) for bit in table.T
    ]
    assert qam.llr(estimates, sinr) == approx(np.transpose(expected))
    assert np.isfinite(qam.llr(estimates, 1e15)).all()


def test_stream_metrics_agree_with_the_trace_and_skip_silent_streams():
    scheme = SAMAT(powers=[0, 5, 0, 5, 0, 5, 5, 0, 5, 0], receiver="lmmse")
    options = {"metrics": "sinr,evm,bicm", "outage": [1, 2], "modulation": "16qam"}
    trace = run(usual(), scheme, 10, 1000, out="t.h5", **options).trace()
    point, on = trace.point, np.array([0, 1, 1, 1, 0, 1, 1, 0], bool)
    assert (point.ber.trials == 4000 * on).all() and point.total_ber.trials == 20_000
    decided = ml.Qam(4).to_bits(ml.Qam(4).decide(trace["estimates"]))
    wrong = (decided != trace["bits"])[:, on]
    assert point.ber.rate[on] == approx(wrong.mean(axis=(0, 2)))
    assert point.ser.rate[on] == approx(wrong.any(axis=2).mean(axis=0))
    assert point.total_ber.rate == approx(wrong.mean())
    assert point.sinr[on] == approx(trace["sinr"].mean(axis=0)[on])
    assert point.evm[on] ** 2 == approx(
        np.mean(abs(trace["estimates"] - trace["symbols"]) ** 2, axis=0)[on]
    )
    assert point.outage.rate == approx(
        np.array([(trace["rates"] < r).mean(axis=0) for r in (1, 2)])
    )
    assert np.isnan([point.ber.rate[~on], point.sinr[~on], point.bicm[~on]]).all()
    assert 0.7 * point.sum_rate < np.nansum(point.bicm) < point.sum_rate


def test_bicm_rate_of_qpsk_is_the_binary_input_capacity():
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    channel = ml.RicianChannel(2, [0], k_factor=1e15)  # no fading, and an array gain of 2
    low, high = run(channel, SBF("dominant"), [0, 120], 100_000, modulation="qpsk", metrics="bicm")
    loss = np.log2(1 + np.exp(-4 - np.sqrt(8) * nodes))
    mean, square = (weights @ loss**n / weights.sum() for n in (1, 2))
    assert abs(low.bicm[0] - 2 * (1 - mean)) < 4 * np.sqrt(2 * (square - mean**2) / 100_000)
    assert high.bicm[0] == 2


def test_bicm_rate_does_not_suffer_from_wrong_decisions():
    options = {"modulation": "16qam", "metrics": "bicm"}
    sic, linear = run(usual(), [AMAT(), AMAT(receiver="lmmse")], 30, 20_000, **options)
    assert sic.ber.errors.min() > 50 and linear.bicm.sum() < sic.bicm.sum() < 16 / 3


def test_a_stream_sends_no_bits_in_frames_where_it_is_silent():
    class BestUser(ml.Scheme):
        delay = 0

        def transmit(self, frame):
            first = abs(frame.channel(0, 0)[0]) > abs(frame.channel(1, 0)[0])
            yield frame.antenna(0) * (first * frame.symbols[0] + ~first * frame.symbols[1])

    options = {"modulation": "qpsk", "metrics": "sinr,bicm", "out": "t.h5"}
    (point,) = run(usual(), BestUser(powers=[1e4, 1e4]), 40, 20_000, **options)
    assert point.ber.trials.sum() == point.total_ber.trials == 40_000 and not point.ber.errors.any()
    # The larger of two Exp(1) has mean 1.5 and variance 1.25.
    assert point.sinr / 1e4 == approx([1.5, 1.5], abs=4 * np.sqrt(1.25 / 10_000))
    assert point.bicm.sum() == approx(2, abs=1e-4) and not ml.analysis.verify("t.h5").problems


def test_a_real_model_and_tied_sinrs():
    gains = np.random.default_rng(0).random((4, 3, 5))
    real, cast = (ml.MmseSic().rate(view_of(g, (2, 2))) for g in (gains, gains + 0j))
    assert real == approx(cast)

    class Spread(ml.Scheme):
        slots, streams = 3, (3, 3)

        def transmit(self, frame):
            for row in np.fft.fft(np.eye(3)):
                yield frame.antenna(0) * (row @ frame.symbols[0]) + frame.antenna(1) * (
                    row @ frame.symbols[1]
                )

    run(usual(), Spread(), 20, 500, modulation="qpsk", out="t.h5")
    assert not ml.analysis.verify("t.h5").problems
