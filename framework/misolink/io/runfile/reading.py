"""Loading a run from its file, or from the folder of a run that is under way."""

import json
import os
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import h5py

from misolink.errors import InputError, flag
from misolink.io.disk import followed
from misolink.io.runfile.covariances import stored_cases
from misolink.io.runfile.hdf5 import DamagedFileError, check_dataset, get, get_into, reading
from misolink.io.runfile.rewind import Rewind
from misolink.io.runfile.segments import Segment
from misolink.io.runfile.shares import Extent, Key, extents_in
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
    """Where an unfinished run keeps its files."""

    path: Path

    @classmethod
    def of(cls, out: Path) -> "Folder":
        out = followed(out)  # so that all names of an output share one lock
        return cls(out.with_name(f"{out.name}.partial"))

    @classmethod
    def at(cls, path: Path) -> "Folder":
        """From its own name or the output's."""
        return cls(path) if path.is_dir() else cls.of(path)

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

    version: int  # of the format
    scenario: dict[str, Any]
    versions: dict[str, str]
    curves: dict[int, Curve]
    points: int
    parts: int  # of an unfinished run
    traces: int | None  # of a finished one
    selection: bool  # whether it was saved from chosen points, not by a run


class StoredRun(NamedTuple):
    """A run's state, and where its traces and covariances lie."""

    state: Stored
    traces: dict[Key, list[Segment]]
    covariances: Path
    lost: list[str]  # what is wrong with each part that cannot be read


def read_run(path: str | os.PathLike[str]) -> StoredRun:
    """The run in a file, or else in the folder of an unfinished one."""
    path = Path(path).expanduser().absolute()
    if not path.is_file():
        folder = Folder.at(path)
        try:
            run = _unfinished(folder)
            if not run.lost or folder.state.exists():  # or else the run has just finished
                return run
        except InputError:
            if folder.state.exists() and not path.is_file():
                raise
    if not path.is_file():
        raise InputError(f"cannot read {path}: no such run file")
    identity = Segment.identify(path)
    stored = read_state(path)
    run = _run(stored, [extents_in(path)], path, [])
    if Segment.identify(path) != identity:  # its results and traces would be of different runs
        return read_run(path)
    if stored.traces not in (None, len(run.traces)):
        raise DamagedFileError(f"{path} has {len(run.traces)} of its {stored.traces} traces")
    return run


def check_rest(path: str | os.PathLike[str]) -> None:
    """Check what `load` does not need: covariances, means, axis labels and traces' attributes."""
    path = Path(path).expanduser()
    if not path.is_file():
        _check_folder(Folder.at(path))
        return
    with reading(path) as file:

        def check(_: str, item: Any) -> None:
            if "crc32" in item.attrs:
                check_dataset(item)

        file.visititems(check)
        stored = read_state(path)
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
            version=version,
            scenario=json.loads(get(file, "scenario").item()),
            versions=json.loads(get(file, "versions").item()),
            curves={int(name): _curve(groups[name], version) for name in sorted(groups, key=int)},
            points=int(groups.attrs["points"]),
            parts=int(file.attrs.get("parts", 0)),
            traces=file.attrs.get("traces"),
            selection="selection" in file.attrs,
        )


def read_growth(path: Path) -> tuple[list[int], dict[int, Rewind]]:
    """The recipes and rewinds of a run's `Record`."""
    with reading(path) as file:
        rewinds = {
            int(curve): {name: get(group, name) for name in group}
            for curve, group in file.get("growth/rewinds", {}).items()
        }
        return get(file, "growth/recipes").tolist(), rewinds


def _unfinished(folder: Folder) -> StoredRun:
    stored, lost = read_state(folder.state), []
    parts: list[dict[Key, Extent]] = []
    ends: dict[Key, int] = {}
    for number in range(stored.parts):
        try:
            parts.append(extents_in(folder.part(number), ends))
        except DamagedFileError as error:
            lost.append(str(error))
            if stored.version == 1:  # its later parts do not say where their blocks belong
                break
        else:
            ends |= {key: share.first + share.blocks for key, share in parts[-1].items()}
    return _run(stored, parts, folder.statistics, lost)


def _check_folder(folder: Folder) -> None:
    run = _unfinished(folder)
    if run.lost:
        problems = "; ".join(run.lost)
        raise DamagedFileError(
            f"{problems}. A run with {flag('resume')} recomputes the lost traces"
        )
    setups = [curve.setup for curve in run.state.curves.values()]
    for covariances in stored_cases(folder.statistics, setups):
        covariances.check()


def _run(
    stored: Stored, files: list[dict[Key, Extent]], statistics: Path, lost: list[str]
) -> StoredRun:
    held: dict[Key, list[Extent]] = defaultdict(list)
    for found in files:
        for key, share in found.items():
            held[key].append(share)
    traces = {}
    for (curve, snr), shares in sorted(held.items()):
        if curve not in stored.curves or not 0 <= snr < len(stored.curves[curve].snr_db):
            raise DamagedFileError(f"{shares[0].path} is damaged: it has a trace of no point")
        if segments := list(_unbroken(shares)):
            traces[curve, snr] = segments
    return StoredRun(stored, traces, statistics, lost)


def _unbroken(shares: list[Extent]) -> Iterator[Segment]:
    """A trace up to its first gap, so that every frame keeps its number."""
    end = 0
    for share in sorted(shares, key=lambda share: share.first):
        if share.first != end:
            return
        try:
            yield Segment(share.path, share.group, share.frames, Segment.identify(share.path))
        except FileNotFoundError:
            raise DamagedFileError(f"{share.path} is missing") from None
        end += share.blocks


def _curve(group: h5py.Group, version: int) -> Curve:
    fields = json.loads(get(group, "setup").item())
    setup = CurveSpec(**fields | {"layout": Layout(**fields["layout"])})
    curve = Curve.empty(setup, tuple(get(group, "snr_db")))
    for name, values in stored_arrays(curve).items():
        if values.size and version >= STORED[name].since:
            get_into(group, name, values)
    return curve
