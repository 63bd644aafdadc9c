"""Carrying out a plan: in memory, or into a file that may hold earlier work."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs

from misolink.engine.describe import differences, versions
from misolink.engine.plan import Plan
from misolink.engine.pools import pool
from misolink.engine.runner import execute
from misolink.errors import InputError
from misolink.runs.loading import load
from misolink.runs.results import Results
from misolink.storage.journal import Journal, journal
from misolink.storage.reading import Stored, started_points


@attrs.frozen
class Output:
    """Where a run is stored, and what becomes of one that is there already."""

    path: str | os.PathLike[str] | None
    force: bool = False
    resume: bool = False
    extend: bool = False


def carry_out(
    planned: Callable[[int], Plan],
    seed: int,
    *,
    seed_was_drawn: bool,
    output: Output,
    workers: int,
    scheduler: Any,
    progress: bool,
) -> Results:
    """Run the plan of a seed. A seed that was drawn gives way to that of earlier work."""
    if output.resume and (output.force or output.path is None):
        raise InputError("resume needs an output file, and does not go with force")
    plan = planned(seed)
    scenario = plan.scenario  # before the run can change a component's attributes
    with pool(workers, scheduler) as workforce:
        if output.path is None:
            execute(plan, workforce, None, progress)
            return Results(started_points(plan.curves), scenario, versions())
        path = Path(output.path).expanduser()
        with journal(path, resume=output.resume, force=output.force) as log:
            earlier = log.earlier() if output.resume else None
            if earlier is not None and seed_was_drawn:
                plan = planned(earlier.scenario["seed"])
            if _begin(log, plan, earlier):
                execute(plan, workforce, log, progress)
                log.finish()
    return load(path)


def _begin(log: Journal, plan: Plan, earlier: Stored | None) -> bool:
    """Prepare the output and take over earlier work. False if that work is already whole."""
    if earlier is not None:
        changes = list(differences(earlier.scenario, plan.scenario))
        if unfinished := log.folder.state.exists():
            changes += differences(earlier.versions, versions(), "versions")
        if changes:
            raise InputError(
                f"cannot resume {log.out} under a changed scenario: {'; '.join(changes[:4])}"
            )
        if not unfinished:
            return False
        for index, curve in earlier.curves.items():
            plan.curves[index] = curve
    log.describe(plan.scenario, versions(), plan.curves)
    log.begin(plan.covariances(), plan.trace_bytes(), earlier.parts if earlier else None)
    return True
