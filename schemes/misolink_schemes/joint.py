"""Beams and powers designed together, on the true ergodic rate."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

import misolink as ml
from misolink_schemes.beams.precoders import (
    MaxTheta,
    generalized_pairs,
    slnr_beams,
    theta_pairs,
    weakest_pairs,
)
from misolink_schemes.beams.subspaces import turned
from misolink_schemes.common import SAMAT_POWERS, A, Array, B, Labelled, design_frames, user_weights
from misolink_schemes.power.approximation import Approximation
from misolink_schemes.power.sampled import (
    RELAY,
    SAMAT_SHAPE,
    VMAT_SHAPE,
    SampledRate,
    Shape,
    ascend,
    powers_of,
    pruned,
    samat_vectors,
)
from misolink_schemes.power.sqp import AMAT_POWERS, SBF_POWERS, sqp_powers

SHAPES = (SAMAT_SHAPE, VMAT_SHAPE)


@attrs.frozen(slots=False, kw_only=True)
class Joint(Labelled):
    """Ten beams and their powers, optimised together for the weighted MMSE-SIC rates.

    With u_A = w1 s_A1 + w2 s_A2, and w5 the beam that relays what B overheard of it, it keeps
    the better of two frames, and names it in the results:

    SAMAT frame: x1 = u_A + u_B,  x2 = q5 h1^H u_B + w3 s_A3 + q3 s_B3,
                 x3 = w5 g1^H u_A + w4 s_A4 + q4 s_B4.
    VMAT frame:  x1 = u_A + q3 s_B3,  x2 = u_B + w3 s_A3,
                 x3 = w5 g1^H u_A + q5 h2^H u_B + w4 s_A4 + q4 s_B4.

    The design uses statistics only. Its powers are in SAMAT's order, P1 to P10.

    Args:
        weights: of users A and B. An unweighted sum may starve one of them.
        frames: design frames of the search. The last steps use four times as many, and the final
            choice sixteen times.
    """

    weights: tuple[float, ...] = attrs.field(default=(1, 1), converter=user_weights)
    frames: int = attrs.field(default=1000, converter=design_frames)

    slots = 3
    streams = (4, 4)
    beams_per_user = 5
    power_names = SAMAT_POWERS

    def transmit(self, frame: ml.Frame) -> Iterator[Any]:
        (w1, w2, w3, w4, w5), (q1, q2, q3, q4, q5) = frame.beams.swapaxes(1, 2)
        (a1, a2, a3, a4), (b1, b2, b3, b4) = frame.symbols
        u_a, u_b = w1 * a1 + w2 * a2, q1 * b1 + q2 * b2
        w5, q5 = frame.gain("relay_B") * w5, frame.gain("relay_A") * q5
        if frame.choice == SAMAT_SHAPE.name:
            yield u_a + u_b
            yield q5 * frame.heard(A, 0, u_b) + w3 * a3 + q3 * b3
            yield w5 * frame.heard(B, 0, u_a) + w4 * a4 + q4 * b4
        else:
            yield u_a + q3 * b3
            yield u_b + w3 * a3
            yield w5 * frame.heard(B, 0, u_a) + q5 * frame.heard(A, 1, u_b) + w4 * a4 + q4 * b4

    def design(self, context: ml.Context) -> ml.Design:
        def sample(frames: int, batch: int) -> SampledRate:
            channels = context.draw(frames, batch)
            return SampledRate(channels, context.covariances, 3 * context.budget, self.weights)

        search, polish = sample(self.frames, 0), sample(4 * self.frames, 1)
        found = [
            _improved(search, context, shape, start, steps=60)
            for shape in SHAPES
            for start in _starts(context)
        ]
        best, rival = (
            max(frames, key=lambda frame: polish.value(*frame))
            for frames in (found, _baselines(context))
        )
        best = _improved(polish, context, *best, steps=50)
        # On fresh channels, since the search has fitted itself to its own.
        judges = (sample(2 * self.frames, batch) for batch in range(2, 10))
        lead = sum(judge.value(*best) - judge.value(*rival) for judge in judges)
        shape, vectors = best if lead > 0 else rival
        vectors = pruned(polish, shape, vectors)
        idle = np.eye(context.antennas)[0]
        beams = [[turned(vector if vector.any() else idle) for vector in own] for own in vectors]
        return ml.Design(np.swapaxes(beams, 1, 2), powers_of(vectors), shape.name)


def _baselines(context: ml.Context) -> list[tuple[Shape, Array]]:
    """SBF, AMAT, VMAT and SAMAT with their usual beams, as frames of ten vectors."""
    covariances = context.covariances
    ge, we = generalized_pairs(covariances), weakest_pairs(covariances)
    pairs = [
        ge,
        we,
        theta_pairs(covariances, MaxTheta()),
        np.array([np.eye(context.antennas, 2)] * 2),
    ]
    singles = [
        ge[..., 1],
        we[..., 1],
        *(slnr_beams(covariances, r) for r in (context.budget / 2, 0)),
    ]
    frames = [(SAMAT_SHAPE, samat_vectors(np.stack([b] * 3, 2), SBF_POWERS)) for b in singles]
    for pair in pairs:
        frames += [(shape, samat_vectors(pair[..., [0, 1, 1]], AMAT_POWERS)) for shape in SHAPES]
    for beams in (ge[..., [0, 1, 1]], we[..., [0, 1, 1]]):
        powers = sqp_powers(Approximation(covariances, beams), 3 * context.budget)
        frames.append((SAMAT_SHAPE, samat_vectors(beams, powers)))
    return frames


def _starts(context: ml.Context) -> list[Array]:
    """Near SBF, near MAT, and lopsided both ways. Nothing starts at 0, where it would stay."""
    covariances = context.covariances
    private, strong = (slnr_beams(covariances, rho) for rho in (context.budget / 2, 0))
    common = turned(strong[A] + strong[B] * np.exp(-1j * np.angle(np.vdot(strong[A], strong[B]))))
    relay = common / np.sqrt((common.conj() @ covariances @ common).real.mean())
    wide = theta_pairs(covariances, MaxTheta())
    sbf = np.array([[0.05 * wide[k, :, 0], *[private[k]] * 3, 0.1 * relay] for k in (A, B)])
    mat = np.array([[*wide[k].T, *[0.05 * private[k]] * 2, relay] for k in (A, B)])
    mat[:, 0] *= 0.5
    return [sbf, mat, np.array([mat[A], sbf[B]]), np.array([sbf[A], mat[B]])]


def _improved(
    rate: SampledRate, context: ml.Context, shape: Shape, start: Array, steps: int
) -> tuple[Shape, Array]:
    gain = np.einsum("kmm->", context.covariances).real / (2 * context.antennas)
    unit = np.append(np.full(RELAY, np.sqrt(context.budget * 3)), 4 / np.sqrt(gain))[:, None]

    def objective(x: Array) -> tuple[float, Array]:
        value, slope = rate.with_gradient(shape, unit * x.view(complex))
        return value, (2 * unit * slope).view(float)

    scaled = np.ascontiguousarray(rate.spending(start) / unit)
    return shape, unit * ascend(objective, scaled.view(float), steps).view(complex)
