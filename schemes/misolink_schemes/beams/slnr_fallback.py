"""Beams that replace the eigenvector precoders when the covariances are nearly singular.

The precoders "ge" and "we" minimise the leakage to the other user, even when it is far below the
noise or is only rounding error. The beam may then barely reach its own user. The replacement
maximises the signal-to-leakage-and-noise ratio (SLNR), in which such small leakages do not count.
"""

import numpy as np

from misolink_schemes.beams.sbf_rate import exact_rates
from misolink_schemes.beams.subspaces import (
    beam_pair,
    best_beam,
    cache_by_covariances,
    overlap_penalty,
    slnr_space,
    unit_trace,
)
from misolink_schemes.common import Array

FAINT = 1e-3  # An eigenvalue below this fraction of the mean makes a covariance nearly singular.
NULL = 1e-12  # An eigenvalue below this fraction of the largest counts as exactly zero.
MARGIN = 0.03  # Rates or SLNRs that differ by less than this fraction count as equally good.


def slnr_fallback(pairs: Array, covariances: Array, rho: float) -> Array:
    """Return `pairs`, or SLNR beams if the covariances are nearly singular and those do better.

    The two are compared by the exact sum rate of SBF on each user's second beam.

    Args:
        pairs: the beams (w1, w2) and (q1, q2) of the two users, shape (2, antennas, 2).
        rho: the power of each stream, relative to the noise.
    """
    if not _is_nearly_singular(covariances):
        return pairs
    fallback = _slnr_pairs(covariances, rho)
    rate = exact_rates(covariances, pairs[..., 1], rho).sum()
    fallback_rate = exact_rates(covariances, fallback[..., 1], rho).sum()
    if rate >= (1 - MARGIN) * fallback_rate:
        return pairs
    return fallback


@cache_by_covariances
def _is_nearly_singular(covariances: Array) -> Array:
    """Tell whether a covariance, or the mean of them, has a tiny eigenvalue that is not zero."""
    normalized = unit_trace(covariances)
    eigenvalues = np.linalg.eigvalsh([*normalized, normalized.mean(axis=0)])
    antennas = eigenvalues.shape[1]
    is_nonzero = eigenvalues > NULL * eigenvalues[:, -1:]
    is_faint = eigenvalues < FAINT / antennas
    return np.asarray((is_nonzero & is_faint).any())


def _slnr_pairs(covariances: Array, rho: float) -> Array:
    """Compute the pairs of beams of the precoder "ge", with the noise added to the leakage.

    All beams within `MARGIN` of the best SLNR are candidates, so that two users with the same
    covariance can get different beams.
    """
    r_a, r_b = covariances
    w = best_beam(slnr_space(r_a, r_b, rho, MARGIN), r_a)
    q = best_beam(slnr_space(r_b, r_a, rho, MARGIN), overlap_penalty([w], len(w)), r_b)
    return np.array([beam_pair(q, w), beam_pair(w, q)])
