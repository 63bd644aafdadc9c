"""Layered sum-product decoding of many words at once.

Beliefs are held as likelihood ratios r = P(0) / P(1) and not as their logarithms. Then
tanh(LLR / 2) = 1 - 2 / (r + 1), and an iteration needs no exponential and no logarithm.

The schedule is that of Hocevar, "A reduced complexity decoder architecture via layered decoding of
LDPC codes", IEEE Workshop on Signal Processing Systems, 2004.
"""

import math
from itertools import groupby

import numpy as np

from misolink.arrays import Array
from misolink.coding.graph import PUNCTURED_COLUMNS, Graph

LLR_LIMIT = 30  # LLRs from the channel are clipped to this magnitude
CERTAIN = 1e30  # the largest ratio that is carried into an iteration
BATCH_EDGES = 1_000_000  # edges times words that are decoded together, to stay in the cache
WORTH_DROPPING = 0.3  # the share of finished words that pays for copying the others

# These are arrays, since NumPy takes longer to convert a Python number than to add it to a layer.
ONE = np.array(1, np.float32)
TWO = np.array(2, np.float32)
BELOW_ONE = np.array(1 - 2**-22, np.float32)  # keeps a check's message within an LLR of 16
NEARLY_ZERO = np.array(1e-12, np.float32)  # far below the rounding of a tanh; avoids 0 / 0


class Decoder:
    """A layered sum-product decoder for the LDPC code of a `Graph`.

    It updates one row of the base graph at a time, and stops work on a word that meets all checks.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        punctured = PUNCTURED_COLUMNS * graph.lifting
        # Layers with few punctured bits and a low degree give information soonest, so they lead.
        self._layers = sorted(
            graph.layers, key=lambda layer: (np.sum(layer[:, 0] < punctured), len(layer))
        )
        by_degree = groupby(sorted(graph.layers, key=len), key=len)
        self._checks = [np.concatenate(list(layers), axis=1) for _, layers in by_degree]
        self._batch = max(1, BATCH_EDGES // sum(layer.size for layer in graph.layers))

    def decode(self, llr: Array, iterations: int) -> Array:
        """Decode messages, shape (words, k), from LLRs, shape (words, n)."""
        batch_count = max(1, math.ceil(len(llr) / self._batch))
        batches = np.array_split(llr, batch_count)
        with np.errstate(over="ignore", under="ignore"):  # either marks a certain bit
            return np.concatenate([self._decode_batch(batch, iterations) for batch in batches])

    def _decode_batch(self, llr: Array, iterations: int) -> Array:
        """Decode a batch of words that is small enough to stay in the cache."""
        graph = self._graph
        pending = np.arange(len(llr))  # the indices of the words that the arrays below still hold
        messages = np.empty((len(llr), graph.k), np.uint8)
        beliefs = np.ones((graph.length, len(llr)), np.float32)
        beliefs[graph.buffer] = np.exp(graph.gather(llr.clip(-LLR_LIMIT, LLR_LIMIT)))
        beliefs[graph.fillers] = CERTAIN
        check_messages = [np.ones((*layer.shape, len(llr)), np.float32) for layer in self._layers]
        finished = np.zeros(len(llr), bool)
        for remaining in reversed(range(iterations)):
            if finished.all():
                break
            if finished.mean() >= WORTH_DROPPING:
                kept = np.flatnonzero(~finished)
                pending = pending[kept]
                finished = finished[kept]
                beliefs = beliefs.take(kept, -1)
                check_messages = [check_message.take(kept, -1) for check_message in check_messages]
            beliefs.clip(1 / CERTAIN, CERTAIN, out=beliefs)
            for layer, check_message in zip(self._layers, check_messages, strict=True):
                _update_layer(beliefs, layer, check_message)
            bits = beliefs < ONE
            newly_finished = ~finished  # the last iteration decides every word that is left
            if remaining:
                newly_finished = self._are_codewords(bits, newly_finished)
            messages[pending[newly_finished]] = bits[: graph.k, newly_finished].T
            finished |= newly_finished
        return messages

    def _are_codewords(self, bits: Array, candidates: Array) -> Array:
        """Return a mask of the `candidates` that meet all checks. `bits` has
        shape (length, words).
        """
        met = candidates.copy()
        for checks in reversed(self._checks):
            parities = np.bitwise_xor.reduce(bits.view(np.uint8).take(checks, axis=0))
            met &= ~np.ascontiguousarray(parities.T).any(axis=1)
            if not met.any():
                break
        return met


def _update_layer(beliefs: Array, layer: Array, check_message: Array) -> None:
    """Update, in place, one layer's messages to its bits and the beliefs of those bits.

    Args:
        beliefs: the likelihood ratio of every bit, shape (length, words).
        layer: the bits of the layer's checks, shape (degree, Z).
        check_message: the ratios that the checks last sent to those bits, (degree, Z, words).
    """
    ratios = beliefs.take(layer, axis=0)
    ratios /= check_message  # what the other checks and the channel say
    tanh = ratios + ONE
    np.subtract(ONE, np.divide(TWO, tanh, out=tanh), out=tanh)
    tanh += NEARLY_ZERO
    product = np.multiply.reduce(tanh)
    product *= BELOW_ONE
    # With p = product / tanh, which leaves the bit itself out, the message is (1 + p) / (1 - p).
    np.add(tanh, product, out=check_message)
    tanh -= product
    check_message /= tanh
    ratios *= check_message
    # NumPy scatters a row faster as one item than as an array.
    row = np.dtype((np.void, beliefs.strides[0]))
    beliefs.view(row).put(layer, ratios.view(row))
