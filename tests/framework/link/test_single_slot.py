"""The closed form for one slot, against a dense computation and against the general receivers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import misolink as ml
from misolink.arrays import complex_normal, matrix_power
from misolink_schemes import zero_forcing


class Plain(ml.MmseSic):
    """The same receiver, which as a subclass goes through the decoding schedule step by step."""


class Scheduled(ml.Scheme):
    """Serves the strongest few users on their reports, beneath two layers."""

    delay = 0
    common_streams = ("ABC", ml.Common("AB", owner="B"))
    served = ml.option(default=1)

    def transmit(self, frame):
        h = np.array([frame.channel(user, 0) for user in range(len(frame.symbols))])
        norms = np.linalg.norm(h, axis=1)
        chosen = norms >= np.sort(norms, axis=0)[-self.served]
        private = sum(chosen[k] / norms[k] * h[k] * s for k, s in enumerate(frame.symbols))
        yield private + frame.common_beams @ frame.common


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(3, 12), st.integers(2, 5), st.integers(1, 3), st.booleans())
def test_the_closed_form_gives_the_rates_of_the_general_receiver(users, antennas, served, pilots):
    powers = np.linspace(0.1, 0.5, users + 2)
    schemes = [
        Scheduled(served=served, powers=powers, receiver=receiver, label=label)
        for label, receiver in (("fast", "mmse-sic"), ("plain", Plain()))
    ]
    channel = ml.ExponentialChannel(antennas, 0.6, users=users)
    csi = ml.Pilots(antennas, 50) if pilots else "exact"
    fast, plain = ml.Simulator(channel, schemes, seed=1, receiver_csi=csi).run(10, 60)
    assert fast.private_rates == approx(plain.private_rates, abs=1e-12)
    assert fast.decodable_rates == approx(plain.decodable_rates, abs=1e-12)


@pytest.mark.parametrize("snr_db", [10, 120])
def test_many_users_have_the_dense_rates_of_zero_forcing(snr_db):
    simulator = ml.Simulator(ml.ExponentialChannel(12, 0.3, users=9), "zf", seed=1)
    trace = simulator.run(snr_db, 20, out="zf.h5").trace()
    for h, rates in zip(trace["channel"][:, 0], trace["rates"], strict=True):
        gains = 1 / np.linalg.inv(h.conj() @ h.T).diagonal().real
        assert rates == approx(np.log2(1 + 10 ** (snr_db / 10) / 9 * gains), rel=1e-7)


def test_one_singular_frame_leaves_the_others_alone():
    h = complex_normal(np.random.default_rng(1), 6, 8, 5)
    sound = zero_forcing(h)
    h[1, :, 2] = h[0, :, 2]
    h[3, :, 4] = 0
    beams = zero_forcing(h)
    assert beams[..., [0, 1, 3]] == approx(sound[..., [0, 1, 3]])
    assert np.linalg.norm(beams, axis=1) == approx(1)


def test_normal_draws_follow_the_box_muller_formula():
    uniform = np.random.default_rng(2).random((50, 2, 400))
    expected = np.sqrt(-np.log(1 - uniform[:, 0])) * np.exp(2j * np.pi * uniform[:, 1])
    assert abs(complex_normal(np.random.default_rng(2), 50, 400) - expected).max() < 1e-14


def test_the_power_of_a_diagonal_matrix_is_taken_on_its_range():
    diagonal = np.diag([4.0, 0, 1e-30, 9])
    assert matrix_power(diagonal[None], -0.5)[0] == approx(np.diag([1 / 2, 0, 0, 1 / 3]))
