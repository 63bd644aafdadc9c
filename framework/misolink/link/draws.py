"""The random draws of one block of frames: its channels, symbols, messages and noise."""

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
    """The channels, symbols and noise of one block, which all schemes and SNRs share.

    `csit` gives the channels on which a `Chain` is built, and the chain calls `payload` if it needs
    symbols and noise. A scheme with fewer slots or streams gets the first part of the same draws.

    Args:
        block: the block's number within the geometry.
        start: the number of its first frame, at which a recording is read.
        table: the table of modulation and coding schemes; None without a code.

    Attributes:
        fades: the index of each frame's channel, if frames of a codeword share one; or else None.
        chunk: the frames of the block that are wanted; None means all.
    """

    def __init__(
        self, geometry: Geometry, block: int, start: int, frames: int, table: McsTable | None
    ) -> None:
        self._geometry = geometry
        self._block = block
        self._start = start
        self._frames = frames
        self.fades = table.fade_numbers(frames) if table else None
        self.chunk: slice | None = None
        self._fading: dict[tuple[int, ...], Csit] = {}
        self._noises: dict[int, Array] = {}
        self._payloads: dict[tuple[int, ...], Payload] = {}

    def of_chunk(self, chunk: slice) -> Self:
        """Return the draws of a chunk of frames, which must consist of whole codewords.

        Its `csit` still gives the channels of the whole block.
        """
        part = copy.copy(self)
        part._restrict(chunk)
        return part

    def _restrict(self, chunk: slice) -> None:
        """Limit these draws to a chunk of frames, and drop the block's noise and symbols."""
        self.chunk = chunk
        self._noises = {}
        self._payloads = {}

    def csit(self, times: tuple[int, ...], budget: float) -> Csit:
        """Return the block's channels at the given instants, with their estimates and reports.

        If frames share `fades`, the last axis has one entry for each fade instead of each frame.
        """
        if times not in self._fading:
            count = self._frames if self.fades is None else int(self.fades[-1]) + 1
            drawn = self._geometry.fading.block(times, self._block, self._start, count)
            self._fading[times] = Csit.exact(drawn)
        return self._geometry.csit(self._fading[times], times, self._block, budget)

    def payload(self, link: Chain) -> Payload:
        """Draw the symbols and the noise of an uncoded link."""
        slots = link.layout.slots
        streams = len(link.layout.stream_names)
        descriptions = len(link.sent.described)
        key = (slots, streams, descriptions)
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
        """Draw each stream's messages, given its bits per symbol and per message in `mcs`."""
        codes = table.codes(mcs)
        words = self._frames // table.symbols
        messages = []
        for stream, code in enumerate(codes):
            rng = self._geometry.streams.rng(Purpose.MESSAGES, self._block, stream)
            message_bits = code.k if code else 0
            bits = rng.integers(2, size=(words, message_bits), dtype=bool)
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
        quantisation = symbols[:0]  # a coded link has no descriptions
        return Payload(symbols, labels, noise, quantisation, self._noise_symbols(link))

    def scrambling_phases(self, streams: int) -> Array:
        """Draw a phase factor 1, j, -1 or -j for each symbol. Shape (streams, frames).

        Receivers know the factors, which become part of the symbols' gains.
        """
        rng = self._geometry.streams.rng(Purpose.SCRAMBLING, self._block)
        quarter_turns = rng.integers(4, size=(self._frames, streams)).T
        phases: Array = np.array([1, 1j, -1, -1j])[self._chunk_of(quarter_turns)]
        return phases

    def _labels(self, streams: int, bits: int) -> Array:
        """Draw the indices of random QAM symbols of `bits` bits. Shape (streams, frames).

        The top bits of random bytes equal what `rng.integers` gives, in a fraction of its time.
        """
        rng = self._geometry.streams.rng(Purpose.SYMBOLS, self._block)
        random_bytes = np.frombuffer(rng.bytes(streams * self._frames), np.uint8)
        labels = random_bytes.reshape(streams, self._frames) >> (8 - bits)
        return self._chunk_of(labels)

    def _noise(self, slots: int) -> Array:
        """Draw the receivers' noise, once for all schemes. Shape (slots, users, frames)."""
        if slots not in self._noises:
            self._noises[slots] = self._normal(Purpose.NOISE, slots, self._geometry.users)
        return self._noises[slots]

    def _noise_symbols(self, link: Chain) -> Array | None:
        """Draw the symbols of any artificial-noise streams, which are always Gaussian."""
        count = link.layout.noise_streams
        return self._normal(Purpose.NOISE_STREAMS, count) if count else None

    def _normal(self, purpose: Purpose, *shape: int) -> Array:
        """Draw CN(0, 1) samples of shape (*shape, frames) from the generator of `purpose`.

        A frame gets the same samples whether its block is drawn whole or in chunks.
        """
        rng = self._geometry.streams.rng(purpose, self._block)
        if self.chunk is None:
            return read_only(complex_normal(rng, *shape, self._frames))
        numbers = np.arange(self._frames)[self.chunk]
        samples = np.empty((*shape, len(numbers)), complex)
        for row in samples:
            row[:] = normal_frames(rng, (1, *shape[1:], self._frames), numbers)[0]
        return read_only(samples)

    def _chunk_of(self, values: Array) -> Array:
        """Select the chunk's frames from values of shape (rows, the block's frames)."""
        return values if self.chunk is None else values[:, self.chunk]
