"""A run as a .mat file for MATLAB and Octave."""

import json
import math
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError
from misolink.io import mat_writer
from misolink.io.mat_writer import Lazy, stored_bytes, write_mat
from misolink.results.point import Point
from misolink.results.results import Results
from misolink.results.trace import Trace

PIECE_VALUES = 1_000_000
COVARIANCE_BYTES = 256_000_000  # of a piece, each of which costs a write for every matrix entry


def export(results: Results, stream: IO[bytes], frames: int | None = None) -> None:
    """Write the struct arrays `results` and `traces`, the latter with at most `frames` frames."""
    points = [
        _with_metrics(record, point) | _beams(point)
        for point, record in zip(results, results.records(), strict=True)
    ]
    variables = {
        "results": [_json_fields(point) for point in points],
        "traces": [_json_fields(_trace(trace, frames)) for trace in results.traces],
        "scenario": json.dumps(results.scenario),
        "seed": str(results.scenario["seed"]),
    }
    for name, value in variables.items():
        if (size := stored_bytes(name, value)) >= mat_writer.VARIABLE_LIMIT:
            raise InputError(_too_large(name, size, value))
    write_mat(stream, variables)


def _too_large(name: str, size: int, rows: Any) -> str:
    cause, options = "", "--scheme or --snr"
    if name == "traces":
        fixed = sum(stored_bytes("", row["covariances"]) for row in rows)
        cause = f", of which {fixed / 1e9:.2f} GB are the covariances that each carries"
        options = "--scheme, --snr or --frames" if fixed < mat_writer.VARIABLE_LIMIT else options
    return (
        f"the {name} take {size / 1e9:.2f} GB as doubles{cause}, and the limit of a .mat variable "
        f"is 2 GB; choose fewer with {options}, or read the HDF5 file with h5read"
    )


def _with_metrics(record: dict[str, Any], point: Point) -> dict[str, Any]:
    """Move the metrics into a struct array, since a label need not be a valid field name."""
    record = dict(record)
    metrics = []
    for label in point.setup.metric_specs:
        del record[label], record[f"{label}_ci95"]
        found = point.metric(label)
        by_geometry = found.by_geometry.reshape(point.geometries, -1)
        metrics.append(
            {"label": label, "value": found.value, "ci95": found.ci95, "by_geometry": by_geometry}
        )
    return record | {"metrics": metrics} if metrics else record


def _beams(point: Point) -> dict[str, Lazy]:
    """Each geometry's, and those of common streams where there are any."""
    begun = np.flatnonzero(point.curve.frames[point.index])

    def lazy(name: str) -> Lazy:
        values = getattr(point.curve, name)[point.index]
        return Lazy((len(begun), *values.shape[1:]), True, lambda: [values[begun]])

    names = ["beams", "common_beams"] if point.layout.common_streams else ["beams"]
    return {name: lazy(name) for name in names}


def _trace(trace: Trace, frames: int | None) -> dict[str, Any]:
    point = trace.point
    covariances = trace.store.covariances()
    return {
        "scheme": point.scheme,
        "snr_db": point.snr_db,
        "sweep": point.sweep,
        "streams": list(point.layout.stream_names),
        **{name: _dataset(trace, name, frames) for name in trace.datasets},
        "covariances": Lazy(covariances.shape, True, lambda: covariances.pieces(COVARIANCE_BYTES)),
    }


def _dataset(trace: Trace, name: str, frames: int | None) -> Lazy:
    rows = len(range(len(trace))[:frames])
    none = trace.read(name, slice(0))
    frame_shape = none.shape[1:] or (1,)
    step = max(1, PIECE_VALUES // max(1, math.prod(frame_shape)))

    def pieces() -> Iterator[Array]:
        for start in range(0, rows, step):
            yield trace.read(name, slice(start, min(start + step, rows)))

    return Lazy((rows, *frame_shape), np.iscomplexobj(none), pieces)


def _json_fields(record: dict[str, Any]) -> dict[str, Any]:
    """Mappings as JSON text, since their keys need not be valid field names."""
    return {key: json.dumps(v) if isinstance(v, dict) else v for key, v in record.items()}
