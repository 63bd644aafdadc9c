"""Writing any points, from one run or several, as a finished file of their own."""

import hashlib
import itertools
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import h5py

from misolink.errors import InputError
from misolink.io.disk import check_output, warn_if_misnamed
from misolink.io.runfile import writing
from misolink.io.runfile.covariances import StoredCovariances, write_covariances
from misolink.io.runfile.hdf5 import Sink, get, sealed
from misolink.io.runfile.segments import Segment
from misolink.io.runfile.shares import Extent, Key
from misolink.metrics.curve import STORED, Curve
from misolink.results.point import Point
from misolink.results.trace import Trace


def save_points(
    path: str | os.PathLike[str],
    points: Sequence[Point],
    scenario: dict[str, Any],
    versions: dict[str, str],
    traces: Sequence[Trace] = (),
    *,
    force: bool = False,
) -> None:
    """Store the points in their order, each with the trace that belongs to it.

    The file opens like a run's, but is marked as a selection: it need not hold what `scenario`
    describes, so it is neither resumed nor extended.
    """
    path = Path(path).expanduser()
    if not points:
        raise InputError("there are no points to save")
    check_output(path, force)
    warn_if_misnamed(path)
    trace_of = {trace.point: trace for trace in traces}
    curves: list[Curve] = []
    shares: dict[Key, list[Extent]] = {}
    with sealed(path, sync=True) as (file, sink):
        cases = _Cases(file, sink)
        for source, neighbours in itertools.groupby(points, lambda point: point.curve):
            chosen = list(neighbours)
            traced = {snr: trace_of[p] for snr, p in enumerate(chosen) if p in trace_of}
            for snr, trace in traced.items():
                shares[len(curves), snr] = [_share(segment) for segment in trace.segments]
            case = cases.number(source, next(iter(traced.values()), None))
            rows = [point.index for point in chosen]
            arrays = {name: getattr(source, name)[rows] for name in STORED}
            curves.append(Curve(attrs.evolve(source.setup, case=case), **arrays))
        writing.write_header(file, scenario, versions)
        writing.write_curves(file, curves, finished=True)
        writing.write_traces(file, curves, shares, sink)
        file.attrs["selection"] = 1


class _Cases:
    """Numbers the cases of several runs apart, and stores the covariances of traced ones."""

    def __init__(self, file: h5py.File, sink: Sink) -> None:
        self._file = file
        self._sink = sink
        self._numbers: dict[tuple[int, str, str], int] = {}
        self._taken: set[int] = set()

    def number(self, curve: Curve, trace: Trace | None) -> int:
        """The curve's own case number, unless another case has it."""
        setup = curve.setup
        covariances = None if trace is None else trace.store.covariances()
        digest = "" if covariances is None else _digest(covariances)
        key = setup.case, json.dumps(setup.sweep), digest
        if key not in self._numbers:
            number = max(self._taken) + 1 if setup.case in self._taken else setup.case
            self._numbers[key] = number
            self._taken.add(number)
            if covariances is not None:
                write_covariances(self._file, number, covariances, self._sink)
        return self._numbers[key]


def _digest(covariances: StoredCovariances) -> str:
    digest = hashlib.sha256()
    for piece in covariances.pieces():
        digest.update(piece.data)
    return digest.hexdigest()


def _share(segment: Segment) -> Extent:
    with segment.opened() as file:
        blocks = len(get(file[segment.group], "blocks"))
    return Extent(segment.path, segment.group, 0, blocks, segment.frames)
