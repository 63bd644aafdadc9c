"""Extending a run: copying a finished run's results into the plan of a larger scenario."""

from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.engine.blocks import block_size
from misolink.engine.case import Case
from misolink.engine.describe import describe, differences
from misolink.engine.identity import digest
from misolink.engine.plan import Plan
from misolink.engine.tasks import TraceContents
from misolink.errors import InputError
from misolink.io.runfile.reading import RunState, read_growth
from misolink.io.runfile.record import Record, Rewind
from misolink.io.runfile.segments import Segment, TraceKey, segments_in
from misolink.metrics.curve import STORED, SUMMED, Curve
from misolink.parsing import exact_text
from misolink.results.point import Point

# For each setting that may grow, a test of whether its new value asks for at least as much work as
# its old one. Having no stopping rule asks for the most.
AT_LEAST: dict[str, Callable[[Any, Any], bool]] = {
    "frames": lambda new, old: new >= old,
    "trace_frames": lambda new, old: new == "all" or (old != "all" and new >= old),
    "until_errors": lambda new, old: new is None or (old is not None and new >= old),
    "until_ci": lambda new, old: new is None or (old is not None and new <= old),
}
# These settings may gain entries, so they are compared point by point and not as a whole.
MATCHED_BY_POINT = ("snr_db", "scheme", "sweep", "sweep_order")


def recipes(plan: Plan) -> list[int]:
    """Compute a hash, called the recipe, of the channel, scheme and settings of each curve.

    Curves with the same recipe have the same blocks, also in different runs. The hash covers the
    swept values. It leaves out labels and indices, which change as a scenario grows.
    """
    left_out = ("schemes", "parts", "setups", "run_size")  # the size is what an extension changes
    case_fields = [field.name for field in attrs.fields(Case) if field.init]
    shared_fields = [name for name in case_fields if name not in left_out]
    known: dict[int, int] = {}  # digests by id, as many cases hold the same recording or scheme

    def digest_of(component: object) -> int:
        if id(component) not in known:
            known[id(component)] = digest(_without(describe(component), "label"))
        return known[id(component)]

    curve_digests = []
    for case in plan.cases:
        case_digests = [digest_of(getattr(case, name)) for name in shared_fields]
        for scheme, parts, setup in zip(case.schemes, case.parts, case.setups, strict=True):
            scheme_digest = digest_of(scheme)
            part_digests = [digest_of(part) for part in parts]
            setup_fields = _without(attrs.asdict(setup), "scheme", "sweep", "case")
            curve_digests.append(digest([case_digests, scheme_digest, part_digests, setup_fields]))
    return curve_digests


def take_over(path: Path, earlier: RunState, plan: Plan, record: Record) -> dict[TraceKey, Segment]:
    """Copy into `record` all designs and sums of the run in `path` that the new plan would repeat.

    InputError is raised if the plan is not an enlargement of the `earlier` run.

    Returns:
        For each new trace, the segment of the old file that it begins with, if there is one.
    """
    old_recipes, old_rewinds = read_growth(path)
    causes = list(_changed_settings(earlier.scenario, plan.scenario))
    if not causes:
        causes = list(_dropped_curves(earlier, old_recipes, plan, record.recipes))
    if causes:
        raise InputError(
            f"cannot extend {path}, as this is not a larger scenario: {'; '.join(causes[:4])}. "
            "A run can gain SNRs, schemes, sweep values and frames; for other changes, name a "
            "new output"
        )
    old_indices = {recipe: index for index, recipe in enumerate(old_recipes)}
    old_snrs = {snr_db: index for index, snr_db in enumerate(earlier.scenario["snr_db"])}
    old_settings = attrs.evolve(plan.settings, **{key: earlier.scenario[key] for key in AT_LEAST})
    old_contents = TraceContents(old_settings)
    new_contents = TraceContents(plan.settings)
    old_segments = segments_in(path)
    traces = {}
    for index, (curve, recipe) in enumerate(zip(record.curves, record.recipes, strict=True)):
        for snr, snr_db in enumerate(plan.settings.snr_db):
            if recipe not in old_indices or snr_db not in old_snrs:
                continue
            old_index = old_indices[recipe]
            old_snr = old_snrs[snr_db]
            old_curve = earlier.curves[old_index]
            for name in STORED:
                getattr(curve, name)[snr] = getattr(old_curve, name)[old_snr]

            ends_in_short_block = Point(curve, snr).frames % block_size(curve.setup) != 0
            if ends_in_short_block:
                old_rewind = old_rewinds.get(old_index, {})
                sums = {name: values[old_snr] for name, values in old_rewind.items()}
                if plan.settings.frames > old_settings.frames:
                    _undo_short_block(curve, snr, sums)
                elif sums:
                    _keep_rewind(record, index, snr, sums)
            point = Point(curve, snr)
            curve.stopped[snr] = plan.settings.reason_to_stop(point) if point.frames else ""

            old_blocks = old_contents.blocks(old_curve, old_snr)
            reusable = _equal_leading_rows(old_blocks, new_contents.blocks(curve, snr))
            if reusable and (old_index, old_snr) in old_segments:
                traces[index, snr] = old_segments[old_index, old_snr]._replace(blocks=reusable)
    return traces


