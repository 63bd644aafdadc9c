"""Simulating one block of frames. `simulate_block` shows the steps in their order."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from misolink.arrays import Array
from misolink.coding.qam import constellation
from misolink.engine.case import Case
from misolink.engine.metric_checks import check_unmixed
from misolink.errors import ComponentError
from misolink.io.runfile.blocks import Block, bit_places, frame_shapes
from misolink.link.adaptation import refuse_descriptions
from misolink.link.chain import Chain, Payload
from misolink.link.datasets import dataset_values
from misolink.link.draws import Draws
from misolink.link.geometry import Geometry
from misolink.link.measurement import Link
from misolink.metrics.block import MetricBlock
from misolink.metrics.curve import BlockSums
from misolink.metrics.spec import CurveSpec
from misolink.metrics.summaries import measure, with_metrics
from misolink.metrics.tally import tally
from misolink.signals import deferred
from misolink.signals.layout import Design

MOST_FRAMES = 8192  # in an uncoded block
MOST_CHANNEL_VALUES = 262_144  # users times antennas times frames, in an uncoded block


def block_size(setup: CurveSpec) -> int:
    """Return the frames per block: enough to hide Python's overhead, and few enough for the cache.

    Draws are keyed by block, so a change here changes every seeded result.
    """
    frames = MOST_CHANNEL_VALUES // (setup.layout.users * setup.antennas)
    frames = max(1, min(MOST_FRAMES, frames))
    if not setup.code:
        return frames
    # A coded block holds whole codewords, and twice the frames, since a decoder is faster on many.
    return max(1, 2 * frames // setup.code_symbols) * setup.code_symbols


class Job(NamedTuple):
    """One scheme at one SNR, with its design for one geometry.

    Attributes:
        scheme: the scheme's index in its case.
        mcs: with a code, each stream's bits per symbol and per message, shape (streams, 2).
        scrambled: whether each coded symbol is rotated by a random phase.
    """

    scheme: int
    snr_db: float
    design: Design
    mcs: Array | None = None
    scrambled: bool = False


class Outcome(NamedTuple):
    """The result of one scheme at one SNR on one block: its sums, and any traced frames."""

    sums: BlockSums
    trace: Block | None


def simulate_block(
    case: Case,
    jobs: Sequence[Job],
    geometry_index: int,
    block: int,
    frames: int,
    traced_frames: int,
) -> Iterator[Outcome]:
    """Simulate one block of frames for each job, a scheme at an SNR, and yield the outcomes.

    Args:
        block: the index of the block within the geometry.
        frames: the length of the block, which is `block_size` for all but a point's last block.
        traced_frames: how many of the block's first frames go into the trace.
    """
    geometry = case.geometry(geometry_index)
    start = block * block_size(case.setups[0])
    # 1. All jobs share these channels, symbols and noise, which are drawn when first needed.
    draws = Draws(geometry, block, start, frames, case.mcs_table)
    for job in jobs:
        steps = _BlockSteps(case, job, geometry, geometry_index, draws)
        chunk_size = steps.chunk_size(frames)
        if chunk_size < frames:
            yield _simulate_in_chunks(
                steps, range(start, start + frames), chunk_size, traced_frames
            )
            continue
        # 2. The scheme transmits, which gives a link from its streams to the users.
        link = steps.transmit(draws)
        # 3. The tally asks the link for rates and errors, and only then does the link receive.
        sums = steps.tally(link, start)
        # 4. The trace stores the first frames, and reuses what the link has computed.
        trace = steps.trace(link, traced_frames) if traced_frames else None
        link.close()
        yield Outcome(sums, trace)


def _simulate_in_chunks(
    steps: "_BlockSteps", block: range, chunk_size: int, traced_frames: int
) -> Outcome:
    """Take the steps of `simulate_block` on a few frames at a time, to limit the memory.

    `block` holds the numbers of the block's frames within the geometry.
    """
    chunk_sums = []
    for offset in range(0, len(block), chunk_size):
        link = steps.transmit(steps.draws.of_chunk(slice(offset, offset + chunk_size)))
        chunk_sums.append(steps.tally(link, block.start + offset, block))
        link.close()
    sums = BlockSums.of_chunks(chunk_sums)
    if not traced_frames:
        return Outcome(sums, None)
    link = steps.transmit(steps.draws.of_chunk(slice(0, traced_frames)))
    trace = steps.trace(link, traced_frames)
    link.close()
    return Outcome(sums, trace)


def first_link(case: Case, job: Job, frames: int) -> Link:
    """Run one scheme at one SNR on the first geometry's first frames, and return the `Link`."""
    geometry = case.geometry(0)
    draws = Draws(geometry, 0, 0, frames, case.mcs_table)
    return _BlockSteps(case, job, geometry, 0, draws).transmit(draws)


def frames_that_fit(setup: CurveSpec, values_per_frame: int) -> int:
    """Return how many frames fit into one chunk. With a code, they make whole codewords."""
    word_frames = setup.code_symbols or 1
    words = deferred.CHUNK_VALUES // (values_per_frame * word_frames)
    return max(1, words) * word_frames


