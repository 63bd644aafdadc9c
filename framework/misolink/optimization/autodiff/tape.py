"""Reverse-mode differentiation: a record of array operations that can be replayed.

The slope of a real loss L by a complex z is held as 2 dL/dz, so that the chain rule through a
holomorphic step needs no conjugate. By a real value it is the usual derivative.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from misolink.arrays import Array


class Operation(NamedTuple):
    """out = forward(*inputs), and an input's slope = backward(index, slope, out, *inputs)."""

    forward: Callable[..., Any]
    backward: Callable[..., Any]


class Tape:
    """Values by their place, and the steps that lead from the first ones to the rest.

    What does not follow from a leaf is worked out once, while recording, and kept as a constant.
    """

    def __init__(self) -> None:
        self.values: list[Any] = []
        self._steps: list[tuple[Operation, list[int], list[int], int]] = []

    def keep(self, value: object) -> int:
        self.values.append(value)
        return len(self.values) - 1

    def record(self, step: Operation, inputs: list[int], varying: list[int]) -> int:
        """Take a step from the values at `inputs`, of which those at the indices `varying` vary."""
        place = self.keep(step.forward(*(self.values[each] for each in inputs)))
        self._steps.append((step, inputs, varying, place))
        return place

    def prune(self, outputs: Sequence[int]) -> None:
        """Drop the steps that the outputs do not need."""
        needed, kept = set(outputs), []
        for entry in reversed(self._steps):
            if entry[-1] in needed:
                needed.update(entry[1])
                kept.append(entry)
        self._steps = kept[::-1]

    def replay(self, leaves: dict[int, Array]) -> None:
        values = self.values
        for place, value in leaves.items():
            values[place] = value
        for step, inputs, _, place in self._steps:
            values[place] = step.forward(*[values[each] for each in inputs])

    def pull_back(self, seeds: Sequence[tuple[int, Any]]) -> dict[int, Any]:
        """The slopes of the leaves, by place, from those of outputs."""
        values, slopes = self.values, dict[int, Any]()
        for place, slope in seeds:
            slopes[place] = slopes.get(place, 0) + _fitted(slope, values[place])
        for step, inputs, varying, place in reversed(self._steps):
            if (slope := slopes.pop(place, None)) is None:
                continue
            given = [values[each] for each in inputs]
            for index in varying:
                part = _fitted(step.backward(index, slope, values[place], *given), given[index])
                target = inputs[index]
                slopes[target] = slopes[target] + part if target in slopes else part
        return slopes


def _fitted(slope: Any, value: Any) -> Any:
    """Summed over the axes along which the value was broadcast, and real if that is."""
    if slope.shape != value.shape:
        slope = np.add.reduce(slope, _broadcast_axes(slope.ndim, value.shape)).reshape(value.shape)
    return slope.real if value.dtype.kind != "c" else slope


@functools.lru_cache(maxsize=256)
def _broadcast_axes(ndim: int, shape: tuple[int, ...]) -> tuple[int, ...]:
    extra = ndim - len(shape)
    return (*range(extra), *(extra + axis for axis, size in enumerate(shape) if size == 1))
