"""Carrying out a plan: in memory, or into a file that may hold earlier work."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs

from misolink.engine import growing
from misolink.engine.describe import differences
from misolink.engine.identity import versions
from misolink.engine.plan import Plan
from misolink.engine.pools import Pool, pool
from misolink.engine.runner import execute
from misolink.errors import InputError
from misolink.runs.loading import load
from misolink.runs.results import Results
from misolink.storage.disk import warn_if_misnamed
from misolink.storage.hdf5 import DamagedFileError
from misolink.storage.journal import Journal, journal
from misolink.storage.reading import Stored, read_growth, started_points
from misolink.storage.writing import Record


@attrs.frozen
class Output:
    """Where a run is stored, and what becomes of one that is there already."""

    path: str | os.PathLike[str] | None
    force: bool = False
    resume: bool = False
    extend: bool = False

    def __attrs_post_init__(self) -> None:
        if self.builds_on and (self.force or self.path is None):
            raise InputError(f"{self.verb} needs an output file, and does not go with force")

    @property
    def builds_on(self) -> bool:
        return self.resume or self.extend

    @property
    def verb(self) -> str:
        return "extend" if self.extend else "resume"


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
    plan = planned(seed)
    scenario = plan.scenario  # before the run can change a component's attributes
    with pool(workers, scheduler) as workforce:
        if output.path is None:
            execute(plan, workforce, None, progress)
            return Results(started_points(plan.curves), scenario, versions())
        path = Path(output.path).expanduser()
        warn_if_misnamed(path)
        with journal(path, overwrite=output.builds_on or output.force) as log:
            earlier = log.earlier() if output.builds_on else None
            if earlier is not None and seed_was_drawn:
                plan = planned(earlier.scenario["seed"])
            if _begin(log, plan, earlier, output):
                _complete(log, plan, workforce, progress)
    return load(path)


def _begin(log: Journal, plan: Plan, earlier: Stored | None, output: Output) -> bool:
    """Prepare the output and take over earlier work. False if that work is already whole."""
    record = Record(plan.scenario, versions(), plan.curves, growing.recipes(plan), {})
    log.describe(record, plan.covariances, plan.trace_bytes())
    if earlier is None:
        if output.extend and not output.resume:
            raise InputError(f"there is no run in {log.out} to extend; start one without --extend")
        log.begin({})
        return True
    if earlier.selection:
        raise InputError(
            f"cannot {output.verb} {log.out}: it holds saved points, not a run; "
            "use the file that the run wrote"
        )
    unfinished = log.folder.state.exists()
    changes = "; ".join(list(differences(earlier.scenario, plan.scenario))[:4])
    if changes and (unfinished or not output.extend):
        raise InputError(_changed(log, output, changes, unfinished))
    if unfinished or output.extend:
        _check_code(log, earlier, output)
    if unfinished:
        for index, curve in earlier.curves.items():
            plan.curves[index] = curve
        record.rewinds.update(read_growth(log.folder.state)[1])
        log.carry_on(earlier.parts)
    elif changes:
        log.begin(growing.take_over(log.out, earlier, plan, record))
    return unfinished or bool(changes)


def _complete(log: Journal, plan: Plan, workforce: Pool, progress: bool) -> None:
    execute(plan, workforce, log, progress)
    try:
        log.finish()
    except DamagedFileError:  # a part was damaged while the run went on
        log.mend()
        execute(plan, workforce, log, progress)
        log.finish()


def _changed(log: Journal, output: Output, changes: str, unfinished: bool) -> str:
    if not unfinished:
        way_out = "If it has only grown, use --extend"
    elif log.out.exists():
        way_out = (
            f"Finish the run in {log.folder.path} with its own scenario, or delete that folder "
            f"to return to {log.out}"
        )
    else:
        way_out = "Finish the run with its own scenario first, or start anew with --force"
    return f"cannot {output.verb} {log.out} under a changed scenario: {changes}. {way_out}"


def _check_code(log: Journal, earlier: Stored, output: Output) -> None:
    if changes := "; ".join(differences(earlier.versions, versions(), "versions")):
        raise InputError(
            f"cannot {output.verb} {log.out}, which other code made: {changes}. Its numbers would "
            "be those of neither. Install what made it, or start anew with --force"
        )
