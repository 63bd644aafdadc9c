"""log det(I + c A A^H) over chosen columns of every user's sparse A, and its slopes."""

import itertools
from collections.abc import Sequence

import numpy as np

from misolink.arrays import Array
from misolink.signals.factor import ldl

Pair = tuple[int, int]


class LogDets:
    """For effective channels with a fixed pattern of entries. Arrays run (user, ..., frame).

    Args:
        entries: the (row, stream) of each entry of A.
        columns: whether a stream counts in a determinant, shape (users, determinants, streams).
        rows: whether a row does, shape (determinants, rows).
    """

    def __init__(self, entries: Sequence[Pair], columns: Array, rows: Array) -> None:
        self._entries = entries
        heard: dict[int, list[int]] = {}
        for row, stream in entries:
            heard.setdefault(row, []).append(stream)
        self._heard = heard
        self._places = [heard[row].index(stream) for row, stream in entries]
        # Rows with few neighbours go first, which keeps the factor as sparse as the matrix.
        ties = {r: sum(bool(set(heard[r]) & set(other)) for other in heard.values()) for r in heard}
        self._order = sorted(heard, key=ties.__getitem__)
        self._pairs: dict[Pair, tuple[Array | slice, Array | slice, Array]] = {}
        for first, later in itertools.combinations_with_replacement(self._order, 2):
            if shared := [stream for stream in heard[first] if stream in heard[later]]:
                counted = columns[:, :, shared] * (rows[:, first] & rows[:, later])[:, None]
                where = (_selection([heard[r].index(s) for s in shared]) for r in (later, first))
                self._pairs[later, first] = (next(where), next(where), counted.astype(float))
        self._shape = columns.shape[:2]

    def forward(self, values: Sequence[Array], scale: float, frames: int) -> Array:
        """In nats, shape (users, determinants, frames). Values broadcast to (users, frames)."""
        self._scale, users = scale, self._shape[0]
        self._rows = {r: np.empty((users, len(s), frames), complex) for r, s in self._heard.items()}
        for (row, _), place, value in zip(self._entries, self._places, values, strict=True):
            self._rows[row][:, place] = value
        self._conj = {row: gains.conj() for row, gains in self._rows.items()}
        matrix = {}
        for (later, first), (here, there, counted) in self._pairs.items():
            products = self._rows[later][:, here] * self._conj[first][:, there]
            if later == first:
                matrix[later, first] = 1 + (scale * counted) @ products.real.copy()
            else:
                matrix[later, first] = _mixed(scale * counted, products)
        self._lower = ldl(matrix, self._order)
        self._pivots = {row: matrix[row, row] for row in self._order}
        first, *more = map(np.log, self._pivots.values())
        return np.asarray(sum(more, first))

    def backward(self, weights: Array) -> tuple[list[Array], float]:
        """The slopes of the last `forward`, summed over frames with weights (users, determinants).

        Returns:
            By each value as a tape holds slopes, shape (users, frames); and by the scale.
        """
        inverse = self._inverse()
        # d log det / d A is conj(C^-1 A); C^-1 is needed only where C has entries.
        slopes = {}
        for row in self._order:
            slopes[row] = self._weighted(weights, inverse, (row, row)) * self._conj[row]
        for (later, first), (here, there, _) in self._pairs.items():
            if later != first:
                corner = self._weighted(weights, inverse, (later, first))
                slopes[first][:, there] += corner * self._conj[later][:, here]
                slopes[later][:, here] += corner.conj() * self._conj[first][:, there]
        by_scale = sum(np.vdot(self._conj[row], slopes[row]).real for row in self._order)
        places = zip(self._entries, self._places, strict=True)
        return [slopes[row][:, place] for (row, _), place in places], float(by_scale) / (
            2 * self._scale
        )

    def _weighted(self, weights: Array, inverse: dict[Pair, Array], pair: Pair) -> Array:
        shares = self._pairs[pair][2] * (2 * self._scale * weights[..., None])
        return _mixed(shares.swapaxes(1, 2), inverse[pair])

    def _inverse(self) -> dict[Pair, Array]:
        """C^-1 wherever the factor has an entry, by Takahashi's recurrence."""
        inverse: dict[Pair, Array] = {}
        for row in reversed(self._order):
            lower, diagonal = self._lower[row], 1 / self._pivots[row]
            for later in lower:
                terms = [
                    (inverse[later, k] if (later, k) in inverse else inverse[k, later].conj())
                    * entry
                    for k, entry in lower.items()
                ]
                inverse[later, row] = -sum(terms[1:], terms[0])
            for later, entry in lower.items():
                diagonal = diagonal - (entry.conj() * inverse[later, row]).real
            inverse[row, row] = diagonal
        return inverse


def _mixed(weights: Array, values: Array) -> Array:
    """weights @ values for real weights, in real arithmetic."""
    mixed: Array = (weights @ np.ascontiguousarray(values).view(float)).view(values.dtype)
    return mixed


def _selection(places: list[int]) -> Array | slice:
    """A slice where one will do, as that copies nothing."""
    consecutive = places == list(range(places[0], places[-1] + 1))
    return slice(places[0], places[-1] + 1) if consecutive else np.array(places)
