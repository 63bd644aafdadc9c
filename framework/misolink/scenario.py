"""Scenario files."""

import contextlib
import os
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from misolink.engine.simulator import Simulator
from misolink.errors import InputError
from misolink.parsing import keyed, plain, read_text
from misolink.parts.channel import Channel
from misolink.parts.registry import resolve, search_in
from misolink.parts.scheme import Scheme
from misolink.runs.results import Results

MAX_BYTES = 1_000_000
SIMULATOR_KEYS = ("seed", "delay")
RUN_KEYS = (
    *("snr_db", "frames", "modulation", "trace_frames", "metrics", "outage"),
    *("until_ci", "until_errors", "sweep"),
)
_NUMBER = r"[-+]?[\d.]+"
_BARE_RANGE = re.compile(
    rf"^([^=#\n]+=\s*)\[?\s*({_NUMBER}(?: *: *{_NUMBER}){{1,2}})\s*?\]?(?= *(?:#.*)?$)",
    re.MULTILINE,
)


def run_scenario(path: str | os.PathLike[str], **options: Any) -> Results:
    """Run a TOML scenario. `options` go to `Simulator.run`, and override the file's keys."""
    path = Path(path)
    keys = _read(path)
    search_in(path.parent)
    with _at(path, "[channel]"):
        channel = _component("channel", Channel, "model", keys["channel"], path.parent)
    schemes = []
    tables = keys["scheme"] if isinstance(keys["scheme"], list) else [keys["scheme"]]
    for index, table in enumerate(tables, start=1):
        with _at(path, f"[[scheme]] {index}"):
            schemes.append(_component("scheme", Scheme, "type", table, path.parent))
    if isinstance(keys.get("sweep"), dict):
        keys["sweep"] = _anchored(dict(_dotted(keys["sweep"])), path.parent)
    simulator = Simulator(channel, schemes, **{k: keys[k] for k in SIMULATOR_KEYS if k in keys})
    return simulator.run(**{key: keys[key] for key in RUN_KEYS if key in keys} | options)


def _read(path: Path) -> dict[str, Any]:
    if path.is_file() and path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of 1 MB for a scenario file")
    text = read_text(path)
    with _at(path, ""):
        try:
            given = tomllib.loads(_BARE_RANGE.sub(r'\1"\2"', text))
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid TOML: {error}{_toml_hint(error, text)}") from None
        if "\ufffd" in repr(given):
            raise InputError("it holds text that is not UTF-8; save the file as UTF-8")
    with _at(path, "top level"):
        keys = keyed(given, "key", [*SIMULATOR_KEYS, *RUN_KEYS, "channel", "scheme"])
        for key, form in (("snr_db", "snr_db"), ("channel", "[channel]"), ("scheme", "[[scheme]]")):
            if key not in keys:
                raise InputError(f"{form} is missing")
    return keys


def _toml_hint(error: Exception, text: str) -> str:
    found = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
    return (
        f": {line:.100}\nA list is [1, 2, 3], text needs straight quotes, and paths need /"
        if line
        else ""
    )


def _component(kind: str, base: type, selector: str, table: Any, folder: Path) -> Any:
    if isinstance(table, str):
        table = {selector: table}
    if not isinstance(table, dict):
        raise InputError(f"expected a table, not {table!r}")
    options = {"type" if plain(key) == selector else key: value for key, value in table.items()}
    if "type" not in options:
        raise InputError(f"'{selector}' is missing; it has {', '.join(table) or 'no keys'}")
    try:
        return resolve(kind, base, _anchored(options, folder))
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
    if (
        isinstance(value, str)
        and key != "label"
        and (key.split(".")[-1] in ("file", "files") or ".py:" in value)
    ):
        return str(folder / os.path.expanduser(value.replace("\\", "/")))  # noqa: PTH111
    return value


def _dotted(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads samat.precoder as a nested table; a sweep takes it as one name."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


@contextlib.contextmanager
def _at(path: Path, place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}{', ' * bool(place)}{place}: {error}") from None
