"""Running a study that a TOML scenario file describes."""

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
    "snr_db",
    "frames",
    "modulation",
    "code",
    "trace_frames",
    "metrics",
    "outage",
    "until_ci",
    "until_errors",
    "sweep",
)
COMPONENT_KEYS = ("feedback", "current_csit", "code")  # their values may name files
LONGEST_MESSAGE = 2000  # characters; the middle of a longer error message is left out


def run_scenario(path: str | os.PathLike[str], **options: object) -> Results:
    """Run the study in a TOML scenario file. The files that it names are found relative to it.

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
    folder = path.parent
    keys = _read_keys(path, options)
    search_in(folder)

    build_channel = partial(resolve, "channel", Channel)
    with _locate_errors(path, "[channel]"):
        channel = _build_component(build_channel, "model", keys.pop("channel"), folder)
    tables = keys.pop("scheme")
    if not isinstance(tables, list):
        tables = [tables]
    schemes = []
    for number, table in enumerate(tables, start=1):
        with _locate_errors(path, f"[[scheme]] {number}"):
            schemes.append(_build_component(scheme_from, "type", table, folder))

    for key in keys.keys() & COMPONENT_KEYS:
        keys[key] = _resolve_paths(keys[key], folder)
    if "metrics" in keys and "metrics" not in options:
        with _locate_errors(path, "metrics"):
            entries = _resolve_paths(metric_entries(keys["metrics"]), folder)
            built_in_metrics, user_metrics = split_metrics(entries)
        keys["metrics"] = [*built_in_metrics, *user_metrics]
    if isinstance(keys.get("sweep"), dict):
        sweep = dict(_flatten_sweep(keys["sweep"]))
        keys["sweep"] = _resolve_paths(sweep, folder)

    keys |= options
    simulator_options = {key: keys.pop(key) for key in SIMULATOR_KEYS if key in keys}
    return Simulator(channel, schemes, **simulator_options).run(**keys)


def _read_keys(path: Path, options: dict[str, Any]) -> dict[str, Any]:
    """Read a scenario's top-level keys, and refuse unknown or missing ones.

    `options` are the caller's overrides, which may supply the SNRs.
    """
    given = read_toml(path)
    with _locate_errors(path, "top level"):
        keys = keyed(given, "key", [*SIMULATOR_KEYS, *RUN_KEYS, "channel", "scheme"])
        if "snr_db" not in keys | options:
            raise InputError("snr_db is missing")
        for key, header in (("channel", "[channel]"), ("scheme", "[[scheme]]")):
            if key not in keys:
                raise InputError(f"{header} is missing")
    return keys


def _build_component(
    build: Callable[[Any], Any], selector: str, table: object, folder: Path
) -> Any:
    """Build a channel or scheme from its TOML table, or from its name alone.

    Args:
        build: the function that makes the component from a dictionary of options.
        selector: the key of the table that names the component, "model" or "type".
        folder: the scenario's folder, to which file names are relative.
    """
    if isinstance(table, str):
        table = {selector: table}
    if not isinstance(table, dict):
        raise InputError(f"expected a table, not {table!r}")
    options = {}
    for key, value in table.items():
        name = "type" if plain(key) == selector else key
        options[name] = value
    if "type" not in options:
        raise InputError(f"'{selector}' is missing; it has {', '.join(table) or 'no keys'}")
    try:
        return build(_resolve_paths(options, folder))
    except InputError as error:
        # TOML puts a key into the last table above it, so a top-level key easily lands in one.
        for key in table:
            if key in SIMULATOR_KEYS + RUN_KEYS and repr(key) in str(error):
                raise InputError(f"{error}. '{key}' belongs above the first table") from None
        raise InputError(str(error)) from None


def _resolve_paths(value: Any, folder: Path, key: str = "") -> Any:
    """Copy nested options, with `folder` put before each relative file name in them.

    `key` is the name of the option that holds `value`.
    """
    if isinstance(value, dict):
        return {name: _resolve_paths(entry, folder, plain(name)) for name, entry in value.items()}
    if isinstance(value, list):
        return [_resolve_paths(entry, folder, key) for entry in value]
    if _names_a_file(key, value):
        name = value.strip().replace("\\", "/")
        return str(folder / os.path.expanduser(name))  # noqa: PTH111
    return value


def _names_a_file(key: str, value: object) -> bool:
    """Tell whether an option's value is a file's name, or a class given as file.py:Class."""
    option = plain(key).rpartition(".")[2]
    if not isinstance(value, str) or option == "label":
        return False
    return option in ("file", "files") or ".py:" in value


def _flatten_sweep(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each swept parameter's dotted name with its values.

    TOML reads a key such as samat.precoder as a nested table, but a sweep takes it as one name.
    """
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flatten_sweep(value, f"{prefix}{key}.")
        elif _names_a_file(key, value):
            yield prefix + key, top_level(value)  # each file of "a.npy,b.npy" needs its own path
        else:
            yield prefix + key, value


@contextlib.contextmanager
def _locate_errors(path: Path, place: str) -> Iterator[None]:
    """Put the scenario's path and the place within it before the message of any InputError."""
    try:
        yield
    except InputError as error:
        message = str(error)
        if len(message) > LONGEST_MESSAGE:  # it quotes a huge key or value
            message = f"{message[:200]} ... {message[-400:]}"
        raise InputError(f"{path}, {place}: {message}") from None
