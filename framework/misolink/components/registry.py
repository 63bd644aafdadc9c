"""Finding components by short name, module or file, and building them from options."""

import functools
import hashlib
import importlib
import inspect
import sys
import types
from collections.abc import Callable, Mapping
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, TypeVar

from misolink.components.component import Component, arguments, kind_of, signature_of
from misolink.errors import InputError
from misolink.parsing import choice, keyed, plain, unknown

KINDS = (
    "scheme",
    "precoder",
    "allocator",
    "receiver",
    "channel",
    "feedback",
    "code",
    "receiver_csi",
    "metric",
)
T = TypeVar("T")
P = TypeVar("P", bound=Component)


@functools.cache
def installed(kind: str) -> dict[str, EntryPoint]:
    """Return the entry points of the group `misolink.<kind>s`, by short name."""
    return {point.name: point for point in entry_points(group=f"misolink.{kind}s")}


def find(kind: str, name: str) -> Any:
    """Return the class that a name such as "samat", "my_file.py:MyScheme" or
    "package.module:MyScheme" stands for.
    """
    if name.endswith(".py"):
        raise InputError(f"name the {kind}'s class too: {name}:ClassName")
    if ":" not in name:
        return installed(kind)[choice(name, kind, installed(kind))].load()
    place, _, attribute = name.strip().rpartition(":")
    module = _load_file(Path(place)) if place.endswith(".py") else _load_module(place)
    if not callable(getattr(module, attribute, None)):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise InputError(f"{place}: {unknown('class', attribute, classes)}")
    return getattr(module, attribute)


def resolve(kind: str, base: Any, given: object) -> Any:
    """Return an instance of `base`, building it if necessary.

    `given` is an instance, a class, a name, or {"type": name, **options}.
    """
    options: dict[str, Any] = {}
    if isinstance(given, Mapping):
        for key, value in given.items():
            is_type = plain(key) == "type"
            options["type" if is_type else key] = value
        if "type" not in options:
            raise InputError(f"the {kind} needs a 'type'")
        given = options.pop("type")
    if isinstance(given, str):
        given = build(find(kind, given), options)
    elif isinstance(given, type):
        given = build(given, options)
    elif options:
        raise InputError(
            f"options such as '{next(iter(options))}' need a name or a class as 'type'"
        )
    if not isinstance(given, base):
        names = ", ".join(sorted(installed(kind)))
        raise InputError(f"the {kind} must be a {base.__name__} or a name ({names}), not {given!r}")
    return given


def build(factory: Callable[..., T], options: Mapping[str, object]) -> T:
    """Call `factory(**options)`, with a clear message for a misspelt or missing option."""
    name = getattr(factory, "__qualname__", repr(factory))
    missing = sorted(getattr(factory, "__abstractmethods__", ()))
    if missing:
        raise InputError(f"{name} must define {' and '.join(missing)}()")
    names, takes_any = arguments(factory)
    if not takes_any:
        options = keyed(options, "option", names)
    for key, parameter in parameters(factory).items():
        if parameter.default is parameter.empty and key not in options:
            raise InputError(f"{name} needs '{key}'")
    return factory(**options)


def parameters(factory: Callable[..., object]) -> dict[str, inspect.Parameter]:
    """Return the keyword parameters in the signature of a class or function."""
    return {
        name: parameter
        for name, parameter in signature_of(factory).parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }


def short_name(component: Component) -> str:
    """Return the entry-point name of a component's class, or the class's name if it has none."""
    cls = type(component)
    for name, point in installed(kind_of(component)).items():
        same_package = point.module.partition(".")[0] == cls.__module__.partition(".")[0]
        if same_package and point.attr == cls.__qualname__:
            return name
    # "Lmmse" from a user's file must not pass for the built-in receiver, so the case is kept.
    return cls.__name__


def search_in(folder: Path) -> None:
    """Let "module:Class" find modules in `folder`, behind everything that is installed."""
    if str(folder.resolve()) not in sys.path:
        sys.path.append(str(folder.resolve()))


def _load_module(name: str) -> types.ModuleType:
    if not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"{name!r} is neither a module's name nor a .py file")
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        raise InputError(f"cannot import {name}: {error}") from None


def _load_file(path: Path) -> types.ModuleType:
    """Run a user's Python file as a module, once for each version of its content."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    # The name is a digest, so an edited file loads anew and no file shadows a real module.
    name = f"_user_{hashlib.sha256(bytes(path.resolve()) + source).hexdigest()[:16]}"
    if name not in sys.modules:
        search_in(path.parent)
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = str(path.resolve())
        try:
            exec(compile(source, module.__file__, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
