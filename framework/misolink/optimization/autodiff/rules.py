"""The operations that a tape can record, each with its rule for slopes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from misolink.arrays import Array, ratio
from misolink.optimization.autodiff.tape import Operation

Axis = int | tuple[int, ...] | None


def _unary(
    function: Callable[[Any], object], slope: Callable[[Any, Any, Any], object]
) -> Operation:
    return Operation(function, lambda _, g, out, x: slope(g, out, x))


def _matmul_slope(index: int, g: Array, _: Array, a: Array, b: Array) -> Array:
    if a.ndim == 1 and b.ndim == 1:
        return g * (a if index else b)
    if a.ndim == 1:
        return a[:, None] * g[..., None, :] if index else (b @ g[..., None])[..., 0]
    if b.ndim == 1:
        return (g[..., None, :] @ a)[..., 0, :] if index else g[..., None] * b
    return a.swapaxes(-1, -2) @ g if index else g @ b.swapaxes(-1, -2)


def _power_slope(index: int, g: Array, out: Array, base: Array, exponent: Array) -> Array:
    slope: Array = g * (out * np.log(base) if index else exponent * base ** (exponent - 1))
    return slope


UFUNCS: dict[np.ufunc, Operation] = {
    np.add: Operation(np.add, lambda _, g, *__: g),
    np.subtract: Operation(np.subtract, lambda index, g, *_: -g if index else g),
    np.multiply: Operation(np.multiply, lambda index, g, _, a, b: g * (a if index else b)),
    np.divide: Operation(np.divide, lambda index, g, out, _, b: -g * out / b if index else g / b),
    np.matmul: Operation(np.matmul, _matmul_slope),
    np.power: Operation(np.power, _power_slope),
    np.maximum: Operation(np.maximum, lambda index, g, _, a, b: g * (a < b if index else a >= b)),
    np.minimum: Operation(np.minimum, lambda index, g, _, a, b: g * (a > b if index else a <= b)),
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
WHERE = Operation(
    np.where, lambda index, g, _, chosen, *__: g * (chosen if index == 1 else ~chosen)
)


def summing(axis: Axis, keepdims: bool) -> Operation:
    def slope(g: Array, _: Array, x: Array) -> Array:
        return np.broadcast_to(g if keepdims or axis is None else np.expand_dims(g, axis), x.shape)

    return _unary(lambda x: x.sum(axis, keepdims=keepdims), slope)


def gathering(sources: Array, sizes: list[int]) -> Operation:
    """Any rearrangement: each entry comes from its place in `sources` among all inputs' entries."""
    ends, flat = np.cumsum([0, *sizes]).tolist(), sources.ravel()
    repeats = len(np.unique(flat)) < len(flat)

    def forward(*inputs: Array) -> Any:
        entries = np.concatenate(inputs, axis=None) if len(inputs) > 1 else inputs[0]
        return entries.take(sources)

    def backward(index: int, g: Array, _: Array, *inputs: Array) -> Array:
        slopes = np.zeros(ends[-1], g.dtype)
        if repeats:
            np.add.at(slopes, sources, g)
        else:
            slopes[sources] = g
        return slopes[ends[index] : ends[index + 1]].reshape(inputs[index].shape)

    return Operation(forward, backward)


def contracting(inputs: list[str], output: str) -> Operation:
    """einsum, for subscripts in which no operand repeats a letter."""

    def backward(index: int, g: Array, _: Array, *operands: Array) -> Array:
        others = [each for place, each in enumerate(operands) if place != index]
        letters = [each for place, each in enumerate(inputs) if place != index]
        subscripts = f"{','.join([output, inputs[index], *letters])}->{inputs[index]}"
        slope: Array = np.einsum(subscripts, g, np.ones(operands[index].shape), *others)
        return slope

    return Operation(
        lambda *operands: np.einsum(f"{','.join(inputs)}->{output}", *operands), backward
    )
