"""Opening a run's file or folder, to get its points and traces before they become `Results`."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from misolink.errors import InputError
from misolink.io.runfile.hdf5 import DamagedFileError
from misolink.io.runfile.reading import Folder, RunState, list_parts, read_state, sort_into_traces
from misolink.io.runfile.segments import Segment, TraceKey, file_identity, segments_in
from misolink.metrics.curve import Curve
from misolink.results.point import Point
from misolink.results.trace import Trace


class Run(NamedTuple):
    """The contents of a run, as plain data.

    Attributes:
        points: the points that have at least one frame.
        absent: the number of planned points that have no frame yet.
        lost: a message for each file of traces that could not be read, in an unfinished run.
    """

    points: list[Point]
    scenario: dict[str, Any]
    versions: dict[str, str]
    traces: list[Trace]
    absent: int
    lost: list[str]


def open_run(path: str | os.PathLike[str]) -> Run:
    """Read the run in a file or, if there is no such file, in the folder of the unfinished run.

    The run may finish while it is being read. Its new file is then read in place of the folder.
    """
    path = Path(path).expanduser().absolute()
    if not path.is_file():
        folder = Folder.at(path)
        try:
            run = _open_unfinished(folder)
            has_just_finished = bool(run.lost) and not folder.state.exists()
            if not has_just_finished:
                return run
        except InputError:
            if folder.state.exists() and not path.is_file():
                raise
    if not path.is_file():
        raise InputError(f"cannot read {path}: no such run file")
    identity = file_identity(path)
    state = read_state(path)
    run = _build_run(state, [segments_in(path)], covariance_file=path, lost=[])
    if file_identity(path) != identity:  # the results and traces may be those of different runs
        return open_run(path)
    if state.traces not in (None, len(run.traces)):
        raise DamagedFileError(f"{path} has {len(run.traces)} of its {state.traces} traces")
    return run


def _open_unfinished(folder: Folder) -> Run:
    state = read_state(folder.state)
    parts, lost = list_parts(folder, state)
    return _build_run(state, parts, folder.covariances, lost)


def _build_run(
    state: RunState, files: list[dict[TraceKey, Segment]], covariance_file: Path, lost: list[str]
) -> Run:
    """Build a `Run` from its stored state, and the traced blocks that each of `files` holds."""
    traces = []
    for (curve, snr), segments in sort_into_traces(state, files).items():
        traces.append(Trace(Point(state.curves[curve], snr), segments, covariance_file))
    points = started_points(state.curves.values())
    absent = state.points - len(points)
    return Run(points, state.scenario, state.versions, traces, absent, lost)


def started_points(curves: Iterable[Curve]) -> list[Point]:
    """Return the points of these curves that have at least one frame."""
    points = []
    for curve in curves:
        for snr in range(len(curve.snr_db)):
            point = Point(curve, snr)
            if point.frames:
                points.append(point)
    return points
