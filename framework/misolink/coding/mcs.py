"""The modulations and code rates that a link may use."""

from collections.abc import Iterator

import numpy as np

from misolink.arrays import Array
from misolink.coding.bicm import Bicm
from misolink.coding.qam import ADAPTIVE, MODULATIONS
from misolink.components.code import MAX_SYMBOLS, Code
from misolink.errors import InputError, warn

DEFAULT_SYMBOLS = 500

# Code rates times 1024, by bits per symbol: 3GPP TS 38.214, Table 5.1.3.1-2, with the QPSK
# entries of Table 5.1.3.1-3.
NR_RATES = {
    2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
    4: (378, 434, 490, 553, 616, 658),
    6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
    8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
}


class McsTable:
    """The modulation and coding schemes (MCS) that the streams of a run may use.

    With `bits` > 0 the only entry is the code with a QAM of that many bits per symbol. With `bits`
    = 0 the entries are those of the 5G NR tables in 3GPP TS 38.214, for adaptive modulation.

    Attributes:
        symbols: the number of QAM symbols in every codeword.
        entries: each choice by (bits per symbol, message bits), the longest message first.
        fades: the independent channel draws that a codeword sees; by default one per symbol.
        target_bler: the highest block error rate that adaptive modulation accepts, if any.
    """

    def __init__(self, code: Code, bits: int) -> None:
        self.is_adaptive = not bits
        offered = [_fixed_entry(code, bits)] if bits else list(_standard_entries(code))
        offered.sort(key=lambda entry: -entry.k)
        self.symbols = offered[0].symbols
        self.entries = {(entry.qam.bits, entry.k): entry for entry in offered}
        self.fades = code.fades or self.symbols
        self.target_bler = code.target_bler
        if self.fades > self.symbols:
            raise InputError(
                f"a codeword of {self.symbols:,} symbols cannot see fades = {self.fades:,}: "
                "there are more fades than symbols"
            )
        if self.target_bler and bits:
            raise InputError("target_bler chooses an MCS, so it needs modulation = 'adaptive'")

    def codes(self, mcs: Array) -> list[Bicm | None]:
        """Return each stream's coded modulation, or None for a stream that is off.

        `mcs` has a row (bits per symbol, message bits) for each stream.
        """
        return [self.entries.get((bits, k)) for bits, k in mcs.tolist()]

    def fade_numbers(self, frames: int) -> Array | None:
        """Return the index of each frame's channel draw, or None if every frame has its own."""
        if self.fades >= self.symbols:
            return None
        return np.arange(frames) * self.fades // self.symbols


def checked_mcs_table(code: Code | None, modulation: str, frames: int) -> McsTable | None:
    """Build a run's MCS table, and check that its frames fill whole codewords.

    Returns None for a run without a code.
    """
    if code is None:
        if modulation == ADAPTIVE:
            raise InputError("adaptive modulation needs a code without a rate, such as nr-ldpc")
        return None
    if modulation == "gaussian":
        raise InputError(
            "Gaussian symbols carry no bits for a code. Set modulation to a QAM, such as 16qam, "
            "or to adaptive with a code that has no rate"
        )
    mcs_table = McsTable(code, MODULATIONS.get(modulation, 0))
    words, left = divmod(frames, mcs_table.symbols)
    if left:
        counts = " or ".join(
            f"{count * mcs_table.symbols:,}" for count in (words, words + 1) if count
        )
        raise InputError(
            f"a codeword takes {mcs_table.symbols:,} frames, so {left:,} of the {frames:,} frames "
            f"fill no codeword. Use {counts} frames, or change the code's symbols"
        )
    return mcs_table


def _fixed_entry(code: Code, bits: int) -> Bicm:
    """Combine a code of a given size or rate with a QAM of `bits` bits per symbol."""
    if code.k is not None and code.n is not None:
        if code.n % bits or code.n > bits * MAX_SYMBOLS:
            raise InputError(
                f"a codeword of n = {code.n} bits must fill a whole number of symbols of {bits} "
                f"bits, at most {MAX_SYMBOLS:,}"
            )
        return Bicm(code, bits, code.k, code.n // bits)
    if code.rate is None:
        raise InputError(
            "the code needs a rate, such as rate = 0.5; or set modulation to 'adaptive', "
            "which chooses it"
        )
    symbols = code.symbols or DEFAULT_SYMBOLS
    k = round(code.rate * bits * symbols)
    try:
        return Bicm(code, bits, k, symbols)
    except InputError as error:
        size = f"{symbols} symbols of {bits} bits at rate {code.rate:g}"
        raise InputError(f"the code cannot fill {size}: {error}") from None


def _standard_entries(code: Code) -> Iterator[Bicm]:
    """Yield the code at each rate of `NR_RATES` that it supports, and warn if it
    lacks the highest.
    """
    if code.rate is not None or code.k is not None:
        raise InputError(
            "adaptive modulation chooses the code's rate, so give the code only its symbols; "
            "or keep the rate and name a QAM, such as 16qam"
        )
    symbols = code.symbols or DEFAULT_SYMBOLS
    longest_message = 0
    reason = ""  # why the latest rate failed, if it did
    for bits, rates in NR_RATES.items():
        for rate in rates:
            try:
                entry = Bicm(code, bits, round(rate / 1024 * bits * symbols), symbols)
            except InputError as error:
                reason = str(error)
            else:
                longest_message = entry.k
                reason = ""
                yield entry
    if not longest_message:
        raise InputError(f"the code has no rate of the table with {symbols} symbols: {reason}")
    if reason:
        warn(
            f"with {symbols} symbols the code lacks the table's highest rates, so no stream will "
            f"carry more than {longest_message / symbols:.3g} bits a symbol: {reason}"
        )
