"""Stepping a scheme through its slots, and what follows from the coefficients that it sent."""

import traceback
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from misolink.arrays import Array, abs2
from misolink.errors import ComponentError
from misolink.signals.forms import Vector, Weight, as_vector
from misolink.signals.frame import Frame
from misolink.signals.layout import Design, Layout

Column: TypeAlias = dict[int, Array]  # one stream's gains at one user: slot -> (frames,)


class Beamed(NamedTuple):
    """direction * (the sum over streams of weight * symbol), sent in one slot."""

    direction: Array  # (antennas,) or (antennas, frames)
    weights: dict[int, Weight]


@attrs.frozen(slots=False, eq=False)
class Transmission:
    """The sparse coefficients of x in every slot, for a block of frames."""

    slots: list[list[Beamed]]
    streams: int
    antennas: int
    frames: int

    @cached_property
    def active(self) -> Array:
        """Whether a stream has any power in a frame. Shape (streams, frames)."""
        sent = np.zeros((self.streams, self.frames), bool)
        always: set[int] = set()
        for direction, weights in (term for slot in self.slots for term in slot):
            for stream in weights.keys() - always:
                if direction.ndim == 1 and not isinstance(weights[stream], np.ndarray):
                    always.add(stream)
                else:
                    sent[stream] |= direction.any(axis=0) & (weights[stream] != 0)
        sent[list(always)] = True
        return sent

    def power(self) -> Array:
        """||x||^2 per slot, averaged over the symbols and the slots. Shape (frames,)."""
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
                mirrored = directions.reshape(-1, self.antennas).conj() @ h
            else:
                each = [(h * self._wide(term.direction).conj()).sum(axis=1) for term in slot]
                mirrored = np.stack(each, axis=1)
            gains.append(np.conjugate(mirrored, out=mirrored))  # cheaper than conjugating h
        return gains

    def columns(self, beam_gains: list[Array], user: int) -> list[Column]:
        """A user's effective channel: one sparse column per stream."""
        columns: list[Column] = [{} for _ in range(self.streams)]
        for index, slot in enumerate(self.slots):
            for term, gain in zip(slot, beam_gains[index][user], strict=True):
                for stream, weight in term.weights.items():
                    entry, column = _scale(gain, weight), columns[stream]
                    column[index] = column[index] + entry if index in column else entry
        return columns

    def carried(self, symbols: Array) -> list[list[Array]]:
        """The value that each term carries, given symbols of shape (streams, frames)."""

        def value(term: Beamed) -> Array:
            first, *rest = (_scale(symbols[s], weight) for s, weight in term.weights.items())
            return sum(rest, first)

        return [[value(term) for term in slot] for slot in self.slots]

    def signal(self, symbols: Array) -> Array:
        """x, shape (slots, antennas, frames)."""
        sent = np.zeros((len(self.slots), self.antennas, self.frames), complex)
        for x, slot, values in zip(sent, self.slots, self.carried(symbols), strict=True):
            for term, value in zip(slot, values, strict=True):
                x += self._wide(term.direction) * value
        return sent

    def head(self, frames: int) -> "Transmission":
        """The first frames only."""

        def cut(term: Beamed) -> Beamed:
            direction = term.direction if term.direction.ndim == 1 else term.direction[:, :frames]
            weights = term.weights.items()
            return Beamed(
                direction, {s: w[:frames] if isinstance(w, np.ndarray) else w for s, w in weights}
            )

        slots = [[cut(term) for term in slot] for slot in self.slots]
        return attrs.evolve(self, slots=slots, frames=frames)

    def _wide(self, direction: Array) -> Array:
        return direction.reshape(self.antennas, -1)


@attrs.frozen(eq=False)
class Transmitter:
    """A scheme's `transmit` with all that is fixed for one geometry and SNR."""

    name: str
    transmit: Callable[[Frame], Iterable[Any]]
    layout: Layout
    covariances: Array
    budget: float
    delay: int

    def send(self, design: Design, channels: Array) -> Transmission:
        """Run the scheme on channels h of shape (history + slots, users, antennas, frames)."""
        antennas, frames = channels.shape[2:]
        streams = len(self.layout.stream_names)
        # A scheme's per-frame values are told from its vectors by length, so the two must differ.
        padded = max(frames, streams + 1, self.layout.users + 1, self.layout.slots + 1)
        padded += padded == antennas
        if padded > frames:
            return self.send(design, channels[..., np.arange(padded) % frames]).head(frames)
        frame = Frame(self.layout, design, self.covariances, self.budget, self.delay, channels)
        try:
            for x in self._slots(frame):
                frame._sent.append(as_vector(x, antennas, frames))
        except ComponentError as error:
            where = f"{self.name}.transmit{self._line(error)}, slot {len(frame._sent)}"
            raise type(error)(f"{where}: {error}").with_traceback(error.__traceback__) from None
        return Transmission([_terms(x) for x in frame._sent], streams, antennas, frames)

    def check_independence(self, design: Design, channels: Array) -> None:
        """What a frame sends must not depend on how many others are in its block."""
        streams, frames = len(self.layout.stream_names), channels.shape[-1] // 2
        symbols = np.exp(1j * np.arange(streams))[:, None]
        among_many = self.send(design, channels).head(frames).signal(symbols)
        among_few = self.send(design, channels[..., :frames]).signal(symbols)
        if abs(among_many - among_few).max() > 1e-6 * abs(among_few).max():
            raise ComponentError(
                f"{self.name}.transmit mixes frames, or is random. Its arrays hold many frames on "
                "their last axis, so give each norm, sum or mean an axis: np.linalg.norm(h, axis=0)"
            )

    def _slots(self, frame: Frame) -> Iterator[Any]:
        declared = self.layout.slots
        slots = self.transmit(frame)
        if not isinstance(slots, Iterator | list | tuple):
            raise ComponentError("it must `yield` the vector x of each slot, not return it")
        for x in slots:
            if len(frame._sent) == declared:
                raise ComponentError(f"it yields more than the {declared} slots that it declares")
            yield x
        if len(frame._sent) < declared:
            raise ComponentError(f"this slot is missing; the scheme declares slots = {declared}")

    def _line(self, error: Exception) -> str:
        code = getattr(self.transmit, "__code__", None)
        lines = [line for f, line in traceback.walk_tb(error.__traceback__) if f.f_code is code]
        return f", line {lines[-1]}" if lines else ""


def _terms(x: Vector) -> list[Beamed]:
    terms = []
    for direction, signal in x._terms:
        if not direction.any():
            continue
        (stream, weight), *more = signal._weights.items()
        if more or isinstance(weight, np.ndarray):
            terms.append(Beamed(direction, signal._weights))
        else:  # folding a constant into the direction saves a pass over the frames
            terms.append(Beamed(direction * weight, {stream: 1}))
    return terms


def _scale(values: Array, weight: Weight) -> Array:
    return values if not isinstance(weight, np.ndarray) and weight == 1 else values * weight
