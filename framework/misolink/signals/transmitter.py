"""The transmitter, which runs a scheme slot by slot and collects the coefficients it sends."""

import traceback
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.errors import ComponentError
from misolink.signals.chunks import TooManyFrames, join_chunks
from misolink.signals.csit import Csit, Posterior
from misolink.signals.forms import Vector, as_vector, is_conjugated
from misolink.signals.frame import Frame, SentSignals
from misolink.signals.layout import Design, Layout, stream_powers
from misolink.signals.timing import Timing
from misolink.signals.transmission import BeamTerm, Transmission

SHORT_VECTOR = 4  # the most signals that a scheme is expected to gather into a vector of its own


class OutOfFramesError(Exception):
    """The error that ends a trial run of a scheme when its `Allowance` of frames is used up."""


@attrs.define
class Allowance:
    """The number of frames on which a transmitter may still run its scheme."""

    frames: int

    def take(self, frames: int) -> None:
        """Deduct some frames, or raise `OutOfFramesError` if too few are left."""
        if frames > self.frames:
            raise OutOfFramesError
        self.frames -= frames


class _CacheEntry(NamedTuple):
    """A transmission, with the key and the power budget for which it was computed."""

    key: object
    budget: float | None  # None if the scheme did not read it, so that any budget will do
    sent: Transmission


class SentCache:
    """The latest transmission on each block of channels, kept for as long as the block exists.

    It lets a scheme run only once for all SNRs of a block.
    """

    def __init__(self) -> None:
        self._entries: WeakKeyDictionary[Csit, _CacheEntry] = WeakKeyDictionary()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """Pickle the cache as an empty one, since a worker process has its own channels."""
        return SentCache, ()

    def find(self, csit: Csit, key: object, budget: float) -> Transmission | None:
        """Return what the scheme and design of `key` sent on these channels, or else None."""
        entry = self._entries.get(csit)
        if entry is None or entry.key != key or entry.budget not in (None, budget):
            return None
        return entry.sent

    def keep(self, csit: Csit, key: object, budget: float | None, sent: Transmission) -> None:
        """Store a transmission. A `budget` of None means that it holds for every budget."""
        self._entries[csit] = _CacheEntry(key, budget, sent)


