"""Arrays that stand in for beams and powers while the optimiser records a scheme's `transmit`."""

from collections.abc import Callable, Iterator
from numbers import Number
from typing import Any, NoReturn

import numpy as np

from misolink.arrays import ArrayProxy
from misolink.optimization.autodiff import rules
from misolink.optimization.autodiff.tape import Operation, Tape

# These functions and methods only move or repeat entries, so one rule differentiates them all.
REARRANGING_FUNCTIONS = {
    np.broadcast_to,
    np.column_stack,
    np.concatenate,
    np.copy,
    np.diagonal,
    np.expand_dims,
    np.flip,
    np.hstack,
    np.moveaxis,
    np.ravel,
    np.repeat,
    np.reshape,
    np.roll,
    np.squeeze,
    np.stack,
    np.swapaxes,
    np.take,
    np.tile,
    np.transpose,
    np.vstack,
}
REARRANGING_METHODS = {"flatten", "ravel", "repeat", "reshape", "squeeze", "swapaxes", "transpose"}


class NotDifferentiableError(Exception):
    """The error for an operation on a beam or a gain that the tape cannot record."""


def _operator(ufunc: np.ufunc, reflected: bool = False) -> Callable[["TapedArray", Any], Any]:
    """Build the method of a binary operator. `reflected` swaps the operands, as in `__radd__`."""

    def operate(self: "TapedArray", other: object) -> Any:
        if not isinstance(other, TapedArray | np.ndarray | Number):
            # Python then asks the other operand, which may be a signal.
            return NotImplemented
        if reflected:
            return apply(rules.UFUNCS[ufunc], other, self)
        return apply(rules.UFUNCS[ufunc], self, other)

    return operate


class TapedArray(ArrayProxy):
    """An array that records on a tape every operation in which it takes part.

    It behaves like a NumPy array in the operations that `rules` can differentiate, and refuses all
    others. Its value is `tape.values[place]`.
    """

    def __init__(self, tape: Tape, place: int) -> None:
        self.tape = tape
        self.place = place
        value = tape.values[place]
        self.shape: tuple[int, ...] = value.shape
        self.ndim = len(self.shape)
        self.size = value.size
        self.dtype = value.dtype

    __add__ = _operator(np.add)
    __radd__ = _operator(np.add, reflected=True)
    __sub__ = _operator(np.subtract)
    __rsub__ = _operator(np.subtract, reflected=True)
    __mul__ = _operator(np.multiply)
    __rmul__ = _operator(np.multiply, reflected=True)
    __truediv__ = _operator(np.divide)
    __rtruediv__ = _operator(np.divide, reflected=True)
    __matmul__ = _operator(np.matmul)
    __rmatmul__ = _operator(np.matmul, reflected=True)
    __pow__ = _operator(np.power)
    __rpow__ = _operator(np.power, reflected=True)

    def __neg__(self) -> Any:
        return apply(rules.UFUNCS[np.negative], self)

    def __abs__(self) -> Any:
        return apply(rules.UFUNCS[np.absolute], self)

    def conjugate(self) -> Any:
        return apply(rules.UFUNCS[np.conjugate], self)

    conj = conjugate
    real = property(lambda self: apply(rules.REAL, self))
    imag = property(lambda self: apply(rules.IMAG, self))
    T = property(lambda self: self.transpose())

    def sum(self, axis: rules.Axis = None, keepdims: bool = False) -> Any:
        return apply(rules.sum_operation(axis, keepdims), self)

    def mean(self, axis: rules.Axis = None, keepdims: bool = False) -> Any:
        total = self.sum(axis, keepdims)
        return total * (total.size / self.size)

    def dot(self, other: object) -> Any:
        return _dot(self, other)

    def copy(self) -> "TapedArray":
        return self

    def tolist(self) -> list["TapedArray"]:
        return list(self)

    def __len__(self) -> int:
        return len(self.tape.values[self.place])

    def __iter__(self) -> Iterator["TapedArray"]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: object) -> Any:
        return _rearrange(lambda array: array[index], self)

    def __getattr__(self, name: str) -> Any:
        if name not in REARRANGING_METHODS:
            raise AttributeError(f"the optimiser cannot follow .{name}")

        def method(*args: object, **kwargs: object) -> Any:
            return _rearrange(lambda array: getattr(array, name)(*args, **kwargs), self)

        return method

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> Any:
        if ufunc not in rules.UFUNCS or method != "__call__" or options:
            raise NotDifferentiableError(f"it applies numpy.{ufunc.__name__}, or works in place")
        return apply(rules.UFUNCS[ufunc], *inputs)

    def __array_function__(self, function: Any, _: object, args: Any, kwargs: Any) -> Any:
        if function in REARRANGING_FUNCTIONS:
            arrays, *options = args
            return _rearrange(lambda array: function(array, *options, **kwargs), arrays)
        if function not in COMPOSITE_FUNCTIONS:
            raise NotDifferentiableError(f"it applies numpy's {function.__name__}")
        return COMPOSITE_FUNCTIONS[function](*args, **kwargs)

    def _needs_value(self, *_: object, **__: object) -> NoReturn:
        """Refuse to expose the array's value, as a replay of the tape could not follow its use."""
        raise NotDifferentiableError("it compares, converts or overwrites a beam or a gain")

    __array__ = __bool__ = __float__ = __complex__ = __setitem__ = _needs_value
    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _needs_value


