"""The power allocator that optimises the true ergodic rate, for any scheme."""

from collections.abc import Sequence

import numpy as np

import misolink as ml
from misolink_schemes.common import IS_RELAY, SAMAT_POWERS, Array, relative_weights
from misolink_schemes.frames import sends_as
from misolink_schemes.power.approximation import Approximation
from misolink_schemes.power.sqp import sqp_powers, starts
from misolink_schemes.samat import SAMAT

EQUAL = (1, 1)  # These default weights stand for equal weights, for any number of users.
# In this start for SAMAT, each user has one MAT symbol, and one extra symbol in one of the
# resending slots. The approximation that "sqp" maximises misses this local maximum.
CROSSED = np.array([0, 0.1, 0, 0.1, 1, 0, 0.2, 1, 0.2, 0])


class ErgodicPower(ml.PowerAllocator):
    """The allocator that maximises a scheme's ergodic rate over its powers and gains.

    It does what `misolink.Optimized` does with free="powers". The result is compared with equal
    powers on fresh channels, and for SAMAT also with "sqp" and with SBF. If it does not beat them,
    the best of those is used instead.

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
        equal = ml.EqualPower().powers(context, beams)
        if _is_samat(context, beams):
            points = _samat_starts(context, beams)
            rivals = [ml.Design(beams, equal)]
        else:
            points = [equal]
            rivals = []
        best = ml.tune(
            context,
            [ml.Design(beams, powers) for powers in points],
            rivals=rivals,
            weights=None if self.weights == EQUAL else self.weights,
            free="powers",
            frames=self.frames,
        )
        context.shares = best.shares
        return best.powers


def _is_samat(context: ml.Context, beams: Array) -> bool:
    """Tell whether the scheme that is being designed has SAMAT's powers and sends its frame."""
    users, _, beams_per_user = beams.shape
    if context.layout.power_names != SAMAT_POWERS or users != 2 or beams_per_user != 3:
        return False
    return sends_as(SAMAT, context, beams)


def _samat_starts(context: ml.Context, beams: Array) -> list[Array]:
    """Return the values of P1 to P10 from which the search for SAMAT's powers starts."""
    model = Approximation(context.covariances, beams)
    total = 3 * context.budget
    sbf, _, closed_form, a_on_mat, b_on_mat = starts(model, total)
    crossed = CROSSED * np.where(IS_RELAY, 10 * model.relay_unit, total)
    return [sqp_powers(model, total), sbf, closed_form, a_on_mat, b_on_mat, crossed]
