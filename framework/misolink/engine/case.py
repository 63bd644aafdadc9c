"""A channel with its schemes: all that a worker needs to design and to simulate."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.coding.mcs import McsTable
from misolink.coding.qam import constellation
from misolink.components.channel import Channel
from misolink.components.checks import checked_design
from misolink.components.context import Context
from misolink.components.scheme import Parts, Scheme, bound, name_of
from misolink.engine.tracing import traced
from misolink.errors import ComponentError
from misolink.io.runfile.blocks import Block
from misolink.link.adaptation import chosen_mcs, refuse_descriptions
from misolink.link.chain import Link
from misolink.link.draws import Draws
from misolink.link.geometry import CsitModel, Geometry
from misolink.metrics.curve import BlockSums, CurveSpec
from misolink.metrics.tally import tally
from misolink.optimization.idle import idle_beams
from misolink.optimization.probes import power_settles
from misolink.signals.csit import Csit
from misolink.signals.layout import Design
from misolink.signals.transmitter import Transmitter

KEPT_ENTRIES = 2**17  # of the covariances of the geometries that a case keeps


def block_size(setup: CurveSpec) -> int:
    """Frames per block: enough to hide Python's overhead, few enough for the cache.

    Draws are keyed by block, so a change here changes every seeded result.
    """
    frames = max(1, min(8192, 262_144 // (setup.layout.users * setup.antennas)))
    if not setup.code:
        return frames
    # Whole codewords, and more of them, since a decoder is faster on many.
    return max(1, 2 * frames // setup.code_symbols) * setup.code_symbols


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
    idle_beams: Array | None = None  # of the first geometry


class Outcome(NamedTuple):
    tally: BlockSums
    trace: Block | None


@attrs.define(slots=False, eq=False)
class Case:
    """One value of a sweep. `parts` are those of `schemes`, so that workers look nothing up."""

    channel: Channel
    schemes: Sequence[Scheme]
    parts: Sequence[Parts]
    setups: Sequence[CurveSpec]
    delay: int
    seed: int
    csit_model: CsitModel
    mcs_table: McsTable | None = None  # with a code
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
        """Designs run ahead of the blocks, so geometries are kept a while, without samples."""
        kept = self._geometries
        if kept and (latest := next(reversed(kept))) != index:
            kept[latest].forget_samples()
        found = kept.pop(index, None) or Geometry(self.channel, self.seed, index, self.csit_model)
        while len(kept) * max(found.covariances.size, 256) > KEPT_ENTRIES:
            del kept[next(iter(kept))]
        return kept.setdefault(index, found)

    def release(self) -> None:
        """Forget the cached geometries."""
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
        mcs = chosen_mcs(self.mcs_table, context, design) if self.mcs_table else None
        if geometry > 0:
            return Designed(design, mcs=mcs)
        where, times = self.geometry(geometry), self.times(scheme)
        sample = where.csit(Csit(where.unadjusted_sample(times, 26, 0)), times, 0, context.budget)
        sent = context.transmitter.check(design, sample)
        settles = sent.steady or power_settles(context, design)
        return Designed(design, settles, mcs, idle_beams(context.transmitter, design, sample))

    def simulate(
        self, jobs: Sequence[Job], geometry: int, block: int, frames: int, to_trace: int
    ) -> Iterator[Outcome]:
        for setup, link, csit in self.links(jobs, geometry, block, frames):
            trace = traced(setup, link, csit, to_trace, geometry) if to_trace else None
            yield Outcome(tally(setup, link), trace)
            link.close()

    def links(
        self, jobs: Sequence[Job], geometry: int, block: int, frames: int
    ) -> Iterator[tuple[CurveSpec, Link, Csit]]:
        """One block for each job, all on the same draws."""
        where = self.geometry(geometry)
        draws = Draws(where, block, block * block_size(self.setups[0]), frames)
        for scheme, snr_db, design, mcs in jobs:
            setup, times = self.setups[scheme], self.times(scheme)
            transmitter = self.transmitter(scheme, snr_db, where)
            csit = draws.csit(times, transmitter.budget)
            on = mcs[:, 0] > 0 if self.mcs_table and mcs is not None else None
            link = Link.of(transmitter, design, csit, self.parts[scheme].receiver, on)
            link.qam, link.draw_payload = constellation(setup.modulation), draws.payload
            if setup.modulation != "gaussian":
                refuse_descriptions(setup.scheme, link)
            described = (np.sum(w) for weights in link.sent.described for w in weights.values())
            if not np.isfinite(link.power.sum() + sum(described)):
                raise ComponentError(f"{transmitter.name}.transmit sent NaN or infinity")
            if self.mcs_table and mcs is not None:
                draws.encode(link, self.mcs_table, mcs)
            yield setup, link, csit

    def transmitter(self, scheme: int, snr_db: float, where: Geometry) -> Transmitter:
        own, setup, budget = self.scheme(scheme), self.setups[scheme], 10 ** (snr_db / 10)
        return Transmitter(
            name_of(own),
            own.transmit,
            setup.layout,
            where.covariances,
            budget,
            setup.delay,
            where.path_gain,
        )
