"""The parity checks of the 5G NR LDPC code (3GPP TS 38.212, 5.3.2), and its encoder."""

import functools
import math
from importlib import resources

import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError

SHORTEST_MESSAGE = 12
LONGEST_MESSAGE = {1: 8448, 2: 3840}  # by base graph
HIGHEST_RATE = 0.95
MESSAGE_COLUMNS = {1: 22, 2: 10}  # by base graph
CORE_ROWS = 4  # the first rows of a base graph, which every rate uses
PUNCTURED_COLUMNS = 2  # the first columns, whose bits are never sent
# The standard's lifting sizes Z, each with the index of its set of shifts.
LIFTING_SETS = {
    base << doublings: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if base << doublings <= 384
}


class Graph:
    """The parity checks of the 5G NR LDPC code for k message bits in n sent bits.

    A full word holds the message, zeros as fillers, and the parity bits. Rows whose parity bits
    are never sent say nothing about the message, and are left out.

    Attributes:
        number: the base graph, 1 or 2.
        lifting: Z, the size of each entry of the base graph.
        length: the bits of a full word.
        fillers: where the zeros are in a full word.
        buffer: the places in a full word that are sent, in order. Sending wraps round.
        layers: for each row of the base graph, the places of its Z checks. Shape (degree, Z).
    """

    def __init__(self, k: int, n: int) -> None:
        self.k = k
        self.n = n
        self.number = _graph_number(k, n)
        self.lifting = size = _lifting(self.number, k)
        message_columns = MESSAGE_COLUMNS[self.number]
        self.fillers = slice(k, message_columns * size)
        rows, columns, *shifts = _base_graph(self.number).T
        places = np.arange(PUNCTURED_COLUMNS * size, (columns.max() + 1) * size)
        self.buffer = places[(places < k) | (places >= self.fillers.stop)][:n]
        used_rows = max(CORE_ROWS, self.buffer[-1] // size + 1 - message_columns)
        self.length = int(message_columns + used_rows) * size
        rolled = (np.arange(size) + shifts[LIFTING_SETS[size]][:, None]) % size
        entries = columns[:, None] * size + rolled
        only_fillers = (columns * size >= k) & (columns < message_columns)
        self.layers = [entries[(rows == row) & ~only_fillers] for row in range(used_rows)]
        # In the sum of the core rows, all parity entries cancel in pairs but one.
        first_parity = entries[(rows < CORE_ROWS) & (columns == message_columns)]
        self._unpaired = np.bitwise_xor.reduce(first_parity)

    def full_words(self, messages: Array) -> Array:
        """Add fillers and parity bits to messages, shape (words, k), giving
        shape (length, words).
        """
        words = np.zeros((self.length, len(messages)), np.uint8)
        words[: self.k] = messages.T

        def parity(places: Array) -> Array:
            sums: Array = np.bitwise_xor.reduce(words.take(places, axis=0))
            return sums

        words[self._unpaired] = parity(np.concatenate(self.layers[:CORE_ROWS]))
        # The last core row now follows from the others. Each other row ends on one new column.
        for layer in self.layers[: CORE_ROWS - 1] + self.layers[CORE_ROWS:]:
            words[layer[-1]] = parity(layer[:-1])
        return words

    def encode(self, messages: Array) -> Array:
        """Encode messages, shape (words, k), and return the sent bits, shape (words, n)."""
        return self.full_words(messages).take(np.resize(self.buffer, self.n), axis=0).T

    def gather(self, llr: Array) -> Array:
        """Undo the rate matching: add up the LLRs of bits that were sent more than once.

        `llr` has shape (words, n), and the result has shape (len(buffer), words).
        """
        size = len(self.buffer)
        total = np.array(llr[:, :size].T, np.float32, order="C")
        for start in range(size, self.n, size):
            repeat = llr[:, start : start + size].T
            total[: len(repeat)] += repeat
        return total

    @functools.cached_property
    def is_decodable(self) -> bool:
        """Whether belief propagation recovers the punctured bits if all sent bits are certain."""
        unknown = np.ones(self.length, bool)
        unknown[self.buffer] = unknown[self.fillers] = False
        before = math.inf
        while unknown[: self.k].any() and unknown.sum() < before:
            before = unknown.sum()
            for layer in self.layers:
                unknown[layer[:, unknown[layer].sum(axis=0) == 1]] = False
        return not unknown[: self.k].any()


def _graph_number(k: int, n: int) -> int:
    """Choose base graph 1 or 2 by the standard's rule, and refuse a size that the code lacks."""
    rate = k / n
    if rate > HIGHEST_RATE:
        raise InputError(
            f"the NR LDPC code has rates up to {HIGHEST_RATE}, not k / n = {k} / {n} = {rate:.4g}"
        )
    number = 2 if k <= 292 or (k <= 3824 and rate <= 0.67) or rate <= 0.25 else 1
    if not SHORTEST_MESSAGE <= k <= LONGEST_MESSAGE[number]:
        way_out = "longer" if k < SHORTEST_MESSAGE else "shorter"
        raise InputError(
            f"at rate {rate:.3g} the NR LDPC code has messages of {SHORTEST_MESSAGE} to "
            f"{LONGEST_MESSAGE[number]} bits, not k = {k}. Use a {way_out} codeword"
        )
    return number


def _lifting(number: int, k: int) -> int:
    """Return the smallest lifting size Z with which base graph `number` holds k message bits."""
    if number == 1:
        columns = 22
    elif k > 640:
        columns = 10
    elif k > 560:
        columns = 9
    elif k > 192:
        columns = 8
    else:
        columns = 6
    return min(size for size in LIFTING_SETS if columns * size >= k)


@functools.cache
def _base_graph(number: int) -> Array:
    """Load a base graph as a line per entry: its row, its column, and its shift in each set."""
    text = resources.files(__package__).joinpath("base_graphs.csv").read_text("ascii")
    table = np.loadtxt(text.splitlines(), np.intp, delimiter=",", skiprows=2)
    entries: Array = table[table[:, 0] == number, 1:]
    return entries
