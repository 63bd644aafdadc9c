"""The statistical precoders, which compute beams from the users' covariances R_A and R_B alone.

The notation is that of Dai and Clerckx. User A's beams are called w and user B's q, and u_max and
u_min are the eigenvectors of the largest and the smallest eigenvalue. SBF takes one beam w, the MAT
schemes take (w1, w2), and SAMAT takes (w1, w2, w3), where w3 carries the extra symbols. The
formulas are given for user A; user B's follow by swapping R_A and R_B.
"""

from itertools import chain
from typing import ClassVar

import numpy as np

import misolink as ml
from misolink_schemes.beams.slnr_fallback import slnr_fallback
from misolink_schemes.beams.subspaces import (
    beam_pair,
    best_beam,
    cache_by_covariances,
    joint_range,
    overlap_penalty,
    slnr_space,
    top_space,
    unit_trace,
)
from misolink_schemes.beams.theta import MAX_RESTARTS, METHODS, maximize_theta
from misolink_schemes.common import A, Array, B


class _Precoder(ml.Precoder):
    """The base of the built-in precoders, which refuses a frame that the precoder does not fit.

    Attributes:
        columns: the numbers of beams per user that the precoder can give; empty for any number.
        two_users: whether the precoder is defined for exactly two users.
    """

    columns: ClassVar[tuple[int, ...]]
    two_users: ClassVar[bool] = True

    def check(self, layout: ml.Layout) -> None:
        if self.columns and layout.beams_per_user not in self.columns:
            counts = " or ".join(map(str, self.columns))
            raise ml.InputError(
                f"it gives each user {counts} beams, "
                f"and the scheme needs {layout.beams_per_user}; 'dominant' fits any frame"
            )
        if self.two_users and layout.users != 2:
            alternatives = "'slnr' or 'dominant'" if layout.beams_per_user == 1 else "'dominant'"
            raise ml.InputError(
                f"it is defined for two users, not {layout.users}; "
                f"choose the precoder {alternatives}"
            )


class GeneralizedEigen(_Precoder):
    """The precoder that sends on the generalized eigenvectors of two users' covariances.

    User A's beams are w = w2 = w3 = u_max(R_B^-1 R_A) and w1 = u_min(R_B^-1 R_A), as in Dai and
    Clerckx. They are not orthogonal in general. No inverse is formed, so singular covariances
    work. If nearly singular ones would cost rate, the noise is added to the leakage R_B.

    >>> scheme = {"type": "sbf", "precoder": GeneralizedEigen()}
    >>> ml.design(scheme, ml.ExponentialChannel(2, 0.9, (0, 2)), 20).beams[0, :, 0].round(2)
    array([0.71+0.j  , 0.33+0.62j])
    """

    columns = (1, 2, 3)

    def beams(self, context: ml.Context) -> Array:
        pairs = generalized_pairs(context.covariances)
        return _select_beams(_apply_fallback(pairs, context), context)


class WeakestEigen(_Precoder):
    """The precoder that sends on the weakest eigenvector of the other user's covariance.

    User A's beams are w = w2 = w3 = u_min(R_B) and w1 = u_max(R_B), as in Dai and Clerckx. If
    nearly singular covariances would cost rate, it uses the same fallback as `GeneralizedEigen`.

    >>> scheme = {"type": "sbf", "precoder": WeakestEigen()}
    >>> ml.design(scheme, ml.ExponentialChannel(2, 0.9, (0, 2)), 20).beams[0, :, 0].round(2)
    array([0.71+0.j  , 0.29+0.64j])
    """

    columns = (1, 2, 3)

    def beams(self, context: ml.Context) -> Array:
        pairs = weakest_pairs(context.covariances)
        return _select_beams(_apply_fallback(pairs, context), context)


