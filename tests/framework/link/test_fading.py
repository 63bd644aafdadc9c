"""What a run finds out about a channel's structure in time."""

import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import near, run
from misolink.link.fading import Fading
from misolink.link.streams import RandomStreams

TIMES = (-1, 0)


def recording_of(model, frames):
    """Return frames of two slots, drawn from a model."""
    h = model.draw(np.random.default_rng(0), np.arange(2), frames)
    return ml.RecordedChannel(h.transpose(3, 0, 1, 2).reshape(-1, *h.shape[1:3]))


@pytest.mark.parametrize("correlation", [0, 0.6, -0.9])
def test_a_recording_has_the_memory_of_its_model(correlation):
    frames = 4000
    model = ml.ExponentialChannel(3, 0.5, (0, 2), time_correlation=correlation)
    fading = Fading(recording_of(model, frames), RandomStreams(1, 0))
    change = fading.change(TIMES, 0, 1)
    assert change.correlation == approx([correlation] * 2, abs=4 / np.sqrt(frames))
    assert change.line_of_sight is None and fading.has_memory(TIMES) == bool(correlation)
    earlier, later = fading.sample(TIMES, frames, 0)
    assert np.mean(later * earlier.conj()) == approx(correlation, abs=4 / np.sqrt(frames))


def test_a_recording_has_the_line_of_sight_of_its_model():
    frames = 4000
    model = ml.RicianChannel(3, (-30, 20), 3, time_correlation=0.5)
    change = Fading(recording_of(model, frames), RandomStreams(1, 0)).change(TIMES, 0, 1)
    steering = np.exp(-1j * np.pi * np.outer(np.sin(np.radians([-30, 20])), range(3)))
    assert change.line_of_sight.now[..., 0] == approx(0.75**0.5 * steering, abs=4 / frames**0.5)
    assert change.correlation == approx([0.5, 0.5], abs=4 / frames**0.5)


def test_wmmse_on_a_long_recording_has_the_rate_of_its_model():
    model = ml.ExponentialChannel(3, 0, time_correlation=0.99)
    scheme = {"type": "wmmse", "csit": "outdated", "iterations": 3, "samples": 8}
    (modelled,) = run(model, scheme, 20, 500)
    (recorded,) = run(recording_of(model, 2000), scheme, 20, 500)
    allowed = 4 / 1.96 * np.hypot(modelled.sum_rate_ci95, recorded.sum_rate_ci95)
    assert recorded.sum_rate == approx(modelled.sum_rate, abs=allowed)


def drops(inner_options, **attributes):
    class Drops(ml.Channel):
        geometries, random_geometries = 2, False

        def geometry(self, index, rng):
            return ml.ExponentialChannel(2, 0, users=1, **inner_options)

    return type("Drops", (Drops,), attributes)()


def test_blocks_that_stand_beside_a_geometry_method_hold_in_each_geometry():
    (point,) = run(drops({}, coherence_slots=2), "alamouti", 20, 3000)
    assert near(point, 6.282)  # the mean of log2(1 + 50 |h|^2), with two i.i.d. antennas


@pytest.mark.parametrize(
    ("inner", "outer"),
    [
        ({"coherence_slots": 4}, {"coherence_slots": 2}),
        ({"time_correlation": 0.5}, {"coherence_slots": 2}),
        ({}, {"time_correlation": 0.9}),
    ],
)
def test_a_setting_that_a_geometry_does_not_take_is_named(inner, outer):
    with pytest.warns(ml.InputWarning, match=f"Drops.{next(iter(outer))} has no effect"):
        run(drops(inner, **outer), "tdma", 10, 10)
