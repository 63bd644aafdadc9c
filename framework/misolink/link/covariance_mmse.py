"""MMSE detection from a covariance matrix that is formed and factorized once, at moderate SNR.

With C the covariance of all that a user hears, the filter of a stream is w = C^-1 a and its SINR
is q / (1 - q), for q = a^H w. Forming C costs as many digits as the received power has, which is
five at most here. Above that, `Factor.plus` keeps every digit and takes twice as long.
"""

import weakref
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from misolink.arrays import Array
from misolink.link.cancellation import first_marked
from misolink.signals.factor import Column, Factor, Key, ldl
from misolink.signals.observation import Detection, Observation

MOST_POWER = 1e5  # of all streams and slots together, over the noise, in a mean frame
TIE = 1e-9  # rounding must not break a tie, or detecting again would take another order


class CovarianceMmse:
    """One user's covariance. Rows run from the last slot to the first.

    Relays repeat earlier slots, so in this order the factor has hardly more entries than C.
    """

    def __init__(self, view: Observation) -> None:
        self._slots, self._frames = view.slots, view.frames
        columns = [
            {
                view.slots - 1 - slot: np.ascontiguousarray(gain, complex)
                for slot, gain in column.items()
            }
            for column in view.columns
        ]
        self._own = [columns[stream] for stream in view.own]
        others = [column for stream, column in enumerate(columns) if stream not in view.own]
        self._interference = _Sums().plus(others)
        self._everything = self._interference.plus(self._own)

    def bits(self) -> Array:
        """The mutual information of the own streams, shape (frames,)."""
        bits: Array = self._factor.bits_over(self._interference.factor(self._slots))
        return np.maximum(bits, 0, out=bits)

    def linear(self) -> Detection:
        """Each stream with all others as noise."""
        weights, gains = self._filters(unbiased=True)
        return Detection(gains / (1 - gains), weights)

    def successive(self) -> Detection:
        """Best SINR first. A decoded stream leaves C by the Sherman-Morrison formula."""
        (weights, gains), frames = self._filters(unbiased=False), self._frames
        sent = [index for index, column in enumerate(self._own) if column]
        waiting = np.zeros(gains.shape, bool)
        order = np.full(gains.shape, len(gains) - 1, np.int16)
        waiting[sent], order[sent] = True, 0
        of_first_stream = np.arange(self._slots * frames).reshape(-1, frames)
        for _ in sent[1:]:
            errors = 1 - gains
            best = first_best(gains / errors, waiting)
            waiting &= best != np.arange(len(gains))[:, None]
            order += waiting
            leaving = weights.take(of_first_stream + best * of_first_stream.size)
            conj, boost = (
                leaving.conj()[::-1],
                1 / errors.take(of_first_stream[0] + best * frames),
            )
            for index in sent:
                first, *more = (conj[row] * gain for row, gain in self._own[index].items())
                overlap = sum(more, first)
                step = overlap * (boost * waiting[index])
                gains[index] += (step * overlap.conj()).real
                for row, entry in zip(weights[index], leaving, strict=True):
                    row += entry * step
        weights *= _inverse(gains)[:, None]
        return Detection(gains / (1 - gains), weights, order)

    @cached_property
    def _factor(self) -> Factor:
        return self._everything.factor(self._slots)

    def _filters(self, unbiased: bool) -> tuple[Array, Array]:
        """Each own stream's w by slot, divided by q if `unbiased`; and its q."""
        weights = np.empty((len(self._own), self._slots, self._frames), complex)
        gains = np.zeros((len(self._own), self._frames))
        for column, combiner, gain in zip(self._own, weights, gains, strict=True):
            direction = self._factor.direction(column)
            if column:
                gain[:] = _real_product(column, direction)
            scale = _inverse(gain) if unbiased else 1
            for row, weight in enumerate(combiner[::-1]):
                np.multiply(direction.get(row, 0), scale, out=weight)
        return weights, gains


class _Sums:
    """The sum of a a^H over sparse columns a."""

    def __init__(self) -> None:
        self._squares: dict[int, Array] = {}  # of real and imaginary parts, side by side
        self._below: dict[tuple[int, int], Array] = {}  # by row and column

    def plus(self, columns: Sequence[Column]) -> "_Sums":
        grown = _Sums()
        grown._squares, grown._below = dict(self._squares), dict(self._below)
        for column in columns:
            for row, gain in column.items():
                _accumulate(grown._squares, row, np.square(gain.view(float)))
                if lower := [other for other in column if other > row]:
                    conj = gain.conj()
                    for other in lower:
                        _accumulate(grown._below, (other, row), column[other] * conj)
        return grown

    def factor(self, size: int) -> Factor:
        """I plus the sum, as L D L^H."""
        diagonal = {(row, row): both[0::2] + both[1::2] + 1 for row, both in self._squares.items()}
        lower = ldl(matrix := self._below | diagonal, sorted(self._squares))
        rows = range(size)
        return Factor([matrix.get((r, r), 1.0) for r in rows], [lower.get(r, {}) for r in rows])


_KNOWN: weakref.WeakKeyDictionary[Observation, CovarianceMmse] = weakref.WeakKeyDictionary()


def covariance_mmse(view: Observation) -> CovarianceMmse | None:
    """The view's covariance, once for its rate and its detection; None if it would not serve."""
    if view not in _KNOWN and sum(bool(view.columns[stream]) for stream in view.own) > 1:
        gains = (gain for column in view.columns for gain in column.values())
        if sum(np.vdot(gain, gain).real for gain in gains) <= MOST_POWER * view.frames:
            _KNOWN[view] = CovarianceMmse(view)
    return _KNOWN.get(view)


def first_best(sinr: Array, among: Array | bool = True) -> Array:
    """In each frame, the first of the rows in `among` that has the highest SINR."""
    candidates = sinr * among
    return first_marked((candidates >= candidates.max(axis=0) * (1 - TIE)) & among)


def _accumulate(sums: dict[Key, Array], key: Key, fresh: Array) -> None:
    """sums[key] += fresh, in the memory of `fresh`, since sums share their arrays."""
    sums[key] = np.add(sums[key], fresh, out=fresh) if key in sums else fresh


def _real_product(column: Column, direction: Column) -> Array:
    """a^H C^-1 a, from a and C^-1 a."""
    first, *more = (gain.view(float) * direction[row].view(float) for row, gain in column.items())
    both: Array = sum(more, first)
    product: Array = np.maximum(both[0::2] + both[1::2], 0)
    return product


def _inverse(values: Array) -> Array:
    """As complex numbers, by which NumPy multiplies others faster."""
    return (1 / np.maximum(values, 1e-300)).astype(complex)
