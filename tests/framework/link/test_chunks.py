"""A large block is processed in chunks of frames, which changes no result."""

from unittest import mock

import numpy as np
import pytest

import misolink as ml
from misolink.link import large_draws
from misolink.metrics.curve import SUMMED, BlockSums
from misolink.signals import transmitter
from misolink.signals.chunks import join_chunks
from misolink.signals.transmission import BeamTerm, Transmission
from misolink_schemes import RSWMMSE, SBF

NOISY = {"type": "noisy", "error": 0.1}
JAKES = {"doppler_hz": 20, "slot_seconds": 1e-3, "spectrum": "jakes"}


class Averaging(ml.Scheme):
    """Matched filters on the mean of all past reports, whose power varies."""

    history, slots, streams = 40, 2, (1, 1)

    def transmit(self, frame):
        past = range(-self.history, 0)
        beams = [sum(frame.channel(user, slot) for slot in past) for user in (0, 1)]
        yield beams[0] * frame.symbols[0][0] + beams[1] * frame.symbols[1][0]
        yield frame.antenna(0) * frame.heard(user=1, slot=0) / 30


class Unread(SBF):
    history = 40


@pytest.fixture
def chunked(monkeypatch):
    """Give a function that makes chunks small, and returns the list of their lengths."""

    def shrink(values):
        lengths = []

        def noted(chunks):
            lengths.extend(chunk.frames for chunk in chunks)
            return join_chunks(chunks)

        monkeypatch.setattr("misolink.signals.deferred.CHUNK_VALUES", values)
        monkeypatch.setattr("misolink.signals.chunks.SAMPLE_VALUES", values)
        monkeypatch.setattr(transmitter, "join_chunks", noted)
        return lengths

    return shrink


def assert_same(found, expected):
    for name in ("powers", "mcs", *SUMMED):
        own, other = (getattr(results[0].curve, name) for results in (found, expected))
        np.testing.assert_allclose(own, other, rtol=1e-7, atol=1e-9, err_msg=name)


@pytest.mark.parametrize(
    ("fading", "csi", "options"),
    [
        (
            JAKES,
            {"feedback": NOISY, "receiver_csi": {"type": "pilots", "symbols": 2, "block": 50}},
            {},
        ),
        ({"time_correlation": (0.9, 0.5)}, {"feedback": {"type": "rvq", "bits": 4}}, {}),
        ({"coherence_slots": 7}, {"feedback": {"type": "uplink", "symbols": 2}}, {}),
        ({}, {}, {"modulation": "16qam"}),
    ],
)
@pytest.mark.filterwarnings("ignore::misolink.InputWarning", "ignore::misolink.PowerWarning")
def test_a_long_history_gives_the_same_sums_and_traces(chunked, monkeypatch, fading, csi, options):
    monkeypatch.setattr("misolink.engine.designing.power_has_finite_mean", lambda *_: True)
    channel = ml.ExponentialChannel(2, 0.5, **fading)
    simulator = ml.Simulator(channel, Averaging(powers=(1, 2)), seed=1, **csi)
    expected = simulator.run(10, 150, out="whole.h5", trace_frames=70, **options)
    lengths = chunked(42 * 4 * 60)
    found = simulator.run(10, 150, out="chunked.h5", trace_frames=70, **options)
    assert lengths[-3:] == [60, 60, 30]
    assert_same(found, expected)
    for name in expected.trace().datasets:
        np.testing.assert_allclose(found.trace()[name], expected.trace()[name], atol=1e-7)


@pytest.mark.parametrize("fading", [JAKES, {}])
@pytest.mark.parametrize("first", [0, 40])
def test_design_samples_are_adjusted_as_a_whole(chunked, fading, first):
    def sample():
        channel = ml.ExponentialChannel(3, 0.8, **fading)
        seen = []

        class Looking(ml.PowerAllocator):
            def powers(self, context, beams):
                seen.append(context.sample(200).channels[first:])
                return np.ones(2)

        ml.design(Unread(allocator=Looking()), channel, 10)
        return seen[0]

    expected = sample()
    chunked(41 * 6 * 70)
    np.testing.assert_allclose(sample(), expected, atol=1e-8)


