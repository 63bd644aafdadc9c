"""A guard for beams that chase a null of the other user, and lose their own user on the way.

With nearly singular covariances the paper's eigenvectors gain from leakages far below the noise,
or from rounding. No fixed floor under the leakage serves every SNR, so the noise is the floor.
"""

import numpy as np

from misolink_schemes.beams.sbf_rate import exact_rates
from misolink_schemes.beams.subspaces import (
    apart_from,
    best_beam,
    paired,
    remembered,
    scaled,
    slnr_space,
)
from misolink_schemes.common import A, Array, B

FAINT = 1e-3  # of the mean eigenvalue; a mode below it makes a covariance nearly singular
NULL = 1e-12  # of the largest eigenvalue; a mode below it is an exact null
MARGIN = 0.03  # rates or ratios that differ by less are as good as each other


def slnr_fallback(pairs: Array, covariances: Array, rho: float) -> Array:
    """The pairs (w1, w2), or noise-aware ones where nearly singular covariances spoil them.

    The judge is SBF's exact rate on the second beams, with power rho each.
    """
    if not _nearly_singular(covariances):
        return pairs
    mended = _above_noise(covariances, rho)
    before, after = (exact_rates(covariances, each[..., 1], rho).sum() for each in (pairs, mended))
    return pairs if before >= (1 - MARGIN) * after else mended


@remembered
def _nearly_singular(covariances: Array) -> Array:
    unit = scaled(covariances)
    gains = np.linalg.eigvalsh([*unit, unit.mean(axis=0)])
    return np.asarray(((gains > NULL * gains[:, -1:]) & (gains < FAINT / gains.shape[1])).any())


def _above_noise(covariances: Array, rho: float) -> Array:
    """`ge` with the noise added to the leakage. Near ties part users who share a covariance."""
    r_a, r_b = covariances[A], covariances[B]
    w = best_beam(slnr_space(r_a, r_b, rho, MARGIN), r_a)
    q = best_beam(slnr_space(r_b, r_a, rho, MARGIN), apart_from([w], len(w)), r_b)
    return np.array([paired(q, w), paired(w, q)])
