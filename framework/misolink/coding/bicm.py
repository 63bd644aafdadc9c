"""Bit-interleaved coded modulation: messages to QAM labels, and estimates back to messages."""

import functools

import numpy as np

from misolink.arrays import Array
from misolink.coding.qam import Qam
from misolink.components.code import Code
from misolink.errors import ComponentError

LLR_FLOOR = -80  # exp() of less is not a normal float32
CHUNK = 16_384  # symbols that are demapped together, to stay in the cache


class Bicm:
    """A code of n = Q symbols bits, the standard's bit interleaver, and QAM of Q bits.

    The interleaver writes a codeword in Q rows and sends a column as one symbol. Rows go to the
    real and the imaginary part in turn, so that the first bits take the strongest places.
    """

    def __init__(self, code: Code, bits: int, k: int, symbols: int) -> None:
        self.qam, self.k, self.symbols = Qam(bits), k, symbols
        self.code = code.sized(k, bits * symbols)
        rows = np.arange(bits)
        self._places = rows % 2 * (bits // 2) + rows // 2  # of each row, in a label

    def labels(self, messages: Array) -> Array:
        """The QAM labels, shape (words * symbols,), of messages of shape (words, k)."""
        bits = self.qam.bits
        words = self._checked(self.code.encode(messages), "encode", len(messages), self.code.n)
        rows = words.reshape(len(messages), bits, self.symbols)
        labels = np.zeros((len(messages), self.symbols), np.uint8)
        for row, place in enumerate(self._places):
            labels += rows[:, row] * np.uint8(2 ** (bits - 1 - place))
        return labels.ravel()

    def llr(self, estimates: Array, sinr: Array) -> Array:
        """The LLRs of the codewords, shape (words, n), from values of shape (words * symbols,)."""
        rows: Array = demap(self.qam, estimates, sinr)[self._places]
        by_word = rows.reshape(self.qam.bits, -1, self.symbols).swapaxes(0, 1)
        return by_word.reshape(len(by_word), -1)

    def decode(self, llr: Array) -> Array:
        """The messages, shape (words, k)."""
        return self._checked(self.code.decode(llr), "decode", len(llr), self.k)

    def _checked(self, given: object, method: str, words: int, length: int | None) -> Array:
        bits, source = np.asarray(given), f"{type(self.code).__name__}.{method}"
        if bits.shape != (words, length):
            axes = "(words, n)" if method == "encode" else "(words, k)"
            raise ComponentError(
                f"{source} returned shape {bits.shape}; expected {axes} = {(words, length)}"
            )
        if bits.dtype.kind not in "biuf" or not ((bits == 0) | (bits == 1)).all():
            raise ComponentError(f"{source} must return zeros and ones")
        return np.ascontiguousarray(bits, np.uint8)


def demap(qam: Qam, estimates: Array, sinr: Array) -> Array:
    """`Qam.llr` of values of shape (symbols,), as float32 of shape (bits, symbols).

    It is exact to rounding for LLRs up to about 70, and saturates near 80.
    """
    slopes, classes = _demapper(qam.bits)
    half = qam.bits // 2
    llr = np.empty((2, half, len(estimates)), np.float32)
    for start in range(0, len(estimates), CHUNK):
        chunk = slice(start, start + CHUNK)
        for out, part in zip(llr, (estimates.real, estimates.imag), strict=True):
            # -sinr (part - level)^2, but for a term that all levels share.
            scores = slopes @ np.array([part[chunk] * sinr[chunk], sinr[chunk]])
            scores -= scores.max(axis=0)
            likelihoods = np.exp(scores.clip(LLR_FLOOR, 0, out=scores), dtype=np.float32)
            sums = classes @ likelihoods
            np.log(sums[:half] / sums[half:], out=out[:, chunk])
    return llr.reshape(qam.bits, -1)


@functools.cache
def _demapper(bits: int) -> tuple[Array, Array]:
    """Each level's (2 a, -a^2); and which levels have a 0, then a 1, in each place."""
    qam, half = Qam(bits), bits // 2
    labels = np.arange(2**half)  # these differ in the imaginary part alone
    levels, ones = qam.points[labels].imag, qam.to_bits(labels)[:, half:].T
    slopes = np.column_stack([2 * levels, -(levels**2)])
    return slopes, np.concatenate([1 - ones, ones]).astype(np.float32)
