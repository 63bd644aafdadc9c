"""Running a plan's tasks, and merging their results in order."""

import sys
from collections import deque
from collections.abc import Callable
from typing import Any

from misolink.engine.case import Outcome
from misolink.engine.plan import Place, Plan
from misolink.engine.pools import Pool, Timed
from misolink.engine.stopping import reason_to_stop
from misolink.engine.tasks import BlockTask, DesignTask, Planner, Unit
from misolink.results.point import Point
from misolink.storage.journal import Journal


def execute(plan: Plan, pool: Pool, journal: Journal | None, progress: bool) -> None:
    """Fill the plan's curves. The journal is saved between tasks only, when all is consistent."""
    planner = Planner(plan, tracing=journal is not None)
    tasks = planner.tasks()
    under_way: deque[tuple[DesignTask | BlockTask, Callable[[], Timed]]] = deque()
    with _progress_bar(plan, progress) as bar:
        while True:
            while len(under_way) < pool.window and (task := next(tasks, None)):
                under_way.append((task, pool.submit(plan.cases[task.case], task)))
            if not under_way:
                return
            task, wait = under_way.popleft()
            result, seconds = wait()
            planner.record(task, seconds)
            if isinstance(task, DesignTask):
                for (place, _, geometry), designed in zip(task.items, result, strict=True):
                    plan.curves[place.curve].set_design(place.snr, geometry, *designed)
                bar.update(0)
            else:
                for unit, outcomes in zip(task.units, result, strict=True):
                    for place, outcome in zip(task.places, outcomes, strict=True):
                        bar.update(_merge(plan, journal, place, unit, outcome))
                if task.case:
                    plan.cases[task.case - 1].release()
            if journal is not None:
                journal.save_if_due()


def _merge(plan: Plan, journal: Journal | None, place: Place, unit: Unit, outcome: Outcome) -> int:
    """Add one block to its point, and return by how many frames the run has advanced."""
    curve = plan.curves[place.curve]
    if curve.stopped[place.snr]:  # a worker ran ahead of the stopping rule
        return 0
    curve.add(place.snr, unit.geometry, outcome.tally)
    if journal is not None and outcome.trace is not None:
        journal.add(place.curve, place.snr, outcome.trace)
    if unit.geometry == curve.setup.geometries - 1:
        point = Point(curve, place.snr)
        if reason := reason_to_stop(plan, point):
            curve.stopped[place.snr] = reason
            return unit.frames + (plan.settings.frames - point.frames) * curve.setup.geometries
    return unit.frames


def _progress_bar(plan: Plan, shown: bool) -> Any:
    from tqdm import tqdm

    total = done = 0
    for curve in plan.curves:
        each = plan.settings.frames * curve.setup.geometries
        total += each * len(curve.snr_db)
        done += sum(
            each if end else int(n.sum())
            for end, n in zip(curve.stopped, curve.frames, strict=True)
        )
    live = sys.stderr.isatty() or "ipykernel" in sys.modules  # a log file gets few lines
    return tqdm(
        total=total,
        initial=done,
        unit=" frames",
        unit_scale=True,
        delay=1 if live else 5,
        mininterval=0.2 if live else 5,
        miniters=0,
        leave=not live,
        disable=not shown,
    )