def apply(operation: Operation, *inputs: Any) -> Any:
    """Apply an operation, and record it if any input is a `TapedArray`.

    The result is then a `TapedArray` too, and otherwise a plain value.
    """
    varying = [index for index, value in enumerate(inputs) if isinstance(value, TapedArray)]
    if not varying:
        return operation.forward(*inputs)
    tape = inputs[varying[0]].tape
    places = []
    for value in inputs:
        if isinstance(value, TapedArray):
            places.append(value.place)
        else:
            # A constant is copied, because the scheme may go on to change its own array.
            places.append(tape.keep(np.array(value)))
    return TapedArray(tape, tape.record(operation, places, varying))


def _rearrange(function: Callable[[Any], object], argument: Any) -> Any:
    """Record a function that only rearranges the entries of one array, or of a list of arrays.

    The function is called on arrays of indices, which shows where each output entry comes from.
    """
    is_list = isinstance(argument, list | tuple)
    arrays = list(argument) if is_list else [argument]
    sizes = [int(np.size(array)) for array in arrays]
    indices = []
    start = 0
    for array, size in zip(arrays, sizes, strict=True):
        indices.append(np.arange(start, start + size).reshape(np.shape(array)))
        start += size
    sources = np.asarray(function(indices if is_list else indices[0]))
    return apply(rules.gather_operation(sources, sizes), *arrays)


def _norm(
    x: TapedArray, ord: object = None, axis: rules.Axis = None, keepdims: bool = False
) -> Any:
    if ord is not None:
        raise NotDifferentiableError("it takes a norm other than the usual one")
    return np.sqrt((x * x.conj()).real.sum(axis, keepdims))


def _dot(a: Any, b: Any) -> Any:
    if not (1 <= np.ndim(a) <= 2 and 1 <= np.ndim(b) <= 2):
        raise NotDifferentiableError("it applies dot to arrays that are no vectors or matrices")
    return a @ b


def _einsum(subscripts: str, *operands: object, optimize: object = False) -> Any:
    left, arrow, output = subscripts.replace(" ", "").partition("->")
    inputs = left.split(",")
    if not arrow or any(len(set(letters)) < len(letters) for letters in inputs):
        raise NotDifferentiableError("its einsum lacks '->', or has '...' or a diagonal")
    return apply(rules.einsum_operation(inputs, output), *operands)


# These NumPy functions are expressed through operations that the tape can record.
COMPOSITE_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.shape: lambda x: x.shape,
    np.ndim: lambda x: x.ndim,
    np.size: lambda x: x.size,
    np.real: lambda x: x.real,
    np.imag: lambda x: x.imag,
    np.sum: TapedArray.sum,
    np.mean: TapedArray.mean,
    np.linalg.norm: _norm,
    np.dot: _dot,
    np.vdot: lambda a, b: np.ravel(a).conj() @ np.ravel(b),
    np.outer: lambda a, b: np.ravel(a)[:, None] * np.ravel(b),
    np.einsum: _einsum,
    np.where: lambda condition, a, b: apply(rules.WHERE, np.asarray(condition, bool), a, b),
}