class _BlockSteps:
    """The steps `transmit`, `tally` and `trace`, for one scheme at one SNR on one block."""

    def __init__(
        self, case: Case, job: Job, geometry: Geometry, geometry_index: int, draws: Draws
    ) -> None:
        self.draws = draws
        self._case = case
        self._job = job
        self._geometry = geometry
        self._geometry_index = geometry_index
        self._setup = case.setups[job.scheme]
        self._transmitter = case.transmitter(
            case.scheme(job.scheme), self._setup, job.snr_db, geometry, job.design.order
        )
        self._csit = draws.csit(self._setup.timing.times, self._transmitter.budget)

    def chunk_size(self, frames: int) -> int:
        """Return how many of the block's `frames` can be received at once.

        Only a scheme with several slots may need chunks. A chunk must have room for the channels,
        and for every user's gain of every beam that is sent.
        """
        setup = self._setup
        layout = setup.layout
        most_beams = layout.slots * max(setup.antennas, len(layout.stream_names))
        if layout.slots == 1 or frames <= frames_that_fit(setup, layout.users * most_beams):
            return frames
        sent = self._transmitter.send(self._job.design, self._csit)
        beams = sum(len(slot) for slot in sent.slots)
        return frames_that_fit(setup, layout.users * max(layout.slots * setup.antennas, beams))

    def transmit(self, draws: Draws) -> Link:
        """Run the scheme on the channels of a block or chunk, and return the resulting `Link`."""
        job = self._job
        mcs_table = self._case.mcs_table
        draw_payload: Callable[[Chain], Payload] = draws.payload
        streams_on = None
        codewords = None
        if mcs_table and job.mcs is not None:
            streams_on = job.mcs[:, 0] > 0
            codewords = draws.codewords(mcs_table, job.mcs)
            draw_payload = partial(draws.coded_payload, mcs_table)
        phases = None
        if job.scrambled:
            phases = draws.scrambling_phases(len(self._transmitter.layout.stream_names))
        link = Link.of(
            self._transmitter,
            job.design,
            self._csit,
            self._case.parts[job.scheme].receiver,
            streams=streams_on,
            fades=draws.fades,
            qam=constellation(self._setup.modulation),
            draw_payload=draw_payload,
            codewords=codewords,
            phases=phases,
            chunk=draws.chunk,
        )
        if self._setup.modulation != "gaussian":
            refuse_descriptions(self._setup.scheme, link)
        if not link.sent.is_finite:
            raise ComponentError(f"{self._transmitter.name}.transmit sent NaN or infinity")
        return link

    def tally(self, link: Link, start: int, block: range | None = None) -> BlockSums:
        """Sum a link's rates, errors and power, and the values of the users' own metrics.

        Args:
            start: the number of the link's first frame within the geometry.
            block: the numbers of the whole block's frames, if the link has only a chunk of them.
        """
        sums = tally(self._setup, link, start, block)
        metrics = self._case.metrics
        if not metrics:
            return sums
        metric_block = MetricBlock(link, self._geometry.covariances, self._transmitter.budget)
        values = measure(metrics, self._setup, metric_block)
        if self._geometry_index == 0 and start == 0:
            for metric, metric_values in zip(metrics, values, strict=True):
                check_unmixed(metric, metric_block, metric_values)
        return with_metrics(sums, self._setup, values, start)

    def trace(self, link: Link, frames: int) -> Block:
        """Convert the first `frames` frames of a link into the form in which they are stored."""
        setup = self._setup
        datasets = frame_shapes(setup)
        arrays = {"geometry": np.full(frames, self._geometry_index), **_sent_values(setup, link)}
        csit = self._csit
        if self.draws.fades is not None:
            csit = csit.of_frames(self.draws.fades)
        instants = range(len(csit.channels))
        csit = csit.of_frames(slice(frames))
        if "reports" in datasets:
            arrays["reports"] = np.array([csit.report(instant) for instant in instants])
        if "current_reports" in datasets:
            slots = instants[link.layout.history :]
            arrays["current_reports"] = np.array(
                [csit.report(slot, current=True) for slot in slots]
            )
        for name in datasets:
            if name not in arrays:
                arrays[name] = dataset_values(link, name, bit_places(setup))
        sent = link.sent.of_frames(slice(frames))
        return Block.of(setup, arrays, sent, link.payload.quantisation[:, :frames])


def _sent_values(setup: CurveSpec, link: Link) -> dict[str, Array]:
    """Return a trace's datasets of the sent signal, symbols and bits, and of the noise."""
    active = link.sent.active
    payload = link.payload
    arrays = {
        "transmitted": link.sent.signal(payload.all_symbols),
        "noise": payload.noise,
        "symbols": payload.symbols * active,
        "active": active,
    }
    if payload.noise_symbols is not None:
        arrays["noise_symbols"] = payload.noise_symbols
    if payload.labels is not None:
        bits_per_symbol = link.codewords.mcs[:, :1] if link.codewords else setup.bits
        # `unpackbits` starts at a byte's highest bit, so each label is shifted up to there.
        shifted = (payload.labels * active) << np.array(8 - bits_per_symbol, np.uint8)
        arrays["bits"] = np.unpackbits(shifted[:, None], axis=1, count=bit_places(setup))
    return arrays
