"""Writing the groups of a run file in the current format, which docs/format.md specifies."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import h5py
import numpy as np

from misolink.arrays import Array
from misolink.io.runfile import blocks
from misolink.io.runfile.hdf5 import Sink, name_axes, put, write_rows
from misolink.io.runfile.record import Record
from misolink.io.runfile.segments import (
    Segment,
    TraceKey,
    in_trace_order,
    join_segments,
    trace_group,
)
from misolink.metrics import rates
from misolink.metrics.curve import STORED, Curve
from misolink.metrics.sums import Sums

FORMAT = "misolink"
FORMAT_VERSION = 4
FRAME_NUMBERS_AT_ONCE = 2**16
SUMMARY_AXES = {
    "sum_rate": ("snr_db",),
    "sum_rate_ci95": ("snr_db",),
    "user_rates": ("snr_db", "user"),
    "measured_power": ("snr_db",),
}


def write_header(file: h5py.File, scenario: dict[str, Any], versions: dict[str, str]) -> None:
    file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, seed=str(scenario["seed"]))
    put(file, "scenario", json.dumps(scenario, indent=1))
    put(file, "versions", json.dumps(versions))


def stored_arrays(curve: Curve) -> dict[str, Array]:
    """Return views of a curve's arrays, by name and in the shapes that they have in a file.

    A file has no axis for the layers unless the layout lists who decodes each common stream.
    """
    arrays = {name: getattr(curve, name) for name in STORED}
    if not curve.setup.layout.commons:
        arrays["shares"] = curve.shares[:, :, 0]
    return arrays


def _stored_axes(curve: Curve) -> dict[str, tuple[str, ...]]:
    """Name the axes of each of the `stored_arrays`."""
    axes = {name: stored.axes for name, stored in STORED.items()}
    if not curve.setup.layout.commons:
        axes["shares"] = ("snr_db", "geometry", "user")
        axes["products"] = ("snr_db", "geometry", "user", "factor")
    return axes


def write_curves(file: h5py.File, curves: Sequence[Curve], *, finished: bool) -> None:
    """Write the setup, designs and sums of each curve that has begun.

    If the run is `finished`, also write the means and the names of the axes, for other programs.
    """
    parent = file.create_group("results")
    parent.attrs["points"] = sum(len(curve.snr_db) for curve in curves)
    for index, curve in enumerate(curves):
        if not curve.designed.any():
            continue
        group = parent.create_group(str(index))
        put(group, "setup", json.dumps(attrs.asdict(curve.setup)))
        for name, values in stored_arrays(curve).items():
            if not values.size:  # netCDF readers take an empty axis for an unlimited one
                continue
            if values.dtype == bool:
                values = values.astype(np.uint8)
            put(group, name, values)
        if finished:
            summaries = [_summary(Sums(curve, snr)) for snr in range(len(curve.snr_db))]
            for name in SUMMARY_AXES:
                put(group, name, [summary[name] for summary in summaries])
            group.attrs.update(scheme=curve.setup.scheme, sweep=json.dumps(curve.setup.sweep))
            name_axes(group, _stored_axes(curve) | SUMMARY_AXES, _labels(curve))


def _summary(sums: Sums) -> dict[str, Any]:
    """Compute a point's sum rate, interval, user rates and power, for the file's summary."""
    sum_rate = rates.sum_rate(sums)
    return {
        "sum_rate": sum_rate.value,
        "sum_rate_ci95": sum_rate.ci95,
        "user_rates": [rate.value for rate in rates.user_rates(sums)],
        "measured_power": rates.power(sums).value,
    }


def write_growth(file: h5py.File, record: Record) -> None:
    """Write what extending the run will need: each curve's hash, and its sums for rewinding."""
    put(file, "growth/recipes", np.array(record.recipes, np.uint64))
    for curve, rewind in sorted(record.rewinds.items()):
        for name, values in rewind.items():
            put(file, f"growth/rewinds/{curve}/{name}", values)


def write_traces(
    file: h5py.File,
    curves: Sequence[Curve],
    traces: Mapping[TraceKey, Sequence[Segment]],
    sink: Sink,
) -> None:
    """Write the traces of a finished file, by joining each one's segments from other files."""
    for (curve, snr), segments in sorted(traces.items()):
        group = file.create_group(trace_group((curve, snr)))
        join_segments(group, curves[curve].setup, in_trace_order(segments), sink)
        _describe_trace(group, curves[curve], snr)
    file.attrs["traces"] = len(traces)


def trace_attributes(curve: Curve, snr: int) -> dict[str, Any]:
    """Return the HDF5 attributes that tell other programs which point a trace belongs to."""
    setup = curve.setup
    return {
        "scheme": setup.scheme,
        "modulation": setup.modulation,
        "receiver": setup.receiver,
        "snr_db": curve.snr_db[snr],
        "sweep": json.dumps(setup.sweep),
    }


def frame_numbers(frames: int) -> Iterator[Array]:
    """Yield the numbers from 0 to `frames` - 1, in pieces that take little memory."""
    for start in range(0, frames, FRAME_NUMBERS_AT_ONCE):
        yield np.arange(start, min(start + FRAME_NUMBERS_AT_ONCE, frames))


def _describe_trace(group: h5py.Group, curve: Curve, snr: int) -> None:
    """Add the attributes and the names of axes with which other programs read a trace."""
    group.attrs.update(trace_attributes(curve, snr))
    scale = group.create_dataset("frame", (len(group["geometry"]),), np.int64)
    for numbers in frame_numbers(len(scale)):
        write_rows(scale, numbers[0], numbers)
    labels = _labels(curve)
    labels["term_field"] = blocks.TERM_FIELDS
    labels["block_field"] = blocks.BLOCK_FIELDS
    labels["dataset"] = blocks.stored_names(curve.setup)
    # The coefficient axis needs a length but no labels. An unwritten scale takes no space.
    group.create_dataset("coefficient", (len(group["coefficients"]),), np.int8)
    group["coefficient"].make_scale(
        f"This is a netCDF dimension but not a netCDF variable.{len(group['coefficients']):10}"
    )
    name_axes(group, blocks.TRACE_AXES, labels)


def _labels(curve: Curve) -> dict[str, Any]:
    """Return the labels along each named axis of a curve's arrays."""
    setup = curve.setup
    return {
        "user": setup.layout.user_names,
        "stream": setup.layout.stream_names,
        "power": setup.layout.power_names,
        "quantity": setup.quantities,
        "batch_field": setup.batch_fields,
        "layer_user": setup.names("layer_rate"),
        "metric": setup.metric_results,
        "metric_row": setup.metric_rows,
        "metric_field": ["frames", *setup.metric_rows],
        "factor": setup.factors,
    }
