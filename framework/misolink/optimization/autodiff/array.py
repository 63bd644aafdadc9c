"""Arrays that stand in for beams and powers while the optimiser records a scheme's `transmit`."""

from collections.abc import Callable, Iterator
from numbers import Number
from typing import Any, NoReturn

import numpy as np

from misolink.arrays import ArrayProxy
from misolink.optimization.autodiff import rules
from misolink.optimization.autodiff.tape import Operation, Tape

REARRANGING = {
    *(np.broadcast_to, np.column_stack, np.concatenate, np.diagonal, np.expand_dims, np.flip),
    *(np.hstack, np.moveaxis, np.ravel, np.repeat, np.reshape, np.roll, np.squeeze, np.stack),
    *(np.swapaxes, np.take, np.tile, np.transpose, np.vstack, np.copy),
}


class NotDifferentiableError(Exception):
    """Something was done to a beam or a gain that the tape cannot record."""


def _operator(ufunc: np.ufunc, reflected: bool = False) -> Callable[["TapedArray", Any], Any]:
    def operate(self: "TapedArray", other: object) -> Any:
        if not isinstance(other, TapedArray | np.ndarray | Number):
            return NotImplemented  # a signal knows how
        return apply(rules.UFUNCS[ufunc], *((other, self) if reflected else (self, other)))

    return operate


class TapedArray(ArrayProxy):
    """An array on a tape. It acts as NumPy's do, as far as `rules` has the rules."""

    def __init__(self, tape: Tape, place: int) -> None:
        self.tape, self.place = tape, place
        self.shape: tuple[int, ...] = tape.values[place].shape
        self.ndim, self.size = len(self.shape), tape.values[place].size
        self.dtype = tape.values[place].dtype

    __add__, __radd__ = _operator(np.add), _operator(np.add, True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, True)
    __matmul__, __rmatmul__ = _operator(np.matmul), _operator(np.matmul, True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, True)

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
        return apply(rules.summing(axis, keepdims), self)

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
        return _rearranged(lambda places: places[index], self)

    def __getattr__(self, name: str) -> Any:
        if name in ("flatten", "ravel", "repeat", "reshape", "squeeze", "swapaxes", "transpose"):
            return lambda *a, **k: _rearranged(lambda places: getattr(places, name)(*a, **k), self)
        raise AttributeError(f"the optimiser cannot follow .{name}")

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> Any:
        if ufunc not in rules.UFUNCS or method != "__call__" or options:
            raise NotDifferentiableError(f"it applies numpy.{ufunc.__name__}, or works in place")
        return apply(rules.UFUNCS[ufunc], *inputs)

    def __array_function__(self, function: Any, _: object, given: Any, options: Any) -> Any:
        if function in REARRANGING:
            return _rearranged(lambda places: function(places, *given[1:], **options), given[0])
        if function not in COMPOSED:
            raise NotDifferentiableError(f"it applies numpy's {function.__name__}")
        return COMPOSED[function](*given, **options)

    def _needs_value(self, *_: object, **__: object) -> NoReturn:
        raise NotDifferentiableError("it compares, converts or overwrites a beam or a gain")

    __array__ = __bool__ = __float__ = __complex__ = __setitem__ = _needs_value
    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _needs_value


def apply(step: Operation, *inputs: Any) -> Any:
    """The step's result: on the tape if an input is, and a plain value otherwise."""
    varying = [index for index, each in enumerate(inputs) if isinstance(each, TapedArray)]
    if not varying:
        return step.forward(*inputs)
    tape = inputs[varying[0]].tape
    # Constants are copied, because the scheme may go on to change its own arrays.
    places = [
        each.place if isinstance(each, TapedArray) else tape.keep(np.array(each)) for each in inputs
    ]
    return TapedArray(tape, tape.record(step, places, varying))


def _rearranged(arrange: Callable[[Any], object], given: Any) -> Any:
    """What `arrange` does to one array or a list of them, learnt from what it does to indices."""
    several = isinstance(given, list | tuple)
    arrays = list(given) if several else [given]
    sizes = [int(np.size(array)) for array in arrays]
    starts = np.cumsum([0, *sizes])
    places = [
        np.arange(start, start + size).reshape(np.shape(array))
        for start, size, array in zip(starts, sizes, arrays, strict=False)
    ]
    sources = np.asarray(arrange(places if several else places[0]))
    return apply(rules.gathering(sources, sizes), *arrays)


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
    return apply(rules.contracting(inputs, output), *operands)


COMPOSED: dict[Any, Callable[..., Any]] = {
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
    np.where: lambda chosen, a, b: apply(rules.WHERE, np.asarray(chosen, bool), a, b),
}
