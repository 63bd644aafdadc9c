"""Running a plan's tasks, and merging their results in order."""

from collections import deque

from misolink.engine.case import Outcome, block_size
from misolink.engine.parallel.pools import Pool
from misolink.engine.parallel.worker import Pending
from misolink.engine.plan import Place, Plan
from misolink.engine.progress import Progress
from misolink.engine.stopping import reason_to_stop
from misolink.engine.tasks import BlockTask, DesignTask, Planner, Unit
from misolink.errors import warn
from misolink.io.runfile.journal import Checkpointer
from misolink.results.point import Point

POLL_SECONDS = 0.25

UnderWay = deque[tuple[DesignTask | BlockTask, Pending]]


def execute(plan: Plan, pool: Pool, journal: Checkpointer | None, progress: bool) -> None:
    """Fill the plan's curves. The journal is saved between tasks only, when all is consistent."""
    planner = Planner(plan, None if journal is None else journal.parts.missing)
    tasks = planner.tasks()
    under_way: UnderWay = deque()
    warned: set[str] = set()
    with Progress(plan, progress) as bar:
        while True:
            window = pool.window()
            while len(under_way) < window and (task := next(tasks, None)):
                under_way.append((task, pool.submit(plan.cases[task.case], task)))
            if not under_way:
                return
            for task, pending in _finished(under_way):
                results, seconds = pending.result()
                planner.record(task, seconds)
                if isinstance(task, DesignTask):
                    for (place, _, geometry), designed in zip(task.items, results, strict=True):
                        plan.curves[place.curve].set_design(place.snr, geometry, designed)
                        for text in designed.warnings:
                            if text not in warned:
                                warned.add(text)
                                warn(text)
                    bar.advance(designs=len(results))
                else:
                    bar.advance(frames=_merge_blocks(plan, journal, task, results))
                if journal is not None:
                    journal.save_if_due()


def _finished(under_way: UnderWay) -> list[tuple[DesignTask | BlockTask, Pending]]:
    """Take out the oldest task if it ends soon, or else the designs that have overtaken it."""
    if under_way[0][1].done(POLL_SECONDS):
        return [under_way.popleft()]
    ahead = [each for each in under_way if isinstance(each[0], DesignTask) and each[1].done(0)]
    for each in ahead:
        under_way.remove(each)
    return ahead


def _merge_blocks(
    plan: Plan, journal: Checkpointer | None, task: BlockTask, results: list[list[Outcome]]
) -> int:
    """Take a task's blocks in, and return by how many frames the run has advanced."""
    frames = 0
    for index, (unit, outcomes) in enumerate(zip(task.units, results, strict=True)):
        for place, outcome in zip(task.places, outcomes, strict=True):
            if task.remade is None:
                frames += _merge(plan, journal, place, unit, outcome)
            elif journal is not None and outcome.trace is not None:
                journal.parts.add((place.curve, place.snr), outcome.trace, task.remade[index])
    if task.case:
        plan.cases[task.case - 1].release()
    return frames


def _merge(
    plan: Plan, journal: Checkpointer | None, place: Place, unit: Unit, outcome: Outcome
) -> int:
    curve = plan.curves[place.curve]
    if curve.stopped[place.snr]:  # a worker ran ahead of the stopping rule
        return 0
    if journal is not None and unit.block and unit.frames < block_size(curve.setup):
        journal.before_short_block(place.curve, place.snr, unit.geometry)
    curve.add(place.snr, unit.geometry, outcome.tally)
    if journal is not None and outcome.trace is not None:
        journal.parts.add((place.curve, place.snr), outcome.trace)
    if unit.geometry == curve.setup.geometries - 1:
        point = Point(curve, place.snr)
        if reason := reason_to_stop(plan, point):
            plan.summaries.finish(place.curve, place.snr)
            curve.stopped[place.snr] = reason
            return unit.frames + (plan.settings.frames - point.frames) * curve.setup.geometries
    return unit.frames
