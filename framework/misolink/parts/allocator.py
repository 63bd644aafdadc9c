"""The abstract power allocator."""

from abc import ABC, abstractmethod
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array
from misolink.parsing import numbers
from misolink.parts.context import Context
from misolink.parts.part import Part


class PowerAllocator(Part, ABC):
    """Turns statistics, beams and the budget into powers."""

    @abstractmethod
    def powers(self, context: Context, beams: Array) -> ArrayLike:
        """Linear powers relative to the noise, in the order of `context.layout.power_names`."""


def _powers(given: Any) -> tuple[float, ...]:
    return numbers(given, "powers", 0, 1e30)


@attrs.frozen
class FixedPower(PowerAllocator):
    """The given powers, linear, whatever the budget. It stands behind a scheme's `powers=`."""

    values: tuple[float, ...] = attrs.field(converter=_powers)

    def powers(self, context: Context, beams: Array) -> Array:
        return np.array(self.values)
