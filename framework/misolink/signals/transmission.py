"""What follows from the coefficients that a scheme sent."""

import math
from collections.abc import Sequence, Set
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array, abs2, read_only
from misolink.signals.factor import Column
from misolink.signals.forms import Weight
from misolink.signals.stream_beams import StreamBeams, conjugate_gains

STREAMS_PER_TERM = 4  # above this, a beam for each stream would be far larger than the terms


class BeamTerm(NamedTuple):
    """direction * (the sum over streams of weight * symbol), sent in one slot."""

    direction: Array  # (antennas,) or (antennas, frames)
    weights: dict[int, Weight]


@attrs.frozen(slots=False, eq=False)
class Transmission:
    """The sparse coefficients of x in every slot, and of each description, for a block.

    A description is the sum over streams of weight * symbol, multicast with the error CN(0, 1).
    """

    slots: list[list[BeamTerm]]
    streams: int
    antennas: int
    frames: int
    described: Sequence[dict[int, Weight]] = ()
    conjugated: Set[int] = frozenset()  # the slots whose terms carry the symbols' conjugates
    assumed_exact: bool = False  # like the next two, as in `SentSignals`
    read_channels: bool = False
    read_geometry: bool = False
    noise_streams: int = 0  # the last of the `streams`, which carry no message

    @cached_property
    def stream_beams(self) -> StreamBeams | None:
        """The frame as one beam for each stream, if it has a single slot and no descriptions."""
        if len(self.slots) > 1 or self.described:
            return None
        (terms,) = self.slots
        if self.is_constant:
            return StreamBeams.of(terms, (self.streams, self.antennas, 1))
        varying = sum(term.direction.ndim > 1 for term in terms)
        if self.streams > STREAMS_PER_TERM * varying and self.streams * self.antennas > 4096:
            return None
        return StreamBeams.of(terms, (self.streams, self.antennas, self.frames))

    @cached_property
    def active(self) -> Array:
        """Whether a stream with a message has any power in a frame. Shape (streams, frames)."""
        return self._has_power()[: self.streams - self.noise_streams]

    def _has_power(self) -> Array:
        if self.stream_beams:
            return np.broadcast_to(self.stream_beams.energies != 0, (self.streams, self.frames))
        sent = np.zeros((self.streams, self.frames), bool)
        always: set[int] = set()
        for direction, weights in (term for slot in self.slots for term in slot):
            for stream in weights.keys() - always:
                if direction.ndim == 1 and not isinstance(weights[stream], np.ndarray):
                    always.add(stream)
                else:
                    sent[stream] |= direction.any(axis=0) & (weights[stream] != 0)
        for stream, weight in (pair for weights in self.described for pair in weights.items()):
            sent[stream] |= weight != 0
        sent[list(always)] = True
        return sent

    @cached_property
    def is_constant(self) -> bool:
        """Whether no coefficient of x has a frame axis, as in beamforming on statistics."""
        terms = (term for slot in self.slots for term in slot)
        return all(d.ndim == 1 and not any(map(np.ndim, w.values())) for d, w in terms)

    @property
    def is_finite(self) -> bool:
        """Whether no coefficient is NaN or infinite."""
        described = sum(np.sum(w) for weights in self.described for w in weights.values())
        return bool(np.isfinite(self.power.sum() + described))

    @property
    def has_constant_power(self) -> bool:
        """Whether every frame spends the same power, and some."""
        return bool(np.ptp(self.power) < 1e-9 * self.power.max())

    @cached_property
    def mean_power(self) -> float:
        return float(self.power.mean())

    @cached_property
    def sent_frames(self) -> Array:
        """In how many frames each stream has power."""
        if self.stream_beams and self.is_constant:
            return np.where(self.active[:, 0], self.frames, 0)
        return np.array([np.count_nonzero(frames) for frames in self.active])

    def scale_power(self, power: float) -> "Transmission":
        """Return the transmission with every stream at so many times its power."""
        amplitude = math.sqrt(power)
        slots = [[_amplified(term, amplitude) for term in slot] for slot in self.slots]
        described = [{s: amplitude * w for s, w in each.items()} for each in self.described]
        scaled = attrs.evolve(self, slots=slots, described=described)
        # What follows from the coefficients is computed once for all SNRs.
        beams = self.stream_beams
        vars(scaled).update(
            power=self.power * power,
            active=self.active,
            sent_frames=self.sent_frames,
            stream_beams=beams and attrs.evolve(beams, level=beams.level * power),
        )
        return scaled

    @cached_property
    def power(self) -> Array:
        """||x||^2 per slot, averaged over the symbols and the slots. Shape (frames,)."""
        if self.stream_beams:
            return np.full(self.frames, self.stream_beams.energies.sum(axis=0))
        steady, varying = 0.0, np.zeros(self.frames)
        for slot in self.slots:
            by_stream: dict[int, list[tuple[Array, Weight]]] = {}
            for direction, weights in slot:
                for stream, weight in weights.items():
                    by_stream.setdefault(stream, []).append((direction, weight))
            for (direction, weight), *more in by_stream.values():
                if more or direction.ndim > 1:
                    total = sum(self._wide(d) * w for d, w in [(direction, weight), *more])
                    varying += abs2(total).sum(axis=0)
                elif isinstance(weight, np.ndarray):
                    varying += np.vdot(direction, direction).real * abs2(weight)
                else:
                    steady += np.vdot(direction, direction).real * abs(weight) ** 2
        return (varying + steady) / len(self.slots)

    def beam_gains(self, channels: Array) -> list[Array]:
        """h^H direction of every term. One array (users, terms, frames) per slot."""
        gains = []
        for slot, h in zip(self.slots, channels, strict=True):
            if all(term.direction.ndim == 1 for term in slot):
                directions = np.array([term.direction for term in slot], dtype=complex)
                conj = directions.reshape(-1, self.antennas).conj() @ h
            else:
                directions = np.empty((len(slot), self.antennas, self.frames), complex)
                for row, term in zip(directions, slot, strict=True):
                    row[:] = self._wide(term.direction)
                conj = np.ascontiguousarray(conjugate_gains(h, directions))
            gains.append(np.conjugate(conj, out=conj))  # cheaper than conjugating h
        return gains

    def columns(self, beam_gains: list[Array], user: int) -> list[Column]:
        """A user's effective channel: a sparse column per stream, by slot and then description.

        The receiver conjugates the sample of a conjugated slot, which makes it linear again.
        """
        columns: list[dict[int, Array]] = [{} for _ in range(self.streams)]
        for index, slot in enumerate(self.slots):
            for term, gain in zip(slot, beam_gains[index][user], strict=True):
                for stream, weight in term.weights.items():
                    entry, column = _scale(gain, weight), columns[stream]
                    entry = entry.conj() if index in self.conjugated else entry
                    column[index] = column[index] + entry if index in column else entry
        for row, weights in enumerate(self.described, start=len(self.slots)):
            for stream, weight in weights.items():
                columns[stream][row] = np.full(self.frames, weight, complex)
        return [{row: read_only(gain) for row, gain in column.items()} for column in columns]

    def descriptions(self, symbols: Array) -> Array:
        """What is described, before it is quantised. Shape (descriptions, frames)."""
        values = np.zeros((len(self.described), self.frames), complex)
        for row, weights in zip(values, self.described, strict=True):
            for stream, weight in weights.items():
                row += weight * symbols[stream]
        return values

    def equals(self, other: "Transmission", scale: float = 1, within: float = 1e-6) -> bool:
        """Whether the other sends `scale` times x and the same descriptions, within rounding."""
        symbols = np.exp(1j * np.arange(self.streams) ** 2)[:, None]
        pairs = [
            (scale * self.signal(symbols), other.signal(symbols)),
            (self.descriptions(symbols), other.descriptions(symbols)),
        ]
        return all(
            mine.shape == theirs.shape
            and not abs(mine - theirs).max(initial=0) > within * abs(theirs).max(initial=0)
            for mine, theirs in pairs
        )

    def term_values(self, symbols: Array) -> list[list[Array]]:
        """The value that each term carries, given symbols of shape (streams, frames)."""

        def value(term: BeamTerm, sent: Array) -> Array:
            first, *rest = (_scale(sent[s], weight) for s, weight in term.weights.items())
            return sum(rest, first)

        conj = symbols.conj() if self.conjugated else symbols
        return [
            [value(term, conj if index in self.conjugated else symbols) for term in slot]
            for index, slot in enumerate(self.slots)
        ]

    def signal(self, symbols: Array) -> Array:
        """x, shape (slots, antennas, frames)."""
        sent = np.zeros((len(self.slots), self.antennas, self.frames), complex)
        for x, slot, values in zip(sent, self.slots, self.term_values(symbols), strict=True):
            for term, value in zip(slot, values, strict=True):
                x += self._wide(term.direction) * value
        return sent

    def select_streams(self, streams: Array) -> "Transmission":
        """Without the streams that are not marked. The others and the noise keep their power."""
        if streams.all():
            return self
        streams = np.append(streams, np.ones(self.noise_streams, bool))

        def kept(term: BeamTerm) -> BeamTerm:
            return BeamTerm(term.direction, {s: w for s, w in term.weights.items() if streams[s]})

        slots = [[term for term in map(kept, slot) if term.weights] for slot in self.slots]
        return attrs.evolve(self, slots=slots)

    def rotate_symbols(self, phases: Array) -> "Transmission":
        """With each symbol times its entry of `phases`, of shape (streams, frames)."""
        if self.noise_streams:  # they are circular, so a phase would change nothing
            phases = np.vstack([phases, np.ones((self.noise_streams, self.frames))])
        slots = []
        for index, slot in enumerate(self.slots):
            own = phases.conj() if index in self.conjugated else phases
            slots.append([BeamTerm(d, {s: w * own[s] for s, w in ws.items()}) for d, ws in slot])
        return attrs.evolve(self, slots=slots)

    def of_frames(self, frames: Array | slice) -> "Transmission":
        def cut(weights: dict[int, Weight]) -> dict[int, Weight]:
            return {s: w[frames] if isinstance(w, np.ndarray) else w for s, w in weights.items()}

        slots = [
            [BeamTerm(d if d.ndim == 1 else d[:, frames], cut(weights)) for d, weights in slot]
            for slot in self.slots
        ]
        count = len(np.arange(self.frames)[frames])
        return attrs.evolve(self, slots=slots, frames=count, described=[*map(cut, self.described)])

    def _wide(self, direction: Array) -> Array:
        return direction.reshape(self.antennas, -1)


def _scale(values: Array, weight: Weight) -> Array:
    return values if not isinstance(weight, np.ndarray) and weight == 1 else values * weight


def _amplified(term: BeamTerm, amplitude: float) -> BeamTerm:
    """Scale whichever of a term's direction and weights has fewer values."""
    if term.direction.ndim == 1:
        return BeamTerm(amplitude * term.direction, term.weights)
    return BeamTerm(term.direction, {s: amplitude * w for s, w in term.weights.items()})
