"""Symbol estimates from combiners and samples. The frame axis is last."""

from collections.abc import Iterable, Sequence

import numpy as np

from misolink.arrays import Array
from misolink.coding.qam import Qam
from misolink.errors import ComponentError
from misolink.signals.factor import Column


def combined(weights: Array, samples: Array) -> Array:
    """w^H y, shape (streams, frames), from (streams, slots, frames) and (slots, frames)."""
    conj = samples.conj()
    estimates = np.empty((len(weights), samples.shape[1]), complex)
    for row, combiner in zip(estimates, weights, strict=True):
        _inner(combiner, conj, row)
    return estimates


def cancelled(
    columns: Sequence[Column], weights: Array, order: Array, samples: Array, known: Array | Qam
) -> Array:
    """The estimates when each turn's streams are subtracted before the next turn.

    `known` is the symbols themselves, or the QAM in which decisions are made.
    """
    streams, slots, frames = weights.shape
    flat, residual, every = weights.ravel(), samples.copy(), np.arange(frames)
    estimates = np.empty((streams + 1, frames), complex)  # the last row takes what has no stream
    for turn in range(order.min(), (last := order.max()) + 1):
        due, conj = order == turn, residual.conj()
        while due.any():  # one stream of each frame at a time; more only if they share a turn
            chosen = first_marked(due)
            taken = chosen == np.arange(streams)[:, None]
            due ^= taken
            starts = chosen * (slots * frames) + every
            combiner = [flat[slot * frames :].take(starts, mode="clip") for slot in range(slots)]
            found = _inner(combiner, conj, np.empty(frames, complex))
            estimates.put(chosen * frames + every, found)
            if turn == last:
                continue
            if isinstance(known, Qam):
                decided = known.points.take(known.decide(found))
            else:
                decided = known.take(chosen * frames + every, mode="clip")
            for column, where in zip(columns, taken, strict=True):
                symbols = decided * where
                for slot, gain in column.items():
                    residual[slot] -= gain * symbols
    return estimates[:streams]


def check_finite(estimates: Array, receiver: object) -> None:
    if not np.isfinite(estimates.sum()):
        name = type(receiver).__name__
        raise ComponentError(f"{name}.detect gave weights or estimates with NaN or infinity")


def _inner(combiner: Iterable[Array], conj: Array, out: Array) -> Array:
    """w^H y, from w and the conjugate of y. A row at a time fits the cache."""
    (weight, sample), *more = zip(combiner, conj, strict=True)
    np.multiply(weight, sample, out=out)
    for weight, sample in more:
        out += weight * sample
    return np.conjugate(out, out=out)


def first_marked(marks: Array) -> Array:
    """In each frame the first row that is marked, or the number of rows. `argmax` is slower."""
    ranks = np.arange(len(marks), 0, -1, dtype=np.int16)[:, None]
    first: Array = len(marks) - (marks * ranks).max(axis=0).astype(np.intp)
    return first
