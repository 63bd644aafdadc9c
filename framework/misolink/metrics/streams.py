"""The results for each data stream: error rates, SINR, EVM, BICM rates and coded throughput.

These streams carry symbols to users. The streams of random numbers are in `link/streams.py`.
"""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.coding.qam import ADAPTIVE
from misolink.errors import InputError
from misolink.metrics.intervals import (
    ErrorEstimate,
    ErrorRate,
    Total,
    error_rate,
    mean_between,
    mean_of,
)
from misolink.metrics.sums import Sums


def symbol_errors(sums: Sums, kind: str) -> ErrorRate:
    """Estimate each stream's uncoded error rate, over the frames in which it was sent.

    `kind` is "bit_errors" or "symbol_errors". A common stream gets its worst user's figures.
    """
    bits = _bits_per_symbol(sums)
    trials = bits if kind == "bit_errors" else 1
    by_decoding = _error_rates(sums, trials, sums.totals(kind, sums.decoded))
    return _map_arrays(by_decoding, lambda values: _worst_user(sums, values, np.fmax))


def all_bit_errors(sums: Sums) -> ErrorRate:
    """Estimate the uncoded bit error rate over all the streams that all users decode."""
    bits_per_frame = _bits_per_symbol(sums) * sums.decoded.sum(axis=1) / sums.frames
    return _overall_error_rate(sums, "all_bit_errors", bits_per_frame, sums.frames)


def outage(sums: Sums) -> ErrorRate:
    """Estimate how often each user's rate is below each target. Shape (targets, users)."""
    targets = len(sums.setup.outage)
    if not targets:
        raise InputError("outage was not measured; run with outage=[rate, ...]")
    by_row = _error_rates(sums, 1, sums.totals("outage"))
    return _map_arrays(by_row, lambda values: values.reshape(targets, -1))


def mean_when_sent(sums: Sums, kind: str, worst: np.ufunc) -> Array:
    """Average a quantity such as "sinr" for each stream, over the frames in which it was sent.

    `worst` is `np.fmin` or `np.fmax`, and picks among the users of a common stream.
    """
    frames = sums.decoded.sum(axis=0)
    totals = np.array([total.sums.sum() for total in sums.totals(kind)])
    return _worst_user(sums, totals / np.where(frames, frames, np.nan), worst)


def bicm(sums: Sums) -> Array:
    """Estimate each stream's BICM rate, which is NaN for a stream that was never sent.

    A common stream gets the rate of its weakest user in each geometry.
    """
    by_decoding = np.where(sums.decoded > 0, sums.means("bicm"), np.nan)
    by_geometry = np.nan_to_num(_worst_user(sums, by_decoding, np.fmin))
    rates = np.array([max(mean_between(stream).value, 0) for stream in by_geometry.T])
    return np.where(sums.array("active").any(axis=0), rates, np.nan)


def block_errors(sums: Sums) -> ErrorRate:
    """Estimate each stream's block error rate, over the codewords that were sent."""
    return _error_rates(sums, 1, sums.totals("block_errors", _sent_words(sums)))


def all_block_errors(sums: Sums) -> ErrorRate:
    """Estimate the block error rate over the sent codewords of all streams together."""
    words = _words_per_stream(sums)
    streams_sent = _sent_words(sums).sum(axis=1) / words
    return _overall_error_rate(sums, "all_block_errors", streams_sent, words)


def throughput(sums: Sums) -> tuple[float, float]:
    """Return the message bits that arrive per slot, and the half-width of their 95% interval.

    The lost bits are counted as errors that cluster by codeword. So the interval has a width even
    if no codeword failed, or if all did.
    """
    words = _words_per_stream(sums)
    slots = _slots_per_word(sums)
    if not len(words) or not words.all():
        return np.nan, np.nan
    sent = _sent_words(sums)
    offered = (sent * _message_bits(sums)).sum(axis=1) / words
    (lost,) = sums.totals("lost_bits", words[:, None])
    mean = mean_between((offered - lost.sums / words) / slots)
    half_width = 0.0
    if offered.any():
        loss = error_rate(offered, lost, random=False)
        loss_half_width = max(loss.high - loss.rate, loss.rate - loss.low)
        half_width = float(loss_half_width * offered.mean() / slots)
    if ((sent > 0) & (sent < words[:, None])).any():  # the offered bits are then random too
        (delivered,) = sums.totals("delivered_bits", words[:, None])
        of_delivered = mean_of(delivered, random=False).half_width() / slots
        half_width = float(np.fmax(half_width, of_delivered))
    if sums.setup.random_geometries:
        half_width = float(np.maximum(half_width, mean.half_width()))
    return mean.value, half_width


