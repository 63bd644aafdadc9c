"""The operations that a tape can record, each with the rule for its gradient.

In every rule, `g` is the gradient with respect to the operation's output `out`. A rule for several
inputs also gets `index`, the position of the input whose gradient it must return.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from misolink.arrays import Array, ratio
from misolink.optimization.autodiff.tape import Operation

Axis = int | tuple[int, ...] | None


def _unary(
    function: Callable[[Any], object], gradient: Callable[[Any, Any, Any], object]
) -> Operation:
    """Build the operation out = function(x), whose rule is `gradient(g, out, x)`."""
    return Operation(function, lambda _, g, out, x: gradient(g, out, x))


def _add_gradient(index: int, g: Array, out: Array, a: Array, b: Array) -> Array:
    return g


def _subtract_gradient(index: int, g: Array, out: Array, a: Array, b: Array) -> Array:
    return g if index == 0 else -g


def _multiply_gradient(index: int, g: Array, out: Array, a: Array, b: Array) -> Any:
    return g * b if index == 0 else g * a


def _divide_gradient(index: int, g: Array, out: Array, a: Array, b: Array) -> Any:
    return g / b if index == 0 else -g * out / b


def _matmul_gradient(index: int, g: Array, out: Array, a: Array, b: Array) -> Any:
    """Return the gradient of a @ b with respect to a (index 0) or b. Either may be a vector."""
    if a.ndim == 1 and b.ndim == 1:
        return _multiply_gradient(index, g, out, a, b)
    if index == 0:
        if a.ndim == 1:
            return (b @ g[..., None])[..., 0]
        if b.ndim == 1:
            return g[..., None] * b
        return g @ b.swapaxes(-1, -2)
    if a.ndim == 1:
        return a[:, None] * g[..., None, :]
    if b.ndim == 1:
        return (g[..., None, :] @ a)[..., 0, :]
    return a.swapaxes(-1, -2) @ g


def _power_gradient(index: int, g: Array, out: Array, base: Array, exponent: Array) -> Any:
    if index == 0:
        return g * (exponent * base ** (exponent - 1))
    return g * (out * np.log(base))


def _maximum_gradient(index: int, g: Array, out: Array, a: Array, b: Array) -> Any:
    return g * (a >= b) if index == 0 else g * (a < b)


def _minimum_gradient(index: int, g: Array, out: Array, a: Array, b: Array) -> Any:
    return g * (a <= b) if index == 0 else g * (a > b)


def _where_gradient(index: int, g: Array, out: Array, condition: Array, a: Array, b: Array) -> Any:
    return g * condition if index == 1 else g * ~condition


UFUNCS: dict[np.ufunc, Operation] = {
    np.add: Operation(np.add, _add_gradient),
    np.subtract: Operation(np.subtract, _subtract_gradient),
    np.multiply: Operation(np.multiply, _multiply_gradient),
    np.divide: Operation(np.divide, _divide_gradient),
    np.matmul: Operation(np.matmul, _matmul_gradient),
    np.power: Operation(np.power, _power_gradient),
    np.maximum: Operation(np.maximum, _maximum_gradient),
    np.minimum: Operation(np.minimum, _minimum_gradient),
    np.negative: _unary(np.negative, lambda g, *_: -g),
    np.conjugate: _unary(np.conjugate, lambda g, *_: g.conjugate()),
    np.absolute: _unary(np.absolute, lambda g, out, x: g * ratio(x.conjugate(), out)),
    np.square: _unary(np.square, lambda g, _, x: 2 * g * x),
    np.sqrt: _unary(np.sqrt, lambda g, out, _: ratio(g, 2 * out)),
    np.exp: _unary(np.exp, lambda g, out, _: g * out),
    np.log: _unary(np.log, lambda g, _, x: g / x),
    np.sin: _unary(np.sin, lambda g, _, x: g * np.cos(x)),
    np.cos: _unary(np.cos, lambda g, _, x: -g * np.sin(x)),
}
REAL = _unary(lambda x: x.real, lambda g, *_: g)
IMAG = _unary(lambda x: x.imag, lambda g, *_: -1j * g)
ENERGY = _unary(lambda x: np.vdot(x, x).real, lambda g, _, x: (2 * g) * x.conjugate())
WHERE = Operation(np.where, _where_gradient)


def sum_operation(axis: Axis, keepdims: bool) -> Operation:
    """Build the operation x.sum(axis, keepdims=keepdims)."""

    def gradient(g: Array, out: Array, x: Array) -> Array:
        if axis is not None and not keepdims:
            g = np.expand_dims(g, axis)
        return np.broadcast_to(g, x.shape)

    return _unary(lambda x: x.sum(axis, keepdims=keepdims), gradient)


def gather_operation(sources: Array, sizes: list[int]) -> Operation:
    """Build an operation that only rearranges the entries of its inputs, as indexing does.

    Args:
        sources: for each entry of the output, its index in the flattened and joined inputs.
        sizes: the number of entries of each input.
    """
    offsets = np.cumsum([0, *sizes]).tolist()
    has_repeats = len(np.unique(sources)) < sources.size

    def forward(*inputs: Array) -> Any:
        entries = np.concatenate(inputs, axis=None) if len(inputs) > 1 else inputs[0]
        return entries.take(sources)

    def backward(index: int, g: Array, out: Array, *inputs: Array) -> Array:
        gradient = np.zeros(offsets[-1], g.dtype)
        if has_repeats:
            np.add.at(gradient, sources, g)
        else:
            gradient[sources] = g
        return gradient[offsets[index] : offsets[index + 1]].reshape(inputs[index].shape)

    return Operation(forward, backward)


def einsum_operation(inputs: list[str], output: str) -> Operation:
    """Build an einsum from the subscripts of its operands and of its output.

    No operand may repeat a letter.
    """
    forward_subscripts = f"{','.join(inputs)}->{output}"

    def forward(*operands: Array) -> Any:
        return np.einsum(forward_subscripts, *operands)

    def backward(index: int, g: Array, out: Array, *operands: Array) -> Any:
        other_operands = operands[:index] + operands[index + 1 :]
        other_inputs = inputs[:index] + inputs[index + 1 :]
        # An array of ones supplies the axes that only this operand has.
        ones = np.ones(operands[index].shape)
        subscripts = ",".join([output, inputs[index], *other_inputs])
        return np.einsum(f"{subscripts}->{inputs[index]}", g, ones, *other_operands)

    return Operation(forward, backward)
