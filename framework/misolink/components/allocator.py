"""The abstract power allocator."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array
from misolink.components.context import Context
from misolink.components.fitted import Fitted
from misolink.errors import InputError
from misolink.options import option
from misolink.parsing import numbers
from misolink.signals.layout import Layout


class PowerAllocator(Fitted, ABC, kind="allocator"):
    """Turns statistics, beams and the budget into powers, at which E||x||^2 = P per slot.

    >>> import misolink as ml
    >>> class OnlyA(ml.PowerAllocator):
    ...     def powers(self, context, beams):
    ...         on = np.array([name.startswith("A") for name in context.layout.power_names])
    ...         return on * context.budget / context.spent(beams, on)
    >>> ml.testing.check(OnlyA())
    """

    @abstractmethod
    def powers(self, context: Context, beams: Array) -> ArrayLike:
        """Linear powers relative to the noise, in the order of `context.layout.power_names`."""

    def __check_frame__(self, layout: Layout, scheme: str) -> None:
        """Refuse the frame of a run. Unlike `check`, it is called only once the users are known."""


class FixedPower(PowerAllocator):
    """The given powers, linear, whatever the budget. It stands behind a scheme's `powers=`."""

    values: Sequence[float] = option(lambda given, _: numbers(given, "powers", 0, 1e30))

    def powers(self, context: Context, beams: Array) -> Array:
        return np.array(self.values)

    def __check_frame__(self, layout: Layout, scheme: str) -> None:
        names = layout.power_names
        if len(self.values) != len(names):
            raise InputError(
                f"{scheme} needs {len(names)} powers ({', '.join(names)}), "
                f"but {len(self.values)} were given"
            )


class UnitPower(PowerAllocator):
    """Every power is 1 and nothing is rescaled, so `transmit` sets the power itself.

    The power is still measured, and marked if it exceeds the budget.

    >>> import misolink as ml
    >>> ml.design({"type": "sbf", "allocator": "unit"}, ml.ExponentialChannel(2, 0.5), 20).powers
    array([1., 1.])
    """

    def powers(self, context: Context, beams: Array) -> Array:
        return np.ones(len(context.layout.power_names))
