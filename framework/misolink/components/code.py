"""The abstract channel code."""

import copy
from abc import ABC, abstractmethod
from typing import Self

from numpy.typing import ArrayLike

from misolink.arrays import Array
from misolink.components.component import Component
from misolink.errors import InputError
from misolink.options import option
from misolink.parsing import number, whole

MAX_SYMBOLS = 65_536


class Code(Component, ABC, kind="code"):
    """A binary block code, which encodes k message bits as n bits and decodes them from LLRs.

    A link gives each stream a copy of the size that its QAM of Q bits needs, with
    n = Q symbols and k = round(rate n). So `encode` and `decode` read `self.k` and `self.n`.

    Attributes:
        k, n: the bits of a message and of a codeword. Give these, or else `symbols` and `rate`.
        symbols: the number of QAM symbols in a codeword; 500 if no size is given. A stream sends
            one symbol per frame, so a codeword takes this many frames.
        rate: k / n. Leave it out for adaptive modulation, which chooses it.
        fades: the independent channel draws that a codeword sees, each held for an equal share of
            its frames. By default every frame has its own.
        target_bler: makes adaptive modulation take the highest MCS whose BLER stays below it.
            By default it takes the one with the most throughput.

    >>> import numpy as np
    >>> class Repeat(Code):
    ...     def encode(self, bits):
    ...         return bits[:, np.arange(self.n) % self.k]
    ...     def decode(self, llr):
    ...         return llr @ self.encode(np.eye(self.k)).T < 0
    >>> Repeat(k=2, n=6).decode(np.array([[1, -1, 2, -3, -1, 1]])).tolist()
    [[False, True]]
    """

    k: int | None = option(whole, default=None)
    n: int | None = option(whole, default=None)
    symbols: int | None = option(whole, 1, MAX_SYMBOLS, default=None, kw_only=True)
    rate: float | None = option(number, 0, 1, default=None, kw_only=True)
    fades: int | None = option(whole, default=None, kw_only=True)
    target_bler: float | None = option(number, 1e-4, 0.9, default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.k is None and self.n is None:
            return
        if self.k is None or self.n is None or (self.symbols, self.rate) != (None, None):
            raise InputError("give a code either k and n, or symbols and rate")
        if self.k > self.n:
            raise InputError(f"a codeword of n = {self.n} bits cannot hold k = {self.k}")
        self.check_size(self.k, self.n)

    @abstractmethod
    def encode(self, bits: Array) -> ArrayLike:
        """Encode messages of zeros and ones, shape (words, k), as codewords, shape (words, n)."""

    @abstractmethod
    def decode(self, llr: Array) -> ArrayLike:
        """Decode messages, shape (words, k), from LLRs ln P(0) - ln P(1), shape (words, n)."""

    def check_size(self, k: int, n: int) -> None:
        """Raise `InputError`, with the reason, if the code has no such size."""

    def sized(self, k: int, n: int) -> Self:
        """Return a copy of the code for k message bits in n sent bits."""
        code = copy.copy(self)
        code.k = k
        code.n = n
        code.symbols = code.rate = None
        code.fades = code.target_bler = None  # these configure the link, not the codewords
        code.__post_init__()
        return code
