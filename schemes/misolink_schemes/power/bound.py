"""The power allocation that Dai and Clerckx use for AMAT."""

from collections.abc import Iterator

import numpy as np

import misolink as ml
from misolink_schemes.amat import AMAT
from misolink_schemes.common import Array
from misolink_schemes.frames import require_frame, sends_as, wrong_frame_error


class BoundPower(ml.PowerAllocator):
    """The allocator that gives AMAT's streams equal powers, from a bound on their cost.

    Each stream gets rho = 3P / (4 + Tr R_A + Tr R_B), as in Dai and Clerckx, with the traces in
    units of the path gain. This can leave power unspent. If resending the interference would cost
    more than the traces allow for, rho is lowered to fit the budget.

    >>> ml.design(AMAT(allocator="bound"), ml.ExponentialChannel(4, 0.9), 20).powers.round(2)
    array([25., 25., 25., 25.])
    """

    def check(self, layout: ml.Layout) -> None:
        require_frame(layout, "amat")

    def powers(self, context: ml.Context, beams: Array) -> Array:
        relay_energy = np.einsum("kmm->", context.covariances).real
        if sends_as(AMAT, context, beams):
            relay_energy /= context.path_gain
        elif not sends_as(_AsPrinted, context, beams):
            raise wrong_frame_error("BoundPower", "amat", "the allocators 'ergodic' or 'equal'")
        bound = (4 + relay_energy) / 3
        spent = max(bound, context.spent(beams, np.ones(4)))
        return np.full(4, context.budget / spent)


class _AsPrinted(AMAT):
    """AMAT exactly as Dai and Clerckx print it, which resends without undoing the path gain.

    `BoundPower` also accepts this frame, since a user who copies the paper's equations sends it.
    """

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        for slot, x in enumerate(super().transmit(frame)):
            if slot == 0:
                yield x
            else:
                yield x * frame.path_gain**0.5
