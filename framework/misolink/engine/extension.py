"""Taking a finished run's work over into the plan of a larger scenario."""

from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.engine.blocks import traced_blocks
from misolink.engine.case import Case, block_size
from misolink.engine.describe import describe, differences
from misolink.engine.identity import digest
from misolink.engine.plan import Plan
from misolink.engine.stopping import reason_to_stop
from misolink.errors import InputError
from misolink.io.runfile.reading import RunState, read_growth
from misolink.io.runfile.record import Record, Rewind
from misolink.io.runfile.segments import Segment, TraceKey, segments_in
from misolink.metrics.curve import STORED, SUMMED, Curve
from misolink.parsing import exact_text
from misolink.results.point import Point

# Whether a value asks for at least as much as another. No rule at all asks for the most.
AT_LEAST: dict[str, Callable[[Any, Any], bool]] = {
    "frames": lambda new, old: new >= old,
    "trace_frames": lambda new, old: new == "all" or (old != "all" and new >= old),
    "until_errors": lambda new, old: new is None or (old is not None and new >= old),
    "until_ci": lambda new, old: new is None or (old is not None and new <= old),
}
MATCHED_BY_POINT = ("snr_db", "scheme", "sweep", "sweep_order")


def recipes(plan: Plan) -> list[int]:
    """For each curve, a digest of its channel, scheme and setup, with the swept values put in.

    Labels and places are left out, since they change when schemes or swept values are added.
    """
    shared = [field.name for field in attrs.fields(Case) if field.init]
    left_out = ("schemes", "parts", "setups", "run_size")  # the size is what an extension changes
    shared = [name for name in shared if name not in left_out]
    digests: dict[int, int] = {}  # by id, as many cases hold the same recording or scheme

    def of(component: object) -> int:
        if id(component) not in digests:
            digests[id(component)] = digest(_without(describe(component), "label"))
        return digests[id(component)]

    found = []
    for case in plan.cases:
        common = [of(getattr(case, name)) for name in shared]
        for scheme, parts, setup in zip(case.schemes, case.parts, case.setups, strict=True):
            settled = _without(attrs.asdict(setup), "scheme", "sweep", "case")
            found.append(digest([common, of(scheme), [of(part) for part in parts], settled]))
    return found


def take_over(path: Path, earlier: RunState, plan: Plan, record: Record) -> dict[TraceKey, Segment]:
    """Fill the record with all that a fresh run would repeat. Return the traces' usable starts."""
    old_recipes, old_rewinds = read_growth(path)
    causes = [*_reduced(earlier.scenario, plan.scenario)]
    causes = causes or [*_dropped(earlier, old_recipes, plan, record.recipes)]
    if causes:
        raise InputError(
            f"cannot extend {path}, as this is not a larger scenario: {'; '.join(causes[:4])}. "
            "A run can gain SNRs, schemes, sweep values and frames; for other changes, name a "
            "new output"
        )
    source_of = {recipe: index for index, recipe in enumerate(old_recipes)}
    old_snr = {snr_db: index for index, snr_db in enumerate(earlier.scenario["snr_db"])}
    before = attrs.evolve(plan.settings, **{key: earlier.scenario[key] for key in AT_LEAST})
    old_trace, new_trace = traced_blocks(before), traced_blocks(plan.settings)
    stored, traces = segments_in(path), {}
    for index, (curve, recipe) in enumerate(zip(record.curves, record.recipes, strict=True)):
        for snr, snr_db in enumerate(plan.settings.snr_db):
            if recipe not in source_of or snr_db not in old_snr:
                continue
            source, row = source_of[recipe], old_snr[snr_db]
            old = earlier.curves[source]
            for name in STORED:
                getattr(curve, name)[snr] = getattr(old, name)[row]
            if Point(curve, snr).frames % block_size(curve.setup):
                sums = {name: kept[row] for name, kept in old_rewinds.get(source, {}).items()}
                if plan.settings.frames > before.frames:
                    _undo_short_block(curve, snr, sums)
                elif sums:
                    _keep_rewind(record, index, snr, sums)
            point = Point(curve, snr)
            curve.stopped[snr] = reason_to_stop(plan, point) if point.frames else ""
            alike = _common_start(old_trace(old, row), new_trace(curve, snr))
            if alike and (source, row) in stored:
                traces[index, snr] = stored[source, row]._replace(blocks=alike)
    return traces


def _undo_short_block(curve: Curve, snr: int, sums: Rewind) -> None:
    for name in SUMMED:
        getattr(curve, name)[snr] = sums.get(name, 0)  # nothing comes before a first block


def _keep_rewind(record: Record, curve: int, snr: int, sums: Rewind) -> None:
    for name, values in record.rewind(curve).items():
        values[snr] = sums[name]


def _common_start(old: Array, new: Array) -> int:
    """How many leading rows two tables share."""
    rows = min(len(old), len(new))
    return int(np.cumprod((old[:rows] == new[:rows]).all(axis=1)).sum())


def _reduced(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    """The settings that have changed, other than by asking for more."""
    free = [*MATCHED_BY_POINT, *(key for key in AT_LEAST if AT_LEAST[key](new[key], old[key]))]
    yield from differences(_without(old, *free), _without(new, *free))
    if lacking := [exact_text(snr) for snr in old["snr_db"] if snr not in new["snr_db"]]:
        yield f"snr_db has lost {', '.join(lacking)}"


def _dropped(earlier: RunState, old: list[int], plan: Plan, new: list[int]) -> Iterator[str]:
    """The causes for which curves of the old run are not in the new one."""
    left, lost = Counter(new), []
    for index, recipe in enumerate(old):
        left[recipe] -= 1
        if left[recipe] < 0:
            lost.append(earlier.curves[index].setup)
    if not lost:
        return
    schemes = plan.scenario["scheme"]
    unlabelled = [_without(scheme, "label") for scheme in schemes]
    for scheme in earlier.scenario["scheme"]:
        if _without(scheme, "label") not in unlabelled:
            namesakes = [each for each in schemes if each["label"] == scheme["label"]]
            if namesakes:
                yield from differences(scheme, namesakes[0], scheme["label"])
            else:
                yield f"the scheme {scheme['label']} is missing or has changed"
            return
    for setup in lost:
        swept = "".join(f", {key} = {exact_text(value)}" for key, value in setup.sweep.items())
        yield f"it no longer runs {setup.scheme}{swept}"


def _without(described: object, *keys: str) -> Any:
    if not isinstance(described, dict):
        return described
    return {key: value for key, value in described.items() if key not in keys}
