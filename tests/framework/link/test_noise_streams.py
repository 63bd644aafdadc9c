"""Noise streams: Gaussian signals that spend power, and that nobody decodes."""

import attrs
import numpy as np
import pytest
from scipy.special import ndtr

import misolink as ml
from misolink.analysis import describe_frame, link_budget, redetect, verify
from misolink.signals.chunks import join_chunks
from misolink.signals.transmission import BeamTerm, Transmission


def fractions(*values):
    return {"type": "fractions", "values": values}


class Jamming(ml.Scheme):
    """MRT to user A, and noise in the null space of its channel."""

    delay, streams, noise_streams = 0, (1, 0), 4

    def transmit(self, frame):
        h = frame.channel(0, 0)
        beam = h / np.linalg.norm(h, axis=0)
        null = np.eye(4)[..., None] - beam[:, None] * beam.conj()
        yield beam * frame.symbols[0] + null @ frame.noise


class Distorted(ml.Scheme):
    """Noise on each antenna, beside a common stream, a relay and a conjugated slot."""

    slots, common_streams, precoder = 3, 1, "dominant"

    def layout(self, users, antennas):
        return attrs.evolve(super().layout(users, antennas), noise_streams=antennas)

    def transmit(self, frame):
        private = sum(w @ s for w, s in zip(frame.beams, frame.symbols, strict=True))
        x = private + 3 * frame.common_beams @ frame.common + 0.2 * frame.noise
        yield x
        yield frame.antenna(0) * frame.heard(0, 0, frame.beams[1] @ frame.symbols[1] + frame.noise)
        yield x.conj()


class Flooded(ml.Scheme):
    """One stream and one noise stream on the same antenna."""

    streams, noise_streams = (1, 0), 1

    def transmit(self, frame):
        yield frame.antenna(0) * (frame.symbols[0][0] + frame.noise[0])


def run(channel, scheme, snr_db, frames, parts=None, **options):
    simulator = ml.Simulator(channel, scheme, seed=5, **(parts or {}))
    return simulator.run(snr_db, frames, progress=False, **options)


def test_secrecy_rates_with_artificial_noise(tmp_path):
    """The references are means over i.i.d. channels of the expressions below."""
    frames = 20_000
    scheme = Jamming(allocator=fractions(3, 1, 1, 1, 1))
    results = run(ml.ExponentialChannel(4, 0), scheme, 20, frames, out=tmp_path / "run.h5")
    point, trace = results[0], results.trace()
    assert point.layout.power_names == ("A1", "noise1", "noise2", "noise3", "noise4")
    assert point.design(0).powers == pytest.approx([50] + [50 / 3] * 4)
    assert point.power == pytest.approx(100)

    a, b = trace["channel"][:, 0].swapaxes(0, 1)
    gain = (abs(a) ** 2).sum(axis=1)
    along = abs((b.conj() * a).sum(axis=1)) ** 2 / gain
    across = (abs(b) ** 2).sum(axis=1) - along
    leaked = np.log2(1 + 50 * along / (1 + 50 / 3 * across))
    rate = trace["rates"][:, 0]
    assert rate == pytest.approx(np.log2(1 + 50 * gain))
    secrecy = np.maximum(rate - leaked, 0)
    for values, expected in (rate, 7.465), (leaked, 0.999), (secrecy, 6.466), (secrecy < 4, 0.025):
        assert values.mean() == pytest.approx(expected, abs=4 * values.std() / frames**0.5)

    # B's samples hold the noise streams, and A's do not.
    heard = abs(trace["received"][:, 0]) ** 2 / (1 + 50 * np.c_[gain, along + across / 3])
    assert heard.mean(axis=0) == pytest.approx([1, 1], abs=4 / frames**0.5)
    assert link_budget(trace).before.interference[0, 0] < 1e-20


