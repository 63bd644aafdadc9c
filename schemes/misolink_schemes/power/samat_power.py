"""The base of the allocators that follow from the paper's model of SAMAT's frame."""

from abc import abstractmethod

import numpy as np

import misolink as ml
from misolink_schemes.common import IS_RELAY, Array
from misolink_schemes.frames import another_frame, require_frame, sends_as
from misolink_schemes.power.approximation import Approximation
from misolink_schemes.samat import SAMAT


class SamatPower(ml.PowerAllocator):
    """Plans P1 to P10 as the paper does, for exact feedback, and holds the plan to the budget."""

    def check(self, layout: ml.Layout) -> None:
        require_frame(layout, "samat")

    def powers(self, context: ml.Context, beams: Array) -> Array:
        if not sends_as(SAMAT, context, beams):
            raise another_frame(type(self).__name__, "samat", "the allocators 'ergodic' or 'equal'")
        model = Approximation(context.covariances, beams)
        return _on_budget(self._plan(model, 3 * context.budget), model, context, beams)

    @abstractmethod
    def _plan(self, model: Approximation, total: float) -> Array:
        """P1 to P10, which cost `total` a frame in the model."""


def _on_budget(planned: Array, model: Approximation, context: ml.Context, beams: Array) -> Array:
    """Allow for inexact reports, which change what the relays spend.

    A relay that would spend more than was planned is turned down, and what one leaves unspent
    goes to the streams.
    """
    powers, total = planned.copy(), 3 * context.budget
    spent = streams = planned[~IS_RELAY].sum()
    for relay in np.flatnonzero(IS_RELAY & (planned > 0)):
        alone = np.where(IS_RELAY, 0, planned)
        alone[relay] = planned[relay]
        expected = max(model.cost(alone) - streams, 0)
        actual = max(3 * context.spent(beams, alone) - streams, 0)
        if actual > expected + 1e-9 * total:
            powers[relay] *= expected / actual
        spent += min(actual, expected)
    return np.where(IS_RELAY, powers, powers * (total / spent))
