"""The transmitter's view of a frame: its symbols, its design, and feedback that has arrived."""

from functools import cached_property, lru_cache
from numbers import Integral

import attrs
import numpy as np

from misolink.arrays import Array, largest_gain, read_only
from misolink.capacity import require_memory
from misolink.errors import CausalityError, ComponentError
from misolink.parsing import unknown, whole
from misolink.signals import chunks
from misolink.signals.csit import Csit, Posterior, Reported
from misolink.signals.deferred import DeferredChannels
from misolink.signals.forms import Signal, Vector, as_vector, is_conjugated, is_zero
from misolink.signals.layout import Design, Layout, gain_order
from misolink.signals.timing import Timing

SAMPLE_COPIES = 3  # how many copies of the channel samples exist at once while they are drawn


@attrs.define
class SentSignals:
    """The record of one run of a scheme: what it has sent so far, and which inputs it has read.

    Attributes:
        slots: the vector x of each slot that has been sent.
        descriptions: the signals that the scheme has passed to `Frame.multicast`.
        conjugated: the slots that send conjugated symbols.
        least_chunk: the fewest frames of a chunk; None if the block cannot be run in chunks.
        read_budget, read_channels, read_weights: whether the scheme has read the power budget, a
            channel report, or the users' weights.
        read_geometry: whether it has read anything that the statistics or the beams decide.
        assumed_exact: whether `Frame.channel_samples` took a report to be exact, because the
            feedback could not give the distribution of its error.
    """

    slots: list[Vector] = attrs.field(factory=list)
    descriptions: list[Signal] = attrs.field(factory=list)
    conjugated: set[int] = attrs.field(factory=set)
    least_chunk: int | None = None
    read_budget: bool = False
    read_channels: bool = False
    read_weights: bool = False
    read_geometry: bool = False
    assumed_exact: bool = False


