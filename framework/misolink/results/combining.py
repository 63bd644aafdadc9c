"""Combining the points, traces and scenarios of several runs into one run."""

import copy
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs

from misolink.errors import InputError
from misolink.metrics.curve import Curve
from misolink.results.measures import metric_labels
from misolink.results.point import Point
from misolink.results.records import record
from misolink.results.run import Run
from misolink.results.trace import Trace

# The scenario keys that say what is run and for how long. All other keys describe the link, and
# two runs must agree on those for a scheme to continue its curve.
RUN_KEYS = {"seed", "snr_db", "frames", "trace_frames", "metrics", "outage", "until_ci"}
RUN_KEYS |= {"until_errors", "sweep", "sweep_order", "scheme", "metric", "runs"}
# The settings that earlier file formats do not record, because they could have no other value.
IMPLIED_SETTINGS = {
    "feedback": {"type": "ExactFeedback"},
    "current_csit": {"type": "ExactFeedback"},
    "code": None,
    "receiver_csi": {"type": "ExactCsi"},
}


def combine_runs(runs: Sequence[Run], names: Sequence[str] | None) -> Run:
    """Join several runs into one, and keep a point that they share only once.

    A scheme keeps its label if all the runs that have it continue one curve. Otherwise the label
    gains the name of each run, as in "SBF [1]" and "SBF [2]".

    Args:
        names: a name for each run; by default the runs are numbered from 1.
    """
    if names is None:
        names = [str(index + 1) for index in range(len(runs))]
    if isinstance(names, str) or len(set(names)) != len(names) or len(names) != len(runs):
        raise InputError(f"names must be {len(runs)} different names, one for each run")
    runs = [run._replace(scenario=_complete_scenario(run.scenario)) for run in runs]

    points: dict[str, Point] = {}
    traces: dict[str, Trace] = {}
    schemes: dict[str, dict[str, Any]] = {}
    for run, new_labels in zip(runs, _choose_labels(runs, names), strict=True):
        new_points = _relabel(run.points, new_labels)
        for point in new_points.values():
            points.setdefault(_point_key(point), point)
        for trace in run.traces:
            point = new_points[trace.point]
            key = _point_key(point)
            if key not in traces:
                traces[key] = copy.copy(trace)
                traces[key].point = point
                points[key] = point  # of two equal points, keep the one that has the trace
        for old, new in new_labels.items():
            schemes[new] = _scheme_settings(run, old) | {"label": new}

    scenario = _merge_scenarios([run.scenario for run in runs])
    scenario["scheme"] = list(schemes.values())
    sorted_points = _sort_points(list(points.values()))
    keys = [_point_key(point) for point in sorted_points]
    return Run(
        points=sorted_points,
        scenario=scenario,
        versions=_merge_versions([run.versions for run in runs]),
        traces=[traces[key] for key in keys if key in traces],
        absent=sum(run.absent for run in runs),
        lost=[],
    )


def names_of(paths: Sequence[str | os.PathLike[str]]) -> list[str] | None:
    """Name runs by the stems of their files, or by their whole paths if two stems are equal.

    The result is None if even the paths do not tell the runs apart.
    """
    stems = [Path(path).stem for path in paths]
    whole_paths = [os.fspath(path) for path in paths]
    for names in (stems, whole_paths):
        if len(set(names)) == len(names):
            return names
    return None


def differing_settings(scenario: dict[str, Any]) -> list[str]:
    """List the link settings, such as "channel", that differ between a scenario's combined runs."""
    keys = []
    for run_scenario in scenario.get("runs", []):
        for key in _link_settings(run_scenario):
            # A combined scenario has at its top level only the settings that all runs share.
            if key not in scenario and key not in keys:
                keys.append(key)
    return keys


def _link_settings(scenario: dict[str, Any]) -> dict[str, Any]:
    """Return the part of a scenario that describes the link, without the `RUN_KEYS`."""
    return {key: value for key, value in scenario.items() if key not in RUN_KEYS}


def _complete_scenario(scenario: dict[str, Any]) -> dict[str, Any]:
    """Add the settings that older files leave implied, so that scenarios can be compared."""
    if "runs" in scenario:
        return scenario
    channel = scenario["channel"]
    if "slot_seconds" in channel:
        # Files before 0.3 lack these options of the fading models.
        channel = {"spectrum": None, "coherence_slots": 1} | channel
        if "spread_deg" in channel:
            channel = {"distribution": "uniform"} | channel
    return IMPLIED_SETTINGS | scenario | {"channel": channel}


def _choose_labels(runs: Sequence[Run], names: Sequence[str]) -> list[dict[str, str]]:
    """Map the scheme labels of each run to their labels in the combined run."""
    taken = {point.scheme for run in runs for point in run.points}
    clashing = {label for label in taken if _label_clashes(label, runs)}
    mappings = []
    for run, name in zip(runs, names, strict=True):
        new_labels = {}
        for label in dict.fromkeys(point.scheme for point in run.points):
            new_label = label
            if label in clashing:
                while new_label in taken:
                    new_label += f" [{name}]"
            new_labels[label] = new_label
        taken.update(new_labels.values())
        mappings.append(new_labels)
    return mappings


