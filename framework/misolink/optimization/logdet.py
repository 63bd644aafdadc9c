"""The log-determinants from which the optimiser's rates are made, and their gradients."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from misolink.arrays import Array
from misolink.signals.factor import ldl

Pair = tuple[int, int]


class _Overlap(NamedTuple):
    """The streams that two rows of A share, which make one entry of A A^H.

    Attributes:
        in_later, in_earlier: the places of those streams among the entries of each row.
        counted: 1 where a stream counts in a determinant, shape (users, determinants, streams).
    """

    in_later: Array | slice
    in_earlier: Array | slice
    counted: Array


class LogDets:
    """The values of log det C, with C = I + scale A A^H, for each user's effective channel A.

    A is sparse, with the same pattern of entries for all users and frames. Its rows are slots or
    descriptions, and its columns are streams. Each determinant uses its own subset of both. Arrays
    have the users on their first axis and the frames on their last.

    Args:
        entries: the (row, stream) of each entry of A.
        columns: whether a stream counts in a determinant, shape (users, determinants, streams).
        rows: whether a row counts in a determinant, shape (determinants, rows).
    """

    def __init__(self, entries: Sequence[Pair], columns: Array, rows: Array) -> None:
        self._entries = entries
        self._users = len(columns)
        streams_in: dict[int, list[int]] = {}
        for row, stream in entries:
            streams_in.setdefault(row, []).append(stream)
        self._streams_in = streams_in
        self._places = [streams_in[row].index(stream) for row, stream in entries]
        # Rows with few neighbours go first, which keeps the factor as sparse as the matrix.
        self._order = sorted(streams_in, key=self._count_neighbours)
        self._overlaps: dict[Pair, _Overlap] = {}
        for earlier, later in itertools.combinations_with_replacement(self._order, 2):
            shared = [stream for stream in streams_in[earlier] if stream in streams_in[later]]
            if not shared:
                continue
            counted = columns[:, :, shared] * (rows[:, earlier] & rows[:, later])[:, None]
            self._overlaps[later, earlier] = _Overlap(
                in_later=_index_of(shared, streams_in[later]),
                in_earlier=_index_of(shared, streams_in[earlier]),
                counted=counted.astype(float),
            )

    def forward(self, values: Sequence[Array], scale: float, frames: int) -> Array:
        """Compute the log-determinants in nats. Shape (users, determinants, frames).

        Args:
            values: the entries of A, each of which broadcasts to (users, frames).
        """
        self._scale = scale
        self._rows = {}
        for row, streams in self._streams_in.items():
            self._rows[row] = np.empty((self._users, len(streams), frames), complex)
        for (row, _), place, value in zip(self._entries, self._places, values, strict=True):
            self._rows[row][:, place] = value
        self._conj = {row: gains.conj() for row, gains in self._rows.items()}
        matrix = {}
        for (later, earlier), (in_later, in_earlier, counted) in self._overlaps.items():
            products = self._rows[later][:, in_later] * self._conj[earlier][:, in_earlier]
            if later == earlier:
                matrix[later, earlier] = 1 + (scale * counted) @ products.real.copy()
            else:
                matrix[later, earlier] = _real_matmul(scale * counted, products)
        self._lower = ldl(matrix, self._order)
        self._pivots = {row: matrix[row, row] for row in self._order}
        logs = [np.log(pivot) for pivot in self._pivots.values()]
        return np.asarray(sum(logs[1:], logs[0]))

    def backward(self, weights: Array) -> tuple[list[Array], float]:
        """Differentiate a weighted sum, over all frames, of the results of the last `forward`.

        Args:
            weights: the weight of each log-determinant, shape (users, determinants).

        Returns:
            The gradient by each entry of A, shape (users, frames), in the convention of `Tape`;
            and the derivative by the scale.
        """
        inverse = self._inverse()
        # d log det / d A is conj(C^-1 A); C^-1 is needed only where C has entries.
        gradients = {}
        for row in self._order:
            gradients[row] = self._weighted_inverse(weights, inverse, (row, row)) * self._conj[row]
        for (later, earlier), (in_later, in_earlier, _) in self._overlaps.items():
            if later != earlier:
                entry = self._weighted_inverse(weights, inverse, (later, earlier))
                gradients[earlier][:, in_earlier] += entry * self._conj[later][:, in_later]
                gradients[later][:, in_later] += entry.conj() * self._conj[earlier][:, in_earlier]
        by_entries = []
        for (row, _), place in zip(self._entries, self._places, strict=True):
            by_entries.append(gradients[row][:, place])
        along_a = sum(np.vdot(self._conj[row], gradients[row]).real for row in self._order)
        return by_entries, float(along_a) / (2 * self._scale)

    def _count_neighbours(self, row: int) -> int:
        """Count the rows of A that share a stream with this one."""
        streams = set(self._streams_in[row])
        return sum(not streams.isdisjoint(other) for other in self._streams_in.values())

    def _weighted_inverse(self, weights: Array, inverse: dict[Pair, Array], pair: Pair) -> Array:
        """Compute the factor by which one entry of C^-1 enters each stream's gradient.

        It is the entry `pair` of 2 scale C^-1, summed over the determinants with their `weights`.

        Each stream gets only the determinants that it counts in. Shape (users, streams, frames).
        """
        factors = self._overlaps[pair].counted * (2 * self._scale * weights[..., None])
        return _real_matmul(factors.swapaxes(1, 2), inverse[pair])

    def _inverse(self) -> dict[Pair, Array]:
        """Compute C^-1 wherever the LDL factor of C has an entry, by Takahashi's recurrence."""
        inverse: dict[Pair, Array] = {}
        for row in reversed(self._order):
            lower = self._lower[row]
            for later in lower:
                terms = [_hermitian_entry(inverse, later, k) * entry for k, entry in lower.items()]
                inverse[later, row] = -sum(terms[1:], terms[0])
            diagonal = 1 / self._pivots[row]
            for later, entry in lower.items():
                diagonal = diagonal - (entry.conj() * inverse[later, row]).real
            inverse[row, row] = diagonal
        return inverse


def _hermitian_entry(half: dict[Pair, Array], row: int, column: int) -> Array:
    """Return an entry of a Hermitian matrix of which only one half is stored."""
    if (row, column) in half:
        return half[row, column]
    return half[column, row].conj()


def _real_matmul(weights: Array, values: Array) -> Array:
    """Compute weights @ values for real weights, in real arithmetic, which is faster."""
    product: Array = (weights @ np.ascontiguousarray(values).view(float)).view(values.dtype)
    return product


def _index_of(chosen: list[int], streams: list[int]) -> Array | slice:
    """Return the index that picks `chosen` out of `streams`: a slice if it can, to avoid copies."""
    places = [streams.index(stream) for stream in chosen]
    if places == list(range(places[0], places[-1] + 1)):
        return slice(places[0], places[-1] + 1)
    return np.array(places)
