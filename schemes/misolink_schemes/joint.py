"""Beams and powers designed together, on the true ergodic rate."""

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
from misolink_schemes.beams.subspaces import turned
from misolink_schemes.common import IS_RELAY, SAMAT_POWERS, A, Array, B
from misolink_schemes.power.approximation import Approximation
from misolink_schemes.power.sqp import AMAT_POWERS, SBF_POWERS, sqp_powers
from misolink_schemes.tuned import Tuned

SAMAT_FRAME, VMAT_FRAME = FRAMES = "SAMAT frame", "VMAT frame"
POWER_OF_BEAM = np.array([[0, 1, 5, 8, 7], [2, 3, 6, 9, 4]])  # by user, among P1 to P10


class Joint(Tuned):
    """Ten beams and their powers, optimised together for the weighted ergodic rates.

    With u_A = w1 s_A1 + w2 s_A2, and w5 the beam that relays what B overheard of it, it keeps
    the better of two frames, and names it in the results:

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
        u_a, u_b = w1 * a1 + w2 * a2, q1 * b1 + q2 * b2
        w5, q5 = frame.gain("relay_B") * w5, frame.gain("relay_A") * q5
        if frame.choice == SAMAT_FRAME:
            yield u_a + u_b
            yield q5 * frame.heard(A, 0, u_b) + w3 * a3 + q3 * b3
            yield w5 * frame.heard(B, 0, u_a) + w4 * a4 + q4 * b4
        else:
            yield u_a + q3 * b3
            yield u_b + w3 * a3
            yield w5 * frame.heard(B, 0, u_a) + q5 * frame.heard(A, 1, u_b) + w4 * a4 + q4 * b4

    def design(self, context: ml.Context) -> ml.Design:
        starts = [_design(vectors, frame) for frame in FRAMES for vectors in _starts(context)]
        starts.append(_design(_spread(context), SAMAT_FRAME))
        return self.tuned(context, starts, rivals=_baselines(context))


def _baselines(context: ml.Context) -> list[ml.Design]:
    """SBF, AMAT, VMAT and SAMAT with their usual beams, and their relays on the first antenna."""
    covariances, rho = context.covariances, context.budget / 2
    ge, we = (
        slnr_fallback(find(covariances), covariances, rho)
        for find in (generalized_pairs, weakest_pairs)
    )
    antennas = np.array([np.eye(context.antennas, 2)] * 2)

    def design(pair: Array, powers: Array, frame: str = SAMAT_FRAME) -> ml.Design:
        beams = np.concatenate([pair[..., [0, 1, 1, 1]], antennas[..., :1]], axis=2)
        return ml.Design(beams, powers, frame)

    singles = [ge[..., 1], we[..., 1], slnr_beams(covariances, rho), slnr_beams(covariances, 0)]
    designs = [design(np.stack([beams] * 2, axis=2), SBF_POWERS) for beams in singles]
    amat = AMAT_POWERS / np.where(IS_RELAY, context.path_gain, 1)
    for pair in (ge, we, theta_pairs(covariances, MaxTheta()), antennas):
        designs += [design(pair, amat, frame) for frame in FRAMES]
    for pair in (ge, we):
        model = Approximation(covariances, pair[..., [0, 1, 1]])
        designs.append(design(pair, sqp_powers(model, 3 * context.budget)))
    return designs


def _starts(context: ml.Context) -> list[Array]:
    """Near SBF, near MAT, and lopsided both ways, as beams times amplitudes: (2, 5, antennas)."""
    covariances = context.covariances
    private, strong = (slnr_beams(covariances, rho) for rho in (context.budget / 2, 0))
    common = turned(strong[A] + strong[B] * np.exp(-1j * np.angle(np.vdot(strong[A], strong[B]))))
    relay = common / np.sqrt((common.conj() @ covariances @ common).real.mean())
    wide = theta_pairs(covariances, MaxTheta())
    sbf = np.array([[0.05 * wide[k, :, 0], *[private[k]] * 3, 0.1 * relay] for k in (A, B)])
    mat = np.array([[*wide[k].T, *[0.05 * private[k]] * 2, relay] for k in (A, B)])
    mat[:, 0] *= 0.5
    return [sbf, mat, np.array([mat[A], sbf[B]]), np.array([sbf[A], mat[B]])]


def _spread(context: ml.Context) -> Array:
    """No relays, and each user's two best beams for SLNR, as a second one steadies the fading."""
    from scipy.linalg import eigh

    covariances, vectors = context.covariances, []
    for own, other in (covariances, covariances[::-1]):
        noise = np.eye(context.antennas) * (2 / context.budget + 1e-9 * context.path_gain)
        second, best = map(turned, eigh(own, other + noise)[1].T[-2:])
        vectors.append([0.6 * second, 0.8 * best, best, best, 0.01 * best / context.path_gain**0.5])
    return np.array(vectors)


def _design(vectors: Array, frame: str) -> ml.Design:
    amplitudes, powers = np.linalg.norm(vectors, axis=2), np.empty(10)
    powers[POWER_OF_BEAM] = amplitudes**2
    return ml.Design((vectors / amplitudes[..., None]).swapaxes(1, 2), powers, frame)
