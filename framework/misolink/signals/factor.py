"""The L D L^H factorization of a receiver's small covariance matrix, for all frames at once."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np

from misolink.arrays import Array, read_only

Key = TypeVar("Key")
# One stream's column of a user's effective channel. It maps each slot in which the stream is
# heard to the gains there, shape (frames,).
Column: TypeAlias = Mapping[int, Array]


def mask_frames(column: Column, frames: Array) -> Column:
    """Return a stream's gains by slot, set to 0 in the frames outside the mask `frames`."""
    if not frames.any():
        return {}
    return {slot: read_only(gain * frames) for slot, gain in column.items()}


class Factor:
    """The covariance C = I + the sum of a a^H over sparse columns a, held as L D L^H per frame.

    Columns enter by square-root-free Givens rotations (Gentleman, "Least squares computations by
    Givens transformations without square roots", 1973). C itself is never formed, because at high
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
        """Return the factor of white noise alone, C = I, with `size` rows."""
        return cls([1.0] * size, [{}] * size)

    def plus(self, columns: Iterable[Column]) -> "Factor":
        """Return a new factor, that of C + the sum of a a^H over the given columns a."""
        updated = Factor(list(self._pivots), list(self._lower))
        for column in sorted(columns, key=len):  # sparse columns first, for less fill-in
            updated._add(dict(column))
        return updated

    def bits(self, rows: slice = slice(None)) -> Array | float:
        """Compute log2 det(C) in each frame.

        If `rows` selects the last rows, compute what they add to log2 det of the rows before them.
        """
        total: Array | float = sum(np.log2(pivot) for pivot in self._pivots[rows])
        return total

    def bits_over(self, smaller: "Factor") -> Any:
        """Compute log2 det(C) - log2 det(C_smaller) in each frame.

        This is the mutual information of the streams that C has and `smaller` lacks, in bits.
        """
        pairs = zip(self._pivots, smaller._pivots, strict=True)
        return sum(np.log2(mine / theirs) for mine, theirs in pairs if mine is not theirs)

    def solve(self, column: Column) -> tuple[dict[int, Array], Any]:
        """Compute the MMSE filter C^-1 a, by slot, and its SINR a^H C^-1 a, for a column a."""
        forward, scaled = self._forward(column)
        sinr = sum((lead.conj() * scaled[row]).real for row, lead in forward.items())
        return self._backward(scaled), sinr

    def direction(self, column: Column) -> dict[int, Array]:
        """Compute the MMSE filter C^-1 a, by slot, without the SINR that `solve` also gives."""
        _, scaled = self._forward(column)
        return self._backward(scaled)

    def _forward(self, column: Column) -> tuple[Column, dict[int, Array]]:
        """Compute L^-1 a by forward substitution, and also D^-1 L^-1 a."""
        rest = dict(column)
        forward = {}
        while rest:
            row = min(rest)
            forward[row] = rest.pop(row)
            self._eliminate(rest, row, forward[row])
        scaled = {row: lead * self._inverse_pivots[row] for row, lead in forward.items()}
        return forward, scaled

    def _backward(self, solution: dict[int, Array]) -> dict[int, Array]:
        """Multiply a column by L^-H in place, by back substitution, and return it."""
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
        """The rows of L^H to the right of its unit diagonal."""
        rows: list[Column] = []
        for column in self._lower:
            rows.append({below: entry.conj() for below, entry in column.items()})
        return rows

    def _add(self, rest: dict[int, Array]) -> None:
        """Add a a^H to C in place, by one rotation per row. The column a, `rest`, is used up."""
        weight: Any = None  # the scale of the outer product of `rest`; None stands for 1
        while rest:
            row = min(rest)
            lead = rest.pop(row)
            conj = lead.conj()
            energy = (lead * conj).real
            pivot = self._pivots[row]
            if weight is not None:
                energy = weight * energy
            new_pivot = pivot + energy
            self._pivots[row] = new_pivot
            if not rest and not self._lower[row]:
                return
            kept = pivot / new_pivot
            conj *= (1 if weight is None else weight) / new_pivot
            lower = {below: entry * conj for below, entry in rest.items()}
            for below, entry in self._lower[row].items():
                if below in lower:
                    lower[below] = lower[below] + entry * kept
                else:
                    lower[below] = entry * kept
            self._eliminate(rest, row, lead)
            self._lower[row] = lower
            weight = kept if weight is None else weight * kept

    def _eliminate(self, rest: dict[int, Array], row: int, lead: Array) -> None:
        """Subtract `lead` times column `row` of L from the column `rest`, in place."""
        for below, entry in self._lower[row].items():
            _subtract(rest, below, lead * entry)


def ldl(matrix: dict[tuple[int, int], Array], order: Sequence[int]) -> dict[int, dict[int, Array]]:
    """Factorize a sparse matrix I + A A^H as L D L^H. Return L by column, and write D in place.

    Forming the matrix loses as many digits as the received power has, but this route is twice as
    fast as `Factor.plus`.

    Args:
        matrix: the real diagonal, which D replaces, and the entries (later row, earlier row).
        order: the rows, in the order in which they are eliminated.
    """
    lower: dict[int, dict[int, Array]] = {}
    for turn, row in enumerate(order):
        # The noise keeps each pivot at 1 or more; only rounding could take it lower.
        pivot = np.maximum(matrix[row, row], 1, out=matrix[row, row])
        below = [later for later in order[turn + 1 :] if (later, row) in matrix]
        if not below:
            lower[row] = {}
            continue
        scale = (1 / pivot).astype(complex)
        lower[row] = {later: matrix[later, row] * scale for later in below}
        for place, first in enumerate(below):
            conj = matrix[first, row].conj()
            matrix[first, first] -= (lower[row][first] * conj).real
            for later in below[place + 1 :]:
                _subtract(matrix, (later, first), lower[row][later] * conj)
    return lower


def _subtract(column: dict[Key, Array], row: Key, temporary: Array) -> None:
    """Subtract an array from an entry of a column.

    The result overwrites `temporary`, since other columns may share the entry's own array.
    """
    column[row] = np.subtract(column.get(row, 0), temporary, out=temporary)
