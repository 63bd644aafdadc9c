"""Bit-interleaved coded modulation: messages to QAM labels, and estimates back to messages."""

import numpy as np

from misolink.arrays import Array
from misolink.coding.qam import Qam
from misolink.components.code import Code
from misolink.errors import ComponentError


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
        rows: Array = self.qam.demap(estimates, sinr)[self._places]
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
