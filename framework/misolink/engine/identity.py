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
    """Return the versions of Python and the packages, and as "code" a digest
    of misolink's sources.
    """
    packages = {name: _version(name) for name in ("misolink", "numpy", "scipy", "h5py")}
    return {**packages, "python": platform.python_version(), "code": CODE}


def digest(description: object) -> int:
    """Return a 64-bit hash of JSON data."""
    text = json.dumps(description, sort_keys=True)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8])


def code_digest() -> str:
    """Return a hash of the sources of misolink and of the packages that its entry points name."""
    total = hashlib.sha256()
    for name, file in sorted(_sources()):
        text = file.read_bytes().replace(b"\r\n", b"\n")  # a checkout on Windows is the same code
        total.update(name.encode() + hashlib.sha256(text).digest())
    return total.hexdigest()[:16]


def _sources() -> Iterator[tuple[str, Path]]:
    """Yield each source file that `code_digest` covers, with a name that is the same
    on every machine.
    """
    points = distribution("misolink").entry_points
    for package in {"misolink", *(point.module.partition(".")[0] for point in points)}:
        spec = find_spec(package)
        if spec is None:
            continue
        for folder in map(Path, spec.submodule_search_locations or ()):
            for file in folder.rglob("*"):
                inside = file.relative_to(folder)
                hidden = any(part.startswith(".") for part in inside.parts)
                if file.suffix in SOURCE_SUFFIXES and not hidden:
                    yield f"{package}/{inside.as_posix()}", file


# Taken on import: a long-lived process runs what it imported, whatever the disk holds later.
CODE = code_digest()
