"""Running a plan's tasks, and merging their results in order."""

from collections import deque

from misolink.engine.blocks import Outcome, block_size
from misolink.engine.parallel.pools import Pool
from misolink.engine.parallel.worker import Pending
from misolink.engine.plan import Place, Plan
from misolink.engine.progress import Progress
from misolink.engine.tasks import BlockItem, BlockTask, DesignTask, Planner
from misolink.errors import warn
from misolink.io.runfile.journal import Checkpointer
from misolink.metrics.curve import Designed
from misolink.results.point import Point

POLL_SECONDS = 0.25

# The tasks that have been submitted and not yet merged, oldest first.
UnderWay = deque[tuple[DesignTask | BlockTask, Pending]]


def execute(plan: Plan, pool: Pool, journal: Checkpointer | None, progress: bool) -> None:
    """Run all the tasks that a plan still needs, and merge their results into its curves.

    The journal is saved only between tasks, when the curves and the traces agree.
    """
    planner = Planner(plan, None if journal is None else journal.parts.missing)
    tasks = planner.tasks()
    under_way: UnderWay = deque()
    warned: set[str] = set()
    with Progress(plan, progress) as bar:
        while True:
            window = pool.window()
            while len(under_way) < window:
                task = next(tasks, None)
                if task is None:
                    break
                under_way.append((task, pool.submit(plan.cases[task.case], task)))
            if not under_way:
                return
            for task, pending in _take_finished(under_way):
                results, seconds = pending.result()
                planner.record(task, seconds)
                if isinstance(task, DesignTask):
                    _merge_designs(plan, task, results, warned)
                    bar.advance(designs=len(results))
                else:
                    frames = _merge_blocks(plan, journal, task, results)
                    bar.advance(frames=frames)
                if journal is not None:
                    journal.save_if_due()


def _take_finished(under_way: UnderWay) -> list[tuple[DesignTask | BlockTask, Pending]]:
    """Remove and return the oldest task if it ends soon, or else any finished design tasks.

    Blocks must be merged in order, but designs may overtake older tasks.
    """
    _, oldest = under_way[0]
    if oldest.done(POLL_SECONDS):
        return [under_way.popleft()]
    finished: list[tuple[DesignTask | BlockTask, Pending]] = []
    for task, pending in under_way:
        if isinstance(task, DesignTask) and pending.done(0):
            finished.append((task, pending))
    for entry in finished:
        under_way.remove(entry)
    return finished


def _merge_designs(plan: Plan, task: DesignTask, results: list[Designed], warned: set[str]) -> None:
    """Store a task's designs in the curves, and issue their warnings unless already `warned`."""
    for (place, _, geometry), designed in zip(task.items, results, strict=True):
        plan.curves[place.curve].set_design(place.snr, geometry, designed)
        for text in designed.warnings:
            if text not in warned:
                warned.add(text)
                warn(text)


def _merge_blocks(
    plan: Plan, journal: Checkpointer | None, task: BlockTask, results: list[list[Outcome]]
) -> int:
    """Add a task's blocks to the curves and traces. Return the frames by which the run advanced."""
    frames = 0
    for index, (item, outcomes) in enumerate(zip(task.items, results, strict=True)):
        for place, outcome in zip(task.places, outcomes, strict=True):
            if task.lost_numbers is None:
                frames += _merge_outcome(plan, journal, place, item, outcome)
            elif journal is not None and outcome.trace is not None:
                journal.parts.add((place.curve, place.snr), outcome.trace, task.lost_numbers[index])
    if task.case:
        plan.cases[task.case - 1].release()
    return frames


def _merge_outcome(
    plan: Plan, journal: Checkpointer | None, place: Place, item: BlockItem, outcome: Outcome
) -> int:
    """Add one block to one point, and apply the stopping rule after the last geometry.

    Return the frames by which the run advanced, including those that stopping has made needless.
    """
    curve = plan.curves[place.curve]
    if curve.stopped[place.snr]:  # a worker ran ahead of the stopping rule
        return 0
    if journal is not None and item.block and item.frames < block_size(curve.setup):
        journal.before_short_block(place.curve, place.snr, item.geometry)
    curve.add(place.snr, item.geometry, outcome.sums)
    if journal is not None and outcome.trace is not None:
        journal.parts.add((place.curve, place.snr), outcome.trace)
    if item.geometry == curve.setup.geometries - 1:
        point = Point(curve, place.snr)
        reason = plan.settings.reason_to_stop(point)
        if reason:
            plan.summaries.finish(place.curve, place.snr)
            curve.stopped[place.snr] = reason
            return item.frames + (plan.settings.frames - point.frames) * curve.setup.geometries
    return item.frames
