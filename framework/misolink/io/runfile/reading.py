"""Reading and checking a run's file, or the folder of a run that is unfinished."""

import json
import os
from collections import defaultdict
from pathlib import Path
from typing import Any

import attrs
import h5py

from misolink.errors import InputError, flag
from misolink.io.disk import followed
from misolink.io.runfile.covariances import stored_cases
from misolink.io.runfile.hdf5 import DamagedFileError, check_dataset, get, get_into, reading
from misolink.io.runfile.record import Rewind
from misolink.io.runfile.segments import (
    Segment,
    TraceKey,
    file_identity,
    in_trace_order,
    segments_in,
    trace_groups,
)
from misolink.io.runfile.writing import (
    FORMAT,
    FORMAT_VERSION,
    frame_numbers,
    stored_arrays,
    trace_attributes,
)
from misolink.metrics.curve import STORED, Curve
from misolink.metrics.spec import CurveSpec
from misolink.signals.layout import Layout


@attrs.frozen
class Folder:
    """The folder `<output>.partial`, in which an unfinished run keeps its files."""

    path: Path

    @classmethod
    def of(cls, out: Path) -> "Folder":
        """Return the folder that belongs to an output file."""
        out = followed(out)  # so that all names of an output share one lock
        return cls(out.with_name(f"{out.name}.partial"))

    @classmethod
    def at(cls, path: Path) -> "Folder":
        """Return the folder for a path that names either the folder itself or its output file."""
        return cls(path) if path.is_dir() else cls.of(path)

    @property
    def state(self) -> Path:
        """The file with the scenario, the sums so far and the number of valid files of traces."""
        return self.path / "state.h5"

    @property
    def covariances(self) -> Path:
        return self.path / "covariances.h5"

    @property
    def scratch(self) -> Path:
        """The temporary name under which each file is written before it is renamed."""
        return self.path / "writing.tmp"

    def files(self) -> list[Path]:
        """List the run's existing files. The state is first, as it must be deleted first."""
        paths = [self.state, self.covariances, self.scratch, *self.path.glob("traces-[0-9]*.h5")]
        return [path for path in paths if path.exists()]

    def part(self, number: int) -> Path:
        """Return the path of the file of traces that has this number."""
        return self.path / f"traces-{number}.h5"


@attrs.frozen
class RunState:
    """The contents of a run's file or state file, apart from its covariances and traces.

    Attributes:
        version: the version of the file format.
        versions: the versions of the software that made the run.
        curves: the curves that have begun, by their index in the run.
        points: the number of points that were planned.
        parts: the number of files of traces, if the run is unfinished.
        traces: the number of traces, if the run is finished and its format records that.
        selection: whether the file was written by `Results.save` and not by a run.
    """

    version: int
    scenario: dict[str, Any]
    versions: dict[str, str]
    curves: dict[int, Curve]
    points: int
    parts: int
    traces: int | None
    selection: bool


def check_rest(path: str | os.PathLike[str]) -> None:
    """Raise DamagedFileError if a run is damaged in the data that `load` does not read.

    These are the covariances, the stored means, the labels of axes and the attributes of traces.
    """
    path = Path(path).expanduser()
    if not path.is_file():
        _check_folder(Folder.at(path))
        return
    with reading(path) as file:

        def check(_: str, item: Any) -> None:
            if "crc32" in item.attrs:
                check_dataset(item)

        file.visititems(check)
        state = read_state(path)
        if file.attrs["seed"] != str(state.scenario["seed"]):
            raise ValueError("its seed is not its scenario's")
        for (curve, snr), group in trace_groups(file):
            expected = trace_attributes(state.curves[curve], snr)
            if {key: group.attrs[key] for key in expected} != expected:
                raise ValueError(f"the attributes of {group.name} do not match its results")
            for numbers in frame_numbers(len(group["geometry"])):
                stored = group["frame"][numbers[0] : numbers[-1] + 1]
                if (stored != numbers).any():
                    raise ValueError(f"the frames of {group.name} are misnumbered")