def _label_clashes(label: str, runs: Sequence[Run]) -> bool:
    """Tell whether a scheme's label means different things in different runs.

    That is so if the runs differ in the scheme's link, in the meaning of one of its metrics, or
    in its results at the same SNR and swept values.
    """
    links: set[str] = set()
    first_points: dict[str, Point] = {}
    first_metrics: dict[str, list[Any]] = {}
    for run in runs:
        points = [point for point in run.points if point.scheme == label]
        if not points:
            continue
        links.add(_link_signature(run, points[0]))
        for metric in metric_labels(points):
            settings = _metric_settings(run, label, metric)
            if first_metrics.setdefault(metric, settings) != settings:
                return True
        for point in points:
            first = first_points.setdefault(_point_key(point), point)
            if first is not point and record(first) != record(point):
                return True
    return len(links) > 1


def _link_signature(run: Run, point: Point) -> str:
    """Return a text that is equal for two runs with the same channel, scheme and other settings."""
    differing_runs = run.scenario["runs"] if differing_settings(run.scenario) else None
    scheme = _scheme_settings(run, point.scheme)
    link = [_link_settings(run.scenario), differing_runs, scheme, sorted(point.sweep)]
    return json.dumps(link, sort_keys=True)


def _point_key(point: Point) -> str:
    """Return a text that identifies a point by its scheme, SNR and swept values."""
    return repr((point.scheme, point.snr_db, sorted(point.sweep.items())))


def _scheme_settings(run: Run, label: str) -> dict[str, Any]:
    """Find the entry of a run's scenario that describes the scheme with this label."""
    schemes: list[dict[str, Any]] = run.scenario["scheme"]
    for scheme in schemes:
        if scheme.get("label") == label:
            return scheme
    return {"among": schemes}  # a sweep may have changed the label


def _metric_settings(run: Run, scheme_label: str, metric_label: str) -> list[Any]:
    """List the distinct definitions of a metric in the scenarios that a scheme may come from."""
    scenarios = run.scenario.get("runs", [run.scenario])
    with_scheme = [scenario for scenario in scenarios if _has_scheme(scenario, scheme_label)]
    definitions = []
    for scenario in with_scheme or scenarios:
        for metric in scenario.get("metric", ()):
            if metric["label"] == metric_label and metric not in definitions:
                definitions.append(metric)
    return definitions


def _has_scheme(scenario: dict[str, Any], label: str) -> bool:
    return any(scheme.get("label") == label for scheme in scenario["scheme"])


def _relabel(points: Sequence[Point], new_labels: dict[str, str]) -> dict[Point, Point]:
    """Map each point to a point with the same results and its scheme's new label."""
    curves: dict[Curve, Curve] = {}
    for curve in dict.fromkeys(point.curve for point in points):
        label = new_labels[curve.setup.scheme]
        if label == curve.setup.scheme:
            curves[curve] = curve
        else:
            curves[curve] = attrs.evolve(curve, setup=attrs.evolve(curve.setup, scheme=label))
    return {point: Point(curves[point.curve], point.index) for point in points}


def _merge_scenarios(scenarios: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Build a scenario from the settings that all runs share, with each run's own under "runs".

    If the seeds differ, "seed" is the list of them.
    """
    originals = []
    for scenario in scenarios:
        originals += scenario.get("runs", [scenario])
    merged: dict[str, Any] = {"seed": [original["seed"] for original in originals]}
    for key, value in originals[0].items():
        if all(original.get(key) == value for original in originals):
            merged[key] = value
    merged["runs"] = originals
    return merged


def _merge_versions(versions_by_run: Sequence[dict[str, str]]) -> dict[str, str]:
    """Return the distinct versions of each package among the runs, joined with commas."""
    by_package: dict[str, list[str]] = {}
    for versions in versions_by_run:
        for package, version in versions.items():
            distinct = by_package.setdefault(package, [])
            if version not in distinct:
                distinct.append(version)
    return {package: ", ".join(distinct) for package, distinct in by_package.items()}


def _sort_points(points: list[Point]) -> list[Point]:
    """Sort points as a single run does: by swept values, then by scheme, then by rising SNR.

    Swept values and schemes keep the order in which they first appear.
    """
    sweep_ranks: dict[str, int] = {}
    scheme_ranks: dict[str, int] = {}

    def rank(point: Point) -> tuple[int, int, float]:
        sweep = repr(sorted(point.sweep.items()))
        sweep_rank = sweep_ranks.setdefault(sweep, len(sweep_ranks))
        scheme_rank = scheme_ranks.setdefault(point.scheme, len(scheme_ranks))
        return sweep_rank, scheme_rank, point.snr_db

    return sorted(points, key=rank)
