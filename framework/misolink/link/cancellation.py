"""Symbol estimates from combiners and samples. The frame axis is last."""

from collections.abc import Iterable, Sequence

import numpy as np

from misolink.arrays import Array, abs2
from misolink.coding.qam import Qam
from misolink.errors import ComponentError
from misolink.signals.factor import Column
from misolink.signals.observation import Detection


def subtract(samples: Array, column: Column, symbols: Array) -> None:
    """Cancel one stream from samples of shape (slots, frames), in place."""
    for slot, gain in column.items():
        samples[slot] -= gain * symbols


def linear_estimates(found: Detection, samples: Array, streams: slice = slice(None)) -> Array:
    """The receiver's own estimates, or else w^H y. Shape (streams, frames)."""
    if found.estimates is not None:
        return np.asarray(found.estimates[streams], dtype=complex)
    assert found.weights is not None
    conj, weights = samples.conj(), found.weights[streams]
    estimates = np.empty((len(weights), samples.shape[1]), complex)
    for row, combiner in zip(estimates, weights, strict=True):
        _inner(combiner, conj, row)
    return estimates


def noise_gain(found: Detection) -> Array:
    """||w||^2; NaN from a receiver that has no weights."""
    return found.sinr * np.nan if found.weights is None else abs2(found.weights).sum(axis=1)


def sic_estimates(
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
                subtract(residual, column, decided * where)
    return estimates[:streams]


def check_estimates(estimates: Array, receiver: object) -> Array:
    if not np.isfinite(estimates.sum()):
        name = type(receiver).__name__
        raise ComponentError(f"{name}.detect gave weights or estimates with NaN or infinity")
    return estimates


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
