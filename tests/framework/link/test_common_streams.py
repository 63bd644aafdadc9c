"""Common streams and descriptions, against reference values and dense computations."""

import numpy as np
import pytest
from pytest import approx
from scipy.io import loadmat

import misolink as ml
from cases import close, run, usual
from frames import Described, Rich, Split, first_antenna
from misolink_schemes import MAT, RSMA, GeneralizedEigen

GE = first_antenna(GeneralizedEigen)
THREE = ml.ExponentialChannel(3, (0.9, 0.5, 0.7), (0, 2, 4), gain_db=(0, -3, 2))


def within_four_errors(values, expected, printed=0.0005):
    error = values.std(axis=0) / len(values) ** 0.5
    return (abs(values.mean(axis=0) - expected) < 4 * error + printed).all()


@pytest.mark.parametrize(
    ("scheme", "snr_db", "private", "common"),
    [
        (Split(GE, powers=(20, 15, 965)), 30, (3.642, 2.458), (4.526, 4.828)),
        (Described(GE, powers=(1, 20, 1, 15, 9963, 0.5, 0.5)), 40, (4.503, 3.862), (5.689, 5.721)),
    ],
)
def test_reference_values(scheme, snr_db, private, common):
    results = run(close(), scheme, snr_db, 40_000, trace_frames="all", out="t.h5")
    trace, point = results.trace(), results[0]
    assert within_four_errors(trace["rates"], private) and within_four_errors(
        trace["common_rates"], common
    )
    assert point.common_rate == approx(trace["common_rates"].mean(axis=0).min())
    assert point.user_rates == approx(trace["rates"].mean(axis=0) + point.common_rate / 2)
    assert point.achievable and ml.analysis.verify("t.h5").problems == []


def test_descriptions_that_cannot_be_delivered():
    with pytest.warns(ml.InputWarning, match="descriptions"):
        (point,) = run(close(), Described(GE, powers=(10, 200, 10, 150, 630, 1, 1)), 30, 20_000)
    assert point.decodable_rates == approx([-6.6, -6.9], abs=0.1) and not point.achievable


def test_descriptions_need_a_common_stream_and_gaussian_symbols():
    class Free(MAT):
        def transmit(self, frame):
            yield from super().transmit(frame)
            frame.multicast(frame.symbols[0])

    with pytest.warns(ml.InputWarning, match="descriptions"):
        assert not run(usual(), Free(), 10, 10)[0].achievable
    with pytest.raises(ml.InputError, match="ideal codes.*without QAM"):
        run(usual(), Described(), 10, 10, modulation="qpsk")


def test_estimates_use_the_descriptions():
    scheme = Described(GE, powers=(1, 20, 1, 15, 9963, 0.5, 0.5))
    trace = run(close(), scheme, 40, 4000, trace_frames="all", out="t.h5").trace()
    scaled = abs(trace["estimates"] - trace["symbols"]) ** 2 * trace["sinr"]
    assert within_four_errors(scaled, 1)
    assert "Description 1" in ml.analysis.describe_frame(trace, 3)


def effective_channels(trace):
    """Of `Rich`, written out: (frame, user, slot, stream)."""
    design, h = trace.point.design(), trace["channel"]
    (W, Q, V), common, amplitudes = design.beams, design.common_beams, np.sqrt(design.powers)
    x = np.zeros((len(h), 2, 3, 5), complex)
    x[:, 0, :, :2], x[:, 0, :, 3], x[:, 0, :, 4] = W, common[:, 0], V[:, 0]
    x[:, 1, :, :2] = V[:, 1, None] * (h[:, 0, 1].conj() @ W)[:, None] / 10**0.1
    x[:, 1, :, 2], x[:, 1, :, 4] = Q[:, 0], common[:, 1]
    return np.einsum("ftkm,ftms->fkts", h.conj(), x * amplitudes)


def bits(a, streams):
    a = a[..., list(streams)]
    return np.linalg.slogdet(np.eye(2) + a @ a.conj().swapaxes(-1, -2))[1] / np.log(2)


@pytest.mark.parametrize("receiver", ["mmse-sic", "lmmse"])
def test_rates_of_any_frame_against_dense_determinants(receiver):
    trace = run(THREE, Rich(receiver=receiver), 15, 50, out="t.h5").trace()
    a, private, every = effective_channels(trace), {0, 1, 2}, {0, 1, 2, 3, 4}

    def rate(heard, own):
        groups = [own] if receiver == "mmse-sic" else [{stream} for stream in own]
        return sum(bits(a, heard) - bits(a, heard - group) for group in groups) / 2

    assert trace["common_rates"] == approx(rate(every, {3, 4}))
    assert trace["rates"] == approx(
        np.c_[rate(private, {0, 1})[:, 0], rate(private, {2})[:, 1], np.zeros(50)]
    )


def test_a_wrong_common_decision_propagates():
    trace = run(
        close(),
        Split(GE, powers=(20, 15, 965)),
        30,
        3000,
        modulation="qpsk",
        trace_frames="all",
        out="t.h5",
    ).trace()
    design, qam = trace.point.design(), ml.Qam(2)
    h, y = trace.read("channel", slot=0, user="A").conj(), trace.read("received", slot=0, user="A")
    common, own = h @ design.common_beams[:, 0] * 965**0.5, h @ design.beams[0, :, 0] * 20**0.5
    decided = qam.points[qam.decide(y / common)]
    assert trace.read("estimates", stream="A1") == approx((y - common * decided) / own)
    wrong = decided != trace.read("symbols", stream="common1")
    assert (
        wrong.sum() > 20 and (wrong == (trace.read("common_bit_errors", user="A")[:, 0] > 0)).all()
    )


