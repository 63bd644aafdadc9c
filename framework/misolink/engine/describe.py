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
    """Return JSON data that is equal for equal components. Big arrays and code appear as digests.

    `within` holds the ids of the objects that contain `value`, so that a cycle ends.
    """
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
        behaviour = repr([_instructions(value.__code__), inner(_function_inputs(value))])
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
    """Return a digest of each method of a class, and of the constants and helpers it reads."""
    members = _class_members(cls).items()
    return {name: describe(m) for name, m in members if inspect.isfunction(_uncached(m))}


def options_of(thing: object) -> dict[str, Any]:
    """Return the attributes that describe an object's configuration, by name.

    A private attribute counts only if the constructor takes an argument of its name.
    """
    cls = type(thing)
    fields = _field_names(thing)
    if fields is not None:
        # An array that a part has read from a file decides results, though it is not a field.
        state = own_state(thing) if isinstance(thing, Component) else {}
        for name, value in state.items():
            if isinstance(value, np.ndarray) and not name.startswith("_"):
                fields.append(name)
        return {name: getattr(thing, name, None) for name in fields}
    parameters = arguments(cls)[0]
    slots = [name for name, _ in inspect.getmembers(cls, inspect.ismemberdescriptor)]
    left_out = [name for name, declared in declared_options(cls).items() if not declared.compare]
    options = {}
    for name in [*getattr(thing, "__dict__", ()), *slots]:
        is_internal = name.startswith("_") and name.lstrip("_") not in parameters
        is_cached = isinstance(getattr(cls, name, None), functools.cached_property)
        if not (is_internal or is_cached or name in left_out):
            options[name] = getattr(thing, name, None)
    return options


def differences(old: object, new: object, place: str = "") -> Iterator[str]:
    """Yield a sentence for each difference between two results of `describe`.

    `place` is the path to these descriptions within larger ones, such as "schemes[0].precoder".
    """
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            yield from differences(old.get(key), new.get(key), f"{place}.{key}".lstrip("."))
    elif isinstance(old, list) and isinstance(new, list) and old and isinstance(old[0], dict):
        if len(old) != len(new):
            yield f"{place} had {len(old)} entries and now has {len(new)}"
        for index, (old_entry, new_entry) in enumerate(zip(old, new, strict=False)):
            yield from differences(old_entry, new_entry, f"{place}[{index}]")
    elif old != new and all(str(each).startswith("function ") for each in (old, new)):
        yield f"the code of {place} has changed"
    elif old != new:
        short = max(len(str(old)), len(str(new))) <= 100
        yield f"{place} was {old} and is now {new}" if short else f"{place} has changed"


def _uncached(value: object) -> object:
    """Return the function behind an `lru_cache` wrapper, and any other value as it is."""
    return value.__wrapped__ if isinstance(value, CACHED_FUNCTION) else value


def _field_names(thing: Any) -> list[str] | None:
    """Return an object's compared fields if attrs or dataclasses wrote its constructor, or else
    None.
    """
    cls = type(thing)
    builder = builder_of(cls)
    if isinstance(vars(builder).get("__attrs_attrs__"), tuple):
        return [field.name for field in attrs.fields(cls) if field.eq]
    if dataclasses.is_dataclass(thing) and dataclasses.is_dataclass(builder):
        return [field.name for field in dataclasses.fields(thing) if field.compare]
    return None


def _class_members(cls: type) -> dict[str, Any]:
    """Return the methods and attributes of a class and its bases, apart from misolink's own."""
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


def _function_inputs(function: types.FunctionType) -> dict[str, Any]:
    """Return a function's defaults, and the outer numbers, arrays and helpers that it reads."""
    code = function.__code__
    cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
    visible = function.__globals__ | {
        name: cell.cell_contents for name, cell in cells if "empty" not in repr(cell)
    }
    inputs: dict[str, object] = {"defaults": [function.__defaults__, function.__kwdefaults__]}
    for name in sorted(_names_read(code) & visible.keys()):
        value = _uncached(visible[name])
        is_helper = inspect.isfunction(value) and value.__module__ == function.__module__
        is_data = isinstance(value, int | float | complex | tuple | np.ndarray | np.number)
        if is_helper or (is_data and not isinstance(value, bool)):
            inputs[name] = value
    return inputs


@functools.lru_cache(maxsize=1024)
def _names_read(code: types.CodeType) -> set[str]:
    """Return the global and closure names that code reads and never assigns.

    A name that the code also assigns is a counter, and not a setting.
    """
    read = set()
    assigned = set()
    for block in _nested_code(code):
        for instruction in dis.get_instructions(block):
            if instruction.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
                read.add(instruction.argval)
            elif instruction.opname in ("STORE_GLOBAL", "STORE_DEREF"):
                assigned.add(instruction.argval)
    return read - assigned


def _nested_code(code: types.CodeType) -> Iterator[types.CodeType]:
    """Yield a code object and those of all functions that are defined within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested_code(constant)


def _instructions(code: object) -> Any:
    """Return the bytecode, names and constants of code, without its line numbers and file name."""
    if isinstance(code, types.CodeType):
        return code.co_code, code.co_names, [_instructions(constant) for constant in code.co_consts]
    return sorted(map(repr, code)) if isinstance(code, frozenset) else code


def _digest(data: Any) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
