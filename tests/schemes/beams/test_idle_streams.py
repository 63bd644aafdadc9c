"""A stream that the WMMSE iteration has turned off sends nothing."""

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

import misolink as ml
from cases import run
from misolink_schemes import weighted_mmse


def stream_rates(samples, beams):
    """In nats, shape (streams, frames). The last stream is the common one."""
    users = samples.shape[1]
    heard = abs(np.einsum("skmf,jmf->skjf", samples.conj(), beams)) ** 2
    own = np.einsum("skkf->skf", heard[:, :, :users])
    noise = 1 + np.einsum("skjf,kj->skf", heard[:, :, :users], 1 - np.eye(users))
    common = np.log1p(heard[:, :, users] / (noise + own)).mean(axis=0).min(axis=0)
    return np.vstack([np.log1p(own / noise).mean(axis=0), common])


@pytest.mark.parametrize("snr_db", [-60, 0, 15, 50])
@pytest.mark.parametrize(("users", "samples"), [(2, 1), (4, 1), (4, 8)])
def test_every_stream_that_is_sent_carries_some_rate(users, samples, snr_db):
    draws = np.random.default_rng(1).standard_normal((samples + 1, users, 4, 40, 2)) @ [1, 1j]
    h, budget = draws[0] + 0.2 * draws[1:], 10 ** (snr_db / 10)
    beams = weighted_mmse(h, budget, common=True)
    rates = stream_rates(h, beams) / np.minimum(stream_rates(h, beams).max(axis=0), 1)
    assert rates[beams.any(axis=1)].min() > 5e-4
    assert (abs(beams) ** 2).sum(axis=(0, 1)) == approx(budget, rel=1e-9)


def test_a_strong_user_keeps_its_stream_on_little_power():
    """Weighted water-filling gives it a millionth of the budget, and an SNR of 60 dB."""
    beams = weighted_mmse(np.diag([1e5, 1])[..., None], 100, weights=[1e-6, 1], iterations=300)
    assert abs(beams[0, 0, 0]) ** 2 == approx(1.01e-4, rel=0.05)


def test_a_common_stream_that_never_pays_counts_no_bits():
    """Orthogonal users gain nothing from it, so each has the BER of QPSK at half the budget."""
    channel = ml.RecordedChannel(np.broadcast_to(np.eye(2, dtype=complex), (2000, 2, 2)))
    (point,) = run(channel, "rs-wmmse", 3, 2000, modulation="qpsk")
    expected = norm.sf(np.sqrt(10**0.3 / 2))
    assert point.ber.trials.tolist() == [4000, 4000, 0]
    assert point.total_ber.rate == approx(expected, abs=4 * np.sqrt(expected / 8000))
