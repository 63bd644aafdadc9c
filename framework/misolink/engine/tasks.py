"""Cutting a run into tasks. Their size follows the clock, and has no effect on any result."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import attrs

from misolink.engine.case import Case, Designed, Job, Outcome, block_size
from misolink.engine.plan import Place, Plan
from misolink.storage.blocks import bytes_per_frame

TASK_SECONDS = 0.25
TASK_BYTES = 12_000_000  # of traces
BATCH_POINTS = 48


@attrs.frozen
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


@attrs.frozen
class BlockTask:
    case: int
    places: list[Place]
    units: list[Unit]

    def run(self, case: Case) -> Iterator[list[Outcome]]:
        return (list(case.simulate(*unit)) for unit in self.units)


class Planner:
    """Hands out what the plan's curves still lack, in the order in which it must be merged.

    The points of a batch share their draws. They advance block by block through all geometries
    in turn, so that a stopping rule always sees equal frames in each.
    """

    def __init__(self, plan: Plan, tracing: bool) -> None:
        self._plan = plan
        self._tracing = tracing
        self._design_seconds: dict[int, float] = {}  # by scheme
        self._block_seconds: dict[Place, float] = {}  # by a batch's first point
        self._batches = [(c, batch) for c in range(len(plan.cases)) for batch in self._batched(c)]

    def tasks(self) -> Iterator[DesignTask | BlockTask | None]:
        """None means that nothing can start until a task under way has been merged."""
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

    def _batched(self, case: int) -> list[list[Place]]:
        setups, places = self._plan.cases[case].setups, self._plan.places(case)
        traced = min(self._quota(0, setups[0].geometries), block_size(setups[0]))
        size = 2 * TASK_BYTES // max(1, traced * max(map(bytes_per_frame, setups)))
        size = min(max(size, 1), BATCH_POINTS)
        return [places[start : start + size] for start in range(0, len(places), size)]

    def _quota(self, geometry: int, geometries: int) -> int:
        return self._plan.settings.traced(geometry, geometries) if self._tracing else 0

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
        frame_bytes = max(map(bytes_per_frame, self._plan.cases[case].setups))
        position = None
        while live := [place for place in batch if not curves[place.curve].stopped[place.snr]]:
            if position is None:
                position = int((-(-curves[live[0].curve].frames[live[0].snr] // size)).sum())
            if position == total:
                return
            units: list[Unit] = []
            load = 0
            count = math.ceil(TASK_SECONDS / self._block_seconds.get(live[0], TASK_SECONDS))
            for index in range(position, min(total, position + count)):
                if load >= TASK_BYTES or not (unit := self._unit(live, index)):
                    break
                units.append(unit)
                load += unit.traced * len(live) * frame_bytes
            position += len(units)
            yield BlockTask(case, live, units) if units else None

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
            )
            for curve, scheme, snr in places
        ]
        start = block * block_size(setup)
        frames = min(block_size(setup), settings.frames - start)
        traced = min(max(self._quota(geometry, setup.geometries) - start, 0), frames)
        return Unit(jobs, geometry, block, frames, traced)
