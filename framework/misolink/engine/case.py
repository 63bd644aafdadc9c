"""A channel with its schemes: all that a worker needs to design and to simulate."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.coding.mcs import McsTable
from misolink.coding.qam import constellation
from misolink.components.allocator import UnitPower
from misolink.components.channel import Channel
from misolink.components.checks import checked_design
from misolink.components.context import Context, SteadyPower
from misolink.components.scheme import (
    Parts,
    Scheme,
    bound,
    fitted_layout,
    innermost,
    name_of,
    parts_of,
)
from misolink.engine.chunks import chunk_frames, tally_in_chunks
from misolink.engine.metric_checks import check_unmixed
from misolink.engine.probes import (
    check_receiver,
    check_transmit,
    is_built_in,
    probe_sample,
    steady_power,
)
from misolink.engine.ranks import check_ranked_streams
from misolink.engine.spare import UNLIMITED, SpareFrames, sets_own_power, spare_frames
from misolink.engine.tracing import traced
from misolink.errors import ComponentError
from misolink.io.runfile.blocks import Block
from misolink.link.adaptation import chosen_mcs, refuse_descriptions
from misolink.link.chain import Chain, Payload
from misolink.link.draws import Draws
from misolink.link.geometry import CsitModel, Geometry
from misolink.link.measurement import Link
from misolink.link.scrambling import needs_scrambling
from misolink.metrics.block import MetricBlock
from misolink.metrics.curve import BlockSums, Designed
from misolink.metrics.metric import Metric
from misolink.metrics.spec import CurveSpec
from misolink.metrics.summaries import measure, with_metrics
from misolink.metrics.tally import tally
from misolink.optimization.idle import idle_beams
from misolink.optimization.probes import check_rescaling, power_has_finite_mean
from misolink.signals.csit import Csit
from misolink.signals.layout import Design, in_geometry
from misolink.signals.transmitter import OutOfFramesError, SentCache, Transmitter

KEPT_ENTRIES = 2**21  # of the covariances of the geometries that a case keeps
LARGE_ARRAY = 128  # users times antennas, from which adjusted samples cost more than a probe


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
    scrambled: bool = False


class RunSize(NamedTuple):
    """What the bound on a scheme's probes depends on."""

    frames: int  # in each geometry
    first_snr_db: float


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
    run_size: RunSize | None = None  # None leaves the probes unlimited
    metrics: Sequence[Metric] = ()
    _geometries: dict[int, Geometry] = attrs.field(factory=dict, init=False)
    _bound: dict[int, Scheme] = attrs.field(factory=dict, init=False)
    _sent: SentCache = attrs.field(factory=SentCache, init=False)
    _steady: dict[tuple[int, float, tuple[float, ...]], SteadyPower | None] = attrs.field(
        factory=dict, init=False
    )
    _checked: set[tuple[int, str]] = attrs.field(factory=set, init=False)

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
        while len(kept) * max(found.covariances.size, 4096) > KEPT_ENTRIES:
            del kept[next(iter(kept))]
        return kept.setdefault(index, found)

    def release(self) -> None:
        """Forget the cached geometries."""
        self._geometries = {}

    def context(self, scheme: int, snr_db: float, geometry: int) -> Context:
        return self._context(
            self.scheme(scheme), self.setups[scheme], snr_db, self.geometry(geometry)
        )

    def _context(self, scheme: Scheme, setup: CurveSpec, snr_db: float, where: Geometry) -> Context:
        def design_of(other: Scheme) -> Design:
            other = bound(other, parts_of(other, where.users))
            layout = fitted_layout(other, where.users, where.antennas)
            delay = self.delay if other.delay is None else other.delay
            own = attrs.evolve(setup, layout=layout, delay=delay, spacing=delay or self.delay)
            return _design(other, self._context(other, own, snr_db, where))

        transmitter = self._transmitter(scheme, setup, snr_db, where)
        receiver = parts_of(scheme).receiver
        return Context(
            where,
            transmitter,
            setup.timing.times,
            receiver,
            designer=design_of,
            declared_layout=setup.layout,
        )

    def planning_context(self, scheme: int, snr_db: float) -> Context:
        """Return the context for a probe that runs once, before the scheme is designed."""
        first_snr_db = self.run_size.first_snr_db if self.run_size else snr_db
        spare = self._spare_frames(scheme, first_snr_db)
        return self.context(scheme, snr_db, 0).limited_to(spare.planning)

    def designed(self, scheme: int, snr_db: float, geometry: int) -> Designed:
        setup = self.setups[scheme]
        context = self.context(scheme, snr_db, geometry)
        if setup.geometries > 1 or context.users * context.antennas >= LARGE_ARRAY:
            context.steady_power = partial(self._steady_power, scheme, snr_db)
        design = _design(self.scheme(scheme), context)
        context = context.in_order(design.order)
        check_ranked_streams(context.transmitter, context.declared_layout, design)
        found = Designed(design, floors=context.floors, warnings=context.warnings)
        if geometry == 0:
            spare = self._spare_frames(scheme, snr_db)
            self._guard(scheme, context.limited_to(spare.guards), design)
            check_rescaling(context, design)
            found = self._examined(found, context.limited_to(spare.findings))
        if table := self.mcs_table:
            mcs = chosen_mcs(table, context, design, setup.serial)
            probe = not isinstance(self.parts[scheme].allocator, UnitPower)
            scrambled = needs_scrambling(table, context, design, mcs, setup.serial, probe=probe)
            found = found._replace(mcs=mcs, scrambled=scrambled, floors=context.floors)
        return found

    def _spare_frames(self, scheme: int, snr_db: float) -> SpareFrames:
        if self.run_size is None or not sets_own_power(self.scheme(scheme)):
            return UNLIMITED
        setup = self.setups[scheme]
        is_first_point = setup.case == 0 and snr_db == self.run_size.first_snr_db
        return spare_frames(setup, self.run_size.frames, is_first_point)

    def _guard(self, scheme: int, context: Context, design: Design) -> None:
        if (scheme, design.choice) in self._checked:
            return
        with suppress(OutOfFramesError):
            if not is_built_in(innermost(self.scheme(scheme))):
                check_transmit(self.geometry(0), context.transmitter, design)
            check_receiver(self.geometry(0), context, design, self.setups[scheme].modulation)
            self._checked.add((scheme, design.choice))

    def _examined(self, found: Designed, context: Context) -> Designed:
        """Add what is found out in the first geometry alone."""
        transmitter, design = context.transmitter, found.design
        sample = probe_sample(self.geometry(0), transmitter)
        with suppress(OutOfFramesError):
            is_steady = transmitter.send(design, sample).has_constant_power
            found = found._replace(idle_beams=idle_beams(transmitter, design, sample))
            found = found._replace(settles=is_steady or power_has_finite_mean(context, design))
        return found

    def _steady_power(
        self, scheme: int, snr_db: float, powers: tuple[float, ...]
    ) -> SteadyPower | None:
        """The first geometry decides, so that every worker finds the same."""
        key = scheme, snr_db, powers
        if key not in self._steady:
            context = self.context(scheme, snr_db, 0)
            self._steady[key] = steady_power(self.geometry(0), context, np.array(powers))
        return self._steady[key]

    def simulate(
        self, jobs: Sequence[Job], geometry: int, block: int, frames: int, to_trace: int
    ) -> Iterator[Outcome]:
        start = block * block_size(self.setups[0])
        for job, transmitter, csit, draws in self._prepared(jobs, geometry, block, frames):
            setup = self.setups[job.scheme]
            link_of = partial(self._link, job, transmitter, csit)
            sums_of = partial(self._tally, job, geometry)
            size = chunk_frames(setup, frames, partial(transmitter.send, job.design, csit))
            by_frame = csit if draws.fades is None else csit.of_frames(draws.fades)
            trace = None
            if size < frames:
                sums = tally_in_chunks(sums_of, link_of, draws, range(start, start + frames), size)
                if to_trace:
                    link = link_of(draws.of_chunk(slice(0, to_trace)))
                    trace = traced(setup, link, by_frame, to_trace, geometry)
                    link.close()
            else:
                link = link_of(draws)
                if to_trace:
                    trace = traced(setup, link, by_frame, to_trace, geometry)
                sums = sums_of(link, start)
                link.close()
            yield Outcome(sums, trace)

    def _tally(
        self, job: Job, geometry: int, link: Link, start: int, block: range | None = None
    ) -> BlockSums:
        """Do what `tally` does, and add the values of the users' metrics."""
        setup = self.setups[job.scheme]
        sums = tally(setup, link, start, block)
        if not self.metrics:
            return sums
        values = self._metric_values(job, link, geometry, is_first=geometry == start == 0)
        return with_metrics(sums, setup, values, start)

    def _metric_values(self, job: Job, link: Link, geometry: int, is_first: bool) -> list[Array]:
        block = MetricBlock(link, self.geometry(geometry).covariances, 10 ** (job.snr_db / 10))
        values = measure(self.metrics, self.setups[job.scheme], block)
        if is_first:
            for metric, own in zip(self.metrics, values, strict=True):
                check_unmixed(metric, block, own)
        return values

    def link(self, job: Job, frames: int) -> Link:
        """Build the link of the first frames of the first geometry."""
        ((_, transmitter, csit, draws),) = self._prepared([job], 0, 0, frames)
        return self._link(job, transmitter, csit, draws)

    def _prepared(
        self, jobs: Sequence[Job], geometry: int, block: int, frames: int
    ) -> Iterator[tuple[Job, Transmitter, Csit, Draws]]:
        """Give each job its transmitter and its channels, all on the same draws of one block."""
        where = self.geometry(geometry)
        draws = Draws(where, block, block * block_size(self.setups[0]), frames, self.mcs_table)
        for job in jobs:
            setup = self.setups[job.scheme]
            scheme = self.scheme(job.scheme)
            transmitter = self._transmitter(scheme, setup, job.snr_db, where, job.design.order)
            yield job, transmitter, draws.csit(setup.timing.times, transmitter.budget), draws

    def _link(self, job: Job, transmitter: Transmitter, csit: Csit, draws: Draws) -> Link:
        draw_payload: Callable[[Chain], Payload] = draws.payload
        streams_on, codewords, phases = None, None, None
        if self.mcs_table and job.mcs is not None:
            streams_on = job.mcs[:, 0] > 0
            codewords = draws.codewords(self.mcs_table, job.mcs)
            draw_payload = partial(draws.coded_payload, self.mcs_table)
        if job.scrambled:
            phases = draws.scrambling_phases(len(transmitter.layout.stream_names))
        setup = self.setups[job.scheme]
        link = Link.of(
            transmitter,
            job.design,
            csit,
            self.parts[job.scheme].receiver,
            streams=streams_on,
            fades=draws.fades,
            qam=constellation(setup.modulation),
            draw_payload=draw_payload,
            codewords=codewords,
            phases=phases,
            chunk=draws.chunk,
        )
        if setup.modulation != "gaussian":
            refuse_descriptions(setup.scheme, link)
        if not link.sent.is_finite:
            raise ComponentError(f"{transmitter.name}.transmit sent NaN or infinity")
        return link

    def _transmitter(
        self,
        scheme: Scheme,
        setup: CurveSpec,
        snr_db: float,
        where: Geometry,
        order: tuple[int, ...] | None = None,
    ) -> Transmitter:
        return Transmitter(
            name=name_of(scheme),
            transmit=scheme.transmit,
            layout=in_geometry(setup.layout, where.covariances, order),
            covariances=where.covariances,
            budget=10 ** (snr_db / 10),
            delay=setup.delay,
            path_gain=where.fading.path_gain,
            timing=setup.timing,
            posterior=where.posterior,
            cache=self._sent,
            order=order,
        )


def _design(scheme: Scheme, context: Context) -> Design:
    return checked_design(scheme.design(context), context, f"{context.transmitter.name}.design")
