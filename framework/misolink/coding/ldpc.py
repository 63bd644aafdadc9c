"""The LDPC code of 5G NR."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array
from misolink.coding.decoder import Decoder
from misolink.coding.graph import Graph
from misolink.components.code import Code
from misolink.errors import InputError
from misolink.options import option
from misolink.parsing import whole


class LdpcCode(Code):
    """The LDPC code of 5G NR with its rate matching (3GPP TS 38.212, 5.3.2 and 5.4.2.1).

    A message with fillers and parity bits meets H c = 0 mod 2. The first 2 Z bits of c and the
    fillers are not sent; of the rest the first n are, wrapping round. No CRC is added, so k
    includes any of your own. Messages have 12 to 8,448 bits, and rates go up to 0.95.

    Attributes:
        k, n, symbols, rate: the size, as for any `Code`.
        iterations: the most iterations that the layered sum-product decoder spends on a word. It
            stops as soon as the word meets all checks.

    >>> code, rng = LdpcCode(k=100, n=256), np.random.default_rng(1)
    >>> bits = rng.integers(2, size=(3, 100))
    >>> received = 1.0 - 2.0 * code.encode(bits) + rng.normal(0, 0.7, (3, 256))
    >>> bool((code.decode(2 * received / 0.7**2) == bits).all())
    True
    """

    iterations: int = option(whole, 1, 1000, default=20, kw_only=True)

    def check_size(self, k: int, n: int) -> None:
        if not _graph(k, n).is_decodable:
            raise InputError(
                f"with k = {k} and n = {n} the NR LDPC code sends too few parity bits to be "
                "decoded even without noise. Use a lower rate or a longer codeword"
            )

    def encode(self, bits: ArrayLike) -> Array:
        """Encode messages of zeros and ones, shape (..., k), as codewords, shape (..., n).

        The codewords are not yet interleaved, and their type is uint8.
        """
        k, n = self._size
        messages = _checked_words(bits, "the messages", "k", k)
        if not ((messages == 0) | (messages == 1)).all():
            raise InputError("the messages must hold only zeros and ones")
        return _graph(k, n).encode(messages.reshape(-1, k)).reshape(*messages.shape[:-1], n)

    def decode(self, llr: ArrayLike) -> Array:
        """Decode messages, shape (..., k), from LLRs ln P(bit = 0) - ln P(bit = 1), shape (..., n).

        The size of an LLR says how sure its bit is. For hard decisions that are wrong with
        probability p, give (1 - 2.0 * bits) * ln((1 - p) / p); for clean bits, 20 - 40.0 * bits.
        """
        k, n = self._size
        ratios = _checked_words(llr, "the LLRs", "n", n)
        if ratios.dtype.kind in "bu":
            raise InputError("decode takes LLRs, positive for 0, not bits. Try 20 - 40.0 * bits")
        if np.isnan(ratios).any():
            raise InputError("the LLRs hold NaN; that of a bit which was not received is 0")
        messages = _decoder(k, n).decode(ratios.reshape(-1, n), self.iterations)
        return messages.reshape(*ratios.shape[:-1], k)

    @property
    def _size(self) -> tuple[int, int]:
        if self.k is None or self.n is None:
            raise InputError("to encode or decode by hand, give a size: LdpcCode(k=1000, n=2000)")
        return self.k, self.n


def _checked_words(given: ArrayLike, what: str, length_name: str, length: int) -> Array:
    """Return `given` as a real array whose last axis has `length`. An error calls it `what`."""
    words = np.asarray(given)
    if words.dtype.kind not in "biuf":
        raise InputError(f"{what} must be real numbers, not of type {words.dtype}")
    if words.shape[-1:] != (length,):
        raise InputError(
            f"{what} must have shape (words, {length_name} = {length}), not {words.shape}"
        )
    return words


# Graphs and decoders are cached outside `LdpcCode`, so that it is cheap to copy and to pickle.
_graph = functools.lru_cache(maxsize=64)(Graph)


@functools.lru_cache(maxsize=64)
def _decoder(k: int, n: int) -> Decoder:
    return Decoder(_graph(k, n))
