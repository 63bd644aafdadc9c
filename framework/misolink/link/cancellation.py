"""Symbol estimates from combiners and samples, with or without successive cancellation."""

from collections.abc import Iterable, Sequence

import numpy as np

from misolink.arrays import Array, abs2
from misolink.coding.qam import Qam
from misolink.errors import ComponentError
from misolink.signals.factor import Column
from misolink.signals.observation import Detection


def subtract(samples: Array, column: Column, symbols: Array) -> None:
    """Cancel one stream from received samples of shape (slots, frames), in place.

    `column` maps each slot to the stream's gain there, and gain * symbols is subtracted.
    """
    for slot, gain in column.items():
        samples[slot] -= gain * symbols


def linear_estimates(detection: Detection, samples: Array, streams: slice = slice(None)) -> Array:
    """Compute the estimates w^H y of some streams, without cancellation. Shape (streams, frames).

    If the receiver gave estimates in place of combiners w, return those estimates.
    """
    if detection.estimates is not None:
        return np.asarray(detection.estimates[streams], dtype=complex)
    assert detection.weights is not None
    conj_samples = samples.conj()
    weights = detection.weights[streams]
    estimates = np.empty((len(weights), samples.shape[1]), complex)
    for row, combiner in zip(estimates, weights, strict=True):
        _inner_product(combiner, conj_samples, out=row)
    return estimates


def noise_gain(detection: Detection) -> Array:
    """Compute the noise power ||w||^2 in each estimate, or NaN if there are no combiners w."""
    if detection.weights is None:
        return detection.sinr * np.nan
    power: Array = abs2(detection.weights).sum(axis=1)
    return power


def sic_estimates(
    columns: Sequence[Column], weights: Array, order: Array, samples: Array, known: Array | Qam
) -> Array:
    """Compute estimates by successive interference cancellation (SIC). Shape (streams, frames).

    The streams of each turn are estimated, and then subtracted before the next turn.

    Args:
        columns: the effective channel of each of the streams.
        weights: their combiners, shape (streams, slots, frames).
        order: their turns, which may differ from frame to frame. Shape (streams, frames).
        samples: y, shape (slots, frames).
        known: the sent symbols, for ideal cancellation; or the QAM whose decisions are subtracted.
    """
    streams, slots, frames = weights.shape
    # Each frame may need another stream, and `take` on a flat array gathers those fastest.
    flat_weights = weights.ravel()
    frame_indices = np.arange(frames)
    residual = samples.copy()
    # The extra last row receives the values of the frames in which no stream is due.
    estimates = np.empty((streams + 1, frames), complex)
    last_turn = order.max()
    for turn in range(order.min(), last_turn + 1):
        due = order == turn
        conj_residual = residual.conj()
        while due.any():  # this repeats only if several streams of a frame share a turn
            chosen = first_marked(due)
            is_chosen = chosen == np.arange(streams)[:, None]
            due ^= is_chosen
            starts = chosen * (slots * frames) + frame_indices
            combiner = [
                flat_weights[slot * frames :].take(starts, mode="clip") for slot in range(slots)
            ]
            estimate = _inner_product(combiner, conj_residual, out=np.empty(frames, complex))
            places = chosen * frames + frame_indices
            estimates.put(places, estimate)
            if turn == last_turn:
                continue
            if isinstance(known, Qam):
                decided = known.points.take(known.decide(estimate))
            else:
                decided = known.take(places, mode="clip")
            for column, mask in zip(columns, is_chosen, strict=True):
                subtract(residual, column, decided * mask)
    return estimates[:streams]


def check_estimates(estimates: Array, receiver: object) -> Array:
    """Return a receiver's estimates, after refusing any that are NaN or infinite."""
    if not np.isfinite(estimates.sum()):
        name = type(receiver).__name__
        raise ComponentError(f"{name}.detect gave weights or estimates with NaN or infinity")
    return estimates


def _inner_product(combiner: Iterable[Array], conj_samples: Array, out: Array) -> Array:
    """Compute w^H y in `out`, from the combiner w and the conjugate of the samples y.

    It works on one slot at a time, so that the arrays fit the processor's cache.
    """
    slots = zip(combiner, conj_samples, strict=True)
    weight, sample = next(slots)
    np.multiply(weight, sample, out=out)
    for weight, sample in slots:
        out += weight * sample
    return np.conjugate(out, out=out)


def first_marked(marks: Array) -> Array:
    """Find the first true row in each frame of a mask of shape (rows, frames).

    A frame without one gets the number of rows. This is faster than `argmax`.
    """
    ranks = np.arange(len(marks), 0, -1, dtype=np.int16)[:, None]
    first: Array = len(marks) - (marks * ranks).max(axis=0).astype(np.intp)
    return first
