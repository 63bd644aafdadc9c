"""SAMAT's powers chosen on the true ergodic rate."""

import attrs
import numpy as np

import misolink as ml
from misolink_schemes.common import Array, design_frames, user_weights
from misolink_schemes.frames import require_frame
from misolink_schemes.power.approximation import Approximation
from misolink_schemes.power.sampled import (
    POWER_INDEX,
    SAMAT_SHAPE,
    SampledRate,
    ascend,
    powers_of,
    pruned,
    samat_vectors,
)
from misolink_schemes.power.sqp import sqp_powers, starts


@attrs.frozen
class ErgodicPower(ml.PowerAllocator):
    """Maximises the weighted MMSE-SIC rates of SAMAT over P1 to P10, subject to spending 3P.

    The rates are averaged over design channels, which are apart from the scored frames. On a
    larger sample the result must then beat `sqp` and SBF, or give way to them.

    Args:
        weights: of users A and B.
        frames: design frames of the search. The final choice uses eight times as many.
    """

    weights: tuple[float, ...] = attrs.field(default=(1, 1), converter=user_weights)
    frames: int = attrs.field(default=1000, converter=design_frames)

    def check(self, layout: ml.Layout) -> None:
        require_frame(layout, "samat")

    def powers(self, context: ml.Context, beams: Array) -> Array:
        total = 3 * context.budget
        model = Approximation(context.covariances, beams)
        search, judge = (
            SampledRate(channels, context.covariances, total, self.weights)
            for channels in (context.draw(self.frames), context.draw(8 * self.frames, batch=1))
        )
        sbf, _, *on_mat = starts(model, total)
        points = [sqp_powers(model, total), sbf, *on_mat]
        directions = samat_vectors(beams, np.ones(10))
        frames = [samat_vectors(beams, point) for point in points]
        for point in points:
            unit = model.units(point, total)
            scaled = directions * np.sqrt(unit[POWER_INDEX])[..., None]
            frames.append(_tuned(search, scaled, np.sqrt(point / unit)[POWER_INDEX].clip(0.03)))
        best = max(frames, key=lambda frame: judge.value(SAMAT_SHAPE, frame))
        return powers_of(pruned(judge, SAMAT_SHAPE, best))


def _tuned(rate: SampledRate, directions: Array, amplitudes: Array) -> Array:
    def objective(x: Array) -> tuple[float, Array]:
        value, slope = rate.with_gradient(SAMAT_SHAPE, directions * x[..., None])
        return value, 2 * (slope * directions.conj()).real.sum(axis=2)

    vectors: Array = directions * ascend(objective, amplitudes, steps=35)[..., None]
    return vectors
