"""The allocators that fit any scheme."""

import numpy as np

from misolink.arrays import Array
from misolink.components.allocator import PowerAllocator
from misolink.components.context import Context
from misolink.errors import ComponentError
from misolink.optimization.probes import relay_gains
from misolink.signals.layout import Design, Layout, stream_powers


class EqualPower(PowerAllocator):
    """Every stream gets the power rho at which the frame spends its budget.

    x is linear in the symbols, so rho = P / (the power spent with rho = 1), relays included.
    Gains are 1, and a relay's is 1 / `Context.path_gain`.

    >>> import misolink as ml
    >>> scheme = {"type": "sbf", "allocator": EqualPower()}
    >>> ml.design(scheme, ml.ExponentialChannel(2, 0.5), 20).powers
    array([50., 50.])
    """

    def powers(self, context: Context, beams: Array) -> Array:
        powers = even_powers(context, beams)
        spent = context.spent(beams, powers)
        if not 0 < spent < np.inf:
            raise ComponentError(
                f"{context.transmitter.name}.transmit sends a power of {spent:g}, "
                "which cannot be scaled to the budget"
            )
        return scaled(context.layout, powers, context.budget / spent)


def even_powers(context: Context, beams: Array, choice: str = "") -> Array:
    """1 for each power, but 1 / path gain for the gains of relays."""
    ones = np.ones(len(context.layout.power_names))
    if len(ones) == len(context.layout.stream_names):
        return ones
    relays = relay_gains(context, Design(beams, ones, choice))
    return ones if relays is None else np.where(relays, 1 / context.path_gain, ones)


def scaled(layout: Layout, powers: Array, factor: float) -> Array:
    """With the streams' powers times `factor`, which multiplies what the frame spends by it."""
    return np.where(stream_powers(layout), powers * factor, powers)
