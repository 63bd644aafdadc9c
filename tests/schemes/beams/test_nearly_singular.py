"""The paper's precoders on covariances with faint modes, as scattering in a ring gives."""

import numpy as np
import pytest
import scipy.linalg
from pytest import approx

import misolink as ml
from cases import run
from misolink_schemes import SAMAT, SBF, theory

PRECISIONS = {
    "double": lambda matrices: matrices,
    "single": lambda matrices: matrices.astype(np.complex64),
    "four decimals": lambda matrices: matrices.round(4),
}
RINGS = [(8, (-25, 20), 18), (12, (0, 45), 6), (24, (-50, 55), 12), (64, (-35, 15), 8)]


def ring(antennas, angles, spread, precision, **options):
    matrices = ml.OneRingChannel(antennas, angles, spread).covariances()
    return ml.RayleighChannel(PRECISIONS[precision](matrices), **options)


def exact_rate(precoder, channel, snr_db):
    beams = ml.design(SBF(precoder), channel, snr_db).beams
    return theory.sbf_rates(channel.covariances(), beams, 10 ** (snr_db / 10) / 2).sum()


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("case", RINGS, ids=str)
def test_separated_users_keep_the_rate_of_slnr(case, precision):
    channel = ring(*case, precision)
    slnr, samat = run(channel, [SBF("slnr"), SAMAT()], 20, 500).sum_rate
    assert samat > 0.9 * slnr
    for snr_db in (0, 20, 50):
        least = 0.95 * exact_rate("slnr", channel, snr_db)
        assert min(exact_rate(name, channel, snr_db) for name in ("ge", "we")) > least


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("precoder", ["ge", "we"])
def test_users_with_one_covariance_hear_their_beams(precoder, precision):
    matrix = ml.OneRingChannel(16, [25], 8).covariances()[0]
    channel = ml.RayleighChannel(PRECISIONS[precision](np.array([matrix, 0.7 * matrix])))
    assert exact_rate(precoder, channel, 20) > 0.95 * exact_rate("slnr", channel, 20)


@pytest.mark.parametrize("gain_db", [-100, 60])
def test_a_shared_gain_only_shifts_the_snr(gain_db):
    near, far = (ring(*RINGS[2], "single", gain_db=gain) for gain in (0, gain_db))
    assert exact_rate("ge", far, 20 - gain_db) == approx(exact_rate("ge", near, 20), rel=1e-4)


@pytest.mark.parametrize("snr_db", [-20, 20])
def test_strong_correlation_keeps_the_papers_beams(snr_db):
    channel = ml.ExponentialChannel(16, 0.995, (0.3, 0.4))
    expected = scipy.linalg.eigh(*channel.covariances())[1][:, -1]
    found = ml.design(SBF(), channel, snr_db).beams[0, :, 0]
    assert abs(np.vdot(found, expected)) == approx(np.linalg.norm(expected))


@pytest.mark.parametrize("precoder", ["ge", "we"])
def test_close_rank_one_users_keep_slope_two(precoder):
    channel = ml.ExponentialChannel(4, 1, (0.3, 0.31))
    low, high = (exact_rate(precoder, channel, snr_db) for snr_db in (90, 120))
    assert (high - low) / np.log2(1000) == approx(2, abs=0.002)
