"""A channel with its schemes: all that a worker needs to design and to simulate."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array, complex_normal, read_only
from misolink.coding.qam import constellation
from misolink.design.geometry import Geometry, Knowledge, Purpose
from misolink.design.probes import power_settles
from misolink.errors import ComponentError, InputError
from misolink.parts.channel import Channel
from misolink.parts.checks import checked_design
from misolink.parts.context import Context
from misolink.parts.scheme import Parts, Scheme, bound, name_of
from misolink.receivers.link import Link, Payload
from misolink.results.curve import Setup, Tally
from misolink.results.tally import tally
from misolink.signals.csit import Csit
from misolink.signals.layout import Design
from misolink.signals.transmitter import Transmitter
from misolink.storage.blocks import Block
from misolink.storage.links import traced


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
    knowledge: Knowledge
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
            found = Geometry(self.channel, self.seed, index, self.knowledge)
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

    def context(self, scheme: int, snr_db: float, geometry: int) -> Context:
        where = self.geometry(geometry)
        transmitter = self.transmitter(scheme, snr_db, where)
        return Context(where, transmitter, self.times(scheme), self.parts[scheme].receiver)

    def designed(self, scheme: int, snr_db: float, geometry: int) -> Designed:
        context = self.context(scheme, snr_db, geometry)
        source = f"{context.transmitter.name}.design"
        design = checked_design(self.scheme(scheme).design(context), context, source)
        if geometry > 0:
            return Designed(design)
        where, times = self.geometry(geometry), self.times(scheme)
        sample = where.csit(where.unadjusted_sample(times, 26, 0), times, 0, context.budget)
        sent = context.transmitter.check(design, sample)
        return Designed(design, settles=sent.steady or power_settles(context, design))

    def simulate(
        self, jobs: Sequence[Job], geometry: int, block: int, frames: int, to_trace: int
    ) -> Iterator[Outcome]:
        for setup, link, csit in self.links(jobs, geometry, block, frames):
            trace = traced(setup, link, csit, to_trace, geometry) if to_trace else None
            yield Outcome(tally(setup, link), trace)
            link.close()

    def links(
        self, jobs: Sequence[Job], geometry: int, block: int, frames: int
    ) -> Iterator[tuple[Setup, Link, Csit]]:
        """One block for each job, all on the same draws."""
        where = self.geometry(geometry)
        draws = _Draws(where, block, frames)
        for scheme, snr_db, design, _ in jobs:
            setup, times = self.setups[scheme], self.times(scheme)
            transmitter = self.transmitter(scheme, snr_db, where)
            csit = where.csit(draws.fading(times), times, block, transmitter.budget)
            sent = transmitter.send(design, csit)
            if sent.described and setup.modulation != "gaussian":
                raise InputError(
                    f"{setup.scheme} multicasts descriptions, whose rate assumes ideal codes and "
                    "quantisers; it has no uncoded symbols, so run it without QAM or a code"
                )
            link = Link(
                layout=setup.layout,
                design=design,
                receiver=self.parts[scheme].receiver,
                qam=constellation(setup.modulation),
                sent=sent,
                channel=csit.channels[setup.layout.history :],
                draw_payload=functools.partial(draws.payload, setup, len(sent.described)),
                path_gain=where.path_gain,
            )
            if not np.isfinite(
                link.power.sum() + sent.descriptions(np.ones((sent.streams, 1))).sum()
            ):
                raise ComponentError(f"{transmitter.name}.transmit sent NaN or infinity")
            yield setup, link, csit

    def transmitter(self, scheme: int, snr_db: float, where: Geometry) -> Transmitter:
        own, setup, budget = self.scheme(scheme), self.setups[scheme], 10 ** (snr_db / 10)
        return Transmitter(
            name_of(own), own.transmit, setup.layout, where.covariances, budget, setup.delay
        )


class _Draws:
    """The random numbers of one block. A shorter frame gets the start of a longer one's."""

    def __init__(self, geometry: Geometry, block: int, frames: int) -> None:
        self._geometry, self._block, self._frames = geometry, block, frames
        self._fading: dict[tuple[int, ...], Array] = {}
        self._payloads: dict[tuple[int, ...], Payload] = {}

    def fading(self, times: tuple[int, ...]) -> Array:
        if times not in self._fading:
            start = self._block * block_frames(self._geometry.users, self._geometry.antennas)
            self._fading[times] = self._geometry.fading(times, self._block, start, self._frames)
        return self._fading[times]

    def payload(self, setup: Setup, descriptions: int) -> Payload:
        slots, streams = setup.layout.slots, len(setup.layout.stream_names)
        if (key := (slots, streams, descriptions)) not in self._payloads:
            noise = self._normal(Purpose.NOISE, slots, self._geometry.users)
            quantisation = np.zeros((0, self._frames), complex)
            if descriptions:
                quantisation = self._normal(Purpose.QUANTISATION, descriptions)
            if qam := constellation(setup.modulation):
                rng = self._geometry.rng(Purpose.SYMBOLS, self._block)
                labels = rng.integers(2**qam.bits, size=(streams, self._frames), dtype=np.uint8)
                symbols = qam.points.take(labels)
            else:
                symbols, labels = self._normal(Purpose.SYMBOLS, streams), None
            self._payloads[key] = Payload(symbols, labels, noise, quantisation)
        return self._payloads[key]

    def _normal(self, purpose: Purpose, *shape: int) -> Array:
        rng = self._geometry.rng(purpose, self._block)
        return read_only(complex_normal(rng, *shape, self._frames))
