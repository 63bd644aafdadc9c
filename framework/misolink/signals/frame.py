"""The transmitter's view of a frame: its symbols, its design, and feedback that has arrived."""

from numbers import Integral
from typing import Any

import numpy as np

from misolink.arrays import Array
from misolink.errors import CausalityError, ComponentError
from misolink.parsing import unknown
from misolink.signals.forms import Signal, Vector, as_vector
from misolink.signals.layout import Design, Layout


class Frame:
    """What `Scheme.transmit` may use. It stands for a block of independent frames at once.

    Attributes:
        symbols: one `Vector` per user, with each symbol already scaled to its allocated power.
        covariances: R_k, shape (users, antennas, antennas).
        budget: P, the mean power per slot, linear.
        choice: the `choice` of the design.
    """

    def __init__(
        self,
        layout: Layout,
        design: Design,
        covariances: Array,
        budget: float,
        delay: int,
        channels: Array,
    ) -> None:
        self._beams = design.beams.copy()
        self.choice = design.choice
        self.covariances = covariances
        self.budget = budget
        self._layout = layout
        self._delay = delay
        self._channels = channels  # h, shape (history + slots, users, antennas, frames)
        self._antennas, self._frames = channels.shape[2:]
        self._sent: list[Vector] = []
        amplitudes = np.sqrt(design.powers).tolist()
        self._amplitudes: dict[str, float] = dict(zip(layout.power_names, amplitudes, strict=True))
        self.symbols = tuple(self._symbols_of(user) for user in range(layout.users))

    @property
    def beams(self) -> Array:
        """The precoder's beams. Shape (users, antennas, beams_per_user)."""
        if not self._beams.size:
            raise ComponentError('there are no beams: give the scheme a precoder, such as "ge"')
        return self._beams

    def antenna(self, index: int) -> Array:
        """The unit vector that sends from one antenna, counted from 0. Shape (antennas,)."""
        unit = np.zeros(self._antennas)
        unit[_index(index, "antenna", self._antennas)] = 1
        return unit

    def gain(self, name: str) -> float:
        """The square root of an allocated power that is not a stream's, such as a relay's."""
        gains = [key for key in self._amplitudes if key not in self._layout.stream_names]
        if name not in gains:
            raise ComponentError(unknown("gain", name, gains))
        return self._amplitudes[name]

    def channel(self, user: int, slot: int) -> Array:
        """A user's channel h in a slot, as fed back. Shape (antennas, frames).

        Slots count from 0. Slot -1 lies one feedback delay before the frame.
        """
        return self._fed_back(user, slot).copy()

    def heard(self, user: int, slot: int, signal: Any = None) -> Signal:
        """h^H signal: what a user heard of a vector in a slot, without its noise.

        The vector is by default all that was sent in that slot.
        """
        row = self._fed_back(user, slot).conj()
        if signal is None:
            signal = self._sent[_index(slot, "the slot of a sent signal", len(self._sent))]
        return as_vector(signal, self._antennas, self._frames)._along(row)

    def _fed_back(self, user: int, slot: int) -> Array:
        now, history = len(self._sent), self._layout.history
        if not isinstance(slot, Integral):
            raise ComponentError(f"a slot must be a whole number, not {slot!r}")
        if slot > now - min(self._delay, 1):
            raise CausalityError(
                f"in slot {now} the channel of slot {slot} has not been fed back: "
                f"the feedback delay is {self._delay} (slots count from 0)"
            )
        if slot < -history:
            raise ComponentError(
                f"slot {slot} lies before the frame; to read it, declare history = {-slot}"
            )
        _index(history + slot, "slot", len(self._channels))
        h: Array = self._channels[history + slot, _index(user, "user", self._layout.users)]
        return h

    def _symbols_of(self, user: int) -> Vector:
        streams = self._layout.streams_of(user)
        terms = []
        for unit, stream in zip(np.eye(len(streams)), streams, strict=True):
            if amplitude := self._amplitudes[self._layout.stream_names[stream]]:
                terms.append((unit, Signal({stream: amplitude}, self._frames)))
        return Vector(terms, len(streams), self._frames)


def _index(value: Any, name: str, count: int) -> int:
    if not isinstance(value, Integral) or not 0 <= int(value) < count:
        raise ComponentError(f"{name} {value!r} does not exist: there are {count}, counted from 0")
    return int(value)