def _undo_short_block(curve: Curve, snr: int, sums: Rewind) -> None:
    """Reset a point's sums to those from before its last block, which was not a full one."""
    for name in SUMMED:
        getattr(curve, name)[snr] = sums.get(name, 0)  # a short first block has no kept sums


def _keep_rewind(record: Record, curve: int, snr: int, sums: Rewind) -> None:
    """Store a point's `sums` from before its incomplete last block, for a later extension."""
    for name, values in record.rewind(curve).items():
        values[snr] = sums[name]


def _equal_leading_rows(old: Array, new: Array) -> int:
    """Count the rows in which two tables agree before their first difference."""
    rows = min(len(old), len(new))
    is_equal = (old[:rows] == new[:rows]).all(axis=1)
    return int(np.cumprod(is_equal).sum())


def _changed_settings(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    """Yield a message for each changed setting that an extension of a run does not allow."""
    allowed = list(MATCHED_BY_POINT)
    for key, is_at_least in AT_LEAST.items():
        if is_at_least(new[key], old[key]):
            allowed.append(key)
    yield from differences(_without(old, *allowed), _without(new, *allowed))
    lost_snrs = [exact_text(snr) for snr in old["snr_db"] if snr not in new["snr_db"]]
    if lost_snrs:
        yield f"snr_db has lost {', '.join(lost_snrs)}"


def _dropped_curves(
    earlier: RunState, old_recipes: list[int], plan: Plan, new_recipes: list[int]
) -> Iterator[str]:
    """Yield messages that explain why curves of the earlier run are missing from the new plan."""
    unmatched = Counter(new_recipes)
    lost = []
    for index, recipe in enumerate(old_recipes):
        unmatched[recipe] -= 1
        if unmatched[recipe] < 0:
            lost.append(earlier.curves[index].setup)
    if not lost:
        return
    schemes = plan.scenario["scheme"]
    unlabelled = [_without(scheme, "label") for scheme in schemes]
    for scheme in earlier.scenario["scheme"]:
        if _without(scheme, "label") not in unlabelled:
            namesakes = [new for new in schemes if new["label"] == scheme["label"]]
            if namesakes:
                yield from differences(scheme, namesakes[0], scheme["label"])
            else:
                yield f"the scheme {scheme['label']} is missing or has changed"
            return
    for setup in lost:
        swept = "".join(f", {key} = {exact_text(value)}" for key, value in setup.sweep.items())
        yield f"it no longer runs {setup.scheme}{swept}"


def _without(described: object, *keys: str) -> Any:
    """Return a copy of a dictionary without some keys. Any other value is returned as it is."""
    if not isinstance(described, dict):
        return described
    return {key: value for key, value in described.items() if key not in keys}
