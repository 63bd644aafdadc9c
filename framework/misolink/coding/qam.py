"""Gray-mapped square QAM."""

from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array, read_only
from misolink.errors import InputError
from misolink.parsing import choice, plain

ADAPTIVE = "adaptive"  # in place of a modulation: each coded stream has its own
MODULATIONS = {"gaussian": 0, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
CHUNK = 16_384  # symbols that are demapped together, to stay in the cache
BIT_COUNT = np.array([label.bit_count() for label in range(256)], dtype=np.uint8)


@attrs.frozen(slots=False)
class Qam:
    """Square QAM with unit mean energy and `bits` bits per symbol: 2, 4, 6 or 8.

    A label is a symbol's bits read as a number, first bit highest. The first half of the bits
    Gray-code the real part from its lowest level upwards, the second half the imaginary part.

    >>> qam = Qam(4)
    >>> qam.decide(qam.points[[3, 9]] + 0.1).tolist()
    [3, 9]
    """

    bits: int = attrs.field()

    @bits.validator
    def _check(self, _: object, bits: int) -> None:
        if bits not in (2, 4, 6, 8):
            raise InputError(f"QAM has 2, 4, 6 or 8 bits per symbol, not {bits!r}")

    @cached_property
    def points(self) -> Array:
        """The symbol of each label. Shape (2**bits,)."""
        levels = np.empty(len(self._gray))
        levels[self._gray] = self._levels
        return read_only((levels[:, None] + 1j * levels).ravel())

    def decide(self, estimates: ArrayLike) -> Array:
        """Return the label of the point nearest to each estimate."""
        count = len(self._gray)
        parts = np.ascontiguousarray(estimates, dtype=complex).view(float)
        position = parts * (1 / (self._levels[1] - self._levels[0]))
        position += count / 2
        level = np.clip(position, 0, count - 1, out=position).astype(np.uint8)
        level ^= level >> 1  # the Gray code
        labels: Array = level[..., 0::2] * np.uint8(count) + level[..., 1::2]
        return labels.reshape(np.shape(estimates))

    def to_bits(self, labels: ArrayLike) -> Array:
        """Return the bits of each label, along a new last axis."""
        bits: Array = self._bit_table.take(np.asarray(labels), axis=0)
        return bits

    def llr(self, estimates: ArrayLike, sinr: ArrayLike) -> Array:
        """Return each bit's LLR, ln P(bit = 0) - ln P(bit = 1), along a new last axis.

        Positive means 0. The LLR is exact for estimate = symbol + CN(0, 1 / sinr), with sinr
        linear.
        """
        values, sinr = np.broadcast_arrays(np.asarray(estimates, dtype=complex), sinr)
        return self.demap(values.ravel(), sinr.ravel(), float).T.reshape(*values.shape, self.bits)

    def demap(self, estimates: Array, sinr: Array, dtype: type = np.float32) -> Array:
        """Return the LLRs of a flat array of estimates, with shape (bits, symbols).

        The values are those of `llr`. The default float32 is faster than float, and saturates near
        80.
        """
        half = self.bits // 2
        levels = self._levels
        is_one = self.to_bits(self._gray)[:, half:].T == 1
        coefficients = np.column_stack([2 * levels, -(levels**2)])
        classes = np.vstack([~is_one, is_one])  # the levels at which each bit is 0, and then 1
        llr: Array = np.empty((2, half, len(estimates)), dtype)
        for start in range(0, len(estimates), CHUNK):
            chunk = slice(start, start + CHUNK)
            for out, part in zip(llr[..., chunk], (estimates.real, estimates.imag), strict=True):
                # A score is -sinr (part - level)^2, without a term that all levels share.
                scores = coefficients @ np.array([part[chunk] * sinr[chunk], sinr[chunk]])
                if dtype is float:
                    logs = np.array([np.logaddexp.reduce(scores[mask]) for mask in classes])
                else:  # exp() of less than -80 is not a normal float32
                    scores -= scores.max(axis=0)
                    likelihoods = np.exp(scores.clip(-80, 0, out=scores), dtype=dtype)
                    logs = np.log(classes.astype(dtype) @ likelihoods)
                np.subtract(logs[:half], logs[half:], out=out)
        return llr.reshape(self.bits, -1)

    @cached_property
    def _gray(self) -> Array:
        """The Gray code of each amplitude level, from the lowest level upwards."""
        return np.array([level ^ (level >> 1) for level in range(2 ** (self.bits // 2))])

    @cached_property
    def _levels(self) -> Array:
        """The amplitudes that the real or the imaginary part takes, from the lowest upwards."""
        count = len(self._gray)
        levels: Array = np.arange(1 - count, count, 2) * np.sqrt(1.5 / (count**2 - 1))
        return levels

    @cached_property
    def _bit_table(self) -> Array:
        """The bits of every label, shape (2**bits, bits)."""
        return np.unpackbits(np.arange(2**self.bits, dtype=np.uint8)[:, None], 1)[:, -self.bits :]


def modulation_name(given: object) -> str:
    """Return the standard name of a modulation typed as "16-QAM", "QAM16", "4qam" or the like."""
    name = plain(given)
    if name.startswith("qam"):
        name = name[3:] + "qam"
    name = {"4qam": "qpsk"}.get(name, name)
    return choice(name if name in MODULATIONS else given, "modulation", [*MODULATIONS, ADAPTIVE])


def constellation(name: str) -> Qam | None:
    """Return the QAM that a modulation's name stands for, or None for Gaussian symbols."""
    return _QAMS.get(name)


_QAMS = {name: Qam(bits) for name, bits in MODULATIONS.items() if bits}
