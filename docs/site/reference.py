"""The pages of the API reference: one for each name in an `__all__`, and one for each module."""

import functools
import inspect
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import get_args

from signatures import type_name

import misolink
import misolink_schemes

PACKAGES = (misolink, misolink_schemes)

# A module's page lists each name under the first of these that it is a subclass of.
GROUPS = {
    "Schemes": misolink.Scheme,
    "Channels": misolink.Channel,
    "Precoders": misolink.Precoder,
    "Allocators": misolink.PowerAllocator,
    "Receivers": misolink.Receiver,
    "Feedback": misolink.Feedback,
    "Metrics": misolink.Metric,
    "Codes": misolink.Code,
    "Exceptions and warnings": Exception,
}
ORDER = ("Functions", "Classes", *GROUPS, "Types", "Modules")


def public(module: ModuleType) -> Iterator[tuple[str, object]]:
    """The module and all that it makes public, submodules included, with their full names."""
    yield module.__name__, module
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public(value)
        else:
            yield f"{module.__name__}.{name}", value


NAMES = {name: value for package in PACKAGES for name, value in public(package)}


def reference_pages() -> dict[str, str]:
    return {f"api/{file_name(name)}.rst": page(name, value) for name, value in NAMES.items()}


def file_name(name: str) -> str:
    """Classes get a suffix, since some file systems cannot tell `Design` from `design`."""
    return f"{name}-class" if inspect.isclass(NAMES[name]) else name


def group(value: object) -> str:
    if inspect.isclass(value):
        return next((title for title, base in GROUPS.items() if issubclass(value, base)), "Classes")
    if inspect.ismodule(value):
        return "Modules"
    return "Functions" if inspect.isfunction(value) else "Types"


def page(name: str, value: object) -> str:
    module, _, short = name.rpartition(".")
    if inspect.ismodule(value):
        return module_page(value)
    lines = [short, "=" * len(short), "", f".. currentmodule:: {module}", ""]
    if inspect.isclass(value):
        lines += [f".. autoclass:: {short}", ""]
        lines += [f"   .. auto{kind}:: {member}" for member, kind in members(value).items()]
    elif inspect.isfunction(value):
        lines += [f".. autofunction:: {short}"]
    else:
        spelled = " | ".join(map(type_name, get_args(value)))
        lines += [f".. py:data:: {short}", "", f"   In annotations, ``{spelled}``."]
    return "\n".join(lines) + "\n"


def module_page(module: ModuleType) -> str:
    title = module.__name__
    lines = [title, "=" * len(title), "", f".. automodule:: {title}", ""]
    listed = []
    for heading in ORDER:
        names = [name for name in module.__all__ if group(getattr(module, name)) == heading]
        if names:
            lines += [heading, "-" * len(heading), "", ".. autosummary::", "   :nosignatures:", ""]
            lines += [*(f"   {name}" for name in names), ""]
            listed += [f"   {file_name(f'{title}.{name}')}" for name in names]
    return "\n".join([*lines, ".. toctree::", "   :hidden:", "", *listed, ""])


def members(cls: type) -> dict[str, str]:
    """Its methods and properties, with those of bases that have no page of their own."""
    found: dict[str, str] = {}
    for base in (cls, *hidden_bases(cls)):
        for name, member in vars(base).items():
            overrides = any(hasattr(parent, name) for parent in public_bases(cls))
            if name.startswith("_") or (overrides and not member.__doc__):
                continue
            if isinstance(member, property | functools.cached_property):
                found.setdefault(name, "property")
            elif isinstance(member, FunctionType | classmethod | staticmethod | type):
                found.setdefault(name, "method")
    return found


def public_bases(cls: type) -> list[type]:
    return [base for base in cls.__mro__[1:] if any(base is value for value in NAMES.values())]


def hidden_bases(cls: type) -> list[type]:
    """Those of misolink's own that no page of a public base covers."""
    covered = {base for parent in public_bases(cls) for base in parent.__mro__}
    own = [base for base in cls.__mro__[1:] if base.__module__.startswith("misolink")]
    return [base for base in own if base not in covered]
