"""Several runs as one."""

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

# What a scenario may change, while its schemes still are the same links.
EXTENT = {"seed", "snr_db", "frames", "trace_frames", "metrics", "outage", "until_ci"}
EXTENT |= {"until_errors", "sweep", "sweep_order", "scheme", "metric", "runs"}
# What earlier formats do not record, as they had no choice.
_EXACT = {"type": "ExactFeedback"}
IMPLIED = {"feedback": _EXACT, "current_csit": _EXACT, "code": None}
IMPLIED["receiver_csi"] = {"type": "ExactCsi"}


def combined(runs: Sequence[Run], names: Sequence[str] | None) -> Run:
    """A label stays where all its runs continue one curve, and otherwise gains its run's name."""
    names = [str(number + 1) for number in range(len(runs))] if names is None else names
    if isinstance(names, str) or len(set(names)) != len(names) or len(names) != len(runs):
        raise InputError(f"names must be {len(runs)} different names, one for each run")
    runs = [run._replace(scenario=_completed(run.scenario)) for run in runs]
    labels = {point.scheme for run in runs for point in run.points}
    clashing = {label for label in labels if _clashes(label, runs)}
    points: dict[str, Point] = {}
    traces: dict[str, Trace] = {}
    schemes: dict[str, dict[str, Any]] = {}
    for run, name in zip(runs, names, strict=True):
        own = dict.fromkeys(point.scheme for point in run.points)
        renamed = {old: _free(old, name, labels) if old in clashing else old for old in own}
        labels.update(renamed.values())
        moved = _relabelled(run.points, renamed)
        for point in moved.values():
            points.setdefault(_place(point), point)
        for trace in run.traces:
            place = _place(moved[trace.point])
            if place not in traces:
                traces[place] = copy.copy(trace)
                traces[place].point = points[place] = moved[trace.point]
        schemes |= {new: _described(run, old) | {"label": new} for old, new in renamed.items()}
    scenario = _scenario([run.scenario for run in runs]) | {"scheme": list(schemes.values())}
    versions = _versions([run.versions for run in runs])
    ordered = _in_order(list(points.values()))
    kept = [traces[_place(point)] for point in ordered if _place(point) in traces]
    return Run(ordered, scenario, versions, kept, sum(run.absent for run in runs), [])


def names_of(paths: Sequence[str | os.PathLike[str]]) -> list[str] | None:
    """Short names that tell runs' files apart, if there are any."""
    for names in ([Path(path).stem for path in paths], [os.fspath(path) for path in paths]):
        if len(set(names)) == len(names):
            return names
    return None


def differing(scenario: dict[str, Any]) -> list[str]:
    """The settings in which the runs of a combined scenario are not the same link."""
    runs = scenario.get("runs", [])
    keys = dict.fromkeys(key for run in runs for key in run if key not in EXTENT)
    return [key for key in keys if key not in scenario]


def _completed(scenario: dict[str, Any]) -> dict[str, Any]:
    if "runs" in scenario:
        return scenario
    # Files before 0.3 lack these options of the fading models.
    channel = scenario["channel"]
    if "slot_seconds" in channel:
        channel = {"spectrum": None, "coherence_slots": 1} | channel
        channel = {"distribution": "uniform"} | channel if "spread_deg" in channel else channel
    return IMPLIED | scenario | {"channel": channel}


def _clashes(label: str, runs: Sequence[Run]) -> bool:
    """Whether a label means different links, or different results at one point."""
    links: set[str] = set()
    seen: dict[str, Point] = {}
    metrics: dict[str, list[Any]] = {}
    for run in runs:
        if own := [point for point in run.points if point.scheme == label]:
            settings = {key: value for key, value in run.scenario.items() if key not in EXTENT}
            unlike = run.scenario["runs"] if differing(run.scenario) else None
            link = [settings, unlike, _described(run, label), sorted(own[0].sweep)]
            links.add(json.dumps(link, sort_keys=True))
        for metric in metric_labels(own):
            described = _described_metric(run, label, metric)
            if metrics.setdefault(metric, described) != described:
                return True
        for point in own:
            first = seen.setdefault(_place(point), point)
            if first is not point and record(first) != record(point):
                return True
    return len(links) > 1


def _place(point: Point) -> str:
    return repr((point.scheme, point.snr_db, sorted(point.sweep.items())))


def _described(run: Run, label: str) -> dict[str, Any]:
    found = (scheme for scheme in run.scenario["scheme"] if scheme.get("label") == label)
    return next(found, {"among": run.scenario["scheme"]})  # a sweep may have changed the label


def _described_metric(run: Run, scheme: str, label: str) -> list[Any]:
    """List what a metric's label stands for, in the runs that a scheme may have come from."""
    scenarios = run.scenario.get("runs", [run.scenario])
    having = [s for s in scenarios if any(each.get("label") == scheme for each in s["scheme"])]
    found = []
    for scenario in having or scenarios:
        for metric in scenario.get("metric", ()):
            if metric["label"] == label and metric not in found:
                found.append(metric)
    return found


def _free(label: str, name: str, taken: set[str]) -> str:
    label = f"{label} [{name}]"
    return _free(label, name, taken) if label in taken else label


def _relabelled(points: Sequence[Point], renamed: dict[str, str]) -> dict[Point, Point]:
    curves: dict[Curve, Curve] = {}
    for curve in dict.fromkeys(point.curve for point in points):
        setup = attrs.evolve(curve.setup, scheme=renamed[curve.setup.scheme])
        unchanged = setup.scheme == curve.setup.scheme
        curves[curve] = curve if unchanged else attrs.evolve(curve, setup=setup)
    return {point: Point(curves[point.curve], point.index) for point in points}


def _scenario(scenarios: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """What all agree on, their seeds, and each in full."""
    runs = [run for scenario in scenarios for run in scenario.get("runs", [scenario])]
    agreed = {
        key: value for key, value in runs[0].items() if all(run.get(key) == value for run in runs)
    }
    return {"seed": [run["seed"] for run in runs], **agreed, "runs": runs}


def _versions(each: Sequence[dict[str, str]]) -> dict[str, str]:
    names = dict.fromkeys(name for versions in each for name in versions)
    return {n: ", ".join(dict.fromkeys(v[n] for v in each if n in v)) for n in names}


def _in_order(points: list[Point]) -> list[Point]:
    """As in one run: by swept value, then scheme, then SNR."""
    ranks: dict[tuple[str, str], int] = {}

    def rank(point: Point) -> tuple[int, int, float]:
        sweep = ranks.setdefault(("sweep", repr(sorted(point.sweep.items()))), len(ranks))
        return sweep, ranks.setdefault(("scheme", point.scheme), len(ranks)), point.snr_db

    return sorted(points, key=rank)
