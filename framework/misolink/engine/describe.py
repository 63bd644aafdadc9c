"""Components as plain data, for the record in a file and for comparing two scenarios."""

import dataclasses
import dis
import functools
import hashlib
import inspect
import types
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from misolink.components.component import (
    Component,
    arguments,
    builder_of,
    declared_options,
    own_state,
)

MAX_DEPTH = 8
CACHED_FUNCTION = functools._lru_cache_wrapper  # what lru_cache and cache return


def describe(value: object, within: tuple[int, ...] = ()) -> Any:
    """JSON data that is equal for equal components. Big arrays and code appear as digests."""
    value = _uncached(value)
    if isinstance(value, np.generic | np.ndarray):
        if value.size > 256 and value.dtype != object:
            return f"array {value.shape} {_digest(np.ascontiguousarray(value).data)}"
        value = value.tolist()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if np.isfinite(value) else str(value)
    if id(value) in within or len(within) > MAX_DEPTH or isinstance(value, type | types.ModuleType):
        return getattr(value, "__name__", type(value).__name__)
    inner = functools.partial(describe, within=(*within, id(value)))
    if isinstance(value, types.FunctionType):
        behaviour = repr([_code(value.__code__), inner(_inputs(value))])
        return f"function {value.__name__} {_digest(behaviour.encode())}"
    if isinstance(value, functools.partial):
        return inner([value.func, value.args, value.keywords])
    if isinstance(value, Mapping):
        return {str(key): inner(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [inner(entry) for entry in value]
    if isinstance(value, set | frozenset):
        return sorted(map(str, value))
    if isinstance(value, Component):
        state = _class_members(type(value)) | options_of(value)
    elif _field_names(value) is None and " at 0x" not in repr(value):
        return repr(value)
    else:
        state = options_of(value)
    return {"type": type(value).__qualname__} | {name: inner(v) for name, v in state.items()}


def describe_methods(cls: type) -> dict[str, str]:
    """Digests of a class's code, with the constants and helper functions that it reads."""
    members = _class_members(cls).items()
    return {name: describe(m) for name, m in members if inspect.isfunction(_uncached(m))}


def options_of(thing: object) -> dict[str, Any]:
    """An object's own state. Private attributes count if its constructor took them."""
    cls = type(thing)
    if (fields := _field_names(thing)) is not None:
        # An array that it read from a file decides results, though it is no field.
        held = own_state(thing) if isinstance(thing, Component) else {}
        arrays = [name for name in held if isinstance(held[name], np.ndarray) and name[0] != "_"]
        return {name: getattr(thing, name, None) for name in [*fields, *arrays]}
    taken = arguments(cls)[0]
    slots = [name for name, m in inspect.getmembers(cls, inspect.ismemberdescriptor)]
    left_out = [name for name, declared in declared_options(cls).items() if not declared.compare]
    return {
        name: getattr(thing, name, None)
        for name in [*getattr(thing, "__dict__", ()), *slots]
        if (name[0] != "_" or name.lstrip("_") in taken)
        and name not in left_out
        and not isinstance(getattr(cls, name, None), functools.cached_property)
    }


def differences(old: object, new: object, place: str = "") -> Iterator[str]:
    """Where two descriptions differ, in words."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            yield from differences(old.get(key), new.get(key), f"{place}.{key}".lstrip("."))
    elif isinstance(old, list) and isinstance(new, list) and old and isinstance(old[0], dict):
        if len(old) != len(new):
            yield f"{place} had {len(old)} entries and now has {len(new)}"
        for index, pair in enumerate(zip(old, new, strict=False)):
            yield from differences(*pair, f"{place}[{index}]")
    elif old != new and all(str(each).startswith("function ") for each in (old, new)):
        yield f"the code of {place} has changed"
    elif old != new:
        short = max(len(str(old)), len(str(new))) <= 100
        yield f"{place} was {old} and is now {new}" if short else f"{place} has changed"


def _uncached(value: object) -> object:
    return value.__wrapped__ if isinstance(value, CACHED_FUNCTION) else value


def _field_names(thing: Any) -> list[str] | None:
    """Those of a class that attrs or dataclasses gave its constructor."""
    cls = type(thing)
    builder = builder_of(cls)
    if isinstance(vars(builder).get("__attrs_attrs__"), tuple):
        return [field.name for field in attrs.fields(cls) if field.eq]
    if dataclasses.is_dataclass(thing) and dataclasses.is_dataclass(builder):
        return [field.name for field in dataclasses.fields(thing) if field.compare]
    return None


def _class_members(cls: type) -> dict[str, Any]:
    """The methods and attributes of a class and its bases, apart from misolink's own."""
    members = {}
    for base in reversed(cls.__mro__):
        if base.__module__.partition(".")[0] not in ("misolink", "builtins", "abc"):
            for name, member in vars(base).items():
                for wrapped in ("fget", "__func__"):
                    member = getattr(member, wrapped, member)
                if isinstance(member, functools.cached_property):
                    member = member.func
                machinery = name.startswith(("__", "_abc_")) or name in vars(Component)
                if not machinery and not inspect.isdatadescriptor(member):
                    members[name] = member
    return members


def _inputs(function: types.FunctionType) -> dict[str, Any]:
    """The defaults, and the numbers, arrays and helper functions of its module that it reads."""
    code = function.__code__
    cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
    seen = function.__globals__ | {
        name: cell.cell_contents for name, cell in cells if "empty" not in repr(cell)
    }
    inputs: dict[str, object] = {"defaults": [function.__defaults__, function.__kwdefaults__]}
    for name in sorted(_names_read(code) & seen.keys()):
        value = _uncached(seen[name])
        helper = inspect.isfunction(value) and value.__module__ == function.__module__
        data = isinstance(value, int | float | complex | tuple | np.ndarray | np.number)
        if helper or (data and not isinstance(value, bool)):
            inputs[name] = value
    return inputs


@functools.lru_cache(maxsize=1024)
def _names_read(code: types.CodeType) -> set[str]:
    """The outer names that it reads. Those that it also assigns are counters, not settings."""
    steps = [step for each in _nested(code) for step in dis.get_instructions(each)]
    read = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF")}
    return read - {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _code(code: object) -> Any:
    """What a function does, without its line numbers and file name."""
    if isinstance(code, types.CodeType):
        return code.co_code, code.co_names, [_code(constant) for constant in code.co_consts]
    return sorted(map(repr, code)) if isinstance(code, frozenset) else code


def _digest(data: Any) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
