"""Cases in which a search may go wrong without a sign."""

import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import run, usual
from frames import Split
from misolink_schemes import SBF, zero_forcing


def test_design_samples_keep_the_correlation_in_time():
    class Extrapolating(ml.Scheme):
        history = 4

        def transmit(self, frame):
            taps = dict(zip((-1, -2, -3, -4), (4, -6, 4, -1), strict=True))
            guesses = [sum(t * frame.channel(k, s) for s, t in taps.items()) for k in (0, 1)]
            yield sum(w * s for w, s in zip(zero_forcing(guesses), frame.symbols, strict=True))

    channel = ml.ExponentialChannel(3, 0, doppler_hz=20, slot_seconds=1e-3, spectrum="jakes")
    tuned = Extrapolating(allocator={"type": "ergodic", "frames": 200})
    equal, optimised = run(channel, [Extrapolating(), tuned], 40, 2000)
    assert optimised.sum_rate >= equal.sum_rate - 1e-9 and equal.sum_rate > 24


def test_a_users_receiver_ranks_the_designs():
    class Deaf(ml.Receiver):
        """It gets next to nothing of a private stream."""

        decodes_common = False

        def detect(self, view):
            return view.combine(view.gains[view.own])

        def rate(self, view):
            return 0.01 * super().rate(view)

    corner = Split(receiver=Deaf(), powers=[0, 0, 100])
    with pytest.warns(ml.InputWarning, match="differs from that of the receiver Deaf"):
        tuned, by_hand = run(
            usual(), [ml.Optimized(Split(receiver=Deaf()), frames=200), corner], 20, 2000
        )
    assert tuned.sum_rate > by_hand.sum_rate - 1e-9


@pytest.mark.parametrize("gain_db", [-35, -50])
def test_max_min_serves_a_far_user(gain_db):
    channel = ml.ExponentialChannel(3, 0.8, (1, 3), gain_db=(gain_db, 0))
    (point,) = run(channel, ml.Optimized(SBF(), objective="max-min", frames=200), 10, 10_000)
    strongest_mode = np.linalg.eigvalsh(channel.covariances()[0])[-1]
    alone = 10 * strongest_mode / np.log(2)  # the far user's rate with all the power, at low SNR
    assert point.user_rates.min() == approx(alone, rel=0.06)


class Tilted(ml.Scheme):
    """The beam of A is that of the precoder, tilted by a gain towards antenna 0."""

    precoder, power_names = "dominant", ("A1", "B1", "tilt")

    def tilted(self, frame):
        return frame.beams[0, :, 0] + frame.gain("tilt") * frame.antenna(0)

    def transmit(self, frame):
        yield self.tilted(frame) * frame.symbols[0][0] + frame.beams[1] @ frame.symbols[1]


class InPlace(Tilted):
    def tilted(self, frame):
        beam = alias = frame.beams[0, :, 0] * 1
        alias += frame.gain("tilt") * frame.antenna(0)
        return beam


class MemoryOrder(Tilted):
    def tilted(self, frame):
        both = np.stack([super().tilted(frame), frame.beams[1, :, 0]]).T
        return both.ravel("K")[:4]


class UnusedInfinity(Tilted):
    def tilted(self, frame):
        with np.errstate(all="ignore"):
            return np.where(np.ones(4) > 0, super().tilted(frame), frame.beams[0, :, 0] / 0)


def test_one_frame_is_tuned_alike_however_it_is_written():
    kinds = Tilted, InPlace, MemoryOrder, UnusedInfinity
    schemes = [Tilted(), *(ml.Optimized(kind(), frames=100) for kind in kinds)]
    start, plain, *others = run(usual(), schemes, 20, 4000).sum_rate
    assert others == approx([plain] * 3, abs=0.03) and plain > start + 1
