"""Stepping a scheme through its slots."""

import traceback
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.errors import ComponentError
from misolink.signals.csit import Csit
from misolink.signals.forms import Vector, as_vector
from misolink.signals.frame import Frame, SentSignals
from misolink.signals.layout import Design, Layout
from misolink.signals.transmission import BeamTerm, Transmission


@attrs.frozen(eq=False)
class Transmitter:
    """A scheme's `transmit` with all that is fixed for one geometry and SNR."""

    name: str
    transmit: Callable[[Frame], Iterable[Any]]
    layout: Layout
    covariances: Array
    budget: float
    delay: int

    def send(self, design: Design, csit: Csit) -> Transmission:
        """Run the scheme on the reports of a block of frames."""
        antennas, frames = csit.channels.shape[2:]
        if (padded := self.distinct_size(frames)) > frames:
            return self.send(design, csit.of_frames(np.arange(padded) % frames)).head(frames)
        sent_signals = self.run(design, csit)
        slots, streams = [_terms(x) for x in sent_signals.slots], len(self.layout.stream_names)
        described = [signal.weights for signal in sent_signals.descriptions]
        return Transmission(slots, streams, antennas, frames, described)

    def distinct_size(self, frames: int) -> int:
        """At least `frames`, and no vector's length, which is how the two are told apart."""
        layout, antennas = self.layout, self.covariances.shape[1]
        size = max(frames, len(layout.stream_names) + 1, layout.users + 1, layout.slots + 1)
        return size + 1 if size == antennas else size

    def run(self, design: Design, csit: Csit) -> SentSignals:
        """What the scheme sends, as it wrote it. The block must have a `distinct_size`."""
        sent_signals, (antennas, frames) = SentSignals([], []), csit.channels.shape[2:]
        frame = Frame(
            self.layout, design, self.covariances, self.budget, self.delay, csit, sent_signals
        )
        try:
            for x in self._slots(frame, sent_signals):
                sent_signals.slots.append(as_vector(x, antennas, frames))
        except ComponentError as error:
            where = f"{self.place_of(error)}, slot {len(sent_signals.slots)}"
            raise type(error)(f"{where}: {error}").with_traceback(error.__traceback__) from None
        return sent_signals

    def check(self, design: Design, csit: Csit) -> Transmission:
        """`send`, after checking what needs checking only once."""
        frames = csit.channels.shape[-1] // 2
        among_few = self.send(design, csit.of_frames(slice(frames)))
        if not self.send(design, csit).head(frames).equals(among_few):
            raise ComponentError(
                f"{self.name}.transmit mixes frames, or is random. Its arrays hold many frames on "
                "their last axis, so give each norm, sum or mean an axis: np.linalg.norm(h, axis=0)"
            )
        if self.layout.common_streams:
            all_on = self.send(attrs.evolve(design, powers=np.ones_like(design.powers)), csit)
            on_air = {stream for slot in all_on.slots for term in slot for stream in term.weights}
            for stream in sorted(set(self.layout.common) - on_air):
                raise ComponentError(
                    f"{self.name} declares the stream {self.layout.stream_names[stream]}, but "
                    "never sends it: add frame.common_beams @ frame.common to a slot"
                )
        return among_few

    def place_of(self, error: Exception) -> str:
        """The scheme's method, with the line of it that an error came from."""
        code = getattr(self.transmit, "__code__", None)
        lines = [line for f, line in traceback.walk_tb(error.__traceback__) if f.f_code is code]
        return f"{self.name}.transmit, line {lines[-1]}" if lines else f"{self.name}.transmit"

    def _slots(self, frame: Frame, sent_signals: SentSignals) -> Iterator[Any]:
        declared = self.layout.slots
        slots = self.transmit(frame)
        if not isinstance(slots, Iterator | list | tuple):
            raise ComponentError("it must `yield` the vector x of each slot, not return it")
        for x in slots:
            if len(sent_signals.slots) == declared:
                raise ComponentError(f"it yields more than the {declared} slots that it declares")
            yield x
        if len(sent_signals.slots) < declared:
            raise ComponentError(f"this slot is missing; the scheme declares slots = {declared}")


def _terms(x: Vector) -> list[BeamTerm]:
    terms = []
    for direction, signal in x.terms:
        if not direction.any():
            continue
        (stream, weight), *more = signal.weights.items()
        if more or isinstance(weight, np.ndarray):
            terms.append(BeamTerm(direction, signal.weights))
        else:  # folding a constant into the direction saves a pass over the frames
            terms.append(BeamTerm(direction * weight, {stream: 1}))
    return terms