def read_state(path: Path) -> RunState:
    """Read the scenario and the curves from a run's file or an unfinished run's state file."""
    if os.access(path, os.R_OK) and not h5py.is_hdf5(path):
        raise InputError(f"{path} is not a misolink file: it is not HDF5")
    with reading(path) as file:
        if str(file.attrs.get("format")) != FORMAT:
            raise InputError(f"{path} is an HDF5 file, but not a misolink run")
        version = int(file.attrs["format_version"])
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this misolink reads up to version "
                f"{FORMAT_VERSION}; upgrade misolink to open a newer file"
            )
        groups = file["results"]
        return RunState(
            version=version,
            scenario=json.loads(get(file, "scenario").item()),
            versions=json.loads(get(file, "versions").item()),
            curves={
                int(name): _read_curve(groups[name], version) for name in sorted(groups, key=int)
            },
            points=int(groups.attrs["points"]),
            parts=int(file.attrs.get("parts", 0)),
            traces=file.attrs.get("traces"),
            selection="selection" in file.attrs,
        )


def read_growth(path: Path) -> tuple[list[int], dict[int, Rewind]]:
    """Read what extending a run needs: each curve's hash, and the sums kept for rewinding."""
    with reading(path) as file:
        rewinds = {}
        for curve, group in file.get("growth/rewinds", {}).items():
            rewinds[int(curve)] = {name: get(group, name) for name in group}
        return get(file, "growth/recipes").tolist(), rewinds


def list_parts(folder: Folder, state: RunState) -> tuple[list[dict[TraceKey, Segment]], list[str]]:
    """List which blocks of which traces each saved file of an unfinished run holds.

    Returns:
        The segments of each readable file, and a message for each file that cannot be read.
    """
    parts = []
    lost = []
    ends: dict[TraceKey, int] = {}
    for number in range(state.parts):
        try:
            segments = segments_in(folder.part(number), ends)
        except DamagedFileError as error:
            lost.append(str(error))
            if state.version == 1:  # its later parts do not say where their blocks belong
                break
            continue
        parts.append(segments)
        for key, segment in segments.items():
            ends[key] = segment.end_block
    return parts, lost


def _check_folder(folder: Folder) -> None:
    """Raise DamagedFileError if an unfinished run has lost traces or damaged covariances."""
    state = read_state(folder.state)
    _, lost = list_parts(folder, state)
    if lost:
        problems = "; ".join(lost)
        raise DamagedFileError(
            f"{problems}. A run with {flag('resume')} recomputes the lost traces"
        )
    setups = [curve.setup for curve in state.curves.values()]
    for covariances in stored_cases(folder.covariances, setups):
        covariances.check()


def sort_into_traces(
    state: RunState, files: list[dict[TraceKey, Segment]]
) -> dict[TraceKey, list[Segment]]:
    """Collect the segments of several files by trace, in order and up to each trace's first gap."""
    by_trace: dict[TraceKey, list[Segment]] = defaultdict(list)
    for file_segments in files:
        for key, segment in file_segments.items():
            by_trace[key].append(segment)
    traces = {}
    for (curve, snr), segments in sorted(by_trace.items()):
        if curve not in state.curves or not 0 <= snr < len(state.curves[curve].snr_db):
            raise DamagedFileError(f"{segments[0].path} is damaged: it has a trace of no point")
        usable = _until_first_gap(segments)
        if usable:
            traces[curve, snr] = usable
    return traces


def _until_first_gap(segments: list[Segment]) -> list[Segment]:
    """Return a trace's segments up to its first missing block, each with its file's identity.

    Later segments are left out, because their frames would get the wrong numbers.
    """
    usable = []
    next_block = 0
    for segment in in_trace_order(segments):
        if segment.first_block != next_block:
            break
        try:
            identity = file_identity(segment.path)
        except FileNotFoundError:
            raise DamagedFileError(f"{segment.path} is missing") from None
        usable.append(segment._replace(identity=identity))
        next_block = segment.end_block
    return usable


def _read_curve(group: h5py.Group, version: int) -> Curve:
    """Read a curve from its group. Arrays that the file's format lacks keep their empty values."""
    fields = json.loads(get(group, "setup").item())
    fields["layout"] = Layout(**fields["layout"])
    setup = CurveSpec(**fields)
    curve = Curve.empty(setup, tuple(get(group, "snr_db")))
    for name, values in stored_arrays(curve).items():
        if values.size and version >= STORED[name].since:
            get_into(group, name, values)
    return curve
