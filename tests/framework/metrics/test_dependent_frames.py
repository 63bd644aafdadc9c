"""Intervals and link adaptation where frames or geometries are not what they seem."""

import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import run, usual


class Shadowed(ml.Channel):
    geometries = 25

    def geometry(self, index, rng):
        return usual(gain_db=rng.normal(-10, 8, 2).tolist())


def test_a_random_geometry_is_noticed():
    declared = type("Declared", (Shadowed,), {"random_geometries": True})
    (point,), (same,) = (run(kind(), "sbf", 20, 200) for kind in (Shadowed, declared))
    spread = point.geometry_rates.sum(axis=1).std(ddof=1) / 25**0.5
    assert point.sum_rate_ci95 == same.sum_rate_ci95 == approx(2.064 * spread, rel=1e-3)  # t, 24


def recording(fades, held, seed=0):
    white = np.random.default_rng(seed).standard_normal((fades, 2, 4, 2)) @ [1, 1j] / 2**0.5
    h = np.einsum("kmn,fkn->fkm", np.linalg.cholesky(usual().covariances()), white)
    return ml.RecordedChannel(h.repeat(held, axis=0))


@pytest.mark.parametrize("held", [1, 250])
def test_the_interval_of_a_recording_counts_its_fades(held):
    (point,) = run(recording(20_000 // held, held), "sbf", 20, 20_000)
    (independent,) = run(usual(), "sbf", 20, 20_000 // held)
    assert 0.6 < point.sum_rate_ci95 / independent.sum_rate_ci95 < 1.9


def test_adaptation_follows_the_recording():
    code = {"type": "nr-ldpc", "symbols": 100, "target_bler": 0.1}
    (point,) = run(recording(100, 300), "sbf", 15, 30_000, modulation="adaptive", code=code)
    assert point.bler.rate.max() < 0.15 and point.throughput > 2  # the MCS of fast fading loses 40%
