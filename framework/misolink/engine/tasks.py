"""Cutting a run into tasks. Their size follows the clock, and has no effect on any result."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import attrs

from misolink.engine.blocks import blocks_done, traced_blocks
from misolink.engine.case import Case, Job, Outcome, block_size
from misolink.engine.plan import Place, Plan
from misolink.io.runfile.blocks import bytes_per_frame
from misolink.io.runfile.segments import TraceKey
from misolink.metrics.curve import Designed
from misolink.metrics.spec import CurveSpec

TASK_SECONDS = 0.25
TASK_BYTES = 12_000_000  # of traces
BATCH_POINTS = 48


# Which of a trace's first so many blocks are not stored.
Missing = Callable[[TraceKey, int], tuple[int, ...]]


@attrs.frozen(eq=False)
class DesignTask:
    case: int
    items: list[tuple[Place, float, int]]  # with the SNR in dB and the geometry

    def run(self, case: Case) -> Iterator[Designed]:
        return (case.designed(place.scheme, snr_db, where) for place, snr_db, where in self.items)


class Unit(NamedTuple):
    """One block of one geometry."""

    jobs: list[Job]
    geometry: int
    block: int
    frames: int
    traced: int


@attrs.frozen(eq=False)
class BlockTask:
    case: int
    places: list[Place]
    units: list[Unit]
    remade: list[int] | None = None  # of units already summed: their numbers in the trace

    def run(self, case: Case) -> Iterator[list[Outcome]]:
        return (list(case.simulate(*unit)) for unit in self.units)


class Planner:
    """Hands out what the plan's curves still lack, in the order in which it must be merged.

    The points of a batch share their draws. They advance block by block through all geometries
    in turn, so that a stopping rule always sees equal frames in each.

    Args:
        missing: where traces are kept, which of their blocks have to be made again.
    """

    def __init__(self, plan: Plan, missing: Missing | None) -> None:
        self._plan = plan
        self._missing = missing
        self._design_seconds: dict[int, float] = {}  # by scheme
        self._block_seconds: dict[Place, float] = {}  # by a batch's first point
        self._frame_bytes = [max(map(bytes_per_frame, case.setups)) for case in plan.cases]
        self._batches = [
            (case, batch)
            for case in range(len(plan.cases))
            for level in self._by_progress(case)
            for batch in self._batched(case, level)
        ]

    def tasks(self) -> Iterator[DesignTask | BlockTask | None]:
        """None means that nothing can start until a task under way has been merged."""
        yield from self._lost_traces()
        designs = self._designs()
        for case, batch in self._batches:
            for task in self._blocks(case, batch):
                yield task or next(designs, None)

    def record(self, task: DesignTask | BlockTask, seconds: list[float]) -> None:
        """Learn from the time that each of a task's items took."""
        if isinstance(task, DesignTask):
            for (place, _, _), each in zip(task.items, seconds, strict=True):
                self._design_seconds[place.scheme] = each
        else:
            self._block_seconds[task.places[0]] = sum(seconds) / len(seconds)

    def _by_progress(self, case: int) -> Iterable[list[Place]]:
        """The unfinished points, with those together that have equally many blocks behind them."""
        levels = defaultdict(list)
        for place in self._plan.places(case):
            curve = self._plan.curves[place.curve]
            if not curve.stopped[place.snr]:
                levels[int(blocks_done(curve, place.snr).sum())].append(place)
        return levels.values()

    def _batched(self, case: int, places: list[Place]) -> list[list[Place]]:
        setups = self._plan.cases[case].setups
        traced = min(self._quota(0, setups[0]), block_size(setups[0]))
        size = 2 * TASK_BYTES // max(1, traced * self._frame_bytes[case])
        size = min(max(size, 1), BATCH_POINTS)
        return [places[start : start + size] for start in range(0, len(places), size)]

    def _quota(self, geometry: int, setup: CurveSpec) -> int:
        quota = self._plan.settings.traced(geometry, setup.geometries, setup.code_symbols)
        return quota if self._missing else 0

    def _designs(self) -> Iterator[DesignTask]:
        curves, snr_db = self._plan.curves, self._plan.settings.snr_db
        for case, batch in self._batches:
            items, load = [], 0.0
            for geometry in range(self._plan.cases[case].setups[0].geometries):
                for place in batch:
                    if not curves[place.curve].designed[place.snr, geometry]:
                        items.append((place, snr_db[place.snr], geometry))
                        load += self._design_seconds.get(place.scheme, TASK_SECONDS)
                    if load >= TASK_SECONDS:
                        yield DesignTask(case, items)
                        items, load = [], 0.0
            if items:
                yield DesignTask(case, items)

    def _blocks(self, case: int, batch: list[Place]) -> Iterator[BlockTask | None]:
        curves, setup = self._plan.curves, self._plan.cases[case].setups[0]
        size = block_size(setup)
        total = -(-self._plan.settings.frames // size) * setup.geometries
        position = int(blocks_done(curves[batch[0].curve], batch[0].snr).sum())
        while live := [place for place in batch if not curves[place.curve].stopped[place.snr]]:
            if position == total:
                return
            units = self._units(case, live, range(position, total))
            position += len(units)
            yield BlockTask(case, live, units) if units else None

    def _lost_traces(self) -> Iterator[BlockTask]:
        """The traced blocks whose sums are in the curves, but whose frames are not stored."""
        if self._missing is None:
            return
        trace_of = traced_blocks(self._plan.settings)
        for case in range(len(self._plan.cases)):
            alike = defaultdict(list)
            for place in self._plan.places(case):
                curve = self._plan.curves[place.curve]
                if curve.frames[place.snr].any():
                    trace = trace_of(curve, place.snr)
                    if numbers := self._missing((place.curve, place.snr), len(trace)):
                        block, geometry, _ = trace[list(numbers)].T
                        indices = block * curve.setup.geometries + geometry
                        alike[numbers, tuple(indices.tolist())].append(place)
            for (numbers, wanted), places in alike.items():
                for batch in self._batched(case, places):
                    yield from self._remade(case, batch, numbers, wanted)

    def _remade(
        self, case: int, places: list[Place], numbers: tuple[int, ...], indices: tuple[int, ...]
    ) -> Iterator[BlockTask]:
        done = 0
        while units := self._units(case, places, indices[done:]):
            yield BlockTask(case, places, units, list(numbers[done : done + len(units)]))
            done += len(units)

    def _units(self, case: int, places: list[Place], indices: Sequence[int]) -> list[Unit]:
        """As many of the leading units as fill a task, and have their designs."""
        frame_bytes = self._frame_bytes[case]
        count = math.ceil(TASK_SECONDS / self._block_seconds.get(places[0], TASK_SECONDS))
        units: list[Unit] = []
        load = 0
        for index in indices[:count]:
            if load >= TASK_BYTES or not (unit := self._unit(places, index)):
                break
            units.append(unit)
            load += unit.traced * len(places) * frame_bytes
        return units

    def _unit(self, places: list[Place], index: int) -> Unit | None:
        """The unit at an index, or None while its designs are missing."""
        curves, settings = self._plan.curves, self._plan.settings
        setup = curves[places[0].curve].setup
        block, geometry = divmod(index, setup.geometries)
        if not all(curves[place.curve].designed[place.snr, geometry] for place in places):
            return None
        jobs = [
            Job(
                scheme,
                settings.snr_db[snr],
                curves[curve].design(snr, geometry),
                curves[curve].mcs[snr, geometry],
                bool(curves[curve].scrambled[snr, geometry]),
            )
            for curve, scheme, snr in places
        ]
        start = block * block_size(setup)
        frames = min(block_size(setup), settings.frames - start)
        traced = min(max(self._quota(geometry, setup) - start, 0), frames)
        return Unit(jobs, geometry, block, frames, traced)
