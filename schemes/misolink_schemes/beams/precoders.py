"""Statistical precoders.

A two-user precoder orders its beams as the paper does: SBF takes w, the MAT schemes take
(w1, w2), and SAMAT takes (w1, w2, w3), where w3 carries the extra symbols.
"""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

import misolink as ml
from misolink_schemes.beams.slnr_fallback import slnr_fallback
from misolink_schemes.beams.subspaces import (
    apart_from,
    best_beam,
    joint_range,
    paired,
    remembered,
    scaled,
    slnr_space,
    top_space,
)
from misolink_schemes.beams.theta import MAX_RESTARTS, METHODS, maximize_theta
from misolink_schemes.common import A, Array, B


class _Precoder(ml.Precoder):
    columns: ClassVar[tuple[int, ...]]  # the numbers of beams per user that it gives; () for any
    two_users: ClassVar[bool] = True

    def check(self, layout: ml.Layout) -> None:
        if self.columns and layout.beams_per_user not in self.columns:
            raise ml.InputError(
                f"it gives each user {' or '.join(map(str, self.columns))} beams, "
                f"and the scheme needs {layout.beams_per_user}; 'dominant' fits any frame"
            )
        if self.two_users and layout.users != 2:
            raise ml.InputError(
                f"it is defined for two users, not {layout.users}; choose the precoder "
                + ("'slnr' or 'dominant'" if layout.beams_per_user == 1 else "'dominant'")
            )


class GeneralizedEigen(_Precoder):
    """Generalized eigenvectors: w = w2 = w3 = u_max(R_B^-1 R_A), and w1 = u_min(R_B^-1 R_A).

    No inverse is formed, so singular covariances work. The beams are not orthogonal in general.
    Where nearly singular covariances spoil them, the noise is added to the leakage R_B.

    >>> scheme = {"type": "sbf", "precoder": GeneralizedEigen()}
    >>> ml.design(scheme, ml.ExponentialChannel(2, 0.9, (0, 2)), 20).beams[0, :, 0].round(2)
    array([0.71+0.j  , 0.33+0.62j])
    """

    columns = (1, 2, 3)

    def beams(self, context: ml.Context) -> Array:
        return _in_order(_with_fallback(generalized_pairs, context), context)


class WeakestEigen(_Precoder):
    """The other user's weakest eigenvector: w = w2 = w3 = u_min(R_B), and w1 = u_max(R_B).

    Where nearly singular covariances spoil these, it falls back as `GeneralizedEigen` does.

    >>> scheme = {"type": "sbf", "precoder": WeakestEigen()}
    >>> ml.design(scheme, ml.ExponentialChannel(2, 0.9, (0, 2)), 20).beams[0, :, 0].round(2)
    array([0.71+0.j  , 0.29+0.64j])
    """

    columns = (1, 2, 3)

    def beams(self, context: ml.Context) -> Array:
        return _in_order(_with_fallback(weakest_pairs, context), context)


class FirstAntennas(_Precoder):
    """No precoding: W = Q = the first two antennas. SAMAT's w3 is the generalized eigenvector.

    >>> scheme = {"type": "amat", "precoder": FirstAntennas()}
    >>> ml.design(scheme, ml.ExponentialChannel(2, 0.9, (0, 2)), 20).beams[0].real.tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """

    __least_antennas__ = 2

    columns = (2, 3)

    def beams(self, context: ml.Context) -> Array:
        return _with_extra(np.array([np.eye(context.antennas, 2)] * 2), context)


class MaxTheta(_Precoder):
    """W and Q maximise Theta; see `maximize_theta`. SAMAT's w3 is the generalized eigenvector.

    Theta fixes only their span. Its basis diagonalises the leakage, the larger leakage first.

    Args:
        method: "max-eig" is the paper's Algorithm 2, and "gradient" its Algorithm 1.
        restarts, seed: of the random starts.

    >>> scheme = {"type": "amat", "precoder": MaxTheta()}
    >>> ml.design(scheme, ml.ExponentialChannel(2, 0.9, (0, 2)), 20).beams.shape
    (2, 2, 2)
    """

    __least_antennas__ = 2

    method: str = ml.option(ml.options.choice, METHODS, default="max-eig")
    restarts: int = ml.option(ml.options.whole, 1, MAX_RESTARTS, default=4)
    seed: int = ml.option(ml.options.whole, 0, default=0)

    columns = (2, 3)

    def beams(self, context: ml.Context) -> Array:
        return _with_extra(theta_pairs(context.covariances, self), context)


