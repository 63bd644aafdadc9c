"""Layered sum-product decoding of many words at once.

Beliefs are held as likelihood ratios r = P(0) / P(1) and not as their logarithms. Then
tanh(LLR / 2) = 1 - 2 / (r + 1), and an iteration needs no exponential and no logarithm.
"""

from itertools import groupby

import numpy as np

from misolink.arrays import Array
from misolink.coding.graph import PUNCTURED_COLUMNS, Graph

LLR_LIMIT = 30  # of a bit from the channel
CERTAIN = 1e30  # the largest ratio that is carried into an iteration
BATCH_EDGES = 1_000_000  # edges times words that are decoded together, to stay in the cache
WORTH_DROPPING = 0.3  # the share of finished words that pays for copying the others

# As arrays, since NumPy takes longer to convert a number than to add a layer.
ONE, TWO = np.array(1, np.float32), np.array(2, np.float32)
BELOW_ONE = np.array(1 - 2**-22, np.float32)  # keeps a check's reply finite, at an LLR of 16
NEARLY_ZERO = np.array(1e-12, np.float32)  # far below the rounding of a tanh; avoids 0 / 0


class Decoder:
    """Updates one row of the base graph at a time, and drops a word once it meets all checks."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        punctured = PUNCTURED_COLUMNS * graph.lifting
        # Checks with few punctured bits and few others are the first to have something to say.
        self._layers = sorted(
            graph.layers, key=lambda layer: (np.sum(layer[:, 0] < punctured), len(layer))
        )
        by_degree = groupby(sorted(graph.layers, key=len), key=len)
        self._checks = [np.concatenate(list(layers), axis=1) for _, layers in by_degree]
        self._batch = max(1, BATCH_EDGES // sum(layer.size for layer in graph.layers))

    def decode(self, llr: Array, iterations: int) -> Array:
        """The messages, shape (words, k), from LLRs of shape (words, n)."""
        batches = np.array_split(llr, max(1, -(-len(llr) // self._batch)))
        with np.errstate(over="ignore", under="ignore"):  # both mean that a bit is certain
            return np.concatenate([self._decode(batch, iterations) for batch in batches])

    def _decode(self, llr: Array, iterations: int) -> Array:
        graph, pending = self._graph, np.arange(len(llr))
        messages = np.empty((len(llr), graph.k), np.uint8)
        beliefs = np.ones((graph.length, len(llr)), np.float32)
        beliefs[graph.buffer] = np.exp(graph.gather(llr.clip(-LLR_LIMIT, LLR_LIMIT)))
        beliefs[graph.fillers] = CERTAIN
        replies = [np.ones((*layer.shape, len(llr)), np.float32) for layer in self._layers]
        finished = np.zeros(len(llr), bool)
        for remaining in reversed(range(iterations)):
            if finished.all():
                break
            if finished.mean() >= WORTH_DROPPING:
                kept = np.flatnonzero(~finished)
                pending, finished, beliefs = pending[kept], finished[kept], beliefs.take(kept, -1)
                replies = [reply.take(kept, -1) for reply in replies]
            beliefs.clip(1 / CERTAIN, CERTAIN, out=beliefs)
            for layer, reply in zip(self._layers, replies, strict=True):
                _update(beliefs, layer, reply)
            bits = beliefs < ONE
            fresh = self._meet_checks(bits, ~finished) if remaining else ~finished
            messages[pending[fresh]] = bits[: graph.k, fresh].T
            finished |= fresh
        return messages

    def _meet_checks(self, bits: Array, among: Array) -> Array:
        """Which of the chosen words of `bits`, shape (length, words), are codewords."""
        met = among.copy()
        for checks in reversed(self._checks):
            parities = np.bitwise_xor.reduce(bits.view(np.uint8).take(checks, axis=0))
            met &= ~np.ascontiguousarray(parities.T).any(axis=1)
            if not met.any():
                break
        return met


def _update(beliefs: Array, layer: Array, reply: Array) -> None:
    """Renew, in place, one layer's messages to its bits and the beliefs of those bits."""
    ratios = beliefs.take(layer, axis=0)
    ratios /= reply  # what the other checks and the channel say
    tanh = ratios + ONE
    np.subtract(ONE, np.divide(TWO, tanh, out=tanh), out=tanh)
    tanh += NEARLY_ZERO
    product = np.multiply.reduce(tanh)
    product *= BELOW_ONE
    # With p = product / tanh, which leaves the bit itself out, the reply is (1 + p) / (1 - p).
    np.add(tanh, product, out=reply)
    tanh -= product
    reply /= tanh
    ratios *= reply
    # NumPy scatters a row faster as one item than as an array.
    row = np.dtype((np.void, beliefs.strides[0]))
    beliefs.view(row).put(layer, ratios.view(row))
