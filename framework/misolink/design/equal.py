"""The allocators that fit any scheme."""

import numpy as np

from misolink.arrays import Array
from misolink.errors import ComponentError
from misolink.parts.allocator import PowerAllocator
from misolink.parts.context import Context


class EqualPower(PowerAllocator):
    """Every stream gets the power rho at which the frame spends its budget; gains are 1.

    x is linear in the symbols, so rho = P / (the power spent with rho = 1), relays included.
    """

    def powers(self, context: Context, beams: Array) -> Array:
        layout = context.layout
        spent = context.spent(beams, np.ones(len(layout.power_names)))
        if not 0 < spent < np.inf:
            raise ComponentError(
                f"{context._sender.name}.transmit sends a power of {spent:g}, "
                "which cannot be scaled to the budget"
            )
        return np.where(np.isin(layout.power_names, layout.stream_names), context.budget / spent, 1)
