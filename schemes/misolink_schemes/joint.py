"""A MAT scheme whose beams and powers are optimised together, on the true ergodic rate."""

from collections.abc import Iterator, Sequence

import numpy as np

import misolink as ml
from misolink_schemes.beams.precoders import (
    MaxTheta,
    generalized_pairs,
    slnr_beams,
    theta_pairs,
    weakest_pairs,
)
from misolink_schemes.beams.slnr_fallback import slnr_fallback
from misolink_schemes.beams.subspaces import normalize_beam
from misolink_schemes.common import (
    IS_RELAY,
    P1,
    P2,
    P3,
    P4,
    P5,
    P6,
    P7,
    P8,
    P9,
    P10,
    SAMAT_POWERS,
    A,
    Array,
    B,
)
from misolink_schemes.power.approximation import Approximation
from misolink_schemes.power.sqp import AMAT_POWERS, SBF_POWERS, sqp_powers
from misolink_schemes.tuned import Tuned

SAMAT_FRAME = "SAMAT frame"
VMAT_FRAME = "VMAT frame"
FRAMES = (SAMAT_FRAME, VMAT_FRAME)
# Row A holds the powers of the beams w1 to w5, and row B those of q1 to q5.
POWER_OF_BEAM = np.array([[P1, P2, P6, P9, P8], [P3, P4, P7, P10, P5]])


class Joint(Tuned):
    """A generalisation of SAMAT whose beams and powers are optimised for the ergodic rates.

    Let u_A = w1 s_A1 + w2 s_A2, and let w5 be the beam that resends what user B overheard of u_A.
    User B has u_B and q5 likewise. The design optimises both of the following frames, keeps the
    better one, and names it in the results:

    SAMAT frame: x1 = u_A + u_B,  x2 = q5 h1^H u_B + w3 s_A3 + q3 s_B3,
                 x3 = w5 g1^H u_A + w4 s_A4 + q4 s_B4.
    VMAT frame:  x1 = u_A + q3 s_B3,  x2 = u_B + w3 s_A3,
                 x3 = w5 g1^H u_A + q5 h2^H u_B + w4 s_A4 + q4 s_B4.

    The design uses statistics only. Its powers are in SAMAT's order, P1 to P10.

    Args:
        weights, objective, frames, min_rates: as in `misolink.Optimized`.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> round(ml.Simulator(channel, Joint(), seed=1).run(30)[0].sum_rate)
    13
    """

    __least_antennas__ = 2

    weights: Sequence[float] | None = ml.option(ml.options.numbers, 0, default=(1, 1), kw_only=True)

    slots = 3
    streams = (4, 4)
    beams_per_user = 5
    power_names = SAMAT_POWERS

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        (w1, w2, w3, w4, w5), (q1, q2, q3, q4, q5) = frame.beams.swapaxes(1, 2)
        (a1, a2, a3, a4), (b1, b2, b3, b4) = frame.symbols
        u_a = w1 * a1 + w2 * a2
        u_b = q1 * b1 + q2 * b2
        w5 = frame.gain("relay_B") * w5
        q5 = frame.gain("relay_A") * q5
        if frame.choice == SAMAT_FRAME:
            yield u_a + u_b
            yield q5 * frame.heard(A, 0, u_b) + w3 * a3 + q3 * b3
            yield w5 * frame.heard(B, 0, u_a) + w4 * a4 + q4 * b4
        else:
            yield u_a + q3 * b3
            yield u_b + w3 * a3
            yield w5 * frame.heard(B, 0, u_a) + q5 * frame.heard(A, 1, u_b) + w4 * a4 + q4 * b4

    def design(self, context: ml.Context) -> ml.Design:
        starts = []
        start_vectors = _start_vectors(context)
        for frame in FRAMES:
            for vectors in start_vectors:
                starts.append(_design_from_vectors(vectors, frame))
        starts.append(_design_from_vectors(_diversity_vectors(context), SAMAT_FRAME))
        return self.tuned(context, starts, rivals=_baselines(context))


