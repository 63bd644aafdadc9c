"""A run's points and traces as plain data, before they become `Results`."""

import os
from collections.abc import Iterable
from typing import Any, NamedTuple

from misolink.io.runfile.reading import read_run
from misolink.metrics.curve import Curve
from misolink.results.point import Point
from misolink.results.trace import Trace


class Run(NamedTuple):
    """The points that have begun, their traces, and how many points have not."""

    points: list[Point]
    scenario: dict[str, Any]
    versions: dict[str, str]
    traces: list[Trace]
    absent: int
    lost: list[str]  # what is wrong with each part that cannot be read


def open_run(path: str | os.PathLike[str]) -> Run:
    """The run in a file, or else in the folder of an unfinished one."""
    state, segments, covariances, lost = read_run(path)
    points = started_points(state.curves.values())
    traces = [
        Trace(Point(state.curves[curve], snr), own, covariances)
        for (curve, snr), own in segments.items()
    ]
    return Run(points, state.scenario, state.versions, traces, state.points - len(points), lost)


def started_points(curves: Iterable[Curve]) -> list[Point]:
    points = (Point(curve, snr) for curve in curves for snr in range(len(curve.snr_db)))
    return [point for point in points if point.frames]
