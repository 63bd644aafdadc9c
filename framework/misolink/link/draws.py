"""The random numbers of one block of frames."""

from collections.abc import Sequence

import numpy as np

from misolink.arrays import Array, complex_normal, read_only
from misolink.coding.bicm import Bicm
from misolink.coding.qam import Qam
from misolink.link.chain import Payload
from misolink.link.geometry import Geometry, Purpose
from misolink.signals.layout import Layout


class Draws:
    """What all schemes and SNRs share in a block. A shorter frame gets the start of a longer's."""

    def __init__(self, geometry: Geometry, block: int, start: int, frames: int) -> None:
        self._geometry, self._block, self._start, self._frames = geometry, block, start, frames
        self._fading: dict[tuple[int, ...], Array] = {}
        self._noises: dict[int, Array] = {}
        self._payloads: dict[tuple[int, ...], Payload] = {}

    def fading(self, times: tuple[int, ...]) -> Array:
        if times not in self._fading:
            drawn = self._geometry.fading(times, self._block, self._start, self._frames)
            self._fading[times] = drawn
        return self._fading[times]

    def payload(self, layout: Layout, qam: Qam | None, descriptions: int) -> Payload:
        slots, streams = layout.slots, len(layout.stream_names)
        if (key := (slots, streams, descriptions)) not in self._payloads:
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

    def coded_payload(
        self, slots: int, length: int, codes: Sequence[Bicm | None]
    ) -> tuple[list[Array], Payload]:
        """Each stream's messages, (words, message bits), and the symbols that carry them."""
        words, messages = self._frames // length, []
        labels = np.zeros((len(codes), self._frames), np.uint8)
        symbols = np.zeros(labels.shape, complex)
        for stream, code in enumerate(codes):
            rng = self._geometry.rng(Purpose.MESSAGES, self._block, stream)
            bits = rng.integers(2, size=(words, code.k if code else 0), dtype=bool)
            messages.append(read_only(bits.view(np.uint8)))
            if code:
                labels[stream] = code.labels(messages[stream])
                symbols[stream] = code.qam.points.take(labels[stream])
        noise = self._noise(slots)
        return messages, Payload(symbols, labels, noise, np.zeros((0, self._frames), complex))

    def _labels(self, streams: int, bits: int) -> Array:
        """The top bits of random bytes: what `rng.integers` gives, in a fraction of its time."""
        drawn = self._geometry.rng(Purpose.SYMBOLS, self._block).bytes(streams * self._frames)
        return np.frombuffer(drawn, np.uint8).reshape(streams, self._frames) >> (8 - bits)

    def _noise(self, slots: int) -> Array:
        if slots not in self._noises:
            self._noises[slots] = self._normal(Purpose.NOISE, slots, self._geometry.users)
        return self._noises[slots]

    def _normal(self, purpose: Purpose, *shape: int) -> Array:
        rng = self._geometry.rng(purpose, self._block)
        return read_only(complex_normal(rng, *shape, self._frames))
