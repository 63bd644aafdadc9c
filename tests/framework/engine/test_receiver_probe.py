"""The warning about a receiver that mixes the frames of a block."""

import warnings

import numpy as np
import pytest

import misolink as ml
from cases import run, usual


class Hardening(ml.Lmmse):
    """Knows only the mean of its gain, which it takes from the block."""

    def rate(self, view):
        wanted = abs(view.gains[view.own[0], 0].mean()) ** 2
        heard = (abs(view.gains) ** 2).sum(axis=(0, 1)).mean()
        return np.full(view.frames, np.log2(1 + wanted / (1 + heard - wanted)))


class RunningMean(ml.Lmmse):
    def rate(self, view):
        return super().rate(view).cumsum() / np.arange(1, view.frames + 1)


class MeanSinr(ml.Lmmse):
    def rate(self, view):
        return ml.Lmmse().rate(view)

    def detect(self, view):
        found = super().detect(view)
        return ml.Detection(found.sinr * 0 + found.sinr.mean(), found.weights)


class Matched(ml.Receiver):
    def detect(self, view):
        return view.combine(view.gains[view.own])


class Dithered(ml.Receiver):
    def detect(self, view):
        weights = view.gains[view.own]
        return view.combine(weights * np.random.default_rng().uniform(0.1, 1, weights.shape))


class OnSamples(ml.Receiver):
    """Trusts a frame less where its samples are large."""

    def detect(self, view):
        found = ml.Lmmse().detect(view)
        return ml.Detection(found.sinr / (1 + abs(view.samples[0])), found.weights)


class NeedsQam(ml.Lmmse):
    def rate(self, view):
        return ml.Lmmse().rate(view)

    def detect(self, view):
        found = super().detect(view)
        estimates = np.einsum("stf,tf->sf", found.weights.conj(), view.samples)
        decided = view.modulation.points[view.modulation.decide(estimates)]
        return ml.Detection(found.sinr, estimates=decided)


def mixing_warnings(scheme, receiver, snr_db, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run(usual(), {"type": scheme, "receiver": receiver}, snr_db, 20, **options)
    return [str(each.message) for each in caught if "mixes frames" in str(each.message)]


@pytest.mark.parametrize("snr_db", [-30, [10, 60]])
@pytest.mark.parametrize(
    ("receiver", "quantity"), [(Hardening, "rate"), (RunningMean, "rate"), (MeanSinr, "SINR")]
)
def test_a_mean_over_frames_gets_one_warning(receiver, quantity, snr_db):
    (text,) = mixing_warnings("zf", receiver(), snr_db)
    assert text.startswith(f"{receiver.__name__} mixes frames: the {quantity} ")


@pytest.mark.parametrize("modulation", ["gaussian", "qpsk"])
@pytest.mark.parametrize("receiver", [Matched(), Dithered(), OnSamples(), NeedsQam(), "cancel"])
def test_a_receiver_that_works_frame_by_frame_gets_none(receiver, modulation):
    assert mixing_warnings("amat", receiver, 30, modulation=modulation) == []