@pytest.mark.parametrize("modulation", ["gaussian", "qpsk"])
def test_noise_interferes_and_stays_gaussian(tmp_path, modulation):
    frames = 10_000
    scheme = Flooded(allocator=fractions(0.75, 0.25))
    options = {"modulation": modulation, "out": tmp_path / "run.h5"}
    results = run(ml.ExponentialChannel(2, 0), scheme, 20, frames, **options)
    trace = results.trace()
    gain = abs(trace["channel"][:, 0, 0, 0]) ** 2
    sinr = 75 * gain / (1 + 25 * gain)
    assert trace["sinr"] == pytest.approx(sinr[:, None])
    assert trace["rates"][:, 0] == pytest.approx(np.log2(1 + sinr))
    fourth = abs(trace.read("noise_symbols", noise_stream="noise1")) ** 4
    assert fourth.mean() == pytest.approx(2, abs=4 * (20 / frames) ** 0.5)
    if modulation == "qpsk":  # noise of constant modulus would cause almost no errors
        expected = ndtr(-np.sqrt(sinr)).mean()
        assert trace["bit_errors"].mean() / 2 == pytest.approx(
            expected, abs=4 * (expected / frames) ** 0.5
        )


def test_messages_keep_their_draws(tmp_path):
    class Quiet(Flooded):
        noise_streams = 0

        def transmit(self, frame):
            yield frame.antenna(0) * frame.symbols[0][0]

    results = run(ml.ExponentialChannel(2, 0), [Flooded(), Quiet()], 9, 20, out=tmp_path / "run.h5")
    noisy, quiet = results.traces
    assert np.array_equal(noisy["symbols"], quiet["symbols"])
    assert "noise_symbols" not in quiet.datasets


@pytest.mark.parametrize(
    ("parts", "options"),
    [
        ({}, {}),
        ({"receiver_csi": ml.Pilots(4, block=40)}, {"modulation": "16qam", "outage": 0.5}),
        ({}, {"modulation": "qpsk", "code": ml.LdpcCode(rate=0.3, symbols=100)}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*the channel changes between")
def test_traces_are_audited_and_detected_again(tmp_path, parts, options):
    path = tmp_path / "run.h5"
    scheme = Distorted(powers=[2, 2, 2, 1, 1])
    channel = ml.ExponentialChannel(2, 0.5)
    results = run(channel, scheme, 20, 200, parts, out=path, **options)
    assert verify(path).problems == []
    trace = ml.load(path).trace()
    assert trace.point.layout == results[0].layout
    assert trace["sinr"].shape == (200, 3)
    assert redetect(trace, "mmse-sic").sum_rate == pytest.approx(results[0].sum_rate)
    assert "noise2" in describe_frame(trace, 0)
    assert "noise1" not in str(results)


def test_adaptation_allows_for_the_noise():
    """The SINR is below 3, so no code carries 2 bits, whatever the SNR."""
    scheme = Flooded(allocator=fractions(0.75, 0.25))
    code = ml.LdpcCode(symbols=200)
    (point,) = run(ml.ExponentialChannel(1, 0), scheme, 40, 2000, modulation="adaptive", code=code)
    assert len(point.mcs) == 1
    assert 1 < point.throughput < 2


def test_the_optimiser_says_that_it_turns_noise_off():
    with pytest.warns(ml.InputWarning, match="turned off the noise streams of Flooded"):
        design = ml.design(ml.Optimized(Flooded()), ml.ExponentialChannel(2, 0), 10)
    assert design.powers == pytest.approx([10, 0], abs=0.01)


def test_a_layout_must_not_lose_declared_noise():
    class Lost(Flooded):
        def layout(self, users, antennas):
            return ml.Layout(1, (1, 0))

    with pytest.raises(ml.InputError, match="Lost declares noise_streams"):
        run(ml.ExponentialChannel(2, 0), Lost(), 10, 10)


def test_chunks_of_frames_keep_the_noise_streams():
    chunk = Transmission([[BeamTerm(np.ones(1), {0: 1, 1: 1})]], 2, 1, 3, noise_streams=1)
    assert join_chunks([chunk, chunk]).active.shape == (1, 6)


def test_metrics_see_the_noise_streams():
    class Cancelled(ml.Metric):
        def values(self, block):
            message, noise = abs(block.gains(0)[:, 0]) ** 2
            return [
                block.information(0, ["A1"]) - np.log2(1 + message / (1 + noise)),
                block.information(0, ["A1"], cancelled=["noise1"]) - np.log2(1 + message),
                message - 3 * noise,
            ]

    scheme = Flooded(allocator=fractions(0.75, 0.25))
    (point,) = run(ml.ExponentialChannel(2, 0), scheme, 20, 50, metrics=[Cancelled()])
    assert point.metric("Cancelled").value == pytest.approx([0, 0, 0], abs=1e-9)
