"""Symbols as sparse linear forms, so that a scheme reads like its equations.

A scheme never touches numbers for its symbols. It combines `Signal`s and `Vector`s, and the
coefficients that result give the effective channels, the power and the samples alike.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NoReturn, Self, TypeAlias

import numpy as np

from misolink.arrays import Array, ArrayProxy
from misolink.errors import ComponentError

# The coefficient of a symbol: one number for all frames, or an array of shape (frames,).
Weight: TypeAlias = complex | Array
# One summand of a `Vector`: a direction of shape (size,) or (size, frames), and its signal.
Term: TypeAlias = tuple[Array, "Signal"]
# The linear ufuncs of NumPy, and the names of the Python operators that they stand for.
_OPERATORS = {
    "add": "add",
    "subtract": "sub",
    "multiply": "mul",
    "divide": "truediv",
    "matmul": "matmul",
}


def _refuse(action: str) -> NoReturn:
    """Raise the error for an `action` on symbols that is not linear."""
    raise ComponentError(
        f"cannot {action}: a scheme must send linear combinations of its symbols, "
        "because rates are derived from the coefficients"
    )


class _Linear(ABC):
    """The base of `Signal` and `Vector`, which allows linear operations and refuses all others.

    A subclass defines `+`, `*` and `conj`, and the other operators follow from those.
    """

    @abstractmethod
    def __add__(self, other: object) -> Self: ...

    @abstractmethod
    def __mul__(self, factor: object) -> Any: ...

    def __radd__(self, other: object) -> Any:
        return self + other

    def __rmul__(self, factor: object) -> Any:
        return self * factor

    def __neg__(self) -> Any:
        return self * -1

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: object) -> Any:
        return -self + other

    def __truediv__(self, divisor: object) -> Any:
        return self * (1 / _coefficient(divisor))

    def __rmatmul__(self, matrix: object) -> Any:
        raise ComponentError("`@` needs a vector of symbols; for one symbol write beam * symbol")

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> Any:
        """Handle expressions such as `array * signal` by this class's own operators."""

        if ufunc is np.negative:
            return -self
        if ufunc is np.conjugate:
            return self.conj()
        name = _OPERATORS.get(ufunc.__name__)
        if name is None or method != "__call__" or options:
            _refuse(f"apply numpy.{ufunc.__name__} to a symbol")
        if inputs[0] is self:
            return getattr(self, f"__{name}__")(inputs[1])
        return getattr(self, f"__r{name}__")(inputs[0])

    def __matmul__(self, other: object) -> NoReturn:
        raise ComponentError("the matrix goes on the left: write W @ symbols")

    @abstractmethod
    def conj(self) -> Self: ...

    def conjugate(self) -> Self:
        return self.conj()

    def _nonlinear(self, *_: object) -> NoReturn:
        _refuse("use a symbol's value, or a non-linear function of it")

    __abs__ = __pow__ = __rtruediv__ = __bool__ = __complex__ = __float__ = _nonlinear
    __lt__ = __gt__ = _nonlinear
    real = imag = property(_nonlinear)


class Signal(_Linear):
    """A scalar signal: the sum over streams of weight * symbol.

    A number or an array of shape (frames,) scales it. A beam of shape (antennas,) or
    (antennas, frames) turns it into a `Vector`. The key ~s stands for the conjugate of stream s.
    """

    def __init__(self, weights: dict[int, Weight], frames: int) -> None:
        self.weights = weights
        self._frames = frames

    def __add__(self, other: object) -> Self:
        if isinstance(other, Vector) and len(other) == 1:
            other = other[0]
        if not isinstance(other, Signal):
            _check_zero(other)
            return self
        weights = dict(self.weights)
        for stream, weight in other.weights.items():
            if stream in weights:
                weights[stream] = weights[stream] + weight
            else:
                weights[stream] = weight
        return type(self)(weights, self._frames)

    def __mul__(self, factor: object) -> Any:
        factor = _coefficient(factor)
        if getattr(factor, "shape", ()) in ((), (self._frames,)):
            return self.scale(factor)
        if factor.shape[1:] not in ((), (self._frames,)):
            raise ComponentError(
                f"a symbol's coefficient has shape {factor.shape}; expected (frames,), "
                f"(antennas,) or (antennas, frames), here with {self._frames} frames"
            )
        return Vector([(factor, self)], len(factor), self._frames)

    def conj(self) -> Self:
        weights = {~stream: weight.conjugate() for stream, weight in self.weights.items()}
        return type(self)(weights, self._frames)

    def scale(self, factor: Weight) -> "Signal":
        """Return the signal times a number, or times one value per frame, without any check."""
        if isinstance(factor, int | float | complex):
            if factor == 1:
                return self
            if factor == 0:
                return Signal({}, self._frames)
        weights = {stream: factor * weight for stream, weight in self.weights.items()}
        return Signal(weights, self._frames)


