"""The base of the allocators that use the model of SAMAT's rates by Dai and Clerckx."""

from abc import abstractmethod

import numpy as np

import misolink as ml
from misolink_schemes.common import IS_RELAY, Array
from misolink_schemes.frames import require_frame, sends_as, wrong_frame_error
from misolink_schemes.power.approximation import Approximation
from misolink_schemes.samat import SAMAT


class SamatPower(ml.PowerAllocator):
    """An allocator that plans SAMAT's powers for exact feedback, and then fits them to the budget.

    A subclass makes the plan in `_plan`.
    """

    def check(self, layout: ml.Layout) -> None:
        require_frame(layout, "samat")

    def powers(self, context: ml.Context, beams: Array) -> Array:
        if not sends_as(SAMAT, context, beams):
            alternatives = "the allocators 'ergodic' or 'equal'"
            raise wrong_frame_error(type(self).__name__, "samat", alternatives)
        model = Approximation(context.covariances, beams)
        plan = self._plan(model, 3 * context.budget)
        return _fit_to_budget(plan, model, context, beams)

    @abstractmethod
    def _plan(self, model: Approximation, total: float) -> Array:
        """Return the powers P1 to P10, with which a frame costs the energy `total` in `model`."""


def _fit_to_budget(plan: Array, model: Approximation, context: ml.Context, beams: Array) -> Array:
    """Adjust planned powers to the budget, when inexact feedback changes what the relays spend.

    A relay that would spend more than was planned gets a lower gain. The energy that a relay leaves
    unspent goes to the streams.
    """
    powers = plan.copy()
    total = 3 * context.budget
    stream_energy = plan[~IS_RELAY].sum()
    spent = stream_energy
    for relay in np.flatnonzero(IS_RELAY & (plan > 0)):
        with_one_relay = np.where(IS_RELAY, 0, plan)
        with_one_relay[relay] = plan[relay]
        expected = max(model.cost(with_one_relay) - stream_energy, 0)
        actual = max(3 * context.spent(beams, with_one_relay) - stream_energy, 0)
        if actual > expected + 1e-9 * total:
            powers[relay] *= expected / actual
        spent += min(actual, expected)
    return np.where(IS_RELAY, powers, powers * (total / spent))
