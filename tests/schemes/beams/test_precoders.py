import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import misolink as ml
from cases import random_covariance
from misolink_schemes import AMAT, SAMAT, SBF, maximize_theta, theory

seeds = st.integers(0, 2**32)


def pair(seed, antennas, rank=None):
    rng = np.random.default_rng(seed)
    return np.array([random_covariance(rng, antennas, rank) for _ in "AB"])


def well_conditioned(seed, antennas):
    return pair(seed, antennas) + 0.002 * np.eye(antennas)


def beams(scheme, covariances, snr_db=10):
    return ml.design(scheme, ml.RayleighChannel(covariances), snr_db).beams


def parallel(first, second):
    return abs(np.vdot(first, second)) == approx(np.linalg.norm(first) * np.linalg.norm(second))


@given(seeds, st.integers(2, 8))
def test_beams_are_the_papers_eigenvectors(seed, antennas):
    r_a, r_b = covariances = well_conditioned(seed, antennas)
    generalized, plain = scipy.linalg.eigh(r_a, r_b)[1], np.linalg.eigh(r_b)[1]
    w, q = beams(SAMAT("ge", allocator="equal"), covariances)
    assert all(map(parallel, [*w.T, *q.T], generalized.T[[0, -1, -1, -1, 0, 0]]))
    assert all(
        map(parallel, beams(SAMAT("we", allocator="equal"), covariances)[0].T, plain.T[[-1, 0, 0]])
    )
    assert parallel(beams(SBF("dominant"), covariances)[1, :, 0], plain[:, -1])
    leaky = scipy.linalg.eigh(r_a, np.eye(antennas) / 5 + r_b)[1][:, -1]
    assert parallel(beams(SBF("slnr"), covariances)[0, :, 0], leaky)


@given(seeds, st.integers(3, 8), st.integers(1, 2), st.sampled_from(["ge", "we", "opt"]))
def test_beams_of_singular_covariances_stay_in_range_and_start_real(seed, antennas, rank, name):
    covariances = pair(seed, antennas, rank)
    found = beams(SAMAT(name, allocator="equal"), covariances)
    assert abs(scipy.linalg.null_space(covariances.sum(0), 1e-12).conj().T @ found).sum() < 1e-6
    assert (found[:, 0].imag == 0).all() and (found[:, 0].real > 0).all()


@pytest.mark.parametrize("name", ["ge", "we", "slnr", "dominant"])
def test_ties_give_the_users_orthogonal_beams(name):
    assert beams(SBF(name), [np.eye(4)] * 2)[..., 0] == approx(np.eye(2, 4))


@given(seeds, st.integers(2, 5), st.integers(1, 6), st.sampled_from([1, 1e-12]))
def test_dominant_gives_any_number_of_eigenvectors(seed, antennas, count, gain):
    class Wide(ml.Scheme):
        streams, precoder = count, "dominant"

        def transmit(self, frame):
            yield sum(W @ s for W, s in zip(frame.beams, frame.symbols, strict=True))

    covariances = gain * np.array([*pair(seed, antennas), pair(seed + 1, antennas)[0]])
    for found, covariance in zip(beams(Wide(), covariances), covariances, strict=True):
        expected = np.linalg.eigh(covariance)[1].T[::-1][np.arange(count) % antennas]
        assert found.shape == (antennas, count) and all(map(parallel, found.T, expected))


@given(seeds, st.integers(2, 8))
def test_ge_maximises_theorem_1(seed, antennas):
    covariances = well_conditioned(seed, antennas)
    best = beams(SBF(), covariances)
    bound, ratios = theory.theorem1_bound(covariances, best), scipy.linalg.eigvalsh(*covariances)
    assert bound == approx(np.log2(ratios[-1] / ratios[0]))
    nudges = np.random.default_rng(seed).standard_normal((10, *best.shape, 2)) @ [0.05, 0.05j]
    assert all(theory.theorem1_bound(covariances, best + nudge) < bound for nudge in nudges)
    assert theory.sbf_rates(covariances, best, 1e12).sum() > bound


@given(seeds, st.sampled_from([3, 4, 8]))
def test_both_algorithms_rise_to_the_same_theta(seed, antennas):
    covariances = pair(seed, antennas)
    gradient, eigen = (maximize_theta(covariances, method) for method in ("gradient", "max-eig"))
    for found in (gradient, eigen):
        assert np.diff(found.history).min() > -1e-12
        assert found.history[-1] == approx(theory.theta(covariances, found.beams))
    assert gradient.history[-1] == approx(eigen.history[-1], rel=1e-6)


@given(seeds)
def test_proposition_2(seed):
    r_a, r_b = covariances = well_conditioned(seed, 2)
    expected = (np.trace(r_a) * np.trace(r_b) - np.trace(r_a @ r_b)).real
    thetas = [
        theory.theta(covariances, beams(AMAT(p), covariances)[0])
        for p in ("ge", "random", "we", "org", "opt")
    ]
    assert thetas[1:] == approx([expected] * 4)
    assert thetas[0] < expected


def test_opt_diagonalises_the_leakage_larger_first():
    covariances = pair(3, 5)
    for own, other in zip(beams(AMAT("opt"), covariances), covariances[::-1], strict=True):
        leakage = own.conj().T @ other @ own
        assert abs(leakage[0, 1]) < 1e-9 and leakage[0, 0].real > leakage[1, 1].real


def test_large_arrays_reach_the_theta_of_full_eigendecompositions(monkeypatch):
    covariances = ml.ExponentialChannel(60, (0.9, 0.8), (0.3, 1.4)).covariances()
    quick = maximize_theta(covariances, restarts=2).history
    monkeypatch.setattr("misolink_schemes.beams.theta.KRYLOV_SIZE", 60)
    assert quick[-1] == approx(maximize_theta(covariances, restarts=2).history[-1])
    assert np.diff(quick).min() > -1e-9