class FirstAntennas(_Precoder):
    """The precoder that sends a user's two symbols unprecoded from the first two antennas.

    SAMAT's third beam, w3, is that of `GeneralizedEigen`.

    >>> scheme = {"type": "amat", "precoder": FirstAntennas()}
    >>> ml.design(scheme, ml.ExponentialChannel(2, 0.9, (0, 2)), 20).beams[0].real.tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """

    __least_antennas__ = 2

    columns = (2, 3)

    def beams(self, context: ml.Context) -> Array:
        first_two = np.eye(context.antennas, 2)
        return _add_extra_beam(np.array([first_two, first_two]), context)


class MaxTheta(_Precoder):
    """The precoder whose two beams per user maximise Theta, and so AMAT's approximate rate.

    See `maximize_theta`. Theta fixes only the plane that the beams span. Within it they are the
    directions of the most and of the least leakage to the other user, in that order. SAMAT's
    third beam, w3, is that of `GeneralizedEigen`.

    Args:
        method: "max-eig" is Algorithm 2 of Dai and Clerckx, and "gradient" their Algorithm 1.
        restarts: the number of random starts.
        seed: the seed of the random starts.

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
        return _add_extra_beam(theta_pairs(context.covariances, self), context)


class MaxSlnr(_Precoder):
    """The precoder that maximises the mean signal-to-leakage-and-noise ratio (SLNR).

    User A's beam is w = u_max((I / rho + R_B)^-1 R_A), as in Remark 1 of Dai and Clerckx, where
    rho = P / K is the power per user. With more than two users, R_B is the sum of all the other
    users' covariances.

    >>> scheme = {"type": "sbf", "precoder": MaxSlnr()}
    >>> ml.design(scheme, ml.ExponentialChannel(2, 0.9, (0, 2)), 20).beams[0, :, 0].round(2)
    array([0.71+0.j  , 0.34+0.62j])
    """

    columns = (1,)
    two_users = False

    def beams(self, context: ml.Context) -> Array:
        return slnr_beams(context.covariances, context.budget / context.users)


class DominantEigen(_Precoder):
    """The precoder that sends on the strongest eigenvectors of each user's own covariance.

    User A's first beam is w = u_max(R_A). The precoder fits any frame: if a user needs more beams
    than there are antennas, the beams repeat.

    >>> scheme = {"type": "sbf", "precoder": DominantEigen()}
    >>> ml.design(scheme, ml.ExponentialChannel(2, 0.9, (0, 2)), 20).beams[0, :, 0].real.round(2)
    array([0.71, 0.71])
    """

    columns = ()
    two_users = False

    def beams(self, context: ml.Context) -> Array:
        antennas = context.antennas
        count = context.layout.beams_per_user
        beams_by_user = [[beam] for beam in slnr_beams(context.covariances, 0)]
        for _ in range(1, min(count, antennas)):
            for covariance, beams in zip(context.covariances, beams_by_user, strict=True):
                complement = top_space(overlap_penalty(beams, antennas), np.eye(antennas))
                # Among tied eigenvectors, take the one that overlaps least with anyone's beams.
                all_beams = list(chain.from_iterable(beams_by_user))
                penalty = overlap_penalty(all_beams, antennas)
                beams.append(best_beam(complement, covariance, penalty))
        columns = np.array(beams_by_user).swapaxes(1, 2)
        return columns[..., np.arange(count) % antennas]


class RandomUnitary(_Precoder):
    """The precoder that draws two random orthonormal beams per user in each geometry.

    The beams are uniformly distributed.

    >>> scheme = {"type": "amat", "precoder": RandomUnitary()}
    >>> ml.design(scheme, ml.ExponentialChannel(4, 0.9), 20).beams.shape
    (2, 4, 2)
    """

    __least_antennas__ = 2

    columns = (2,)
    two_users = False

    def beams(self, context: ml.Context) -> Array:
        draws = context.rng.standard_normal((context.users, context.antennas, 2, 2)) @ [1, 1j]
        pairs = []
        for draw in draws:
            first, second = np.linalg.qr(draw)[0].T
            pairs.append(beam_pair(first, second))
        return np.array(pairs)


@cache_by_covariances
def generalized_pairs(covariances: Array) -> Array:
    """Compute the beams (w1, w2) and (q1, q2) of `GeneralizedEigen`, shape (2, antennas, 2)."""
    # The beam that maximises R_A against R_B also maximises it against R_A + R_B, and that sum
    # can be whitened on its range even if R_B is singular.
    basis, eigenvalues = joint_range(covariances)
    whitener = basis / np.sqrt(eigenvalues)
    r_a, r_b = unit_trace(covariances)
    w = best_beam(top_space(r_a, whitener, scale=1), r_a)
    q = best_beam(top_space(r_b, whitener, scale=1), overlap_penalty([w], len(w)), r_b)
    return np.array([beam_pair(q, w), beam_pair(w, q)])


@cache_by_covariances
def weakest_pairs(covariances: Array) -> Array:
    """Compute the beams (w1, w2) and (q1, q2) of `WeakestEigen`, shape (2, antennas, 2)."""
    basis = joint_range(covariances)[0]
    r_a, r_b = covariances
    w = best_beam(basis, -r_b, r_a)
    avoid_w = overlap_penalty([w], len(w))
    q = best_beam(basis, -r_a, r_b, avoid_w)
    avoid_q = overlap_penalty([q], len(q))
    w1 = best_beam(basis, r_b, avoid_w, r_a)
    q1 = best_beam(basis, r_a, avoid_q, r_b)
    return np.array([beam_pair(w1, w), beam_pair(q1, q)])


def slnr_beams(covariances: Array, rho: float) -> Array:
    """Compute each user's beam of `MaxSlnr` for the power `rho`, shape (users, antennas).

    With rho = 0 the leakage does not count, which gives each user's dominant eigenvector.
    """
    beams: list[Array] = []
    for user, covariance in enumerate(covariances):
        leakage = np.delete(covariances, user, axis=0).sum(axis=0)
        space = slnr_space(covariance, leakage, rho)
        beams.append(best_beam(space, overlap_penalty(beams, len(covariance))))
    return np.array(beams)


def theta_pairs(covariances: Array, options: MaxTheta) -> Array:
    """Compute the beams (w1, w2) and (q1, q2) of `MaxTheta`, shape (2, antennas, 2)."""
    return _theta_pairs(covariances, options.method, options.restarts, options.seed)


@cache_by_covariances
def _theta_pairs(covariances: Array, method: str, restarts: int, seed: int) -> Array:
    # Theta is the same function for both users, so their beams span the same plane.
    ascent = maximize_theta(covariances, method, restarts=restarts, seed=seed)
    plane = np.linalg.qr(ascent.beams)[0]
    antennas = len(plane)
    pairs: list[Array] = []
    for other in (B, A):
        earlier_firsts = [pair[:, 0] for pair in pairs]
        first = best_beam(plane, covariances[other], overlap_penalty(earlier_firsts, antennas))
        second = best_beam(plane, overlap_penalty([first], antennas))
        pairs.append(beam_pair(first, second))
    return np.array(pairs)


def _apply_fallback(pairs: Array, context: ml.Context) -> Array:
    """Replace the users' beams by SLNR beams, if nearly singular covariances make those better."""
    return slnr_fallback(pairs, context.covariances, context.budget / 2)


def _select_beams(pairs: Array, context: ml.Context) -> Array:
    """Turn each user's pair (w1, w2) into what the frame needs: w2, (w1, w2) or (w1, w2, w2)."""
    columns_by_count = {1: [1], 2: [0, 1], 3: [0, 1, 1]}
    return pairs[..., columns_by_count[context.layout.beams_per_user]]


def _add_extra_beam(pairs: Array, context: ml.Context) -> Array:
    """Append the generalized eigenvector to each user's pair, if the frame needs a third beam."""
    if context.layout.beams_per_user == 2:
        return pairs
    generalized = _apply_fallback(generalized_pairs(context.covariances), context)
    return np.concatenate([pairs, generalized[..., 1:]], axis=2)
