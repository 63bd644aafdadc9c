"""Bit-interleaved coded modulation: messages to QAM labels, and estimates back to messages."""

import numpy as np

from misolink.arrays import Array
from misolink.coding.qam import Qam
from misolink.components.code import Code
from misolink.errors import ComponentError


class Bicm:
    """Bit-interleaved coded modulation: a binary code, the 5G NR bit interleaver, and a QAM.

    With Q = `bits` per symbol, a codeword has k message bits and n = Q * `symbols` sent bits. See
    Caire, Taricco and Biglieri, "Bit-interleaved coded modulation", IEEE Trans. Inf. Theory, 1998.

    The interleaver writes a codeword in Q rows and sends a column as one symbol. Rows go to the
    real and the imaginary part in turn, so that the first bits take the strongest places.
    """

    def __init__(self, code: Code, bits: int, k: int, symbols: int) -> None:
        self.qam = Qam(bits)
        self.k = k
        self.symbols = symbols
        self.code = code.sized(k, bits * symbols)
        rows = np.arange(bits)
        self._label_positions = rows % 2 * (bits // 2) + rows // 2  # each row's bit in a label

    def labels(self, messages: Array) -> Array:
        """Encode and interleave messages into QAM labels.

        `messages` has shape (words, k), and the result has shape (words * symbols,).
        """
        bits = self.qam.bits
        words = self._checked_bits(self.code.encode(messages), "encode", len(messages), self.code.n)
        rows = words.reshape(len(messages), bits, self.symbols)
        labels = np.zeros((len(messages), self.symbols), np.uint8)
        for row, position in enumerate(self._label_positions):
            labels += rows[:, row] * np.uint8(2 ** (bits - 1 - position))
        return labels.ravel()

    def llr(self, estimates: Array, sinr: Array) -> Array:
        """Demap and deinterleave symbol estimates into the LLRs of the codewords, shape (words, n).

        `estimates` and their linear `sinr` have shape (words * symbols,).
        """
        rows: Array = self.qam.demap(estimates, sinr)[self._label_positions]
        by_word = rows.reshape(self.qam.bits, -1, self.symbols).swapaxes(0, 1)
        return by_word.reshape(len(by_word), -1)

    def decode(self, llr: Array) -> Array:
        """Decode messages, shape (words, k), from LLRs, shape (words, n)."""
        return self._checked_bits(self.code.decode(llr), "decode", len(llr), self.k)

    def _checked_bits(self, given: object, method: str, words: int, length: int | None) -> Array:
        """Check that the code's `method` returned zeros and ones of shape (words, length)."""
        bits = np.asarray(given)
        source = f"{type(self.code).__name__}.{method}"
        if bits.shape != (words, length):
            axes = "(words, n)" if method == "encode" else "(words, k)"
            raise ComponentError(
                f"{source} returned shape {bits.shape}; expected {axes} = {(words, length)}"
            )
        if bits.dtype.kind not in "biuf" or not ((bits == 0) | (bits == 1)).all():
            raise ComponentError(f"{source} must return zeros and ones")
        return np.ascontiguousarray(bits, np.uint8)
