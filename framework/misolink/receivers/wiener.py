"""All of a user's MMSE filters from one factorization, where the SNR allows it.

With C the covariance of everything that is heard, the filter of stream s is w = C^-1 a and its
SINR is q / (1 - q), for q = a^H w. The subtraction loses as many digits as the SINR has, so this
serves up to `MOST_POWER` and leaves the rest to a factorization for each stream.
"""

from collections.abc import Sequence

import numpy as np

from misolink.arrays import Array
from misolink.signals.factor import Column, Factor
from misolink.signals.observation import Detection

MOST_POWER = 1e5  # of all streams together, over the noise, in a mean frame
TIE = 1e-9  # rounding must not break a tie, or detecting again would take another order


def is_precise(columns: Sequence[Column], frames: int) -> bool:
    energy = sum(np.vdot(gain, gain).real for column in columns for gain in column.values())
    return bool(energy <= MOST_POWER * frames)


def linear(heard: Factor, own: Sequence[Column], slots: int, frames: int) -> Detection:
    """Each stream with all others as noise. `heard` holds the columns in `own` too."""
    return _unbiased(*_filters(heard, own, slots, frames), None)


def successive(heard: Factor, own: Sequence[Column], slots: int, frames: int) -> Detection:
    """Best SINR first. A decoded stream leaves C by the Sherman-Morrison formula."""
    weights, gains = _filters(heard, own, slots, frames)
    waiting = np.repeat([[bool(column)] for column in own], frames, axis=1)
    order = np.where(waiting, 0, len(own) - 1)
    in_first_stream = np.arange(slots * frames).reshape(slots, frames)
    for _ in range(sum(map(bool, own)) - 1):
        errors = 1 - gains
        best = first_best(gains / errors, waiting)
        waiting &= best != np.arange(len(own))[:, None]
        order += waiting
        leaving = weights.take(in_first_stream + best * (slots * frames))
        mirrored, boost = leaving.conj(), 1 / errors.take(in_first_stream[0] + best * frames)
        for index, column in enumerate(own):
            if column:
                overlap, *more = (mirrored[slot] * gain for slot, gain in column.items())
                overlap = sum(more, overlap)
                step = overlap * (boost * waiting[index])
                gains[index] += (step * overlap.conj()).real
                weights[index] += leaving * step
    return _unbiased(weights, gains, order)


def first_best(sinr: Array, among: Array | bool = True) -> Array:
    """In each frame, the first of the rows in `among` that has the highest SINR."""
    near = (sinr >= (sinr * among).max(axis=0) * (1 - TIE)) & among
    # argmax is slow along a short first axis.
    rank = np.arange(len(sinr), 0, -1, dtype=np.int16)[:, None]
    first: Array = len(sinr) - (near * rank).max(axis=0).astype(np.intp)
    return first


def _filters(heard: Factor, own: Sequence[Column], slots: int, frames: int) -> tuple[Array, Array]:
    weights, gains = np.zeros((len(own), slots, frames), complex), np.zeros((len(own), frames))
    for index, column in enumerate(own):
        if column:
            direction, gains[index] = heard.solve(column)
            for slot, entry in direction.items():
                weights[index, slot] = entry
    return weights, gains


def _unbiased(weights: Array, gains: Array, order: Array | None) -> Detection:
    weights *= (1 / np.maximum(gains, 1e-300)).astype(complex)[:, None]
    return Detection(gains / (1 - gains), weights, order)
