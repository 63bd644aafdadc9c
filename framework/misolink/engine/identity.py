"""Digests that tell whether two runs, or two machines, would give the same numbers."""

import functools
import hashlib
import json
import platform
from collections.abc import Iterator
from importlib.metadata import distribution, version
from importlib.util import find_spec
from pathlib import Path

SOURCE_SUFFIXES = (".py", ".txt", ".csv", ".json", ".toml", ".npy", ".npz")  # code, and its tables
_version = functools.cache(version)


def versions() -> dict[str, str]:
    """Of Python and the packages, and under "code" a digest of misolink's own sources."""
    packages = {name: _version(name) for name in ("misolink", "numpy", "scipy", "h5py")}
    return {**packages, "python": platform.python_version(), "code": CODE}


def digest(description: object) -> int:
    """64 bits that stand for JSON data."""
    text = json.dumps(description, sort_keys=True)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8])


def code_digest() -> str:
    """Of every package that the distribution's entry points lead to, wherever it is installed."""
    total = hashlib.sha256()
    for name, file in sorted(_sources()):
        text = file.read_bytes().replace(b"\r\n", b"\n")  # a checkout on Windows is the same code
        total.update(name.encode() + hashlib.sha256(text).digest())
    return total.hexdigest()[:16]


def _sources() -> Iterator[tuple[str, Path]]:
    points = distribution("misolink").entry_points
    for package in {"misolink", *(point.module.partition(".")[0] for point in points)}:
        spec = find_spec(package)
        for folder in map(Path, (spec and spec.submodule_search_locations) or ()):
            for file in folder.rglob("*"):
                inside = file.relative_to(folder)
                hidden = any(part.startswith(".") for part in inside.parts)
                if file.suffix in SOURCE_SUFFIXES and not hidden:
                    yield f"{package}/{inside.as_posix()}", file


# Taken on import: a long-lived process runs what it imported, whatever the disk holds later.
CODE = code_digest()
