"""The coefficients that a scheme sent, with the power and the signals that follow from them."""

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

# With more streams per varying term and more values per frame than these limits, a beam for each
# stream would take far more memory than the terms do.
STREAMS_PER_TERM = 4
BEAM_VALUES = 4096


class BeamTerm(NamedTuple):
    """One summand of a slot's vector x: direction * (the sum over streams of weight * symbol)."""

    direction: Array  # shape (antennas,) or (antennas, frames)
    weights: dict[int, Weight]  # by stream


@attrs.frozen(slots=False, eq=False)
class Transmission:
    """What a scheme sent in a block of frames, as the sparse coefficients of its symbols.

    Attributes:
        slots: the terms whose sum is the vector x, for each slot.
        streams: the number of streams, noise streams included.
        described: the weights, by stream, of each description. A description is the sum of
            weight * symbol, which `Frame.multicast` gives to all users with the error CN(0, 1).
        conjugated: the slots whose terms carry the conjugates of the symbols.
        assumed_exact, read_channels, read_geometry: what the scheme read, as in `SentSignals`.
        noise_streams: how many of the last streams are noise, and carry no message.
    """

    slots: list[list[BeamTerm]]
    streams: int
    antennas: int
    frames: int
    described: Sequence[dict[int, Weight]] = ()
    conjugated: Set[int] = frozenset()
    assumed_exact: bool = False
    read_channels: bool = False
    read_geometry: bool = False
    noise_streams: int = 0

    @cached_property
    def stream_beams(self) -> StreamBeams | None:
        """The coefficients as one beam for each stream, from which rates are computed faster.

        It is None if the frame has several slots or descriptions, or if the beams would be too
        large.
        """
        if len(self.slots) > 1 or self.described:
            return None
        (terms,) = self.slots
        if self.is_constant:
            return StreamBeams.of(terms, (self.streams, self.antennas, 1))
        varying = sum(term.direction.ndim > 1 for term in terms)
        if self.streams > STREAMS_PER_TERM * varying and self.streams * self.antennas > BEAM_VALUES:
            return None
        return StreamBeams.of(terms, (self.streams, self.antennas, self.frames))

    @cached_property
    def active(self) -> Array:
        """A mask of the frames in which each message stream has power. Shape (streams, frames)."""
        return self._has_power()[: self.streams - self.noise_streams]

    def _has_power(self) -> Array:
        """Mark the frames in which each stream has power, noise streams included."""
        if self.stream_beams:
            return np.broadcast_to(self.stream_beams.energies != 0, (self.streams, self.frames))
        has_power = np.zeros((self.streams, self.frames), bool)
        always_on: set[int] = set()
        for slot in self.slots:
            for direction, weights in slot:
                for stream in weights.keys() - always_on:
                    if direction.ndim == 1 and not isinstance(weights[stream], np.ndarray):
                        always_on.add(stream)
                    else:
                        has_power[stream] |= direction.any(axis=0) & (weights[stream] != 0)
        for weights in self.described:
            for stream, weight in weights.items():
                has_power[stream] |= weight != 0
        has_power[list(always_on)] = True
        return has_power

    @cached_property
    def is_constant(self) -> bool:
        """Whether all frames share the coefficients of x, as in beamforming on statistics."""
        for slot in self.slots:
            for direction, weights in slot:
                if direction.ndim > 1 or any(map(np.ndim, weights.values())):
                    return False
        return True

    @property
    def is_finite(self) -> bool:
        """Whether all coefficients are finite, with no NaN or infinity."""
        total = self.power.sum()
        for weights in self.described:
            for weight in weights.values():
                total = total + np.sum(weight)
        return bool(np.isfinite(total))

    @property
    def has_constant_power(self) -> bool:
        """Whether the transmit power is positive and the same in every frame."""
        return bool(np.ptp(self.power) < 1e-9 * self.power.max())

    @cached_property
    def mean_power(self) -> float:
        return float(self.power.mean())

    @cached_property
    def sent_frames(self) -> Array:
        """The number of frames in which each message stream has power. Shape (streams,)."""
        if self.stream_beams and self.is_constant:
            return np.where(self.active[:, 0], self.frames, 0)
        return np.array([np.count_nonzero(frames) for frames in self.active])

    def scale_power(self, factor: float) -> "Transmission":
        """Return the transmission with the power of every stream multiplied by `factor`."""
        amplitude = math.sqrt(factor)
        slots = []
        for slot in self.slots:
            slots.append([_scale_term(term, amplitude) for term in slot])
        described = [_scale_weights(weights, amplitude) for weights in self.described]
        result = attrs.evolve(self, slots=slots, described=described)
        beams = self.stream_beams
        if beams is not None:
            beams = attrs.evolve(beams, level=beams.level * factor)
        # Filling in the cached properties lets all SNRs share one computation of them.
        vars(result).update(
            power=self.power * factor,
            active=self.active,
            sent_frames=self.sent_frames,
            stream_beams=beams,
        )
        return result

    @cached_property
    def power(self) -> Array:
        """The transmit power ||x||^2, averaged over the symbols and the slots. Shape (frames,)."""
        if self.stream_beams:
            return np.full(self.frames, self.stream_beams.energies.sum(axis=0))
        constant = 0.0
        varying = np.zeros(self.frames)
        for slot in self.slots:
            # Symbols are independent, so only the terms of one stream add up in amplitude.
            by_stream: dict[int, list[tuple[Array, Weight]]] = {}
            for direction, weights in slot:
                for stream, weight in weights.items():
                    by_stream.setdefault(stream, []).append((direction, weight))
            for terms in by_stream.values():
                direction, weight = terms[0]
                if len(terms) > 1 or direction.ndim > 1:
                    beam = sum(self._with_frame_axis(part) * factor for part, factor in terms)
                    varying += abs2(beam).sum(axis=0)
                elif isinstance(weight, np.ndarray):
                    varying += np.vdot(direction, direction).real * abs2(weight)
                else:
                    constant += np.vdot(direction, direction).real * abs(weight) ** 2
        return (varying + constant) / len(self.slots)

    def beam_gains(self, channels: Array) -> list[Array]:
        """Compute the gain h^H w of every beam w that is sent, at every user.

        Args:
            channels: h, shape (slots, users, antennas, frames).

        Returns:
            One array of shape (users, terms, frames) for each slot.
        """
        gains = []
        for slot, h in zip(self.slots, channels, strict=True):
            if all(term.direction.ndim == 1 for term in slot):
                directions = np.array([term.direction for term in slot], dtype=complex)
                conj = directions.reshape(-1, self.antennas).conj() @ h
            else:
                directions = np.empty((len(slot), self.antennas, self.frames), complex)
                for row, term in zip(directions, slot, strict=True):
                    row[:] = self._with_frame_axis(term.direction)
                conj = np.ascontiguousarray(conjugate_gains(h, directions))
            gains.append(np.conjugate(conj, out=conj))  # cheaper than conjugating h
        return gains

    def columns(self, beam_gains: list[Array], user: int) -> list[Column]:
        """Compute a user's effective channel from `beam_gains`, as one sparse column per stream.

        The rows are the slots, and then the descriptions. The receiver conjugates the sample of a
        slot that sends conjugates, which makes that sample linear in the symbols again.
        """
        columns: list[dict[int, Array]] = [{} for _ in range(self.streams)]
        for row, slot in enumerate(self.slots):
            for term, gain in zip(slot, beam_gains[row][user], strict=True):
                for stream, weight in term.weights.items():
                    entry = _times_weight(gain, weight)
                    if row in self.conjugated:
                        entry = entry.conj()
                    if row in columns[stream]:
                        entry = columns[stream][row] + entry
                    columns[stream][row] = read_only(entry)
        for row, weights in enumerate(self.described, start=len(self.slots)):
            for stream, weight in weights.items():
                columns[stream][row] = read_only(np.full(self.frames, weight, complex))
        return list(columns)

    def descriptions(self, symbols: Array) -> Array:
        """Compute the signals that the scheme gave to `Frame.multicast`, before quantisation.

        The symbols have shape (streams, frames), and the result has shape (descriptions, frames).
        """
        values = np.zeros((len(self.described), self.frames), complex)
        for row, weights in zip(values, self.described, strict=True):
            for stream, weight in weights.items():
                row += weight * symbols[stream]
        return values

    def equals(self, other: "Transmission", scale: float = 1, within: float = 1e-6) -> bool:
        """Tell whether `other` sends `scale` times this x, and the same multicast signals.

        `within` is the tolerance, relative to the largest value.
        """
        # Symbols with unrelated phases keep differences in the coefficients from cancelling.
        symbols = np.exp(1j * np.arange(self.streams) ** 2)[:, None]
        pairs = [
            (scale * self.signal(symbols), other.signal(symbols)),
            (self.descriptions(symbols), other.descriptions(symbols)),
        ]
        for mine, theirs in pairs:
            if mine.shape != theirs.shape:
                return False
            if abs(mine - theirs).max(initial=0) > within * abs(theirs).max(initial=0):
                return False
        return True

    def term_values(self, symbols: Array) -> list[list[Array]]:
        """Compute the scalar signal, the sum of weight * symbol, on each beam of each slot.

        The symbols have shape (streams, frames), and each value has shape (frames,).
        """
        conjugates = symbols.conj() if self.conjugated else symbols
        values = []
        for index, slot in enumerate(self.slots):
            sent = conjugates if index in self.conjugated else symbols
            values.append([_weighted_sum(term.weights, sent) for term in slot])
        return values

    def signal(self, symbols: Array) -> Array:
        """Compute the vector x that these symbols give. Shape (slots, antennas, frames)."""
        sent = np.zeros((len(self.slots), self.antennas, self.frames), complex)
        for x, slot, values in zip(sent, self.slots, self.term_values(symbols), strict=True):
            for term, value in zip(slot, values, strict=True):
                x += self._with_frame_axis(term.direction) * value
        return sent

    def select_streams(self, streams: Array) -> "Transmission":
        """Return the transmission of only the message streams that the mask `streams` marks.

        Those streams and all noise streams keep their power.
        """
        if streams.all():
            return self
        is_on = np.append(streams, np.ones(self.noise_streams, bool))

        def select(term: BeamTerm) -> BeamTerm:
            weights = {stream: weight for stream, weight in term.weights.items() if is_on[stream]}
            return BeamTerm(term.direction, weights)

        slots = []
        for slot in self.slots:
            slots.append([term for term in map(select, slot) if term.weights])
        return attrs.evolve(self, slots=slots)

    def rotate_symbols(self, phases: Array) -> "Transmission":
        """Return the transmission in which each symbol is multiplied by a phase factor.

        `phases` has unit magnitude, and shape (message streams, frames).
        """
        if self.noise_streams:  # noise is circular, so a phase would change nothing
            phases = np.vstack([phases, np.ones((self.noise_streams, self.frames))])
        slots = []
        for index, slot in enumerate(self.slots):
            factors = phases.conj() if index in self.conjugated else phases
            terms = []
            for direction, weights in slot:
                rotated = {stream: weight * factors[stream] for stream, weight in weights.items()}
                terms.append(BeamTerm(direction, rotated))
            slots.append(terms)
        return attrs.evolve(self, slots=slots)

    def of_frames(self, frames: Array | slice) -> "Transmission":
        """Return the transmission of some frames, given by their indices or by a slice."""
        slots = []
        for slot in self.slots:
            terms = []
            for direction, weights in slot:
                if direction.ndim > 1:
                    direction = direction[:, frames]
                terms.append(BeamTerm(direction, _weights_of_frames(weights, frames)))
            slots.append(terms)
        described = [_weights_of_frames(weights, frames) for weights in self.described]
        count = len(np.arange(self.frames)[frames])
        return attrs.evolve(self, slots=slots, frames=count, described=described)

    def _with_frame_axis(self, direction: Array) -> Array:
        """Reshape a direction to (antennas, frames), or to (antennas, 1) if it is constant."""
        return direction.reshape(self.antennas, -1)


