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
from misolink.io.runfile.hdf5 import Sink, sealed
from misolink.io.runfile.segments import Segment, TraceKey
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
    """Write points to a new file in the given order, each with its trace if `traces` has one.

    The file opens like a run's, but is marked as a selection. It need not hold all that `scenario`
    describes, so it can be neither resumed nor extended.
    """
    path = Path(path).expanduser()
    if not points:
        raise InputError("there are no points to save")
    check_output(path, force)
    warn_if_misnamed(path)
    trace_of = {trace.point: trace for trace in traces}
    curves: list[Curve] = []
    segments: dict[TraceKey, Sequence[Segment]] = {}
    with sealed(path, sync=True) as (file, sink):
        cases = _CaseNumbers(file, sink)
        for source, neighbours in itertools.groupby(points, lambda point: point.curve):
            chosen = list(neighbours)
            first_trace = None
            for snr, point in enumerate(chosen):
                if point in trace_of:
                    segments[len(curves), snr] = trace_of[point].segments
                    if first_trace is None:
                        first_trace = trace_of[point]
            case = cases.number(source, first_trace)
            rows = [point.index for point in chosen]
            arrays = {name: getattr(source, name)[rows] for name in STORED}
            curves.append(Curve(attrs.evolve(source.setup, case=case), **arrays))
        writing.write_header(file, scenario, versions)
        writing.write_curves(file, curves, finished=True)
        writing.write_traces(file, curves, segments, sink)
        file.attrs["selection"] = 1


class _CaseNumbers:
    """The numbering of cases in a file whose points come from several runs.

    A case is one combination of swept values. Two runs may use the same number for cases with
    different covariances, which then need different numbers in the file.
    """

    def __init__(self, file: h5py.File, sink: Sink) -> None:
        self._file = file
        self._sink = sink
        self._numbers: dict[tuple[int, str, str], int] = {}
        self._taken: set[int] = set()

    def number(self, curve: Curve, trace: Trace | None) -> int:
        """Return the number of a curve's case in the file, and store a new case's covariances.

        A case keeps its old number unless a different case has taken it. The covariances are read
        from `trace`, so a curve without a trace stores none.
        """
        setup = curve.setup
        covariances = None
        digest = ""
        if trace is not None:
            covariances = trace.store.covariances()
            digest = _digest(covariances)
        key = setup.case, json.dumps(setup.sweep), digest
        if key not in self._numbers:
            number = setup.case
            if number in self._taken:
                number = max(self._taken) + 1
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