class MaxSlnr(_Precoder):
    """The largest signal to leakage and noise (Remark 1): w = u_max((I / rho + R_B)^-1 R_A).

    Here rho = P / K, and with more than two users R_B is the sum over all the others.

    >>> scheme = {"type": "sbf", "precoder": MaxSlnr()}
    >>> ml.design(scheme, ml.ExponentialChannel(2, 0.9, (0, 2)), 20).beams[0, :, 0].round(2)
    array([0.71+0.j  , 0.34+0.62j])
    """

    columns = (1,)
    two_users = False

    def beams(self, context: ml.Context) -> Array:
        return slnr_beams(context.covariances, context.budget / context.users)


class DominantEigen(_Precoder):
    """Each user's eigenvectors from the strongest, w = u_max(R_A), downwards. It fits any frame.

    After M beams they repeat.

    >>> scheme = {"type": "sbf", "precoder": DominantEigen()}
    >>> ml.design(scheme, ml.ExponentialChannel(2, 0.9, (0, 2)), 20).beams[0, :, 0].real.round(2)
    array([0.71, 0.71])
    """

    columns = ()
    two_users = False

    def beams(self, context: ml.Context) -> Array:
        antennas, count = context.antennas, context.layout.beams_per_user
        found = [[beam] for beam in slnr_beams(context.covariances, 0)]
        for _ in range(1, min(count, antennas)):
            for covariance, own in zip(context.covariances, found, strict=True):
                rest = top_space(apart_from(own, antennas), np.eye(antennas))
                taken = [beam for beams in found for beam in beams]
                own.append(best_beam(rest, covariance, apart_from(taken, antennas)))
        return np.array(found).swapaxes(1, 2)[..., np.arange(count) % antennas]


class RandomUnitary(_Precoder):
    """Two orthonormal beams per user, uniformly random in each geometry.

    >>> scheme = {"type": "amat", "precoder": RandomUnitary()}
    >>> ml.design(scheme, ml.ExponentialChannel(4, 0.9), 20).beams.shape
    (2, 4, 2)
    """

    __least_antennas__ = 2

    columns = (2,)
    two_users = False

    def beams(self, context: ml.Context) -> Array:
        draws = context.rng.standard_normal((context.users, context.antennas, 2, 2)) @ [1, 1j]
        return np.array([paired(*np.linalg.qr(draw)[0].T) for draw in draws])


@remembered
def generalized_pairs(covariances: Array) -> Array:
    basis, gains = joint_range(covariances)
    whitener, (r_a, r_b) = basis / np.sqrt(gains), scaled(covariances)
    w = best_beam(top_space(r_a, whitener, 1), r_a)
    q = best_beam(top_space(r_b, whitener, 1), apart_from([w], len(w)), r_b)
    return np.array([paired(q, w), paired(w, q)])


@remembered
def weakest_pairs(covariances: Array) -> Array:
    basis, (r_a, r_b) = joint_range(covariances)[0], covariances
    w = best_beam(basis, -r_b, r_a)
    q = best_beam(basis, -r_a, r_b, not_w := apart_from([w], len(w)))
    w1, q1 = best_beam(basis, r_b, not_w, r_a), best_beam(basis, r_a, apart_from([q], len(q)), r_b)
    return np.array([paired(w1, w), paired(q1, q)])


def slnr_beams(covariances: Array, rho: float) -> Array:
    beams: list[Array] = []
    for user, own in enumerate(covariances):
        space = slnr_space(own, np.delete(covariances, user, axis=0).sum(axis=0), rho)
        beams.append(best_beam(space, apart_from(beams, len(own))))
    return np.array(beams)


def theta_pairs(covariances: Array, options: MaxTheta) -> Array:
    return _theta_pairs(covariances, options.method, options.restarts, options.seed)


@remembered
def _theta_pairs(covariances: Array, method: str, restarts: int, seed: int) -> Array:
    found = maximize_theta(covariances, method, restarts=restarts, seed=seed)
    span = np.linalg.qr(found.beams)[0]  # Theta is the same function for both users
    pairs: list[Array] = []
    for other in (B, A):
        first = best_beam(span, covariances[other], apart_from([p[:, 0] for p in pairs], len(span)))
        pairs.append(paired(first, best_beam(span, apart_from([first], len(span)))))
    return np.array(pairs)


def _with_fallback(find: Callable[[Array], Array], context: ml.Context) -> Array:
    return slnr_fallback(find(context.covariances), context.covariances, context.budget / 2)


def _in_order(pairs: Array, context: ml.Context) -> Array:
    return pairs[..., {1: [1], 2: [0, 1], 3: [0, 1, 1]}[context.layout.beams_per_user]]


def _with_extra(pairs: Array, context: ml.Context) -> Array:
    if context.layout.beams_per_user == 2:
        return pairs
    return np.concatenate([pairs, _with_fallback(generalized_pairs, context)[..., 1:]], axis=2)
