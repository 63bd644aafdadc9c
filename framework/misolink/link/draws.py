"""The random numbers of one block of frames."""

from functools import partial

import numpy as np

from misolink.arrays import Array, complex_normal, read_only
from misolink.coding.mcs import McsTable
from misolink.link.chain import Chain, Payload
from misolink.link.codewords import Codewords, decode_words
from misolink.link.geometry import Geometry
from misolink.link.streams import Purpose
from misolink.signals.csit import Csit


class Draws:
    """What all schemes and SNRs share in a block. A shorter frame gets the start of a longer's."""

    def __init__(
        self, geometry: Geometry, block: int, start: int, frames: int, table: McsTable | None
    ) -> None:
        self._geometry, self._block, self._start, self._frames = geometry, block, start, frames
        self.fades = table.fade_numbers(frames) if table else None
        self._fading: dict[tuple[int, ...], Csit] = {}
        self._noises: dict[int, Array] = {}
        self._payloads: dict[tuple[int, ...], Payload] = {}

    def csit(self, times: tuple[int, ...], budget: float) -> Csit:
        """With `fades`, one frame for each."""
        if times not in self._fading:
            count = self._frames if self.fades is None else int(self.fades[-1]) + 1
            drawn = self._geometry.fading.scored(times, self._block, self._start, count)
            self._fading[times] = Csit(drawn)
        return self._geometry.csit(self._fading[times], times, self._block, budget)

    def payload(self, link: Chain) -> Payload:
        slots, streams, qam = link.layout.slots, link.sent.streams, link.qam
        if (
            key := (slots, streams, descriptions := len(link.sent.described))
        ) not in self._payloads:
            quantisation = np.zeros((0, self._frames), complex)
            if descriptions:
                quantisation = self._normal(Purpose.QUANTISATION, descriptions)
            if qam:
                labels = self._labels(streams, qam.bits)
                symbols = qam.points.take(labels)
            else:
                symbols, labels = self._normal(Purpose.SYMBOLS, streams), None
            self._payloads[key] = Payload(symbols, labels, self._noise(slots), quantisation)
        return self._payloads[key]

    def encode(self, link: Chain, table: McsTable, mcs: Array) -> None:
        """Give a link each stream's messages, and the symbols that carry them."""
        codes = [table.entries.get((bits, k)) for bits, k in mcs.tolist()]
        words, messages = self._frames // table.symbols, []
        labels = np.zeros((len(codes), self._frames), np.uint8)
        symbols = np.zeros(labels.shape, complex)
        for stream, code in enumerate(codes):
            rng = self._geometry.streams.rng(Purpose.MESSAGES, self._block, stream)
            bits = rng.integers(2, size=(words, code.k if code else 0), dtype=bool)
            messages.append(read_only(bits.view(np.uint8)))
            if code:
                labels[stream] = code.labels(messages[stream])
                symbols[stream] = code.qam.points.take(labels[stream])
        link.payload = Payload(symbols, labels, self._noise(link.layout.slots), symbols[:0])
        decode = partial(decode_words, codes, table.symbols)
        link.codewords = Codewords(table.symbols, mcs, messages, decode)

    def scramble(self, link: Chain) -> None:
        """Turn each symbol by a random multiple of 90 degrees, which is part of its known gain."""
        rng = self._geometry.streams.rng(Purpose.SCRAMBLING, self._block)
        turns = rng.integers(4, size=(self._frames, link.sent.streams)).T
        link.sent = link.sent.rotated(np.array([1, 1j, -1, -1j])[turns])

    def _labels(self, streams: int, bits: int) -> Array:
        """The top bits of random bytes: what `rng.integers` gives, in a fraction of its time."""
        drawn = self._geometry.streams.rng(Purpose.SYMBOLS, self._block).bytes(
            streams * self._frames
        )
        return np.frombuffer(drawn, np.uint8).reshape(streams, self._frames) >> (8 - bits)

    def _noise(self, slots: int) -> Array:
        if slots not in self._noises:
            self._noises[slots] = self._normal(Purpose.NOISE, slots, self._geometry.users)
        return self._noises[slots]

    def _normal(self, purpose: Purpose, *shape: int) -> Array:
        rng = self._geometry.streams.rng(purpose, self._block)
        return read_only(complex_normal(rng, *shape, self._frames))
