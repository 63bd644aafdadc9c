"""The tape of reverse-mode differentiation: a record of array operations that can be replayed.

The gradient of a real loss L with respect to a complex value z is held as 2 dL/dz (a Wirtinger
derivative). The chain rule through a holomorphic operation then needs no conjugate. With respect to
a real value, the gradient is the usual derivative.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from misolink.arrays import Array


class Operation(NamedTuple):
    """A differentiable array operation.

    Attributes:
        forward: `forward(*inputs)` computes the output.
        backward: `backward(index, gradient, output, *inputs)` turns the gradient with respect to
            the output into the gradient with respect to `inputs[index]`.
    """

    forward: Callable[..., Any]
    backward: Callable[..., Any]


class _Record(NamedTuple):
    """One use of an operation on a tape.

    Attributes:
        inputs: the places of its inputs on the tape.
        varying: the indices into `inputs` of those that are not constants.
        output: the place of its output.
    """

    operation: Operation
    inputs: list[int]
    varying: list[int]
    output: int


class Tape:
    """A list of values, and a record of the operations that computed them from the leaves.

    A value's place is its index in `values`. The leaves are the values that the caller varies.
    Whatever does not depend on a leaf is computed once, while recording, and kept as a constant.
    """

    def __init__(self) -> None:
        self.values: list[Any] = []
        self._records: list[_Record] = []

    def keep(self, value: object) -> int:
        """Append a value to the tape, and return its place."""
        self.values.append(value)
        return len(self.values) - 1

    def record(self, operation: Operation, inputs: list[int], varying: list[int]) -> int:
        """Apply an operation to the values at the places `inputs`, and return its output's place.

        `varying` lists the indices into `inputs` of the values that depend on a leaf.
        """
        arguments = [self.values[place] for place in inputs]
        output = self.keep(operation.forward(*arguments))
        self._records.append(_Record(operation, inputs, varying, output))
        return output

    def prune(self, outputs: Sequence[int]) -> None:
        """Drop the operations on which the values at the places `outputs` do not depend."""
        needed = set(outputs)
        kept = []
        for record in reversed(self._records):
            if record.output in needed:
                needed.update(record.inputs)
                kept.append(record)
        self._records = kept[::-1]

    def replay(self, leaves: dict[int, Array]) -> None:
        """Give the leaves new values, keyed by place, and repeat all recorded operations."""
        values = self.values
        for place, value in leaves.items():
            values[place] = value
        for operation, inputs, _, output in self._records:
            arguments = [values[place] for place in inputs]
            values[output] = operation.forward(*arguments)

    def pull_back(self, seeds: Sequence[tuple[int, Any]]) -> dict[int, Any]:
        """Run the chain rule backwards, and return the gradients of the leaves, keyed by place.

        Args:
            seeds: pairs of an output's place and the loss's gradient with respect to that output.
        """
        values = self.values
        gradients: dict[int, Any] = {}
        for place, gradient in seeds:
            gradients[place] = gradients.get(place, 0) + _reduce_to(gradient, values[place])
        for operation, inputs, varying, output in reversed(self._records):
            gradient = gradients.pop(output, None)
            if gradient is None:
                continue
            arguments = [values[place] for place in inputs]
            for index in varying:
                term = operation.backward(index, gradient, values[output], *arguments)
                term = _reduce_to(term, arguments[index])
                place = inputs[index]
                if place in gradients:
                    gradients[place] = gradients[place] + term
                else:
                    gradients[place] = term
        return gradients


def _reduce_to(gradient: Any, value: Any) -> Any:
    """Give a gradient the shape of `value`, and drop its imaginary part if `value` is real.

    The gradient is summed over the axes along which `value` was broadcast.
    """
    if gradient.shape != value.shape:
        axes = _broadcast_axes(gradient.ndim, value.shape)
        gradient = np.add.reduce(gradient, axes).reshape(value.shape)
    if value.dtype.kind == "c":
        return gradient
    return gradient.real


@functools.lru_cache(maxsize=256)
def _broadcast_axes(ndim: int, shape: tuple[int, ...]) -> tuple[int, ...]:
    """List the axes of an `ndim`-dimensional result along which an array of `shape` is repeated."""
    added = ndim - len(shape)
    axes = list(range(added))
    for axis, size in enumerate(shape):
        if size == 1:
            axes.append(added + axis)
    return tuple(axes)
