"""Powers chosen on the true ergodic rate."""

from collections.abc import Sequence

import numpy as np

import misolink as ml
from misolink_schemes.common import IS_RELAY, SAMAT_POWERS, Array, relative_weights
from misolink_schemes.frames import sends_as
from misolink_schemes.power.approximation import Approximation
from misolink_schemes.power.sqp import sqp_powers, starts
from misolink_schemes.samat import SAMAT

EQUAL = (1, 1)  # the weights, for any number of users
# Each user has one relayed symbol, and an extra one beside the other's relay. SQP misses it.
CROSSED = np.array([0, 0.1, 0, 0.1, 1, 0, 0.2, 1, 0.2, 0])


class ErgodicPower(ml.PowerAllocator):
    """The powers and gains that maximise any scheme's ergodic rate, at its budget.

    It is `misolink.Optimized` with free = "powers". The result must beat equal powers on fresh
    channels, and on SAMAT's frame `sqp` and SBF, or give way to them.

    Args:
        weights, frames: as in `misolink.Optimized`.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4), gain_db=(0, -20))
    >>> ml.design({"type": "sbf", "allocator": ErgodicPower()}, channel, 0).powers.round(3)
    array([1., 0.])
    """

    weights: Sequence[float] | None = ml.option(ml.options.numbers, 0, default=EQUAL)
    frames: int = ml.option(ml.options.whole, 16, 1e6, default=1000)

    def __post_init__(self) -> None:
        if self.weights is not None:
            relative_weights(self.weights, len(self.weights))

    def powers(self, context: ml.Context, beams: Array) -> Array:
        points = [ml.EqualPower().powers(context, beams)]
        is_like_samat = context.layout.power_names == SAMAT_POWERS and beams.shape[::2] == (2, 3)
        if is_like_samat and sends_as(SAMAT, context, beams):
            model, total = Approximation(context.covariances, beams), 3 * context.budget
            sbf, _, *on_mat = starts(model, total)
            crossed = CROSSED * np.where(IS_RELAY, 10 * model.relay_unit, total)
            rivals, points = points, [sqp_powers(model, total), sbf, *on_mat, crossed]
        else:
            rivals = []
        best = ml.tune(
            context,
            [ml.Design(beams, powers) for powers in points],
            rivals=[ml.Design(beams, powers) for powers in rivals],
            weights=None if self.weights == EQUAL else self.weights,
            free="powers",
            frames=self.frames,
        )
        context.shares = best.shares
        return best.powers