@attrs.frozen(eq=False)
class Transmitter:
    """A scheme's `transmit` method, with everything that is fixed for one geometry and SNR.

    `send` gives the scheme a `Frame`, and turns the vectors that it yields into a `Transmission`.

    Attributes:
        name: the scheme's name in error messages.
        budget, delay, path_gain: the power budget, the scheme's delay and the path gain.
        posterior: the function that draws the samples of `Frame.channel_samples`.
        order: the `Design.order` by which the users in the layout have been ranked.
        allowance: the frames that are left, if the scheme may only be run on a limited number.
    """

    name: str
    transmit: Callable[[Frame], Iterable[Any]]
    layout: Layout
    covariances: Array
    budget: float
    delay: int
    path_gain: float
    timing: Timing
    posterior: Posterior
    cache: SentCache
    order: tuple[int, ...] | None = None
    allowance: Allowance | None = None

    def send(self, design: Design, csit: Csit) -> Transmission:
        """Run the scheme on the channel reports of a block of frames, and return what it sends."""
        unit, level = self.at_unit_power(design, csit)
        return unit.scale_power(level)

    def mean_power(self, design: Design, csit: Csit) -> float:
        """Compute the transmit power per slot, averaged over a block of frames."""
        unit, level = self.at_unit_power(design, csit)
        return level * unit.mean_power

    def at_unit_power(self, design: Design, csit: Csit) -> tuple[Transmission, float]:
        """Return what is sent with the strongest stream scaled to power 1, and that stream's power.

        x is linear in the symbols. So one run of the scheme serves every SNR whose design differs
        only in scale, unless the scheme reads the budget.
        """
        streams = stream_powers(self.layout)
        level = float(design.powers.max(where=streams, initial=0)) or 1.0
        powers = np.divide(design.powers, level, where=streams, out=design.powers.copy())
        arrays = (powers, design.beams, design.common_beams, design.weights)
        contents = [values.tobytes() for values in arrays if values is not None]
        key = (self.layout, self.order, self.transmit, design.choice, contents)
        unit = self.cache.find(csit, key, self.budget)
        if unit is None:
            unit, read_budget = self._transmit_in_chunks(attrs.evolve(design, powers=powers), csit)
            self.cache.keep(csit, key, self.budget if read_budget else None, unit)
        return unit, level

    def _transmit_in_chunks(self, design: Design, csit: Csit) -> tuple[Transmission, bool]:
        """Run the scheme on a block, in chunks of frames if it reads too much for one pass.

        Returns:
            The transmission, and whether the scheme read the power budget.
        """
        try:
            return self._transmit_at_once(design, csit)
        except TooManyFrames as limit:
            size = limit.frames
        chunks = []
        read_budget = False
        for start in range(0, csit.channels.shape[-1], size):
            chunk, read = self._transmit_in_chunks(
                design, csit.of_frames(slice(start, start + size))
            )
            chunks.append(chunk)
            read_budget |= read
        return join_chunks(chunks), read_budget

    def _transmit_at_once(self, design: Design, csit: Csit) -> tuple[Transmission, bool]:
        """Run the scheme on a whole block in one pass, with padding to a `distinct_size`.

        Returns:
            The transmission, and whether the scheme read the power budget.
        """
        antennas, frames = csit.channels.shape[2:]
        size = self.distinct_size(frames)
        if size > frames:
            csit = csit.of_frames(np.arange(size) % frames)
        signals = self.run(design, csit, least_chunk=self.distinct_size(1))
        slots = []
        for x in signals.slots:
            slots.append([term for term in terms_of(x) if term.direction.any()])
        sent = Transmission(
            slots=slots,
            streams=len(self.layout.all_names),
            antennas=antennas,
            frames=size,
            described=[signal.weights for signal in signals.descriptions],
            conjugated=signals.conjugated,
            noise_streams=self.layout.noise_streams,
            assumed_exact=signals.assumed_exact,
            read_channels=signals.read_channels,
            read_geometry=signals.read_geometry,
        )
        if size > frames:
            sent = sent.of_frames(slice(frames))
        return sent, signals.read_budget

    def distinct_size(self, frames: int) -> int:
        """Round a number of frames up until it equals the length of no vector in the scheme."""
        return distinct_size(self.layout, self.covariances.shape[1], frames)

    def run(self, design: Design, csit: Csit, least_chunk: int | None = None) -> SentSignals:
        """Step through the scheme's `transmit`, and return the signals as the scheme wrote them.

        The number of frames must be a `distinct_size`. With `least_chunk`, a scheme that reads too
        much is stopped by `TooManyFrames`, which asks for chunks of at least that many frames.
        """
        sent_signals = SentSignals(least_chunk=least_chunk)
        antennas, frames = csit.channels.shape[2:]
        if self.allowance is not None:
            self.allowance.take(frames)
        if self.order:
            design = attrs.evolve(design, order=self.order)
        frame = Frame(
            self.layout,
            design,
            self.covariances,
            self.budget,
            self.delay,
            csit,
            sent_signals,
            timing=self.timing,
            posterior=self.posterior,
            path_gain=self.path_gain,
        )
        try:
            for x in self._slots(frame, sent_signals):
                vector = as_vector(x, antennas, frames)
                if is_conjugated(signal for _, signal in vector.terms):
                    sent_signals.conjugated.add(len(sent_signals.slots))
                sent_signals.slots.append(vector)
        except ComponentError as error:
            place = f"{self.place_of(error)}, slot {len(sent_signals.slots)}"
            raise type(error)(f"{place}: {error}").with_traceback(error.__traceback__) from None
        return sent_signals

    def place_of(self, error: Exception) -> str:
        """Name the scheme's method and the line in it that raised an error, for a message."""
        code = getattr(self.transmit, "__code__", None)
        place = f"{self.name}.transmit"
        for stack_frame, line in traceback.walk_tb(error.__traceback__):
            if stack_frame.f_code is code:
                place = f"{self.name}.transmit, line {line}"
        return place

    def _slots(self, frame: Frame, sent_signals: SentSignals) -> Iterator[Any]:
        """Yield the scheme's vector for each slot, and refuse a wrong number of slots."""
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


def distinct_size(layout: Layout, antennas: int, frames: int) -> int:
    """Round a number of frames up until it equals the length of no vector in the scheme.

    An array with one value per frame is then never mistaken for one per antenna, user or stream.
    """
    lengths = {1, antennas, layout.users, layout.slots, layout.beams_per_user, *layout.streams}
    lengths |= {layout.common.start, layout.common_streams, len(layout.stream_names)}
    lengths |= {layout.noise_streams, len(layout.all_names)}
    # A scheme may also gather a few signals, or equal groups of users, into its own vectors.
    few = min(max(len(layout.stream_names), layout.users, layout.slots), SHORT_VECTOR)
    size = max(frames, few + 1)
    while size in lengths or layout.users % size == 0:
        size += 1
    return size


def terms_of(x: Vector) -> list[BeamTerm]:
    """Split a slot's vector x into beams, each with the weights of its streams by index.

    The terms do not tell whether the slot sends the symbols or their conjugates.
    """
    terms = []
    for direction, signal in x.terms:
        # The key of a conjugated symbol is ~stream, which is negative.
        weights = {max(stream, ~stream): weight for stream, weight in signal.weights.items()}
        (stream, weight), *more = weights.items()
        if more or np.ndim(weight) or direction.ndim > 1:
            terms.append(BeamTerm(direction, weights))
        else:  # folding a constant into the direction saves a pass over the frames
            terms.append(BeamTerm(direction * weight, {stream: 1}))
    return terms
