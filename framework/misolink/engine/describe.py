"""Components as plain data, for the record in a file and for comparing two scenarios."""

import hashlib
import inspect
import platform
import types
from collections.abc import Iterator, Mapping
from functools import cached_property
from importlib.metadata import version
from pathlib import PurePath
from typing import Any

import attrs
import numpy as np


def versions() -> dict[str, str]:
    packages = {name: version(name) for name in ("misolink", "numpy", "scipy", "h5py")}
    return {**packages, "python": platform.python_version()}


def describe(value: Any, depth: int = 0) -> Any:
    """JSON data that is equal for equal components. Big arrays and code appear as digests."""
    if isinstance(value, np.generic | np.ndarray):
        if value.size > 256 and value.dtype != object:
            return f"array {value.shape} {_digest(np.ascontiguousarray(value).data)}"
        value = value.tolist()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if np.isfinite(value) else str(value)
    if isinstance(value, complex | PurePath | bytes):
        return str(value)
    if isinstance(value, types.FunctionType):
        return f"function {value.__name__} {_digest(repr(_code(value.__code__)).encode())}"
    if depth > 8 or isinstance(value, type | types.ModuleType):
        return getattr(value, "__name__", type(value).__name__)
    if isinstance(value, Mapping):
        return {str(key): describe(entry, depth + 1) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [describe(entry, depth + 1) for entry in value]
    if isinstance(value, set | frozenset):
        return sorted(map(str, value))
    return {"type": type(value).__qualname__, **describe(_settings(value), depth + 1)}


def differences(old: Any, new: Any, place: str = "") -> Iterator[str]:
    """Where two descriptions differ, in words."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            yield from differences(old.get(key), new.get(key), f"{place}.{key}".lstrip("."))
    elif isinstance(old, list) and isinstance(new, list) and old and isinstance(old[0], dict):
        if len(old) != len(new):
            yield f"{place} had {len(old)} entries and now has {len(new)}"
        for index, pair in enumerate(zip(old, new, strict=False)):
            yield from differences(*pair, f"{place}[{index}]")
    elif old != new:
        yield f"{place} was {old!s:.100} and is now {new!s:.100}"


def _settings(component: Any) -> dict[str, Any]:
    """Its options, and for classes from outside misolink their attributes and methods too."""
    cls, settings = type(component), {}
    for base in reversed(cls.__mro__):
        if base.__module__.partition(".")[0] in ("misolink", "builtins", "abc", "numpy"):
            continue
        for name, member in vars(base).items():
            member = getattr(member, "fget", getattr(member, "__func__", member))
            if not name.startswith(("__", "_abc_")) and not (
                inspect.isdatadescriptor(member) or isinstance(member, cached_property)
            ):
                settings[name] = member
    if attrs.has(cls):
        return settings | {f.name: getattr(component, f.name) for f in attrs.fields(cls) if f.init}
    # Private attributes count only if the constructor took them; the rest are caches.
    taken = inspect.signature(cls.__init__).parameters
    state = getattr(component, "__dict__", {}).items()
    return settings | {
        name: value
        for name, value in state
        if (name[0] != "_" or name.lstrip("_") in taken)
        and not isinstance(getattr(cls, name, None), cached_property)
    }


def _code(code: Any) -> Any:
    """What a function does, without its line numbers and file name."""
    if isinstance(code, types.CodeType):
        return code.co_code, code.co_names, [_code(constant) for constant in code.co_consts]
    return sorted(map(repr, code)) if isinstance(code, frozenset) else code


def _digest(data: Any) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
