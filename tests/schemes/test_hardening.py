"""The use-and-then-forget bound."""

from pathlib import Path

import numpy as np
import pytest
from scipy.special import gammaln

import misolink as ml
from misolink_schemes import Hardening


class SumOfBounds(Hardening):
    def summary(self, means):
        return super().summary(means).sum()


IID = ml.ExponentialChannel(64, 0, users=8)
UNEQUAL = ml.ExponentialChannel(64, 0, users=8, gain_db=[0] * 4 + [-10] * 4)
RING = ml.OneRingChannel(32, angle_deg=(-30, -10, -20, 40), spread_deg=10)


@pytest.mark.parametrize(
    ("channel", "pilots", "scheme", "expected"),
    [
        (IID, 8, "mrt", 23.95),
        (IID, 8, "zf", 38.21),
        (UNEQUAL, 4, "mrt", 4.77),
        (RING, 4, "rzf", 14.97),
        (RING, 2, "rzf", 12.14),
    ],
)
def test_reference_values(channel, pilots, scheme, expected):
    """They are good to 0.03. Draw MMSE estimates in NumPy, and average the gains h_k^H w_s."""
    simulator = ml.Simulator(channel, scheme, seed=1, current_csit=ml.UplinkPilots(pilots, 0))
    found = simulator.run(10, 2000, metrics=SumOfBounds(), progress=False)[0].metric("SumOfBounds")
    assert found.value == pytest.approx(expected, abs=0.03 + 1.5 * found.ci95)


def test_mrt_has_its_closed_form():
    """The gain is sqrt(P / K) ||h||, and each other stream adds the power P / K."""
    simulator = ml.Simulator(ml.ExponentialChannel(8, 0, users=5), "mrt", seed=1)
    found = simulator.run(10, 4000, metrics="hardening")[0].metric("hardening")
    mean_norm = np.exp(gammaln(8.5) - gammaln(8))
    expected = np.log2(1 + 2 * mean_norm**2 / (1 + 2 * (8 - mean_norm**2) + 2 * 4))
    assert (abs(found.value - expected) < 2 * found.ci95).all()


@pytest.mark.parametrize(
    ("scheme", "words"), [("amat", "one slot"), ("rsma", "common"), ("noma", "common")]
)
def test_other_frames_are_refused_before_the_run(scheme, words):
    simulator = ml.Simulator(ml.ExponentialChannel(4, 0.5), scheme)
    with pytest.raises(ml.InputError, match=f"metric 'hardening' does not fit .*{words}"):
        simulator.run(10, metrics="hardening", out="run.h5")
    assert not list(Path().glob("run.h5*"))