def _times_weight(values: Array, weight: Weight) -> Array:
    """Multiply values by a weight, without a pass over the frames if the weight is 1."""
    if not isinstance(weight, np.ndarray) and weight == 1:
        return values
    return values * weight


def _weighted_sum(weights: dict[int, Weight], symbols: Array) -> Array:
    """Compute the sum over streams of weight * symbol. Shape (frames,)."""
    first, *rest = (_times_weight(symbols[stream], weight) for stream, weight in weights.items())
    return sum(rest, first)


def _weights_of_frames(weights: dict[int, Weight], frames: Array | slice) -> dict[int, Weight]:
    """Take some frames of the weights that vary by frame, and keep the constant weights."""
    selection = dict(weights)
    for stream, weight in weights.items():
        if isinstance(weight, np.ndarray):
            selection[stream] = weight[frames]
    return selection


def _scale_weights(weights: dict[int, Weight], amplitude: float) -> dict[int, Weight]:
    return {stream: amplitude * weight for stream, weight in weights.items()}


def _scale_term(term: BeamTerm, amplitude: float) -> BeamTerm:
    """Multiply a term by an amplitude, through its direction or weights, whichever is smaller."""
    if term.direction.ndim == 1:
        return BeamTerm(amplitude * term.direction, term.weights)
    return BeamTerm(term.direction, _scale_weights(term.weights, amplitude))
