"""The groups of a run file, format 4. docs/format.md specifies them."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import h5py
import numpy as np

from misolink.arrays import Array
from misolink.io.runfile import blocks, shares
from misolink.io.runfile.hdf5 import Sink, name_axes, put, write_rows
from misolink.io.runfile.rewind import Rewind, blank
from misolink.io.runfile.shares import Extent, Key
from misolink.metrics import rates
from misolink.metrics.curve import STORED, Curve
from misolink.metrics.sums import Sums

FORMAT, FORMAT_VERSION = "misolink", 4
SUMMARY_AXES = {
    "sum_rate": ("snr_db",),
    "sum_rate_ci95": ("snr_db",),
    "user_rates": ("snr_db", "user"),
    "measured_power": ("snr_db",),
}


@attrs.frozen
class Record:
    """What a run saves, apart from covariances and traces."""

    scenario: dict[str, Any]
    versions: dict[str, str]
    curves: list[Curve]
    recipes: list[int]  # for each curve, a 64-bit digest of all that decides its blocks
    rewinds: dict[int, Rewind]  # by curve
    summarize: Callable[[], None] = lambda: None  # brings the results of metrics up to date

    def rewind(self, curve: int) -> Rewind:
        """A curve's entry, made when it is first needed."""
        if curve not in self.rewinds:
            self.rewinds[curve] = blank(self.curves[curve])
        return self.rewinds[curve]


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
    """The curves that have begun. Once `finished`, also means and axis names for other readers."""
    parent = file.create_group("results")
    parent.attrs["points"] = sum(len(curve.snr_db) for curve in curves)
    for index, curve in enumerate(curves):
        if not curve.designed.any():
            continue
        group = parent.create_group(str(index))
        put(group, "setup", json.dumps(attrs.asdict(curve.setup)))
        for name, values in stored_arrays(curve).items():
            if values.size:  # netCDF readers take an empty axis for an unlimited one
                put(group, name, values.astype(np.uint8) if values.dtype == bool else values)
        if finished:
            means = [_summary(Sums(curve, snr)) for snr in range(len(curve.snr_db))]
            for name, by_snr in zip(SUMMARY_AXES, zip(*means, strict=True), strict=True):
                put(group, name, by_snr)
            group.attrs.update(scheme=curve.setup.scheme, sweep=json.dumps(curve.setup.sweep))
            name_axes(group, _stored_axes(curve) | SUMMARY_AXES, _labels(curve))


def _summary(sums: Sums) -> tuple[float, float, list[float], float]:
    total, users = rates.sum_rate(sums), rates.user_rates(sums)
    return total.value, total.ci95, [rate.value for rate in users], rates.power(sums).value


def write_growth(file: h5py.File, record: Record) -> None:
    """What extending the run will need."""
    put(file, "growth/recipes", np.array(record.recipes, np.uint64))
    for curve, rewind in sorted(record.rewinds.items()):
        for name, values in rewind.items():
            put(file, f"growth/rewinds/{curve}/{name}", values)


def trace_group(curve: int, snr: int) -> str:
    return f"traces/{curve}-{snr}"


def write_traces(
    file: h5py.File, curves: Sequence[Curve], traces: Mapping[Key, Sequence[Extent]], sink: Sink
) -> None:
    """The traces of a finished file, each from its shares in other files."""
    for (curve, snr), held in sorted(traces.items()):
        group = file.create_group(trace_group(curve, snr))
        in_order = sorted(held, key=lambda share: share.first)
        shares.join(group, curves[curve].setup, in_order, sink)
        _describe_trace(group, curves[curve], snr)
    file.attrs["traces"] = len(traces)


def trace_attributes(curve: Curve, snr: int) -> dict[str, Any]:
    names = {name: getattr(curve.setup, name) for name in ("scheme", "modulation", "receiver")}
    return names | {"snr_db": curve.snr_db[snr], "sweep": json.dumps(curve.setup.sweep)}


def frame_numbers(frames: int) -> Iterator[Array]:
    return (np.arange(start, min(start + 2**16, frames)) for start in range(0, frames, 2**16))


def _describe_trace(group: h5py.Group, curve: Curve, snr: int) -> None:
    """The attributes and axis names by which other tools read a trace."""
    group.attrs.update(trace_attributes(curve, snr))
    scale = group.create_dataset("frame", (len(group["geometry"]),), np.int64)
    for numbers in frame_numbers(len(scale)):
        write_rows(scale, numbers[0], numbers)
    fields = {"term_field": blocks.TERM_FIELDS, "block_field": blocks.BLOCK_FIELDS}
    labels = _labels(curve) | fields | {"dataset": blocks.stored_names(curve.setup)}
    # An axis with a length and no values: a scale that is never written takes no space.
    group.create_dataset("coefficient", (len(group["coefficients"]),), np.int8)
    group["coefficient"].make_scale(
        f"This is a netCDF dimension but not a netCDF variable.{len(group['coefficients']):10}"
    )
    name_axes(group, blocks.TRACE_AXES, labels)


def _labels(curve: Curve) -> dict[str, Any]:
    setup, layout = curve.setup, curve.setup.layout
    names = {"user": layout.user_names, "stream": layout.stream_names, "power": layout.power_names}
    sums = {"quantity": setup.quantities, "batch_field": setup.batch_fields}
    sums["layer_user"] = setup.names("layer_rate")
    sums |= {"metric": setup.metric_results, "metric_row": setup.metric_rows}
    sums["metric_field"] = ["frames", *setup.metric_rows]
    return {**names, **sums, "factor": setup.factors}
