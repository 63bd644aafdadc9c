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
    """The output file of a run, if any, and what to do with a run that is already stored there."""

    path: str | os.PathLike[str] | None
    force: bool = False
    resume: bool = False
    extend: bool = False

    def __attrs_post_init__(self) -> None:
        if self.builds_on and (self.force or self.path is None):
            raise InputError(f"{self.verb} needs an output file, and does not go with force")

    @property
    def builds_on(self) -> bool:
        """Whether the run continues from stored work, by resuming or extending it."""
        return self.resume or self.extend

    @property
    def verb(self) -> str:
        """The word for what was asked for, "extend" or "resume", as error messages use it."""
        return "extend" if self.extend else "resume"


def run_plan(
    make_plan: Callable[[int], Plan],
    seed: int,
    *,
    seed_was_drawn: bool,
    output: Output,
    workers: int,
    scheduler: object,
    progress: bool,
) -> Results:
    """Plan a run and carry it out, in memory or into the output file.

    Args:
        make_plan: builds the plan for a given seed.
        seed_was_drawn: whether the user gave no seed. A run that is resumed or extended then uses
            its stored seed in place of `seed`.
    """
    plan = make_plan(seed)
    scenario = plan.scenario  # before the run can change a component's attributes
    with pool(workers, scheduler) as executor:
        if output.path is None:
            execute(plan, executor, None, progress)
            return Results(started_points(plan.curves), scenario, versions())
        path = Path(output.path).expanduser()
        warn_if_misnamed(path)
        check_file_footprint([curve.setup for curve in plan.curves], plan.settings)
        with journal(path, overwrite=output.builds_on or output.force) as checkpointer:
            earlier = checkpointer.earlier() if output.builds_on else None
            if earlier is not None and seed_was_drawn:
                del plan  # so that two plans need not fit in memory
                plan = make_plan(earlier.scenario["seed"])
            if _begin(checkpointer, plan, earlier, output):
                _complete(checkpointer, plan, executor, progress)
    del plan, checkpointer, earlier  # loading makes a second copy of their arrays
    return load(path)


def _begin(
    checkpointer: Checkpointer, plan: Plan, earlier: RunState | None, output: Output
) -> bool:
    """Prepare the output, resume or extend any `earlier` run, and tell whether work remains."""
    recipes = extension.recipes(plan)
    record = Record(
        plan.scenario, versions(), plan.curves, recipes, rewinds={}, summarize=plan.summaries.update
    )
    checkpointer.attach(record, plan.covariances(), plan.trace_bytes())
    if earlier is None:
        if output.extend and not output.resume:
            raise InputError(
                f"there is no run in {checkpointer.out} to extend; "
                f"start one without {flag('extend')}"
            )
        checkpointer.begin({})
        return True
    if earlier.selection:
        raise InputError(
            f"cannot {output.verb} {checkpointer.out}: it holds saved points, not a run; "
            "use the file that the run wrote"
        )
    unfinished = checkpointer.folder.state.exists()
    changes = "; ".join(list(differences(earlier.scenario, plan.scenario))[:4])
    if changes and (unfinished or not output.extend):
        raise InputError(_changed_scenario_message(checkpointer, output, changes, unfinished))
    if unfinished or output.extend:
        _check_code(checkpointer, earlier, output)
    if unfinished:
        for index, curve in earlier.curves.items():
            plan.curves[index] = curve
        _, rewinds = read_growth(checkpointer.folder.state)
        record.rewinds.update(rewinds)
        checkpointer.carry_on(earlier.parts)
    elif changes:
        checkpointer.begin(extension.take_over(checkpointer.out, earlier, plan, record))
    return unfinished or bool(changes)


def _complete(checkpointer: Checkpointer, plan: Plan, executor: Pool, progress: bool) -> None:
    """Run the plan's remaining tasks, and write the finished file."""
    execute(plan, executor, checkpointer, progress)
    try:
        checkpointer.finish()
    except DamagedFileError:  # a part was damaged while the run went on
        checkpointer.repair()
        execute(plan, executor, checkpointer, progress)
        checkpointer.finish()


def _changed_scenario_message(
    checkpointer: Checkpointer, output: Output, changes: str, unfinished: bool
) -> str:
    """Compose the error for a stored run whose scenario differs from the one that is given."""
    if not unfinished:
        way_out = f"If it has only grown, use {flag('extend')}"
    elif checkpointer.out.exists():
        way_out = (
            f"Finish the run in {checkpointer.folder.path} with its own scenario, or delete that "
            f"folder to return to {checkpointer.out}"
        )
    else:
        way_out = f"Finish the run with its own scenario first, or start again with {flag('force')}"
    return f"cannot {output.verb} {checkpointer.out} under a changed scenario: {changes}. {way_out}"


def _check_code(checkpointer: Checkpointer, earlier: RunState, output: Output) -> None:
    """Refuse to build on a run that other versions of the software made."""
    changes = "; ".join(differences(earlier.versions, versions(), "versions"))
    if changes:
        raise InputError(
            f"cannot {output.verb} {checkpointer.out}, because other code made it: {changes}. "
            "The file would mix two versions. Install the earlier one, or start again with "
            f"{flag('force')}"
        )
