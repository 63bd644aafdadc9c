"""Scenario files."""

import contextlib
import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from misolink.components.channel import Channel
from misolink.components.registry import resolve, search_in
from misolink.engine.run_options import metric_entries, split_metrics
from misolink.engine.simulator import Simulator
from misolink.errors import InputError
from misolink.io.readers.scenario_text import read_toml
from misolink.io.readers.slices import top_level
from misolink.optimization.optimized import scheme_from
from misolink.parsing import keyed, plain
from misolink.results.results import Results

SIMULATOR_KEYS = ("seed", "delay", "feedback", "current_csit", "receiver_csi")
RUN_KEYS = (
    *("snr_db", "frames", "modulation", "code", "trace_frames", "metrics", "outage"),
    *("until_ci", "until_errors", "sweep"),
)
PART_KEYS = ("feedback", "current_csit", "code")
LONGEST_MESSAGE = 2000


def run_scenario(path: str | os.PathLike[str], **options: object) -> Results:
    """Run a TOML scenario. The files that it names are found relative to it.

    Args:
        options: arguments of `Simulator.run`, and `seed`, `delay`, `feedback`, `current_csit`
            or `receiver_csi` of `Simulator`. They override the file's keys.

    >>> import tempfile
    >>> study = '''snr_db = 15
    ... scheme = "sbf"
    ... [channel]
    ... model = "exponential"
    ... antennas = 4
    ... correlation = [0.95, 0.9]
    ... phase = [0.3, 2.4]'''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (file := Path(folder, "study.toml")).write_text(study)
    ...     round(run_scenario(file, seed=7, frames=100_000)[0].sum_rate, 1)
    8.4
    """
    path = Path(path)
    keys = _read(path, options)
    search_in(path.parent)
    build_channel = partial(resolve, "channel", Channel)
    with _at(path, "[channel]"):
        channel = _component(build_channel, "model", keys.pop("channel"), path.parent)
    schemes, tables = [], keys.pop("scheme")
    for index, table in enumerate(tables if isinstance(tables, list) else [tables], start=1):
        with _at(path, f"[[scheme]] {index}"):
            schemes.append(_component(scheme_from, "type", table, path.parent))
    for key in keys.keys() & PART_KEYS:
        keys[key] = _anchored(keys[key], path.parent)
    if "metrics" in keys and "metrics" not in options:
        with _at(path, "metrics"):
            per_stream, own = split_metrics(_anchored(metric_entries(keys["metrics"]), path.parent))
        keys["metrics"] = [*per_stream, *own]
    if isinstance(keys.get("sweep"), dict):
        keys["sweep"] = _anchored(dict(_swept(keys["sweep"])), path.parent)
    keys |= options
    shared = {key: keys.pop(key) for key in SIMULATOR_KEYS if key in keys}
    return Simulator(channel, schemes, **shared).run(**keys)


def _read(path: Path, options: dict[str, Any]) -> dict[str, Any]:
    given = read_toml(path)
    with _at(path, "top level"):
        keys = keyed(given, "key", [*SIMULATOR_KEYS, *RUN_KEYS, "channel", "scheme"])
        if "snr_db" not in keys | options:
            raise InputError("snr_db is missing")
        for key, form in (("channel", "[channel]"), ("scheme", "[[scheme]]")):
            if key not in keys:
                raise InputError(f"{form} is missing")
    return keys


def _component(build: Callable[[Any], Any], selector: str, table: object, folder: Path) -> Any:
    if isinstance(table, str):
        table = {selector: table}
    if not isinstance(table, dict):
        raise InputError(f"expected a table, not {table!r}")
    options = {"type" if plain(key) == selector else key: value for key, value in table.items()}
    if "type" not in options:
        raise InputError(f"'{selector}' is missing; it has {', '.join(table) or 'no keys'}")
    try:
        return build(_anchored(options, folder))
    except InputError as error:
        astray = [
            key for key in table if key in SIMULATOR_KEYS + RUN_KEYS and repr(key) in str(error)
        ]
        hint = f". '{astray[0]}' belongs above the first table" if astray else ""
        raise InputError(f"{error}{hint}") from None


def _anchored(value: Any, folder: Path, key: str = "") -> Any:
    """The same options, with the files that they name taken relative to the scenario."""
    if isinstance(value, dict):
        return {name: _anchored(entry, folder, plain(name)) for name, entry in value.items()}
    if isinstance(value, list):
        return [_anchored(entry, folder, key) for entry in value]
    if _names_a_file(key, value):
        return str(folder / os.path.expanduser(value.strip().replace("\\", "/")))  # noqa: PTH111
    return value


def _names_a_file(key: str, value: object) -> bool:
    option = plain(key).rpartition(".")[2]
    if not isinstance(value, str) or option == "label":
        return False
    return option in ("file", "files") or ".py:" in value


def _swept(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads samat.precoder as a nested table; a sweep takes it as one name."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _swept(value, f"{prefix}{key}.")
        else:  # each file in "a.npy,b.npy" is relative to the scenario
            yield prefix + key, top_level(value) if _names_a_file(key, value) else value


@contextlib.contextmanager
def _at(path: Path, place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        message = str(error)
        if len(message) > LONGEST_MESSAGE:  # it quotes a huge key or value
            message = f"{message[:200]} ... {message[-400:]}"
        raise InputError(f"{path}, {place}: {message}") from None