class Frame:
    """The input of `Scheme.transmit`: the symbols, the beams and the channel reports of a frame.

    One `Frame` stands for a block of independent frames, which lie along the last axis of arrays.

    Attributes:
        symbols: one `Vector` per user, with each symbol already scaled to its allocated power.
        common: a `Vector` of the common symbols, scaled likewise.
        noise: a `Vector` of the noise streams, CN(0, 1) signals that are scaled likewise.
        choice: the `choice` of the design.

    >>> import misolink as ml
    >>> class Relay(ml.Scheme):
    ...     slots, precoder = 2, "ge"
    ...
    ...     def transmit(self, frame):
    ...         yield sum(W @ s for W, s in zip(frame.beams, frame.symbols))
    ...         yield frame.antenna(0) * frame.heard(user=0, slot=0) / frame.path_gain**0.5
    >>> ml.testing.check(Relay())
    """

    def __init__(
        self,
        layout: Layout,
        design: Design,
        covariances: Array,
        budget: float,
        delay: int,
        channels: Csit | Array,
        outbox: SentSignals | None = None,
        *,
        timing: Timing | None = None,
        posterior: Posterior | None = None,
        path_gain: float | None = None,
    ) -> None:
        self._beams = design.beams.copy()
        self.choice = design.choice
        self._order = design.order
        self._weights = design.weights
        self._covariances = covariances
        self._path_gain = path_gain
        self._budget = budget
        self._layout = layout
        self._delay = delay
        self._timing = timing or Timing.of(layout, delay or 1)
        self._posterior = posterior
        self._common_beams = design.common_beams
        csit = channels if isinstance(channels, Csit) else Csit(channels)
        self._csit = csit
        self._antennas: int = csit.channels.shape[2]
        self._frames: int = csit.channels.shape[3]
        self._outbox = outbox or SentSignals()
        self._sent = self._outbox.slots
        amplitudes = np.sqrt(design.powers).tolist()
        self._amplitudes: dict[str, float] = dict(zip(layout.power_names, amplitudes, strict=True))
        self.symbols = tuple(self._symbols_of(layout.streams_of(k)) for k in range(layout.users))
        self.common = self._symbols_of(layout.common)
        self.noise = self._symbols_of(layout.noise)

    @property
    def budget(self) -> float:
        """The power budget P: the mean power per slot, linear and relative to the noise."""
        self._outbox.read_budget = True
        return self._budget

    @property
    def covariances(self) -> Array:
        """The covariance R_k of each user's channel. Shape (users, antennas, antennas)."""
        self._outbox.read_geometry = True
        return self._covariances

    @property
    def beams(self) -> Array:
        """The precoder's beams. Shape (users, antennas, beams_per_user)."""
        self._outbox.read_geometry = True
        if not self._beams.size and any(self._layout.streams):
            raise ComponentError(
                'there are no beams: give the scheme a precoder, such as "dominant"'
            )
        return self._beams

    @cached_property
    def common_beams(self) -> Array:
        """The beams of the common streams. Shape (antennas, common_streams)."""
        if self._common_beams is None or not self._layout.common_streams:
            raise ComponentError("there are no common streams: declare common_streams = 1")
        self._outbox.read_geometry = True
        return self._common_beams.copy()

    @cached_property
    def path_gain(self) -> float:
        """The path gain g = max Tr R_k / M, which is the strongest user's mean gain per antenna.

        What was heard has passed the channel. Divide it by sqrt(g) before you send it again, and
        a path loss that all users share will only shift the SNR.
        """
        self._outbox.read_geometry = True
        return self._path_gain or largest_gain(self._covariances)

    @property
    def order(self) -> tuple[int, ...]:
        """The users' indices, from the strongest mean gain down, unless the design sets an `order`.

        With `order_by_gain`, the name A in `common_streams` stands for user order[0], and so on.
        """
        self._outbox.read_geometry = True
        return self._order or gain_order(self.covariances)

    @property
    def weights(self) -> Array:
        """The users' weights, for a scheme that maximises a weighted sum of rates in each frame.

        They are all 1, unless the design sets them, as `Optimized` does with free="weights".
        Shape (users,).
        """
        self._outbox.read_weights = True
        if self._weights is None:
            return np.ones(self._layout.users)
        return self._weights.copy()

    def antenna(self, index: int) -> Array:
        """Return the unit vector that sends from one antenna, counted from 0. Shape (antennas,)."""
        unit = np.zeros(self._antennas)
        unit[_index(index, "antenna", self._antennas)] = 1
        return unit

    def gain(self, name: str) -> float:
        """Return the square root of an allocated power that is not a stream's, such as a relay's.

        `name` is one of the scheme's `power_names`.
        """
        gains = [key for key in self._amplitudes if key not in self._layout.all_names]
        if name not in gains:
            way_out = "; declare a gain in power_names, after the streams"
            raise ComponentError(unknown("gain", name, gains) + way_out)
        return self._amplitudes[name]

    def channel(self, user: int, slot: int) -> Array:
        """Return the transmitter's report of a user's h in a slot. Shape (antennas, frames).

        Slots count from 0. Slot -1 lies one feedback delay before the frame. A past slot gives
        the run's `feedback` once that has arrived. With delay = 0, it gives `current_csit` until
        then, as the present slot does. In block fading a block has one report of each kind, and
        its feedback arrives one delay after the block begins.
        """
        self._outbox.read_channels = True
        return self._user_report(user, slot).copy()

    def channel_samples(self, slot: int, count: int) -> Array:
        """Draw samples of the users' present channels, given their reports of a slot.

        They allow for the feedback's error, the report's age and the receivers' estimation error.
        Shape (count, users, antennas, frames), or only one sample if the channels are known.
        """
        index, current = self._instant(slot)
        present = min(self._layout.history + len(self._sent), len(self._timing.times) - 1)
        assert self._posterior is not None
        report = self._report(index, current)
        reported = Reported(self._timing.times, index, present, current)
        count = whole(count, "count")
        if count * report.size > chunks.SAMPLE_VALUES:
            one_frame, _ = self._posterior(report[..., :1], reported, count, self.budget)
            self._limit_frames(chunks.SAMPLE_VALUES // one_frame.size)
            require_memory(
                SAMPLE_COPIES * one_frame.nbytes * self._frames,
                f"{count:,} samples of the channels of {len(report):,} users",
                "take fewer samples",
            )
        samples, known = self._posterior(report, reported, count, self.budget)
        self._outbox.read_geometry = True
        self._outbox.assumed_exact |= not known
        self._outbox.read_channels = True
        return samples.copy()

    def heard(self, user: int, slot: int, signal: object = None) -> Signal:
        """Return h^H signal, which is what a user heard of a vector in a slot, without the noise.

        Here h is the report that `channel` gives. The vector is by default all that was sent
        in that slot.
        """
        row = self._user_report(user, slot).conj()
        if signal is None:
            signal = self._sent[_index(slot, "the slot of a sent signal", len(self._sent))]
        return as_vector(signal, self._antennas, self._frames).along(row)

    def multicast(self, signal: Signal | Vector) -> None:
        """Give every user one more sample, d = signal + CN(0, 1). A vector gives one per entry.

        It stands for quantising the signal and sending its index on the common streams of later
        frames, with ideal codes, and is paid from the common rate. Its scale sets how fine it is.
        """
        if not isinstance(signal, Signal | Vector):
            raise ComponentError(
                f"multicast needs a signal, such as frame.heard(...), not {signal!r}"
            )
        signals = [signal] if isinstance(signal, Signal) else signal
        for description in signals:
            if is_conjugated([description]):
                description = description.conj()
            if description.weights:
                self._outbox.descriptions.append(description)

    def _user_report(self, user: int, slot: int) -> Array:
        """Return the report of one user's channel in a slot. Shape (antennas, frames)."""
        index, current = self._instant(slot)
        reports = self._report(index, current)
        h: Array = reports[_index(user, "user", self._layout.users)]
        return h

    def _report(self, index: int, current: bool) -> Array:
        """Return all users' reports of an instant, unless so many frames will not fit in memory."""
        if self._csit.observe is not None and isinstance(self._csit.channels, DeferredChannels):
            self._limit_frames(self._csit.channels.frames_that_fit(index))
        return self._csit.report(index, current)

    def _limit_frames(self, frames: int) -> None:
        """Stop the scheme if the block has more than `frames` frames, to run it again in chunks."""
        least = self._outbox.least_chunk
        # A chunk may be padded by one frame, so that it is not as long as a vector.
        if least is not None and self._frames > max(frames, least) + 1:
            raise chunks.TooManyFrames(max(frames, least))

    def _instant(self, slot: int) -> tuple[int, bool]:
        """Find the report that the scheme may read of a slot, and refuse one that has not arrived.

        Returns:
            The slot's index in `Timing.times`, and whether its report comes from `current_csit`
            rather than from `feedback`.
        """
        now = len(self._sent)  # the slot that is being sent
        history = self._layout.history
        starts = self._timing.block_starts
        if not isinstance(slot, int | Integral):
            raise ComponentError(f"a slot must be a whole number, not {slot!r}")
        if slot < -history:
            raise ComponentError(
                f"slot {slot} lies before the frame; to read it, declare history = {-slot}"
            )
        index = history + slot
        all_sent = now == self._layout.slots
        arrival = starts[index] + self._delay if index < len(starts) else np.inf
        if not all_sent and arrival > self._timing.times[history + now]:
            raise CausalityError(
                f"in slot {now} the channel of slot {slot} has not been fed back: "
                f"the feedback delay is {self._delay} (slots count from 0)"
            )
        _index(index, "slot", len(starts))
        if all_sent or self._delay:
            return index, False
        feedback_arrival = starts[index] + self._timing.feedback_delay
        has_arrived = feedback_arrival <= self._timing.times[history + now]
        return index, slot >= now or not has_arrived

    def _symbols_of(self, streams: range) -> Vector:
        """Return the symbols of some streams as a vector, each scaled to its allocated power."""
        terms = []
        for unit, stream in zip(_identity(len(streams)), streams, strict=True):
            amplitude = self._amplitudes[self._layout.all_names[stream]]
            if not is_zero(amplitude):
                terms.append((unit, Signal({stream: amplitude}, self._frames)))
        return Vector(terms, len(streams), self._frames)


@lru_cache(maxsize=16)
def _identity(size: int) -> Array:
    return read_only(np.eye(size))


def _index(value: object, name: str, count: int) -> int:
    """Return `value` as an index below `count`, or refuse it in an error that calls it `name`."""
    if not isinstance(value, int | Integral) or not 0 <= int(value) < count:
        raise ComponentError(f"{name} {value!r} does not exist: there are {count}, counted from 0")
    return int(value)
