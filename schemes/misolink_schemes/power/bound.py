"""The paper's power for AMAT."""

from collections.abc import Iterator

import numpy as np

import misolink as ml
from misolink_schemes.amat import AMAT
from misolink_schemes.common import Array
from misolink_schemes.frames import another_frame, require_frame, sends_as


class BoundPower(ml.PowerAllocator):
    """The paper's rho = 3P / (4 + Tr R_A + Tr R_B) for AMAT. It can leave power unspent.

    The traces are in units of the path gain. Where the relays would spend more than they allow
    for, rho is lowered to fit the budget.

    >>> ml.design(AMAT(allocator="bound"), ml.ExponentialChannel(4, 0.9), 20).powers.round(2)
    array([25., 25., 25., 25.])
    """

    def check(self, layout: ml.Layout) -> None:
        require_frame(layout, "amat")

    def powers(self, context: ml.Context, beams: Array) -> Array:
        relays = np.einsum("kmm->", context.covariances).real
        if sends_as(AMAT, context, beams):
            relays /= context.path_gain
        elif not sends_as(_AsPrinted, context, beams):
            raise another_frame("BoundPower", "amat", "the allocators 'ergodic' or 'equal'")
        spent = max((4 + relays) / 3, context.spent(beams, np.ones(4)))
        return np.full(4, context.budget / spent)


class _AsPrinted(AMAT):
    """AMAT with relays that ignore the path gain, as a copy of the paper's equations has them."""

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        for slot, x in enumerate(super().transmit(frame)):
            yield x * frame.path_gain**0.5 if slot else x
