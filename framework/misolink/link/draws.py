"""The random numbers of one block of frames."""

import copy
from functools import partial
from typing import Self

import numpy as np

from misolink.arrays import Array, complex_normal, normal_frames, read_only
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
        self.chunk: slice | None = None  # of the block's frames, if not all are wanted
        self._fading: dict[tuple[int, ...], Csit] = {}
        self._noises: dict[int, Array] = {}
        self._payloads: dict[tuple[int, ...], Payload] = {}

    def of_chunk(self, chunk: slice) -> Self:
        """Return the draws of some frames, in whole codewords. `csit` stays that of the block."""
        part = copy.copy(self)
        part.chunk = chunk
        part._noises = {}
        part._payloads = {}
        return part

    def csit(self, times: tuple[int, ...], budget: float) -> Csit:
        """With `fades`, one frame for each."""
        if times not in self._fading:
            count = self._frames if self.fades is None else int(self.fades[-1]) + 1
            drawn = self._geometry.fading.block(times, self._block, self._start, count)
            self._fading[times] = Csit.exact(drawn)
        return self._geometry.csit(self._fading[times], times, self._block, budget)

    def payload(self, link: Chain) -> Payload:
        """Draw the symbols and the noise of an uncoded link."""
        slots, streams, descriptions = (
            link.layout.slots,
            len(link.layout.stream_names),
            len(link.sent.described),
        )
        key = slots, streams, descriptions
        if key not in self._payloads:
            quantisation = np.zeros((0, link.frames), complex)
            if descriptions:
                quantisation = self._normal(Purpose.QUANTISATION, descriptions)
            if link.qam:
                labels = self._labels(streams, link.qam.bits)
                symbols = link.qam.points.take(labels)
            else:
                labels = None
                symbols = self._normal(Purpose.SYMBOLS, streams)
            self._payloads[key] = Payload(symbols, labels, self._noise(slots), quantisation)
        return self._payloads[key]._replace(noise_symbols=self._noise_symbols(link))

    def codewords(self, table: McsTable, mcs: Array) -> Codewords:
        """Draw each stream's messages."""
        codes = table.codes(mcs)
        words = self._frames // table.symbols
        messages = []
        for stream, code in enumerate(codes):
            rng = self._geometry.streams.rng(Purpose.MESSAGES, self._block, stream)
            bits = rng.integers(2, size=(words, code.k if code else 0), dtype=bool)
            if self.chunk:
                bits = bits[self.chunk.start // table.symbols : self.chunk.stop // table.symbols]
            messages.append(read_only(bits.view(np.uint8)))
        return Codewords(table.symbols, mcs, messages, partial(decode_words, codes, table.symbols))

    def coded_payload(self, table: McsTable, link: Chain) -> Payload:
        """Encode a link's messages into its symbols, and draw its noise."""
        assert link.codewords is not None
        codes = table.codes(link.codewords.mcs)
        labels = np.zeros((len(codes), link.frames), np.uint8)
        symbols = np.zeros(labels.shape, complex)
        for stream, code in enumerate(codes):
            if code:
                labels[stream] = code.labels(link.codewords.messages[stream])
                symbols[stream] = code.qam.points.take(labels[stream])
        noise = self._noise(link.layout.slots)
        return Payload(symbols, labels, noise, symbols[:0], self._noise_symbols(link))

    def scrambling_phases(self, streams: int) -> Array:
        """Draw a multiple of 90 degrees for each symbol, which becomes part of its known gain."""
        rng = self._geometry.streams.rng(Purpose.SCRAMBLING, self._block)
        turns = rng.integers(4, size=(self._frames, streams)).T
        phases: Array = np.array([1, 1j, -1, -1j])[self._kept(turns)]
        return phases

    def _labels(self, streams: int, bits: int) -> Array:
        """The top bits of random bytes: what `rng.integers` gives, in a fraction of its time."""
        drawn = self._geometry.streams.rng(Purpose.SYMBOLS, self._block).bytes(
            streams * self._frames
        )
        labels = np.frombuffer(drawn, np.uint8).reshape(streams, self._frames) >> (8 - bits)
        return self._kept(labels)

    def _noise(self, slots: int) -> Array:
        if slots not in self._noises:
            self._noises[slots] = self._normal(Purpose.NOISE, slots, self._geometry.users)
        return self._noises[slots]

    def _noise_symbols(self, link: Chain) -> Array | None:
        """Draw the noise streams, which are Gaussian under any modulation."""
        count = link.layout.noise_streams
        return self._normal(Purpose.NOISE_STREAMS, count) if count else None

    def _normal(self, purpose: Purpose, *shape: int) -> Array:
        rng = self._geometry.streams.rng(purpose, self._block)
        if self.chunk is None:
            return read_only(complex_normal(rng, *shape, self._frames))
        numbers = np.arange(self._frames)[self.chunk]
        samples = np.empty((*shape, len(numbers)), complex)
        for row in samples:
            row[:] = normal_frames(rng, (1, *shape[1:], self._frames), numbers)[0]
        return read_only(samples)

    def _kept(self, values: Array) -> Array:
        return values if self.chunk is None else values[:, self.chunk]
