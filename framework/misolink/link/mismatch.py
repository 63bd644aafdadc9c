"""The rate of a mismatched receiver, which takes its channel estimate for the true channel."""

from collections.abc import Iterable, Sequence

import numpy as np

from misolink.arrays import Array, abs2
from misolink.coding.prediction import TrueChannel
from misolink.signals.factor import Column
from misolink.signals.observation import Detection


def true_channel(
    detection: Detection,
    own: range,
    cancelled: Sequence[int],
    true_columns: Sequence[Column],
    known_columns: Sequence[Column],
    noise_columns: Iterable[Column],
) -> TrueChannel:
    """Compute the gain and the noise that a receiver's estimates have on the true channel.

    Both have shape (own streams, frames). The noise includes all interference.

    Args:
        detection: the receiver's combiners and its order of cancellation.
        own: the indices of the streams that the receiver detects.
        cancelled: the streams of earlier steps, which were subtracted with their known gains.
        true_columns, known_columns: every stream's true and estimated effective channel.
        noise_columns: the effective channel of each independent noise sample.
    """
    assert detection.weights is not None
    noise_columns = list(noise_columns)
    gain = np.zeros(detection.sinr.shape, complex)
    noise = np.zeros(detection.sinr.shape)
    for index, stream in enumerate(own):
        weights = detection.weights[index].conj()
        gain[index] = _response(weights, true_columns[stream])
        noise[index] = sum(abs2(_response(weights, column)) for column in noise_columns)
        for other, column in enumerate(true_columns):
            if other == stream:
                continue
            leak = _response(weights, column)
            if other in cancelled:
                leak = leak - _response(weights, known_columns[other])
            elif other in own and detection.order is not None:
                earlier = detection.order[own.index(other)] < detection.order[index]
                leak = leak - earlier * _response(weights, known_columns[other])
            noise[index] += abs2(leak)
    return TrueChannel(gain, noise)


def mismatch_bits(sinr: Array, truth: TrueChannel) -> Array:
    """Compute what the estimation error of each frame adds to the rate that a receiver expects.

    For a unit-energy symbol x, an unbiased estimate z and the SINR g that the receiver assumes,
    the generalised mutual information (GMI) of its Gaussian metric is

        ln(1 + g) + E|z|^2 g / (1 + g) - E|z - x|^2 g      nats,

    with the means over symbols and noise on the true channel. This returns the last two terms in
    bits, summed over the streams; their mean over the estimation error is 0. With MMSE-SIC the sum
    is the GMI of the joint metric, by the chain rule. Shape (frames,).

    The GMI is from Merhav, Kaplan, Lapidoth and Shamai, "On information rates for mismatched
    decoders", 1994. Lapidoth and Shamai apply it to channel estimates in "Fading channels: how
    perfect need 'perfect side information' be?", 2002.
    """
    nats = (truth.noise + abs2(truth.gain)) * sinr / (1 + sinr)
    nats -= (truth.noise + abs2(truth.gain - 1)) * sinr
    bits: Array = nats.sum(axis=0) / np.log(2)
    return bits


def _response(conjugate_weights: Array, column: Column) -> Array:
    """Compute a combiner's response w^H a to a column a. Shape (frames,).

    Rows of the column that the combiner lacks, such as descriptions, are left out.
    """
    total = np.zeros(conjugate_weights.shape[1], complex)
    for row, gain in column.items():
        if row < len(conjugate_weights):
            total += conjugate_weights[row] * gain
    return total
