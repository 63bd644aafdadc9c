"""Catching a misspelt class attribute, which Python would take without a word."""

import difflib
import dis
import functools
import types
from collections.abc import Iterator

from misolink.components.component import Component, arguments, declared_options, own_state
from misolink.errors import warn


def check_spelling(part: Component) -> None:
    """Warn of each name that is nearly one that misolink reads, and that the class never reads."""
    cls: type = type(part)
    known, own, read = _names(cls)
    for name in sorted({*own, *own_state(part)} - known - read):
        near = _near(cls, name)
        if name in ("optimize", "optimise") and not callable(getattr(part, name)):
            near = [f"misolink.Optimized({cls.__name__}())"]
        if near and not name.startswith("_"):
            message = f"{cls.__name__}.{name} has no effect. Did you mean '{near[0]}'?"
            warn(message)


@functools.lru_cache(maxsize=4096)
def _near(cls: type, name: str) -> list[str]:
    return difflib.get_close_matches(name.casefold(), _names(cls)[0], n=1, cutoff=0.8)


@functools.lru_cache(maxsize=256)
def _names(cls: type) -> tuple[set[str], set[str], set[str]]:
    """Those of misolink's classes, those that the other classes set, and those that they read."""
    known = set(declared_options(cls))
    own: set[str] = set()
    read: set[str] = set()
    for base in cls.__mro__[:-1]:
        if base.__module__.partition(".")[0] == "misolink":
            known.update(name for name in vars(base) if not name.startswith("_"))
            continue
        own.update(vars(base))
        for member in vars(base).values():
            for wrapped in ("fget", "func", "__func__", "__wrapped__"):
                member = getattr(member, wrapped, member)
            if isinstance(member, types.FunctionType):
                read.update(_attributes_read(member.__code__))
    return known, own, read | set(arguments(cls)[0])


def _attributes_read(code: types.CodeType) -> Iterator[str]:
    steps = dis.get_instructions(code)
    yield from (step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD"))
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _attributes_read(constant)
