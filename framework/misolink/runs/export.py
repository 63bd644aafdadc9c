"""A run as a .mat file for MATLAB and Octave."""

import json
from typing import IO, Any

import numpy as np

from misolink.errors import InputError
from misolink.formats.mat_writer import write_mat
from misolink.runs.results import Results
from misolink.storage.blocks import bytes_per_frame
from misolink.storage.trace import Trace

MAT_LIMIT = 2**31  # bytes per variable in version 5 of the format


def export(results: Results, stream: IO[bytes], frames: int | None = None) -> None:
    """Write the struct arrays `results` and `traces`, the latter with at most `frames` frames."""
    size = sum(len(range(len(t))[:frames]) * bytes_per_frame(t.point.setup) for t in results.traces)
    if size >= MAT_LIMIT:
        raise InputError(
            f"the traces take {size / 1e9:.1f} GB, and the limit of a .mat variable is 2 GB; "
            "choose fewer with --scheme, --snr or --frames"
        )
    points = [
        record | {"beams": np.array([design.beams for design in point.designs])}
        for point, record in zip(results, results.records(), strict=True)
    ]
    variables = {
        "results": [_json_fields(point) for point in points],
        "traces": [_json_fields(_trace(trace, frames)) for trace in results.traces],
        "scenario": json.dumps(results.scenario),
        "seed": str(results.seed),
    }
    write_mat(stream, variables)


def _trace(trace: Trace, frames: int | None) -> dict[str, Any]:
    point = trace.point
    names = {"scheme": point.scheme, "snr_db": point.snr_db, "sweep": point.sweep}
    arrays = {name: trace.read(name, slice(frames)) for name in trace.datasets}
    columns = {
        name: values[:, None] if values.ndim == 1 else values for name, values in arrays.items()
    }
    return {
        **names,
        "streams": list(point.layout.stream_names),
        **columns,
        "covariances": trace.covariances,
    }


def _json_fields(record: dict[str, Any]) -> dict[str, Any]:
    """Mappings as JSON text, since their keys need not be valid field names."""
    return {key: json.dumps(v) if isinstance(v, dict) else v for key, v in record.items()}
