"""The groups of a run file, format 2. docs/format.md specifies them."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import attrs
import h5py
import numpy as np

from misolink.arrays import Array
from misolink.results.curve import AXES, Curve, Setup
from misolink.results.point import Point
from misolink.storage import blocks
from misolink.storage.blocks import Block
from misolink.storage.hdf5 import Sink, name_axes, put, reading, write_rows

FORMAT, FORMAT_VERSION = "misolink", 2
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


def write_curves(file: h5py.File, curves: Sequence[Curve], *, finished: bool) -> None:
    """The curves that have begun. Once `finished`, also means and axis names for other readers."""
    parent = file.create_group("results")
    parent.attrs["points"] = sum(len(curve.snr_db) for curve in curves)
    for index, curve in enumerate(curves):
        if not curve.designed.any():
            continue
        group = parent.create_group(str(index))
        put(group, "setup", json.dumps(attrs.asdict(curve.setup)))
        for name in AXES:
            values = getattr(curve, name)
            if values.size:  # netCDF readers take an empty axis for an unlimited one
                put(group, name, values.astype(np.uint8) if values.dtype == bool else values)
        if finished:
            points = [Point(curve, snr) for snr in range(len(curve.snr_db))]
            for name in SUMMARY_AXES:
                put(group, name, [getattr(p, name.removeprefix("measured_")) for p in points])
            group.attrs.update(scheme=curve.setup.scheme, sweep=json.dumps(curve.setup.sweep))
            name_axes(group, AXES | SUMMARY_AXES, _labels(curve))


def write_covariances(file: h5py.File, cases: Iterable[Array]) -> None:
    for index, covariances in enumerate(cases):
        put(file, f"covariances/{index}", covariances)


def trace_group(curve: int, snr: int) -> str:
    return f"traces/{curve}-{snr}"


def write_blocks(group: h5py.Group, stored: Sequence[Block], sink: Sink) -> None:
    """A trace from blocks in memory."""
    sizes = np.array([block.sizes for block in stored])
    pieces = (
        (name, [stored[index].arrays[name] for index in run])
        for run in blocks.runs(sizes)
        for name in stored[0].arrays
    )
    joined = ((name, np.concatenate(each) if len(each) > 1 else each[0]) for name, each in pieces)
    _write_trace(group, sizes, np.array([block.checksums for block in stored]), joined, sink)


def join_parts(
    group: h5py.Group, setup: Setup, parts: Sequence[tuple[Path, str]], sink: Sink
) -> None:
    """A trace from its shares in other files, each given by its path and group."""

    def pieces() -> Iterator[tuple[str, Array]]:
        for path, source in parts:
            with reading(path) as file:
                yield from ((name, file[source][name][()]) for name in blocks.stored_names(setup))

    tables = []
    for path, source in parts:
        with reading(path) as file:
            tables.append(blocks.tables(file[source], setup))
    sizes, checksums = map(np.concatenate, zip(*tables, strict=True))
    _write_trace(group, sizes, checksums, pieces(), sink)


def _write_trace(
    group: h5py.Group,
    sizes: Array,
    checksums: Array,
    pieces: Iterable[tuple[str, Array]],
    sink: Sink,
) -> None:
    """Each piece is the next rows of a dataset. The `blocks` table, `sizes`, fixes the lengths."""
    datasets: dict[str, h5py.Dataset] = {}
    filled: Counter[str] = Counter()
    for name, rows in pieces:
        if name not in datasets:
            shape = (sizes[:, blocks.size_field(name)].sum(), *rows.shape[1:])
            datasets[name] = group.create_dataset(name, shape, rows.dtype)
        if len(rows):
            write_rows(datasets[name], filled[name], rows)
        filled[name] += len(rows)
        sink.check()
    put(group, "blocks", sizes)
    put(group, "checksums", checksums)


def trace_attributes(curve: Curve, snr: int) -> dict[str, Any]:
    names = {name: getattr(curve.setup, name) for name in ("scheme", "modulation", "receiver")}
    return names | {"snr_db": curve.snr_db[snr], "sweep": json.dumps(curve.setup.sweep)}


def frame_numbers(frames: int) -> Iterator[Array]:
    return (np.arange(start, min(start + 2**16, frames)) for start in range(0, frames, 2**16))


def describe_trace(group: h5py.Group, curve: Curve, snr: int) -> None:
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
    layout = curve.setup.layout
    names = {"user": layout.user_names, "stream": layout.stream_names, "power": layout.power_names}
    return {**names, "quantity": curve.setup.quantities}
