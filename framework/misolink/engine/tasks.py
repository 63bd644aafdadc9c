"""Cutting a run into tasks for the workers.

A task's size follows from how long earlier tasks took, and has no effect on any result.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.engine.blocks import Job, Outcome, block_size, simulate_block
from misolink.engine.case import Case
from misolink.engine.designing import design_point
from misolink.engine.plan import Place, Plan
from misolink.engine.run_options import RunOptions, ceil_divide
from misolink.io.runfile.blocks import bytes_per_frame
from misolink.io.runfile.segments import TraceKey
from misolink.metrics.curve import Curve, Designed
from misolink.metrics.spec import CurveSpec

TASK_SECONDS = 0.25  # the time that a task should take
TASK_BYTES = 12_000_000  # a task gets no further block once its traces are this large
BATCH_POINTS = 48  # the most points that are simulated together on the same draws

# Given a trace and a count of its first blocks, this returns the numbers of those not stored.
FindMissing = Callable[[TraceKey, int], tuple[int, ...]]


class DesignItem(NamedTuple):
    """One design to make: a point, its SNR in dB, and the index of a geometry."""

    place: Place
    snr_db: float
    geometry: int


@attrs.frozen(eq=False)
class DesignTask:
    """A worker's task of choosing beams and powers, at the swept values numbered `case`."""

    case: int
    items: list[DesignItem]

    def run(self, case: Case) -> Iterator[Designed]:
        for place, snr_db, geometry in self.items:
            yield design_point(case, place.scheme, snr_db, geometry)


class BlockItem(NamedTuple):
    """One block of one geometry to simulate. The fields are the arguments of `simulate_block`."""

    jobs: list[Job]
    geometry: int
    block: int
    frames: int
    traced_frames: int


@attrs.frozen(eq=False)
class BlockTask:
    """A worker's task of simulating some blocks, at the swept values numbered `case`.

    Attributes:
        places: the points, in the order of each item's jobs.
        lost_numbers: if the blocks are simulated again only to replace lost parts of traces, the
            number of each in its trace. Their sums are then in the curves already.
    """

    case: int
    places: list[Place]
    items: list[BlockItem]
    lost_numbers: list[int] | None = None

    def run(self, case: Case) -> Iterator[list[Outcome]]:
        for jobs, geometry, block, frames, traced_frames in self.items:
            yield list(simulate_block(case, jobs, geometry, block, frames, traced_frames))


class TraceContents:
    """The rule for which blocks of a simulation go into its trace, under a run's settings."""

    def __init__(self, settings: RunOptions) -> None:
        self._settings = settings
        self._wanted: dict[tuple[int, int], Array] = {}  # by geometries and codeword length

    def blocks(self, curve: Curve, snr: int) -> Array:
        """List the traced blocks among those that a point has simulated, in the trace's order.

        Each row holds a block's index, its geometry and its number of traced frames.
        """
        size = block_size(curve.setup)
        traced = np.minimum(self._wanted_frames(curve.setup), curve.frames[snr])
        starts = np.arange(0, traced.max(), size)
        frames = np.minimum(traced - starts[:, None], size)  # shape (blocks, geometries)
        return np.column_stack([np.argwhere(frames > 0), frames[frames > 0]])

    def _wanted_frames(self, setup: CurveSpec) -> Array:
        """Return the number of frames to trace in each geometry."""
        key = setup.geometries, setup.code_symbols
        if key not in self._wanted:
            counts = [self._settings.traced_frames(setup, g) for g in range(setup.geometries)]
            self._wanted[key] = np.array(counts)
        return self._wanted[key]


