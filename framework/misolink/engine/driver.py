"""Carrying out a plan: in memory, or into a file that may hold earlier work."""

import os
from collections.abc import Callable
from pathlib import Path

import attrs

from misolink.engine import extension
from misolink.engine.describe import differences
from misolink.engine.footprint import check_file_footprint
from misolink.engine.identity import versions
from misolink.engine.parallel.pools import Pool, pool
from misolink.engine.plan import Plan
from misolink.engine.runner import execute
from misolink.errors import InputError, flag
from misolink.io.disk import warn_if_misnamed
from misolink.io.runfile.hdf5 import DamagedFileError
from misolink.io.runfile.journal import Checkpointer, journal
from misolink.io.runfile.reading import RunState, read_growth
from misolink.io.runfile.record import Record
from misolink.results.loading import load
from misolink.results.results import Results
from misolink.results.run import started_points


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


def run_plan(
    planned: Callable[[int], Plan],
    seed: int,
    *,
    seed_was_drawn: bool,
    output: Output,
    workers: int,
    scheduler: object,
    progress: bool,
) -> Results:
    """Run the plan of a seed. A seed that was drawn gives way to that of earlier work."""
    plan = planned(seed)
    scenario = plan.scenario  # before the run can change a component's attributes
    with pool(workers, scheduler) as executor:
        if output.path is None:
            execute(plan, executor, None, progress)
            return Results(started_points(plan.curves), scenario, versions())
        path = Path(output.path).expanduser()
        warn_if_misnamed(path)
        check_file_footprint([curve.setup for curve in plan.curves], plan.settings)
        with journal(path, overwrite=output.builds_on or output.force) as log:
            earlier = log.earlier() if output.builds_on else None
            if earlier is not None and seed_was_drawn:
                del plan  # so that two plans need not fit in memory
                plan = planned(earlier.scenario["seed"])
            if _begin(log, plan, earlier, output):
                _complete(log, plan, executor, progress)
    del plan, log, earlier  # loading makes a second copy of their arrays
    return load(path)


def _begin(log: Checkpointer, plan: Plan, earlier: RunState | None, output: Output) -> bool:
    """Prepare the output and take over earlier work. False if that work is already whole."""
    recipes = extension.recipes(plan)
    record = Record(plan.scenario, versions(), plan.curves, recipes, {}, plan.summaries.update)
    log.attach(record, plan.covariances(), plan.trace_bytes())
    if earlier is None:
        if output.extend and not output.resume:
            raise InputError(
                f"there is no run in {log.out} to extend; start one without {flag('extend')}"
            )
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
        log.begin(extension.take_over(log.out, earlier, plan, record))
    return unfinished or bool(changes)


def _complete(log: Checkpointer, plan: Plan, executor: Pool, progress: bool) -> None:
    execute(plan, executor, log, progress)
    try:
        log.finish()
    except DamagedFileError:  # a part was damaged while the run went on
        log.repair()
        execute(plan, executor, log, progress)
        log.finish()


def _changed(log: Checkpointer, output: Output, changes: str, unfinished: bool) -> str:
    if not unfinished:
        way_out = f"If it has only grown, use {flag('extend')}"
    elif log.out.exists():
        way_out = (
            f"Finish the run in {log.folder.path} with its own scenario, or delete that folder "
            f"to return to {log.out}"
        )
    else:
        way_out = f"Finish the run with its own scenario first, or start again with {flag('force')}"
    return f"cannot {output.verb} {log.out} under a changed scenario: {changes}. {way_out}"


def _check_code(log: Checkpointer, earlier: RunState, output: Output) -> None:
    if changes := "; ".join(differences(earlier.versions, versions(), "versions")):
        raise InputError(
            f"cannot {output.verb} {log.out}, because other code made it: {changes}. The file "
            f"would mix two versions. Install the earlier one, or start again with {flag('force')}"
        )
