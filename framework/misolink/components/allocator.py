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
    """The base class of power allocators, which choose powers from the statistics and the beams.

    An allocator runs once for each geometry and SNR. Its powers should spend the budget P, so that
    E||x||^2 = P per slot.

    >>> import misolink as ml
    >>> class OnlyA(ml.PowerAllocator):
    ...     def powers(self, context, beams):
    ...         on = np.array([name.startswith("A") for name in context.layout.power_names])
    ...         return on * context.budget / context.spent(beams, on)
    >>> ml.testing.check(OnlyA())
    """

    @abstractmethod
    def powers(self, context: Context, beams: Array) -> ArrayLike:
        """Return the powers, linear and relative to the noise, in the order of `power_names`.

        Args:
            beams: the precoder's beams, shape (users, antennas, beams_per_user).
        """

    def __check_frame__(self, layout: Layout, scheme: str) -> None:
        """Raise `InputError` if the allocator does not fit the frame of the named scheme.

        Unlike `check`, this method is called only once the number of users is known.
        """


class FixedPower(PowerAllocator):
    """The allocator that returns a scheme's fixed, linear `powers=`, whatever the budget."""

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
    """The allocator that makes every power 1, for a scheme that sets its own power.

    Nothing is rescaled. The power is still measured, and marked if it exceeds the budget.

    >>> import misolink as ml
    >>> ml.design({"type": "sbf", "allocator": "unit"}, ml.ExponentialChannel(2, 0.5), 20).powers
    array([1., 1.])
    """

    def powers(self, context: Context, beams: Array) -> Array:
        return np.ones(len(context.layout.power_names))
