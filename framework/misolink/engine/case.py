"""A channel with its schemes: all that a worker needs to design and to simulate."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array, complex_normal, read_only
from misolink.coding.qam import constellation
from misolink.design.geometry import Geometry, Purpose
from misolink.errors import ComponentError
from misolink.parts.channel import Channel
from misolink.parts.checks import checked_beams, checked_powers
from misolink.parts.context import Context
from misolink.parts.scheme import Parts, Scheme, bound
from misolink.receivers.link import Link, Payload
from misolink.results.curve import Setup, Tally
from misolink.results.tally import tally
from misolink.signals.layout import Design
from misolink.signals.transmission import Transmitter
from misolink.storage.blocks import Block


def block_frames(users: int, antennas: int) -> int:
    """Frames per block: enough to hide Python's overhead, few enough for the cache.

    Draws are keyed by block, so a change here changes every seeded result.
    """
    return max(1, min(8192, 262_144 // (users * antennas)))


def block_size(setup: Setup) -> int:
    return block_frames(setup.layout.users, setup.antennas)


class Job(NamedTuple):
    """One scheme at one SNR, with its design for a geometry."""

    scheme: int
    snr_db: float
    design: Design
    mcs: Array | None = None


class Designed(NamedTuple):
    """A design, with what is known of it before any frame is scored."""

    design: Design
    settles: bool = True  # whether the mean of its power is finite
    mcs: Array | None = None  # with a code: each stream's bits per symbol and per message


class Outcome(NamedTuple):
    tally: Tally
    trace: Block | None


@attrs.define(slots=False, eq=False)
class Case:
    """One value of a sweep. `parts` are those of `schemes`, so that workers look nothing up."""

    channel: Channel
    schemes: Sequence[Scheme]
    parts: Sequence[Parts]
    setups: Sequence[Setup]
    delay: int
    seed: int
    _geometries: dict[int, Geometry] = attrs.field(factory=dict, init=False)
    _bound: dict[int, Scheme] = attrs.field(factory=dict, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_geometries": {}, "_bound": {}}

    def scheme(self, index: int) -> Scheme:
        """A scheme that holds its parts as instances."""
        if index not in self._bound:
            self._bound[index] = bound(self.schemes[index], self.parts[index])
        return self._bound[index]

    def geometry(self, index: int) -> Geometry:
        if (found := self._geometries.get(index)) is None:
            found = Geometry(self.channel, self.seed, index)
            self._geometries = {index: found}
        return found

    def release(self) -> None:
        """Forget the cached geometry with its design samples."""
        self._geometries = {}

    def times(self, scheme: int) -> tuple[int, ...]:
        """The instants of a scheme's history and slots. They lie one feedback delay apart."""
        setup = self.setups[scheme]
        spacing = setup.delay or self.delay
        return tuple(spacing * n for n in range(-setup.layout.history, setup.layout.slots))

    def design(self, scheme: int, snr_db: float, geometry: int) -> Design:
        where, times = self.geometry(geometry), self.times(scheme)
        sender = self._sender(scheme, snr_db, where)
        context, source = Context(where, sender, times), f"{sender.name}.design"
        given = self.scheme(scheme).design(context)
        if not isinstance(given, Design):
            raise ComponentError(f"{source} must return a misolink.Design, not {given!r}")
        beams = checked_beams(given.beams, context, source)
        design = Design(
            beams, checked_powers(given.powers, context.layout, source), str(given.choice)
        )
        if geometry == 0:
            sender.check_independence(design, where.unadjusted_sample(times, 26, 0))
        return design

    def designed(self, scheme: int, snr_db: float, geometry: int) -> Designed:
        return Designed(self.design(scheme, snr_db, geometry))

    def simulate(
        self, jobs: Sequence[Job], geometry: int, block: int, frames: int, traced: int
    ) -> Iterator[Outcome]:
        for link in self.links(jobs, geometry, block, frames):
            yield Outcome(
                tally(link.setup, link), link.traced(traced, geometry) if traced else None
            )
            link.close()

    def links(self, jobs: Sequence[Job], geometry: int, block: int, frames: int) -> Iterator[Link]:
        """One block for each job, all on the same draws."""
        where = self.geometry(geometry)
        draws = _Draws(where, block, frames)
        for scheme, snr_db, design, _ in jobs:
            setup, sender = self.setups[scheme], self._sender(scheme, snr_db, where)
            channel = draws.fading(self.times(scheme))
            now = slice(setup.layout.history, None)
            receiver, sent = self.parts[scheme].receiver, sender.send(design, channel)
            payload = functools.partial(draws.payload, setup)
            link = Link(setup, design, receiver, sent, channel[now], payload)
            if not np.isfinite(link.power.sum()):
                raise ComponentError(f"{sender.name}.transmit sent NaN or infinity")
            yield link

    def _sender(self, scheme: int, snr_db: float, where: Geometry) -> Transmitter:
        own, setup = self.scheme(scheme), self.setups[scheme]
        name, budget = type(own).__name__, 10 ** (snr_db / 10)
        return Transmitter(name, own.transmit, setup.layout, where.covariances, budget, setup.delay)


class _Draws:
    """The random numbers of one block. A shorter frame gets the start of a longer one's."""

    def __init__(self, geometry: Geometry, block: int, frames: int) -> None:
        self._geometry, self._block, self._frames = geometry, block, frames
        self._fading: dict[tuple[int, ...], Array] = {}
        self._payloads: dict[tuple[int, int], Payload] = {}

    def fading(self, times: tuple[int, ...]) -> Array:
        if times not in self._fading:
            start = self._block * block_frames(self._geometry.users, self._geometry.antennas)
            self._fading[times] = self._geometry.fading(times, self._block, start, self._frames)
        return self._fading[times]

    def payload(self, setup: Setup) -> Payload:
        slots, streams = key = setup.layout.slots, len(setup.layout.stream_names)
        if key not in self._payloads:
            noise = self._normal(Purpose.NOISE, slots, self._geometry.users)
            if qam := constellation(setup.modulation):
                rng = self._geometry.rng(Purpose.SYMBOLS, self._block)
                labels = rng.integers(2**qam.bits, size=(streams, self._frames), dtype=np.uint8)
                self._payloads[key] = Payload(qam.points.take(labels), labels, noise)
            else:
                self._payloads[key] = Payload(self._normal(Purpose.SYMBOLS, streams), None, noise)
        return self._payloads[key]

    def _normal(self, purpose: Purpose, *shape: int) -> Array:
        rng = self._geometry.rng(purpose, self._block)
        return read_only(complex_normal(rng, *shape, self._frames))