class Vector(_Linear):
    """A vector of signals, kept as a sum of direction * signal.

    It supports `+`, `*`, indexing, unpacking, and `matrix @ vector` with a matrix of shape
    (rows, size) or (rows, size, frames), or a row of shape (size,).
    """

    def __init__(self, terms: Sequence[Term], size: int, frames: int) -> None:
        self.terms = [term for term in terms if term[1].weights]
        self._size = size
        self._frames = frames

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[Signal]:
        entries = [Signal({}, self._frames)] * self._size
        for direction, signal in self.terms:
            gains = direction.tolist() if direction.ndim == 1 else direction
            for index, gain in enumerate(gains):
                if not is_zero(gain):
                    entries[index] += signal.scale(gain)
        return iter(entries)

    def __getitem__(self, index: Any) -> Any:
        return np.eye(self._size)[index] @ self

    def __add__(self, other: object) -> Self:
        other = as_vector(other, self._size, self._frames)
        return type(self)(self.terms + other.terms, self._size, self._frames)

    def __mul__(self, factor: object) -> Any:
        factor = _coefficient(factor)
        if np.shape(factor) in ((), (self._frames,)):
            terms = [(direction, signal.scale(factor)) for direction, signal in self.terms]
        elif self._size == 1:
            return self[0] * factor
        elif factor.shape in ((self._size,), (self._size, self._frames)):
            terms = [(_times(factor, direction), signal) for direction, signal in self.terms]
        else:
            raise ComponentError(
                f"cannot scale {self._size} signals by an array of shape {factor.shape}; "
                "a matrix of beams needs `@`, one beam needs one symbol, and h^H x is "
                "frame.heard(user, slot, x)"
            )
        return Vector(terms, self._size, self._frames)

    def __rmatmul__(self, matrix: Any) -> Any:
        matrix = _coefficient(matrix)
        if not isinstance(matrix, ArrayProxy):
            matrix = np.asarray(matrix)
        if matrix.shape == (self._size,):
            return self.along(matrix)
        if not self._size and matrix.ndim > 1:  # a user without streams leaves its beams unused
            terms = []
        elif matrix.shape[1:] == (self._size,):
            terms = [(matrix @ direction, signal) for direction, signal in self.terms]
        elif matrix.shape[1:] == (self._size, self._frames):
            terms = []
            for direction, signal in self.terms:
                product = (matrix * direction.reshape(self._size, -1)).sum(axis=1)
                terms.append((product, signal))
        else:
            raise ComponentError(
                f"cannot apply a matrix of shape {matrix.shape} to {self._size} signals; expected "
                f"(rows, {self._size}) or (rows, {self._size}, frames). "
                "For h^H x use frame.heard(user, slot, x)"
            )
        return Vector(terms, len(matrix), self._frames)

    def conj(self) -> Self:
        terms = [(direction.conj(), signal.conj()) for direction, signal in self.terms]
        return type(self)(terms, self._size, self._frames)

    def along(self, row: Array) -> Signal:
        """Return the sum over m of row[m] * self[m], for a row (size,) or (size, frames)."""
        total = Signal({}, self._frames)
        for direction, signal in self.terms:
            if direction.ndim == 1:
                total += signal.scale(direction @ row)
            else:
                total += signal.scale(_times(row, direction).sum(axis=0))
        return total


def is_conjugated(signals: Iterable[Signal]) -> bool:
    """Tell whether signals consist of conjugated symbols. Refuse a mixture with plain symbols."""
    kinds = {stream < 0 for signal in signals for stream in signal.weights}
    if len(kinds) > 1:
        raise ComponentError(
            "it mixes symbols and their conjugates. A slot may send either, as the receiver can "
            "conjugate the whole sample but no part of it"
        )
    return True in kinds


def as_vector(value: Any, size: int, frames: int) -> Vector:
    """Convert a `Vector`, a list of signals and zeros, or 0 to a `Vector` of `size` entries.

    One signal stands for a vector of length 1, as on a single antenna.
    """
    if isinstance(value, Signal) and size == 1:
        value = [value]
    if isinstance(value, Signal):
        raise ComponentError(
            "one signal stands where a vector is needed; "
            "put it on a beam (beam * signal) or an antenna (frame.antenna(0) * signal)"
        )
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        zero = Signal({}, frames)
        units = np.eye(len(value))
        terms = [(unit, zero + entry) for unit, entry in zip(units, value, strict=True)]
        value = Vector(terms, len(value), frames)
    if not isinstance(value, Vector):
        _check_zero(value)
        return Vector([], size, frames)
    if len(value) != size:
        raise ComponentError(f"a vector has {len(value)} entries where {size} are needed")
    return value


def is_zero(weight: object) -> bool:
    """Tell whether a weight is the plain number 0, so that its term can be left out."""
    return isinstance(weight, int | float | complex) and weight == 0


def _coefficient(factor: object) -> Any:
    """Convert a factor of a signal to a number or a complex array, and refuse anything else."""
    if isinstance(factor, int | float | complex | ArrayProxy):
        return factor
    if isinstance(factor, _Linear) or np.asarray(factor).dtype.kind not in "biufc":
        _refuse("multiply or divide symbols by each other, or by anything but numbers")
    # The array is copied, because the scheme may go on to change its own.
    array = np.array(factor, dtype=complex)
    return array if array.ndim else complex(array)


def _check_zero(value: Any) -> None:
    """Refuse anything but zero in a place where a signal or a vector is expected."""
    if isinstance(value, _Linear):
        raise ComponentError("cannot add one signal to a vector; put it on a beam first")
    if value is None:
        raise ComponentError("got None where a signal is needed; a silent slot is `yield 0`")
    if np.any(value):
        _refuse("send or add a constant")


def _times(first: Array, second: Array) -> Array:
    """Multiply two arrays entry by entry, where either may have a trailing frame axis."""
    product: Array = (first.T * second.T).T
    return product
