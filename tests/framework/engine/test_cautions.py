"""Warnings of settings that may mislead. Any other warning fails a test."""

import pytest

import misolink as ml
from cases import run, usual

OUTDATED = {"type": "zf", "csit": "outdated"}
RICIAN = ml.RicianChannel(4, (-20, 30), 3)
NOISY = ml.NoisyFeedback(0.2)


@pytest.mark.parametrize(
    ("channel", "scheme", "known", "message"),
    [
        (usual(), "alamouti", {}, "Alamouti: the channel changes"),
        (usual(coherence_slots=3), "alamouti", {}, "Alamouti: the channel changes"),
        (usual(coherence_slots=10), OUTDATED, {}, "ZF: .* from an earlier block"),
        (usual(coherence_slots=2), "sbf", {"receiver_csi": ml.Pilots(4, 50)}, "more pilots than"),
        (RICIAN, "zf", {"current_csit": NOISY}, "ZF: .* line of sight"),
        (RICIAN, OUTDATED, {"feedback": NOISY}, "ZF: .* line of sight"),
        (usual(doppler_hz=50, slot_seconds=1e-3), OUTDATED, {"delay": 9}, "without spectrum"),
    ],
)
def test_a_misleading_setting_is_warned_of_once(channel, scheme, known, message):
    with pytest.warns(ml.InputWarning, match=message) as caught:
        run(channel, scheme, 20, 10, sweep={"gain_db": [0, -1]}, **known)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("channel", "scheme", "known"),
    [
        (usual(coherence_slots=2), "alamouti", {}),
        (usual(time_correlation=1), "alamouti", {}),
        (usual(coherence_slots=10), "zf", {}),
        (usual(time_correlation=0.9), OUTDATED, {}),
        (usual(coherence_slots=5), "sbf", {"receiver_csi": ml.Pilots(4, 50)}),
        (RICIAN, "sbf", {"current_csit": NOISY, "feedback": NOISY}),
        (RICIAN, "zf", {"feedback": NOISY}),
        (ml.RicianChannel(4, (-20, 30), 0), "zf", {"current_csit": NOISY}),
    ],
)
def test_its_harmless_neighbours_are_not(channel, scheme, known):
    run(channel, scheme, 20, 10, **known)
