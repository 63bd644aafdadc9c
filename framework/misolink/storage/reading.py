"""Loading a run from its file, or from the folder of a run that is under way."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import h5py

from misolink.errors import InputError
from misolink.results.curve import AXES, Curve, Setup
from misolink.results.point import Point
from misolink.signals.layout import Layout
from misolink.storage.hdf5 import DamagedFileError, get, reading
from misolink.storage.trace import Segment, Trace
from misolink.storage.writing import FORMAT, FORMAT_VERSION, frame_numbers, trace_attributes

FORMAT_1_ARRAYS = (
    *("snr_db", "stopped", "frames", "sums", "squares", "active"),
    *("designed", "beams", "powers", "choice"),
)


@attrs.frozen
class Folder:
    """Where an unfinished run keeps its files."""

    path: Path

    @classmethod
    def of(cls, out: Path) -> "Folder":
        return cls(out.with_name(f"{out.name}.partial"))

    @property
    def state(self) -> Path:
        return self.path / "state.h5"

    @property
    def statistics(self) -> Path:
        return self.path / "covariances.h5"

    @property
    def scratch(self) -> Path:
        return self.path / "writing.tmp"

    def files(self) -> list[Path]:
        """The run's own files, in an order in which it is safe to delete them."""
        own = [self.state, self.statistics, self.scratch, *self.path.glob("traces-[0-9]*.h5")]
        return [path for path in own if path.exists()]

    def part(self, number: int) -> Path:
        return self.path / f"traces-{number}.h5"


@attrs.frozen
class Stored:
    """A run file's contents, apart from the traces' frames."""

    scenario: dict[str, Any]
    versions: dict[str, str]
    curves: dict[int, Curve]
    points: int
    parts: int  # of an unfinished run
    traces: int | None  # of a finished one


class Run(NamedTuple):
    """A stored run: the points that have begun, their traces, and how many have not."""

    points: list[Point]
    scenario: dict[str, Any]
    versions: dict[str, str]
    traces: list[Trace]
    absent: int


def read_run(path: str | os.PathLike[str]) -> Run:
    """The run in a file, or else in the folder of an unfinished one."""
    path = Path(path).expanduser().absolute()
    if not path.is_file():
        folder = Folder(path) if path.is_dir() else Folder.of(path)
        try:
            stored = read_state(folder.state)
            return _results(
                stored, [folder.part(n) for n in range(stored.parts)], folder.statistics
            )
        except InputError:
            if folder.state.exists() and not path.is_file():  # or else the run has just finished
                raise
    if not path.is_file():
        raise InputError(f"cannot read {path}: no such run file")
    return _results(read_state(path), [path], path)


def check_rest(path: str | os.PathLike[str]) -> None:
    """Check what `load` does not need: covariances, means, axis labels and traces' attributes."""
    if not Path(path).is_file():
        return
    with reading(Path(path)) as file:

        def check(_: str, item: Any) -> None:
            if "crc32" in item.attrs:
                get(file, item.name)

        file.visititems(check)
        stored = read_state(Path(path))
        if file.attrs["seed"] != str(stored.scenario["seed"]):
            raise ValueError("its seed is not its scenario's")
        for name, group in file.get("traces", {}).items():
            curve, snr = map(int, name.split("-"))
            expected = trace_attributes(stored.curves[curve], snr)
            if {key: group.attrs[key] for key in expected} != expected:
                raise ValueError(f"the attributes of {group.name} do not match its results")
            for numbers in frame_numbers(len(group["geometry"])):
                if (group["frame"][numbers[0] : numbers[-1] + 1] != numbers).any():
                    raise ValueError(f"the frames of {group.name} are misnumbered")


def read_state(path: Path) -> Stored:
    if os.access(path, os.R_OK) and not h5py.is_hdf5(path):
        raise InputError(f"{path} is not a misolink file: it is not HDF5")
    with reading(path) as file:
        if str(file.attrs.get("format")) != FORMAT:
            raise InputError(f"{path} is an HDF5 file, but not a misolink run")
        if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this misolink reads up to version "
                f"{FORMAT_VERSION}; upgrade misolink to open a newer file"
            )
        groups = file["results"]
        return Stored(
            scenario=json.loads(get(file, "scenario").item()),
            versions=json.loads(get(file, "versions").item()),
            curves={int(name): _curve(groups[name], version) for name in sorted(groups, key=int)},
            points=int(groups.attrs["points"]),
            parts=int(file.attrs.get("parts", 0)),
            traces=file.attrs.get("traces"),
        )


def read_traces(files: list[Path], curves: dict[int, Curve], statistics: Path) -> list[Trace]:
    segments: dict[tuple[int, ...], list[Segment]] = {}
    for path in files:
        with reading(path) as file:
            for name, group in file.get("traces", {}).items():
                curve, snr = map(int, name.split("-"))
                curves[curve].snr_db[snr]  # a trace of no point marks the file as damaged
                frames = int(get(group, "blocks")[:, 0].sum())
                segment = Segment(path, group.name, frames, Segment.identify(path))
                segments.setdefault((curve, snr), []).append(segment)
    return [
        Trace(Point(curves[c], snr), segments[c, snr], statistics) for c, snr in sorted(segments)
    ]


def started_points(curves: list[Curve]) -> list[Point]:
    points = (Point(curve, snr) for curve in curves for snr in range(len(curve.snr_db)))
    return [point for point in points if point.frames]


def _results(stored: Stored, files: list[Path], statistics: Path) -> Run:
    points = started_points(list(stored.curves.values()))
    traces = read_traces(files, stored.curves, statistics)
    if stored.traces not in (None, len(traces)):
        raise DamagedFileError(f"{statistics} has {len(traces)} of its {stored.traces} traces")
    return Run(points, stored.scenario, stored.versions, traces, stored.points - len(points))


def _curve(group: h5py.Group, version: int) -> Curve:
    fields = json.loads(get(group, "setup").item())
    setup = Setup(**fields | {"layout": Layout(**fields["layout"])})
    curve = Curve.empty(setup, tuple(get(group, "snr_db")))
    for name in AXES:
        # What format 1 lacks keeps the value of an empty curve.
        if (values := getattr(curve, name)).size and (version > 1 or name in FORMAT_1_ARRAYS):
            values[...] = get(group, name)
    return curve
