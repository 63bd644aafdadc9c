"""Exporting a run as a .mat file for MATLAB and Octave."""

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
from misolink.results.records import Record
from misolink.results.results import Results
from misolink.results.trace import Trace

# Traces are copied in pieces of these sizes, to bound the memory. The pieces of covariances are
# large, because each piece costs one write for every entry of the matrices.
PIECE_VALUES = 1_000_000
COVARIANCE_BYTES = 256_000_000


def export(results: Results, stream: IO[bytes], frames: int | None = None) -> None:
    """Write a .mat file with the struct arrays `results` and `traces`, the scenario and the seed.

    Args:
        frames: the most frames to write of each trace; by default all.
    """
    points = []
    for point, record in zip(results, results.records(), strict=True):
        fields = _move_metrics_to_struct(record, point) | _beam_fields(point)
        points.append(_mappings_to_json(fields))
    variables = {
        "results": points,
        "traces": [_mappings_to_json(_trace_fields(trace, frames)) for trace in results.traces],
        "scenario": json.dumps(results.scenario),
        "seed": str(results.scenario["seed"]),
    }
    for name, value in variables.items():
        size = stored_bytes(name, value)
        if size >= mat_writer.VARIABLE_LIMIT:
            raise InputError(_too_large_message(name, size, value))
    write_mat(stream, variables)


def _too_large_message(name: str, size: int, structs: Any) -> str:
    """Say that a variable of `size` bytes does not fit a .mat file, and how to export less."""
    cause = ""
    options = "--scheme or --snr"
    if name == "traces":
        covariance_bytes = sum(stored_bytes("", trace["covariances"]) for trace in structs)
        cause = f", of which {covariance_bytes / 1e9:.2f} GB are the covariances that each carries"
        if covariance_bytes < mat_writer.VARIABLE_LIMIT:
            options = "--scheme, --snr or --frames"
    return (
        f"the {name} take {size / 1e9:.2f} GB as doubles{cause}, and the limit of a .mat variable "
        f"is 2 GB; choose fewer with {options}, or read the HDF5 file with h5read"
    )


def _move_metrics_to_struct(record: Record, point: Point) -> Record:
    """Move a record's metrics into a struct array, since a label need not be a valid field name."""
    fields = dict(record)
    metrics = []
    for label in point.setup.metric_specs:
        del fields[label], fields[f"{label}_ci95"]
        result = point.metric(label)
        by_geometry = result.by_geometry.reshape(point.geometries, -1)
        metrics.append(
            {"label": label, "value": result.value, "ci95": result.ci95, "by_geometry": by_geometry}
        )
    if metrics:
        fields["metrics"] = metrics
    return fields


def _beam_fields(point: Point) -> dict[str, Lazy]:
    """Return the beams of each simulated geometry, and its common beams if the scheme has any."""
    simulated = np.flatnonzero(point.curve.frames[point.index])

    def lazy_beams(all_beams: Array) -> Lazy:
        beams = all_beams[point.index]
        shape = (len(simulated), *beams.shape[1:])
        return Lazy(shape, is_complex=True, pieces=lambda: [beams[simulated]])

    fields = {"beams": lazy_beams(point.curve.beams)}
    if point.layout.common_streams:
        fields["common_beams"] = lazy_beams(point.curve.common_beams)
    return fields


def _trace_fields(trace: Trace, frames: int | None) -> dict[str, Any]:
    """Return the fields of a trace's struct, whose arrays are read only as they are written."""
    point = trace.point
    fields: dict[str, Any] = {
        "scheme": point.scheme,
        "snr_db": point.snr_db,
        "sweep": point.sweep,
        "streams": list(point.layout.stream_names),
    }
    for name in trace.datasets:
        fields[name] = _lazy_dataset(trace, name, frames)
    covariances = trace.store.covariances()
    fields["covariances"] = Lazy(
        covariances.shape, is_complex=True, pieces=lambda: covariances.pieces(COVARIANCE_BYTES)
    )
    return fields


def _lazy_dataset(trace: Trace, name: str, frames: int | None) -> Lazy:
    """Return the first `frames` frames of a trace's dataset, as an array read piece by piece."""
    count = len(range(len(trace))[:frames])
    empty = trace.read(name, slice(0))  # has the dataset's shape and type, but no frames
    frame_shape = empty.shape[1:] or (1,)
    frames_per_piece = max(1, PIECE_VALUES // max(1, math.prod(frame_shape)))

    def pieces() -> Iterator[Array]:
        for start in range(0, count, frames_per_piece):
            yield trace.read(name, slice(start, min(start + frames_per_piece, count)))

    return Lazy((count, *frame_shape), is_complex=np.iscomplexobj(empty), pieces=pieces)


def _mappings_to_json(fields: dict[str, Any]) -> dict[str, Any]:
    """Replace each mapping among the fields by JSON text, as its keys need not be valid names."""
    converted = dict(fields)
    for name, value in fields.items():
        if isinstance(value, dict):
            converted[name] = json.dumps(value)
    return converted