def _blocks_done(curve: Curve, snr: int) -> int:
    """Count the blocks that a point has simulated in all geometries, short blocks included."""
    by_geometry = -(-curve.frames[snr] // block_size(curve.setup))
    return int(by_geometry.sum())


class Planner:
    """The source of the tasks that a plan still needs, in the order in which they must be merged.

    The points of a case are simulated in batches that share their draws. A batch takes its first
    block in every geometry, then its second, and so on, so that a stopping rule always sees equal
    frames in all geometries. A block's "position" is its index in that order.

    Args:
        find_missing: finds the blocks that stored traces lack. None means that nothing is traced.
    """

    def __init__(self, plan: Plan, find_missing: FindMissing | None) -> None:
        self._plan = plan
        self._find_missing = find_missing
        self._design_seconds: dict[int, float] = {}  # by scheme
        self._block_seconds: dict[Place, float] = {}  # by a batch's first point
        self._frame_bytes = [max(map(bytes_per_frame, case.setups)) for case in plan.cases]
        self._batches: list[tuple[int, list[Place]]] = []  # each with the index of its case
        for case in range(len(plan.cases)):
            for places in self._group_by_progress(case):
                for batch in self._split_into_batches(case, places):
                    self._batches.append((case, batch))

    def tasks(self) -> Iterator[DesignTask | BlockTask | None]:
        """Yield the tasks, and None whenever the next has to wait for the results of earlier ones.

        Blocks come first if their designs are known, and otherwise the next designs do.
        """
        yield from self._lost_trace_tasks()
        design_tasks = self._design_tasks()
        for case, batch in self._batches:
            for task in self._block_tasks(case, batch):
                if task is None:
                    yield next(design_tasks, None)
                else:
                    yield task

    def record(self, task: DesignTask | BlockTask, seconds: list[float]) -> None:
        """Note how long each item of a finished task took, to choose the size of later tasks."""
        if isinstance(task, DesignTask):
            for item, item_seconds in zip(task.items, seconds, strict=True):
                self._design_seconds[item.place.scheme] = item_seconds
        else:
            self._block_seconds[task.places[0]] = sum(seconds) / len(seconds)

    def _group_by_progress(self, case: int) -> Iterable[list[Place]]:
        """Group the unfinished points by how many blocks they have simulated.

        Only the points of one combination of swept values, with the index `case`, are included.
        """
        groups = defaultdict(list)
        for place in self._plan.places(case):
            curve = self._plan.curves[place.curve]
            if not curve.stopped[place.snr]:
                groups[_blocks_done(curve, place.snr)].append(place)
        return groups.values()

    def _split_into_batches(self, case: int, places: list[Place]) -> list[list[Place]]:
        """Split points, each a scheme at an SNR, into groups that are simulated together.

        A group's traced frames of one block must fit into twice `TASK_BYTES`.
        """
        setup = self._plan.cases[case].setups[0]
        traced = min(self._traced_frames(setup, 0), block_size(setup))
        size = 2 * TASK_BYTES // max(1, traced * self._frame_bytes[case])
        size = min(max(size, 1), BATCH_POINTS)
        return [places[start : start + size] for start in range(0, len(places), size)]

    def _traced_frames(self, setup: CurveSpec, geometry: int) -> int:
        if self._find_missing is None:
            return 0
        return self._plan.settings.traced_frames(setup, geometry)

    def _design_tasks(self) -> Iterator[DesignTask]:
        """Yield the tasks for all missing designs, in the order in which blocks need them."""
        curves = self._plan.curves
        snr_db = self._plan.settings.snr_db
        for case, batch in self._batches:
            items = []
            seconds = 0.0
            for geometry in range(self._plan.cases[case].setups[0].geometries):
                for place in batch:
                    if not curves[place.curve].designed[place.snr, geometry]:
                        items.append(DesignItem(place, snr_db[place.snr], geometry))
                        seconds += self._design_seconds.get(place.scheme, TASK_SECONDS)
                    if seconds >= TASK_SECONDS:
                        yield DesignTask(case, items)
                        items = []
                        seconds = 0.0
            if items:
                yield DesignTask(case, items)

    def _block_tasks(self, case: int, batch: list[Place]) -> Iterator[BlockTask | None]:
        """Yield tasks for the remaining blocks of a group of points; None if a design is due."""
        curves = self._plan.curves
        setup = self._plan.cases[case].setups[0]
        end = ceil_divide(self._plan.settings.frames, block_size(setup)) * setup.geometries
        position = _blocks_done(curves[batch[0].curve], batch[0].snr)
        while position != end:
            running = [place for place in batch if not curves[place.curve].stopped[place.snr]]
            if not running:
                return
            items = self._fill_task(case, running, range(position, end))
            position += len(items)
            yield BlockTask(case, running, items) if items else None

    def _lost_trace_tasks(self) -> Iterator[BlockTask]:
        """Yield tasks for the blocks whose sums are known, but whose traced frames are lost."""
        if self._find_missing is None:
            return
        contents = TraceContents(self._plan.settings)
        for case in range(len(self._plan.cases)):
            # Points that have lost the same blocks can be simulated together.
            by_loss = defaultdict(list)
            for place in self._plan.places(case):
                curve = self._plan.curves[place.curve]
                if not curve.frames[place.snr].any():
                    continue
                trace = contents.blocks(curve, place.snr)
                numbers = self._find_missing((place.curve, place.snr), len(trace))
                if numbers:
                    block, geometry, _ = trace[list(numbers)].T
                    lost_positions = block * curve.setup.geometries + geometry
                    by_loss[numbers, tuple(lost_positions.tolist())].append(place)
            for (numbers, positions), places in by_loss.items():
                for batch in self._split_into_batches(case, places):
                    yield from self._repeat_blocks(case, batch, numbers, positions)

    def _repeat_blocks(
        self, case: int, places: list[Place], numbers: tuple[int, ...], positions: tuple[int, ...]
    ) -> Iterator[BlockTask]:
        """Yield tasks that simulate blocks again, because their traced frames were lost.

        `positions` is as in `_block_item`, and `numbers` gives each block's place in its trace.
        """
        done = 0
        while True:
            items = self._fill_task(case, places, positions[done:])
            if not items:
                return
            yield BlockTask(case, places, items, list(numbers[done : done + len(items)]))
            done += len(items)

    def _fill_task(
        self, case: int, places: list[Place], positions: Sequence[int]
    ) -> list[BlockItem]:
        """Collect the blocks for one task, until it is full or a block's design is missing.

        `positions` lists the blocks that are left, as in `_block_item`.
        """
        count = math.ceil(TASK_SECONDS / self._block_seconds.get(places[0], TASK_SECONDS))
        items: list[BlockItem] = []
        trace_bytes = 0
        for position in positions[:count]:
            if trace_bytes >= TASK_BYTES:
                break
            item = self._block_item(places, position)
            if item is None:
                break
            items.append(item)
            trace_bytes += item.traced_frames * len(places) * self._frame_bytes[case]
        return items

    def _block_item(self, places: list[Place], position: int) -> BlockItem | None:
        """Describe one block to simulate, or return None if a point has no design for it yet.

        `position` is block * geometries + geometry, and `places` lists the points.
        """
        curves = self._plan.curves
        settings = self._plan.settings
        setup = curves[places[0].curve].setup
        block, geometry = divmod(position, setup.geometries)
        if not all(curves[place.curve].designed[place.snr, geometry] for place in places):
            return None
        jobs = []
        for index, scheme, snr in places:
            curve = curves[index]
            design = curve.design(snr, geometry)
            scrambled = bool(curve.scrambled[snr, geometry])
            jobs.append(
                Job(scheme, settings.snr_db[snr], design, curve.mcs[snr, geometry], scrambled)
            )
        start = block * block_size(setup)
        frames = min(block_size(setup), settings.frames - start)
        still_to_trace = max(self._traced_frames(setup, geometry) - start, 0)
        return BlockItem(jobs, geometry, block, frames, min(still_to_trace, frames))
