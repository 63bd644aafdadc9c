"""The power allocators that fit any scheme: equal powers, and powers in stated proportions."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from misolink.arrays import Array
from misolink.components.allocator import PowerAllocator
from misolink.components.context import Context
from misolink.components.registry import short_name
from misolink.errors import ComponentError, InputError
from misolink.optimization.probes import relay_gains
from misolink.options import numbers, option
from misolink.signals.layout import Design, Layout, stream_powers

FEW_FRAMES = 7  # from four antennas on, a sample of so few needs no adjusting
NOTICEABLE_SCALE = 0.02  # the relative change of power that counts as rescaling a scheme


class EqualPower(PowerAllocator):
    """The allocator that gives every stream the same power rho, and spends the budget.

    x is linear in the symbols, so rho = P / (the power spent with rho = 1), relays included.
    Each `frame.gain` gets the power 1, or 1 / `Context.path_gain` if it scales a relayed signal.

    >>> import misolink as ml
    >>> scheme = {"type": "sbf", "allocator": EqualPower()}
    >>> ml.design(scheme, ml.ExponentialChannel(2, 0.5), 20).powers
    array([50., 50.])
    """

    def powers(self, context: Context, beams: Array) -> Array:
        return _at_budget(context, beams, even_powers(context, beams), self)


class FractionalPower(PowerAllocator):
    """The allocator that shares the power budget among the streams in stated proportions.

    Gains are as in `EqualPower`.

    Args:
        values: one proportion for each stream, in the order of `Layout.power_names`. They need
            not sum to 1.

    >>> import misolink as ml
    >>> scheme = {"type": "sbf", "allocator": {"type": "fractions", "values": [0.2, 0.8]}}
    >>> ml.design(scheme, ml.ExponentialChannel(2, 0.5), 20).powers
    array([20., 80.])
    """

    values: Sequence[float] = option(numbers, 0, 1e30)

    def __post_init__(self) -> None:
        if not any(self.values):
            raise InputError("the values of fractions must give some stream power")

    def powers(self, context: Context, beams: Array) -> Array:
        layout = context.layout
        is_stream = stream_powers(layout)
        powers = even_powers(context, beams)
        powers[is_stream] = np.array(self.values) / max(self.values)
        return _at_budget(context, beams, powers, self)

    def __check_frame__(self, layout: Layout, scheme: str) -> None:
        names = list(compress(layout.power_names, stream_powers(layout)))
        if len(self.values) != len(names):
            raise InputError(
                f"{scheme} needs {len(names)} fractions, one for each stream "
                f"({', '.join(names)}), but {len(self.values)} were given"
            )


def _at_budget(context: Context, beams: Array, powers: Array, allocator: PowerAllocator) -> Array:
    """Scale the streams' powers so that the frame spends its budget."""
    spent = _steady_power(context, beams, powers)
    if spent is None:
        spent = context.spent(beams, powers)
    if not 0 < spent < np.inf:
        raise ComponentError(
            f"{context.transmitter.name}.transmit sends a power of {spent:g}, "
            "which cannot be scaled to the budget"
        )
    if abs(spent / context.budget - 1) > NOTICEABLE_SCALE:
        context.rescaled_by = short_name(allocator)
    return scale_streams(context.layout, powers, context.budget / spent)


def _steady_power(context: Context, beams: Array, powers: Array) -> float | None:
    """Return the scheme's power cheaply if all frames are known to spend alike, and else None."""
    if context.steady_power is None or not stream_powers(context.layout).all():
        return None
    steady = context.steady_power(tuple(powers.tolist()))
    if steady is None:
        return None
    if not steady.varies_with_geometry:
        return steady.value
    design = context.completed(Design(beams, powers))
    sent = context.transmitter.send(design, context.sample(FEW_FRAMES))
    return sent.mean_power if sent.has_constant_power else None


def even_powers(context: Context, beams: Array, choice: str = "") -> Array:
    """Return powers that are all 1, except that the gain of each relay is 1 / path gain."""
    ones = np.ones(len(context.layout.power_names))
    if len(ones) == len(context.layout.all_names):
        return ones
    relays = relay_gains(context, Design(beams, ones, choice))
    if relays is None:
        return ones
    return np.where(relays, 1 / context.path_gain, ones)


def scale_streams(layout: Layout, powers: Array, factor: float) -> Array:
    """Multiply the streams' powers, but not the gains, by `factor`.

    x is linear in the symbols, so the frame then spends `factor` times as much.
    """
    return np.where(stream_powers(layout), powers * factor, powers)
