"""Small covariance matrices, factorized across the frame axis."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np

from misolink.arrays import Array, read_only

Key = TypeVar("Key")
Column: TypeAlias = Mapping[int, Array]  # one stream's gains at one user: slot -> (frames,)


def mask_frames(column: Column, frames: Array) -> Column:
    """The column in the frames that are marked, and zero in the others."""
    if not frames.any():
        return {}
    return {slot: read_only(gain * frames) for slot, gain in column.items()}


class Factor:
    """C = I + the sum of a a^H over sparse columns a, held as L D L^H for each frame.

    Columns enter by square-root-free Givens rotations. C itself is never formed, because at high
    SNR its rounding would exceed the noise. Zeros of a and of L cost nothing. A column maps the
    slots in which a stream is heard to its gains there, each of shape (frames,).

    >>> heard = Factor.of_noise(2).plus([{0: np.array([1 + 0j]), 1: np.array([1j])}])
    >>> heard.bits().round(3), heard.solve({0: np.array([3 + 0j])})[1]
    (array([1.585]), array([6.]))
    """

    def __init__(self, pivots: list[Any], lower: list[Column]) -> None:
        self._pivots = pivots  # D, each a number or an array over frames
        self._lower = lower  # the columns of L below its unit diagonal

    @classmethod
    def of_noise(cls, size: int) -> "Factor":
        """C = I, with `size` rows."""
        return cls([1.0] * size, [{}] * size)

    def plus(self, columns: Iterable[Column]) -> "Factor":
        """The factor with more streams heard."""
        grown = Factor(list(self._pivots), list(self._lower))
        for column in sorted(columns, key=len):  # sparse ones first, for less fill-in
            grown._add(dict(column))
        return grown

    def bits(self, rows: slice = slice(None)) -> Array | float:
        """log2 det(C); or what the last `rows` add to that of the rows before them."""
        total: Array | float = sum(np.log2(pivot) for pivot in self._pivots[rows])
        return total

    def bits_over(self, smaller: "Factor") -> Any:
        """log2 det(C) - log2 det(C_smaller)."""
        pairs = zip(self._pivots, smaller._pivots, strict=True)
        return sum(np.log2(mine / theirs) for mine, theirs in pairs if mine is not theirs)

    def solve(self, column: Column) -> tuple[dict[int, Array], Any]:
        """C^-1 a, and a^H C^-1 a."""
        whitened, scaled = self._forward(column)
        energy = sum((lead.conj() * scaled[row]).real for row, lead in whitened.items())
        return self._backward(scaled), energy

    def direction(self, column: Column) -> dict[int, Array]:
        """C^-1 a alone."""
        return self._backward(self._forward(column)[1])

    def _forward(self, column: Column) -> tuple[Column, dict[int, Array]]:
        """L^-1 a, and D^-1 L^-1 a."""
        rest, whitened = dict(column), {}
        while rest:
            row = min(rest)
            whitened[row] = rest.pop(row)
            self._eliminate(rest, row, whitened[row])
        return whitened, {row: lead * self._inverse_pivots[row] for row, lead in whitened.items()}

    def _backward(self, solution: dict[int, Array]) -> dict[int, Array]:
        for row in reversed(range(len(self._pivots))):
            for below, entry in self._upper[row].items():
                if below in solution:
                    _subtract(solution, row, entry * solution[below])
        return solution

    @cached_property
    def _inverse_pivots(self) -> list[Array]:
        return [np.asarray(1 / pivot, complex) for pivot in self._pivots]

    @cached_property
    def _upper(self) -> list[Column]:
        return [{below: entry.conj() for below, entry in row.items()} for row in self._lower]

    def _add(self, rest: dict[int, Array]) -> None:
        weight: Any = None  # of what is left of the column; None stands for 1
        while rest:
            row = min(rest)
            lead = rest.pop(row)
            conj = lead.conj()
            energy = (lead * conj).real
            pivot = self._pivots[row]
            grown = self._pivots[row] = pivot + (energy if weight is None else weight * energy)
            if not rest and not self._lower[row]:
                return
            kept = pivot / grown
            conj *= (1 if weight is None else weight) / grown
            lower = {below: entry * conj for below, entry in rest.items()}
            for below, entry in self._lower[row].items():
                lower[below] = lower[below] + entry * kept if below in lower else entry * kept
            self._eliminate(rest, row, lead)
            self._lower[row] = lower
            weight = kept if weight is None else weight * kept

    def _eliminate(self, rest: dict[int, Array], row: int, lead: Array) -> None:
        for below, entry in self._lower[row].items():
            _subtract(rest, below, lead * entry)


def ldl(matrix: dict[tuple[int, int], Array], order: Sequence[int]) -> dict[int, dict[int, Array]]:
    """L of a sparse matrix I + A A^H that has been formed, by column; D replaces its diagonal.

    `matrix` holds the real diagonal, and the entries (later, earlier) in `order`. Forming it costs
    as many digits as the received power has, but is twice as fast as `Factor.plus`.
    """
    lower: dict[int, dict[int, Array]] = {}
    for turn, row in enumerate(order):
        # The noise keeps each pivot at 1 or more; only rounding could take it lower.
        pivot = np.maximum(matrix[row, row], 1, out=matrix[row, row])
        below = [later for later in order[turn + 1 :] if (later, row) in matrix]
        scale = (1 / pivot).astype(complex) if below else 1
        lower[row] = {later: matrix[later, row] * scale for later in below}
        for place, first in enumerate(below):
            conj = matrix[first, row].conj()
            matrix[first, first] -= (lower[row][first] * conj).real
            for later in below[place + 1 :]:
                _subtract(matrix, (later, first), lower[row][later] * conj)
    return lower


def _subtract(column: dict[Key, Array], row: Key, fresh: Array) -> None:
    """column[row] -= fresh, in the memory of `fresh`, since columns share their arrays."""
    column[row] = np.subtract(column.get(row, 0), fresh, out=fresh)
