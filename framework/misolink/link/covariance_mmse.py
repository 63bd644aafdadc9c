"""Fast MMSE detection at moderate SNR, from a covariance matrix that is factorized only once.

With C the covariance of all that a user hears, the filter of a stream with the column a is
w = C^-1 a. Its gain is q = a^H w, and its SINR is q / (1 - q). Forming C loses as many digits as
the received power has, which is five at most here. Above that, the receivers in `mmse` use
`Factor.plus`, which keeps every digit and takes twice as long.
"""

import weakref
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from misolink.arrays import Array
from misolink.link.cancellation import first_marked
from misolink.signals.factor import Column, Factor, Key, ldl
from misolink.signals.observation import Detection, Observation

# C is formed up to this mean received power per frame, summed over all streams and slots.
MOST_POWER = 1e5
# SINRs within this relative distance are tied. If rounding broke a tie, detecting the same frames
# again could take another order.
TIE = 1e-9


class CovarianceMmse:
    """The MMSE rates and detectors of one observation, computed from its covariance C.

    The rows of C run from the last slot to the first. Later slots often repeat what was heard in
    earlier ones, and in this order the factor of C then has hardly more entries than C itself.
    """

    def __init__(self, view: Observation) -> None:
        self._slots = view.slots
        self._frames = view.frames
        columns = [_reverse_rows(column, view.slots) for column in view.columns]
        self._own = [columns[stream] for stream in view.own]
        others = [column for stream, column in enumerate(columns) if stream not in view.own]
        self._interference = _OuterProducts().plus(others)
        self._all_streams = self._interference.plus(self._own)

    def bits(self) -> Array:
        """Compute the mutual information of the user's own streams, in bits. Shape (frames,)."""
        bits: Array = self._factor.bits_over(self._interference.factor(self._slots))
        return np.maximum(bits, 0, out=bits)

    def linear(self) -> Detection:
        """Detect each stream by linear MMSE, with all other streams as noise."""
        weights, gains = self._filters(unbiased=True)
        return Detection(gains / (1 - gains), weights)

    def successive(self) -> Detection:
        """Detect the streams by MMSE-SIC, taking the best SINR first in each frame.

        When a stream is decoded, the Sherman-Morrison formula removes it from the other filters.
        """
        weights, gains = self._filters(unbiased=False)
        streams, frames = gains.shape
        heard = [index for index, column in enumerate(self._own) if column]
        waiting = np.zeros(gains.shape, bool)
        waiting[heard] = True
        order = np.full(gains.shape, streams - 1, np.int16)
        order[heard] = 0
        # These flat indices select the first stream's filter in `weights`.
        first_filter = np.arange(self._slots * frames).reshape(-1, frames)
        frame_indices = first_filter[0]
        for _ in range(len(heard) - 1):
            errors = 1 - gains  # the mean squared errors
            best = first_best(gains / errors, waiting)
            waiting &= best != np.arange(streams)[:, None]
            order += waiting
            best_filter = weights.take(first_filter + best * first_filter.size)
            conj_by_row = best_filter.conj()[::-1]
            inverse_error = 1 / errors.take(frame_indices + best * frames)
            for index in heard:
                first, *rest = (conj_by_row[row] * gain for row, gain in self._own[index].items())
                overlap = sum(rest, first)  # w_best^H a
                update = overlap * (inverse_error * waiting[index])
                gains[index] += (update * overlap.conj()).real
                for weight, best_weight in zip(weights[index], best_filter, strict=True):
                    weight += best_weight * update
        weights *= complex_inverse(gains)[:, None]
        return Detection(gains / (1 - gains), weights, order)

    @cached_property
    def _factor(self) -> Factor:
        return self._all_streams.factor(self._slots)

    def _filters(self, unbiased: bool) -> tuple[Array, Array]:
        """Compute the MMSE filter w = C^-1 a and the gain q = a^H w of each of the user's streams.

        The filters have shape (streams, slots, frames), and are divided by q if `unbiased`. The
        gains have shape (streams, frames).
        """
        weights = np.empty((len(self._own), self._slots, self._frames), complex)
        gains = np.zeros((len(self._own), self._frames))
        for column, combiner, gain in zip(self._own, weights, gains, strict=True):
            direction = self._factor.direction(column)
            if column:
                gain[:] = _real_product(column, direction)
            scale = complex_inverse(gain) if unbiased else 1
            for row, weight in enumerate(combiner[::-1]):
                np.multiply(direction.get(row, 0), scale, out=weight)
        return weights, gains