def _baselines(context: ml.Context) -> list[ml.Design]:
    """Express SBF, AMAT, VMAT and SAMAT as designs of `Joint`, which its result has to match.

    They have their usual beams, and they resend from the first antenna.
    """
    covariances = context.covariances
    rho = context.budget / 2
    generalized = slnr_fallback(generalized_pairs(covariances), covariances, rho)
    weakest = slnr_fallback(weakest_pairs(covariances), covariances, rho)
    first_antennas = np.array([np.eye(context.antennas, 2)] * 2)

    def design(pairs: Array, powers: Array, frame: str = SAMAT_FRAME) -> ml.Design:
        beams = np.concatenate([pairs[..., [0, 1, 1, 1]], first_antennas[..., :1]], axis=2)
        return ml.Design(beams, powers, frame)

    designs = []
    slnr = slnr_beams(covariances, rho)
    dominant = slnr_beams(covariances, 0)
    for beams in (generalized[..., 1], weakest[..., 1], slnr, dominant):
        designs.append(design(np.stack([beams, beams], axis=2), SBF_POWERS))
    amat_powers = AMAT_POWERS / np.where(IS_RELAY, context.path_gain, 1)
    for pairs in (generalized, weakest, theta_pairs(covariances, MaxTheta()), first_antennas):
        for frame in FRAMES:
            designs.append(design(pairs, amat_powers, frame))
    for pairs in (generalized, weakest):
        model = Approximation(covariances, pairs[..., [0, 1, 1]])
        designs.append(design(pairs, sqp_powers(model, 3 * context.budget)))
    return designs


def _start_vectors(context: ml.Context) -> list[Array]:
    """Return four starts for the search, in which each user is close to either SBF or MAT.

    A start holds each user's five beams times their amplitudes, shape (2, 5, antennas).
    """
    covariances = context.covariances
    slnr = slnr_beams(covariances, context.budget / 2)
    dominant = slnr_beams(covariances, 0)
    # The relay beam has to reach both users, so it adds their dominant beams in phase.
    rotation = np.exp(-1j * np.angle(np.vdot(dominant[A], dominant[B])))
    shared = normalize_beam(dominant[A] + dominant[B] * rotation)
    relay = shared / np.sqrt((shared.conj() @ covariances @ shared).real.mean())
    mat_pairs = theta_pairs(covariances, MaxTheta())
    near_sbf = []
    near_mat = []
    for user in (A, B):
        first, second = mat_pairs[user].T
        private = slnr[user]
        near_sbf.append([0.05 * first, private, private, private, 0.1 * relay])
        near_mat.append([0.5 * first, second, 0.05 * private, 0.05 * private, relay])
    return [
        np.array(near_sbf),
        np.array(near_mat),
        np.array([near_mat[A], near_sbf[B]]),
        np.array([near_sbf[A], near_mat[B]]),
    ]


def _diversity_vectors(context: ml.Context) -> Array:
    """Return a start for the search that uses each user's two best SLNR beams, and barely relays.

    The second beam adds diversity against fading. The result is like one of `_start_vectors`.
    """
    from scipy.linalg import eigh

    covariances = context.covariances
    noise = np.eye(context.antennas) * (2 / context.budget + 1e-9 * context.path_gain)
    vectors = []
    for user, other in ((A, B), (B, A)):
        eigenvectors = eigh(covariances[user], covariances[other] + noise)[1]
        best = normalize_beam(eigenvectors[:, -1])
        second = normalize_beam(eigenvectors[:, -2])
        relay = 0.01 * best / context.path_gain**0.5
        vectors.append([0.6 * second, 0.8 * best, best, best, relay])
    return np.array(vectors)


def _design_from_vectors(vectors: Array, frame: str) -> ml.Design:
    """Split beams with amplitudes, shape (2, 5, antennas), into unit beams and P1 to P10."""
    amplitudes = np.linalg.norm(vectors, axis=2)
    powers = np.empty(len(SAMAT_POWERS))
    powers[POWER_OF_BEAM] = amplitudes**2
    beams = vectors / amplitudes[..., None]
    return ml.Design(beams.swapaxes(1, 2), powers, frame)