@pytest.mark.parametrize("modulation", ["gaussian", "16qam"])
def test_common_streams_get_all_that_private_ones_get(modulation, cli):
    options = {"modulation": modulation, "metrics": "sinr,evm", "outage": 1, "out": "t.h5"}
    results = run(THREE, Rich(), 25, 300, feedback={"type": "rvq", "bits": 4}, **options)
    trace = results.trace()
    assert ml.analysis.verify("t.h5") == ([], 1, 300, [])
    assert ml.analysis.redetect(trace, "mmse-sic").user_rates == approx(results[0].user_rates)
    assert ml.analysis.redetect(trace, "lmmse").common_rate < results[0].common_rate
    assert np.isfinite(ml.analysis.link_budget(trace).after.signal).all()
    assert "common2" in ml.analysis.describe_frame(trace, 0) and "common2" in results.table(
        streams=True
    )
    for kind in ("constellation", "sinr", "beams"):
        results.plot(kind)
    assert cli("export", "t.h5", "--out", "t.mat")[0] == 0
    assert loadmat("t.mat")["traces"]["common_rates"][0, 0] == approx(trace["common_rates"])


def test_a_receiver_written_for_private_streams_works():
    class Matched(ml.Receiver):
        def detect(self, view):
            return view.combine(view.gains[[view.user]])

    mine, best = run(close(), [Split(receiver=Matched()), Split()], 20, 500, modulation="qpsk")
    assert mine.user_rates == approx(best.user_rates) and mine.achievable
    assert (mine.ber.errors == best.ber.errors).all()


class Multicast(ml.Scheme):
    streams, common_streams = 0, 1

    def transmit(self, frame):
        yield frame.common_beams @ frame.common


def test_the_default_common_beam_serves_users_that_are_apart():
    channel = ml.RayleighChannel([np.diag(gains) for gains in 3 * np.eye(3)])
    assert abs(ml.design(Multicast(), channel, 0).common_beams[:, 0]) ** 2 == approx([1 / 3] * 3)
    (point,) = run(channel, Multicast(), 10, 20_000)
    assert point.sum_rate == approx(2.9065, abs=2 * point.sum_rate_ci95)  # e^0.1 E1(0.1) / ln 2


@pytest.mark.parametrize("scheme", [Split(), Rich(), Multicast(), Described(powers=[0.01] * 7)])
def test_check_passes(scheme):
    assert ml.testing.check(scheme) is None


@pytest.mark.parametrize("optimize", [False, True])
def test_a_common_stream_that_is_never_sent(optimize):
    class Forgetful(Split):
        def transmit(self, frame):
            yield frame.beams[0] @ frame.symbols[0]

    with pytest.raises(ml.InputError, match="Forgetful declares the stream common1, but never"):
        run(usual(), {"type": Forgetful, "optimize": optimize}, 10, 10)


@pytest.mark.parametrize("scheme", [MAT(), MAT(receiver="lmmse"), Split(powers=(3, 3, 19))])
def test_llrs_mean_what_they_say(scheme):
    options = {"modulation": "qpsk", "trace_frames": "all", "out": "t.h5"}
    trace = run(ml.ExponentialChannel(2, 0.5, (0, 3)), scheme, 14, 20_000, **options).trace()
    llr = trace.llr()
    assert trace.llr([7, 2]) == approx(llr[[7, 2]]) and trace.llr(5) == approx(llr[5])
    wrong, claimed = (llr < 0) != trace["bits"], 1 / (1 + np.exp(abs(llr).clip(max=50)))
    # QPSK interference has lighter tails than the Gaussian that the LLRs take it for.
    for sure in (abs(llr) > 5, abs(llr) > 10):
        assert (
            sure.sum() > 1000
            and wrong[sure].sum() <= claimed[sure].sum() + 4 * claimed[sure].sum() ** 0.5
        )


def test_a_subclass_of_a_general_receiver_is_not_taken_to_decode_common_streams():
    class ByUser(ml.Lmmse):
        def rate(self, view):
            heard = abs(view.gains[:, 0]) ** 2
            return np.log2(1 + heard[view.user] / (1 + heard[1 - view.user]))

    class Boastful(ml.Lmmse):
        decodes_common = True

        def rate(self, view):
            return super().rate(view) * (3 if view.own == view.layout.common else 1)

    mine, usual = run(
        close(), [Split(receiver=r, powers=(1, 1, 998)) for r in (ByUser(), "lmmse")], 30, 99
    )
    assert mine.sum_rate == approx(usual.sum_rate)
    with pytest.raises(ml.ComponentError, match="Boastful.rate exceeds"):
        ml.testing.check(Boastful())


@pytest.mark.parametrize("base", [Split, RSMA])
@pytest.mark.parametrize("streams", [(1, 0), 0])
def test_rate_splitting_becomes_noma_or_multicast_by_its_streams_alone(base, streams):
    scheme = type("Fewer", (base,), {"streams": streams})()
    trace = run(close(), scheme, 20, 200, out="t.h5").trace()
    point, design, h = trace.point, trace.point.design(), trace["channel"][:, 0]
    common = abs(h.conj() @ design.common_beams[:, 0]) ** 2 * design.powers[-1]
    private = np.zeros(common.shape)
    if streams:
        private = abs(h.conj() @ design.beams[0, :, 0]) ** 2 * design.powers[0]
    expected = np.log2(1 + common / (1 + private)).mean(axis=0).min()
    assert point.sum_rate == approx(expected + np.log2(1 + private[:, 0]).mean())