class _OuterProducts:
    """The sum of the outer products a a^H over sparse columns a, in each frame.

    Attributes:
        squares: the diagonal by row, with the squares of real and imaginary parts interleaved.
        below: the entries below the diagonal, by row and column.
    """

    def __init__(self) -> None:
        self.squares: dict[int, Array] = {}
        self.below: dict[tuple[int, int], Array] = {}

    def plus(self, columns: Sequence[Column]) -> "_OuterProducts":
        """Return a new sum that also has the outer products of these columns."""
        total = _OuterProducts()
        total.squares = dict(self.squares)
        total.below = dict(self.below)
        for column in columns:
            for row, gain in column.items():
                _accumulate(total.squares, row, np.square(gain.view(float)))
                lower_rows = [other for other in column if other > row]
                if lower_rows:
                    conj = gain.conj()
                    for other in lower_rows:
                        _accumulate(total.below, (other, row), column[other] * conj)
        return total

    def factor(self, size: int) -> Factor:
        """Factorize I plus this sum, a matrix of `size` rows, as L D L^H."""
        matrix = dict(self.below)
        for row, squares in self.squares.items():
            matrix[row, row] = squares[0::2] + squares[1::2] + 1
        lower = ldl(matrix, sorted(self.squares))
        pivots = [matrix.get((row, row), 1.0) for row in range(size)]
        return Factor(pivots, [lower.get(row, {}) for row in range(size)])


_BY_VIEW: weakref.WeakKeyDictionary[Observation, CovarianceMmse] = weakref.WeakKeyDictionary()


def covariance_mmse(view: Observation) -> CovarianceMmse | None:
    """Return the fast MMSE solver for an observation, cached for its rate and its detection.

    The result is None if the power is too high for this method to be accurate, or if the user
    hears fewer than two of its own streams, when the method saves nothing.
    """
    if view in _BY_VIEW:
        return _BY_VIEW[view]
    if sum(bool(view.columns[stream]) for stream in view.own) < 2:
        return None
    energy = 0.0
    for column in view.columns:
        for gain in column.values():
            energy += np.vdot(gain, gain).real
    if energy <= MOST_POWER * view.frames:
        _BY_VIEW[view] = CovarianceMmse(view)
    return _BY_VIEW.get(view)


def first_best(sinr: Array, among: Array | bool = True) -> Array:
    """Find the stream with the highest SINR in each frame. A tie goes to the first stream.

    `sinr` has shape (streams, frames), and the mask `among` marks the candidates.
    """
    candidates = sinr * among
    return first_marked((candidates >= candidates.max(axis=0) * (1 - TIE)) & among)


def _reverse_rows(column: Column, slots: int) -> Column:
    """Renumber a stream's gains from the last slot to the first, as contiguous arrays."""
    return {slots - 1 - slot: np.ascontiguousarray(gain, complex) for slot, gain in column.items()}


def _accumulate(sums: dict[Key, Array], key: Key, temporary: Array) -> None:
    """Add an array to an entry of `sums`.

    The result overwrites `temporary`, since other sums may share the entry's own array.
    """
    if key in sums:
        np.add(sums[key], temporary, out=temporary)
    sums[key] = temporary


def _real_product(column: Column, direction: Column) -> Array:
    """Compute the real number a^H C^-1 a, from the column a and the direction C^-1 a."""
    first, *rest = (gain.view(float) * direction[row].view(float) for row, gain in column.items())
    parts: Array = sum(rest, first)  # the products of real and of imaginary parts, interleaved
    product: Array = np.maximum(parts[0::2] + parts[1::2], 0)
    return product


def complex_inverse(values: Array) -> Array:
    """Compute 1 / values for values of 0 or more, where 0 gives a large finite number.

    The result is complex, because NumPy then multiplies complex arrays by it faster.
    """
    return (1 / np.maximum(values, 1e-300)).astype(complex)
