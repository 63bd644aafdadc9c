"""What is measured by stream: errors, SINR, EVM, BICM rates, and what codewords carry."""

from collections.abc import Iterable

import numpy as np

from misolink.arrays import Array
from misolink.coding.qam import ADAPTIVE
from misolink.errors import InputError
from misolink.metrics.intervals import ErrorRate, error_rate, mean_between, mean_of
from misolink.metrics.sums import Sums


def symbol_errors(sums: Sums, kind: str) -> ErrorRate:
    """The bit_errors or symbol_errors of each stream, among the frames in which it was sent."""
    bits = _bits(sums)
    trials, random = bits if kind == "bit_errors" else 1, sums.setup.random_geometries
    counted = _stacked(error_rate(trials, each, random) for each in sums.totals(kind, sums.decoded))
    return ErrorRate(*(_worst(sums, field, np.fmax) for field in counted))


def all_bit_errors(sums: Sums) -> ErrorRate:
    """Among the decisions of every user."""
    trials = _bits(sums) * sums.decoded.sum(axis=1) / sums.frames
    return _total(sums, "all_bit_errors", trials, sums.frames)


def outage(sums: Sums) -> ErrorRate:
    setup = sums.setup
    if not setup.outage:
        raise InputError("outage was not measured; run with outage=[rate, ...]")
    each = (error_rate(1, row, setup.random_geometries) for row in sums.totals("outage"))
    return ErrorRate(*(field.reshape(len(setup.outage), -1) for field in _stacked(each)))


def mean_when_sent(sums: Sums, kind: str, worst: np.ufunc) -> Array:
    sent = sums.decoded.sum(axis=0)
    totals = np.array([each.sums.sum() for each in sums.totals(kind)])
    return _worst(sums, totals / np.where(sent, sent, np.nan), worst)


def bicm(sums: Sums) -> Array:
    """A rate, so that of a common stream is the least user's in each geometry."""
    by_decoding = np.where(sums.decoded > 0, sums.means("bicm"), np.nan)
    by_geometry = np.nan_to_num(_worst(sums, by_decoding, np.fmin))
    rates = np.array([max(mean_between(stream).value, 0) for stream in by_geometry.T])
    return np.where(sums.array("active").any(axis=0), rates, np.nan)


def block_errors(sums: Sums) -> ErrorRate:
    """Count each stream's failed codewords, among those that were sent."""
    each = sums.totals("block_errors", _sent_words(sums))
    random = sums.setup.random_geometries
    return ErrorRate(*_stacked(error_rate(1, row, random) for row in each))


def all_block_errors(sums: Sums) -> ErrorRate:
    words = _words(sums)
    return _total(sums, "all_block_errors", _sent_words(sums).sum(axis=1) / words, words)


def throughput(sums: Sums) -> tuple[float, float]:
    """Return the message bits that arrive per slot, and the 95% half-width.

    The lost bits are counted as errors that cluster by codeword. So where no codeword failed, or
    every one, the interval still allows for what so few of them may hide.
    """
    words, slots = _words(sums), _slots_per_word(sums)
    if not len(words) or not words.all():
        return np.nan, np.nan
    sent = _sent_words(sums)
    offered = (sent * sums.array("mcs")[:, :, 1]).sum(axis=1) / words
    (lost,) = sums.totals("lost_bits", words[:, None])
    mean = mean_between((offered - lost.sums / words) / slots)
    half = 0.0
    if offered.any():
        _, _, share, low, high = error_rate(offered, lost, random=False)
        half = float(max(high - share, share - low) * offered.mean() / slots)
    if ((sent > 0) & (sent < words[:, None])).any():  # what is offered is then random too
        (delivered,) = sums.totals("delivered_bits", words[:, None])
        half = float(np.fmax(half, mean_of(delivered, random=False).half_width() / slots))
    if sums.setup.random_geometries:
        half = float(np.maximum(half, mean.half_width()))
    return mean.value, half


def erased_share(sums: Sums) -> float:
    """Return the share of the sent codewords' symbols that had no power."""
    symbols = _sent_words(sums).sum() * sums.setup.code_symbols
    return float(1 - sums.array("active").sum() / symbols) if symbols else 0.0


def _bits(sums: Sums) -> int:
    if sums.setup.modulation == ADAPTIVE:
        raise InputError("an adaptive modulation counts no bit errors; read bler or throughput")
    if not sums.setup.bits:
        raise InputError("Gaussian symbols carry no bits; run with a modulation such as 16qam")
    return sums.setup.bits


def _words(sums: Sums) -> Array:
    """The codewords of one stream, by geometry."""
    if not sums.setup.code:
        raise InputError('there are no codewords; run with a code, such as code="nr-ldpc"')
    return sums.frames // sums.setup.code_symbols


def _slots_per_word(sums: Sums) -> float:
    """Return the channel uses that a codeword spans, with its share of the pilots."""
    setup = sums.setup
    return setup.code_symbols * setup.layout.slots / setup.data_share


def _sent_words(sums: Sums) -> Array:
    """Count the codewords that were sent. Shape (geometries, streams)."""
    words = _words(sums)[:, None]
    if sums.setup.corrected:
        return np.transpose([total.sums for total in sums.totals("sent_words")])
    # Older files count every codeword of a stream that was ever on.
    was_on = (sums.array("active") > 0) & (sums.array("mcs")[:, :, 1] > 0)
    sent: Array = words * was_on
    return sent


def _total(sums: Sums, kind: str, trials: Array, units: Array) -> ErrorRate:
    (total,) = sums.totals(kind, units[:, None])
    counted = error_rate(trials, total, sums.setup.random_geometries)
    return ErrorRate(*map(np.array, counted))


def _stacked(counts: Iterable[tuple[float, ...]]) -> list[Array]:
    return [np.array(field) for field in zip(*counts, strict=True)]


def _worst(sums: Sums, values: Array, worst: np.ufunc) -> Array:
    """The last axis from decodings to streams: a common stream takes its worst user's value."""
    streams = [stream for stream, _ in sums.setup.layout.decodings]
    starts = np.unique(streams, return_index=True)[1]
    by_stream: Array = worst.reduceat(values, starts, axis=-1)
    return by_stream