def erased_share(sums: Sums) -> float:
    """Return the share of the sent codewords' symbols that had no power."""
    symbols = _sent_words(sums).sum() * sums.setup.code_symbols
    return float(1 - sums.array("active").sum() / symbols) if symbols else 0.0


def _bits_per_symbol(sums: Sums) -> int:
    """Return the modulation's bits per symbol, or refuse a run that counts no bit errors."""
    if sums.setup.modulation == ADAPTIVE:
        raise InputError("an adaptive modulation counts no bit errors; read bler or throughput")
    if not sums.setup.bits:
        raise InputError("Gaussian symbols carry no bits; run with a modulation such as 16qam")
    return sums.setup.bits


def _message_bits(sums: Sums) -> Array:
    """Return the message bits in one codeword of each stream. Shape (geometries, streams)."""
    return sums.array("mcs")[:, :, 1]


def _words_per_stream(sums: Sums) -> Array:
    """Count the codewords of one stream that fit into each geometry's frames."""
    if not sums.setup.code:
        raise InputError('there are no codewords; run with a code, such as code="nr-ldpc"')
    return sums.frames // sums.setup.code_symbols


def _slots_per_word(sums: Sums) -> float:
    """Return the channel uses that a codeword spans, with its share of the pilots."""
    setup = sums.setup
    return setup.code_symbols * setup.layout.slots / setup.data_share


def _sent_words(sums: Sums) -> Array:
    """Count the codewords that were sent. Shape (geometries, streams)."""
    words = _words_per_stream(sums)[:, None]
    if sums.setup.corrected:
        return np.transpose([total.sums for total in sums.totals("sent_words")])
    # Older files count every codeword of a stream that was ever on.
    was_on = (sums.array("active") > 0) & (_message_bits(sums) > 0)
    sent: Array = words * was_on
    return sent


def _overall_error_rate(sums: Sums, kind: str, trials: Array, units: Array) -> ErrorRate:
    """Estimate one error rate over all streams, from the stored error count named `kind`.

    Args:
        trials: the bits or codewords that one unit holds, in each geometry.
        units: the number of frames or codeword lengths in each geometry.
    """
    (total,) = sums.totals(kind, units[:, None])
    estimate = error_rate(trials, total, sums.setup.random_geometries)
    return ErrorRate(**{name: np.array(value) for name, value in estimate._asdict().items()})


def _error_rates(sums: Sums, trials: int, counts: Sequence[Total]) -> ErrorRate:
    """Estimate an error rate from each count, given the `trials` in one frame or codeword."""
    estimates = [error_rate(trials, count, sums.setup.random_geometries) for count in counts]
    columns = {}
    for name in ErrorEstimate._fields:
        columns[name] = np.array([getattr(estimate, name) for estimate in estimates])
    return ErrorRate(**columns)


def _map_arrays(rates: ErrorRate, function: Callable[[Array], Array]) -> ErrorRate:
    """Apply a function to each of the five arrays of an `ErrorRate`."""
    arrays = attrs.asdict(rates, recurse=False)
    return ErrorRate(**{name: function(values) for name, values in arrays.items()})


def _worst_user(sums: Sums, values: Array, worst: np.ufunc) -> Array:
    """Reduce values per pair of stream and user, on the last axis, to each stream's worst."""
    streams = [stream for stream, _ in sums.setup.layout.decodings]
    _, starts = np.unique(streams, return_index=True)
    by_stream: Array = worst.reduceat(values, starts, axis=-1)
    return by_stream