def test_a_history_that_is_not_read_is_not_drawn(chunked, monkeypatch):
    simulator = ml.Simulator(ml.ExponentialChannel(2, 0.5, **JAKES), Unread(), seed=1)
    expected = simulator.run(10, 200, modulation="qpsk")
    chunked(41 * 4 * 30)
    instants = []
    monkeypatch.setattr(large_draws, "require_channels", lambda shape: instants.append(shape))
    assert_same(simulator.run(10, 200, modulation="qpsk"), expected)
    assert (1, 2, 2, 200) in instants and (41, 2, 2, 200) not in instants


class Turns(ml.Scheme):
    """A common stream in several slots. User B is sent to in few frames."""

    slots, streams, common_streams, delay = 3, (1, 1), 1, 0

    def transmit(self, frame):
        strong = abs(frame.channel(1, 0)[0]) > 2
        yield frame.antenna(0) * frame.symbols[0][0] + frame.common_beams @ frame.common
        yield frame.antenna(1) * frame.symbols[0][0]
        yield frame.antenna(1) * (frame.symbols[1][0] * strong)

    def design(self, context):
        return ml.Design(np.zeros((2, 2, 0)), [4, 4, 4], shares=[1, 0])


class Received(ml.Metric):
    def values(self, block):
        return (abs(block.gains(0)) ** 2).sum(axis=(0, 1))


LDPC = {"type": "nr-ldpc", "symbols": 50, "rate": 0.5}
PILOTS = {"type": "pilots", "symbols": 2, "block": 50}


@pytest.mark.parametrize(
    ("csi", "options"),
    [
        ({}, {"outage": 0.5, "metrics": ["sinr", "evm", Received()]}),
        ({"receiver_csi": PILOTS, "current_csit": NOISY}, {"modulation": "16qam"}),
        ({"code": LDPC}, {"modulation": "qpsk"}),
        ({"code": LDPC | {"fades": 5}}, {"modulation": "qpsk"}),
    ],
)
@pytest.mark.filterwarnings("ignore::misolink.InputWarning", "ignore::misolink.PowerWarning")
def test_many_slots_give_the_same_sums_and_traces(chunked, monkeypatch, csi, options):
    monkeypatch.setattr("misolink.engine.designing.power_has_finite_mean", lambda *_: True)
    simulator = ml.Simulator(ml.ExponentialChannel(2, 0.5), Turns(), seed=1, **csi)
    expected = simulator.run(10, 200, out="whole.h5", trace_frames=100, **options)
    chunked(3 * 4 * 55)
    of_chunks = mock.Mock(wraps=BlockSums.of_chunks)
    monkeypatch.setattr(BlockSums, "of_chunks", of_chunks)
    found = simulator.run(10, 200, out="chunked.h5", trace_frames=100, **options)
    assert len(of_chunks.call_args.args[0]) == 4
    assert_same(found, expected)
    for name in expected.trace().datasets:
        np.testing.assert_allclose(found.trace()[name], expected.trace()[name], atol=1e-7)


def test_many_channel_samples_give_the_same_sums(chunked):
    scheme = RSWMMSE(samples=16, iterations=1)
    simulator = ml.Simulator(ml.ExponentialChannel(2, 0.5), scheme, seed=1, current_csit=NOISY)
    expected = simulator.run(10, 101, modulation="qpsk")
    lengths = chunked(16 * 4 * 50)
    assert_same(simulator.run(10, 101, modulation="qpsk"), expected)
    assert lengths[-3:] == [50, 50, 1]


@pytest.mark.parametrize("seed", range(10))
def test_chunks_with_different_terms_are_joined(seed):
    rng = np.random.default_rng(seed)

    def weights(frames):
        streams = rng.choice(3, rng.integers(1, 3), replace=False).tolist()
        return {
            stream: rng.choice([1.0, 2.0], frames if rng.integers(2) else None)
            for stream in streams
        }

    def chunk(frames):
        def term():
            shape = (2, frames) if rng.integers(2) else (2,)
            return BeamTerm(rng.choice([1, 1j], shape), weights(frames))

        slots = [[term() for _ in range(rng.integers(4))] for _ in range(2)]
        return Transmission(slots, 3, 2, frames, [weights(frames)])

    chunks = [chunk(frames) for frames in (4, 2, 1)]
    joined = join_chunks(chunks)
    symbols = rng.normal(size=(3, 1))
    for name in ("signal", "descriptions"):
        expected = np.concatenate([getattr(each, name)(symbols) for each in chunks], axis=-1)
        np.testing.assert_allclose(getattr(joined, name)(symbols), expected, atol=1e-12)
    np.testing.assert_allclose(joined.power, np.concatenate([each.power for each in chunks]))
