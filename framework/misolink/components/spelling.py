"""Warning of a misspelt class attribute, which Python would silently accept."""

import difflib
import functools
import types

from misolink.components.component import Component, arguments, declared_options, own_state
from misolink.errors import warn

CONSTRUCTORS = ("__init__", "__post_init__", "__attrs_post_init__")


def check_spelling(part: Component) -> None:
    """Warn of each attribute whose name is close to one that misolink reads, such as `reciever`.

    An attribute is taken as intended if it is an argument, or if a method of the class names it.
    """
    cls: type = type(part)
    for name in sorted(_unused_attributes(part)):
        suggestion = _nearest_name(cls, name)
        if name in ("optimize", "optimise") and not callable(getattr(part, name)):
            suggestion = f"misolink.Optimized({cls.__name__}())"
        if suggestion and not name.startswith("_"):
            warn(f"{cls.__name__}.{name} has no effect. Did you mean '{suggestion}'?")


def _unused_attributes(part: Component) -> set[str]:
    """Return the names of the attributes that neither misolink nor the part's class uses."""
    cls: type = type(part)
    class_attributes, used, named_in_constructors = _names_of_class(cls)
    # A constructor names every instance attribute that it sets, which does not show a use.
    unused = (class_attributes - named_in_constructors) | own_state(part).keys()
    return unused - used - _framework_names(cls)


@functools.lru_cache(maxsize=4096)
def _nearest_name(cls: type, name: str) -> str | None:
    """Return the name that misolink reads and that `name` most resembles, if any is close."""
    matches = difflib.get_close_matches(name.casefold(), _framework_names(cls), n=1, cutoff=0.8)
    return matches[0] if matches else None


@functools.lru_cache(maxsize=256)
def _framework_names(cls: type) -> set[str]:
    """Return the options of a class, and the public names that it inherits from misolink."""
    names = set(declared_options(cls))
    for base in filter(_is_framework_class, cls.__mro__):
        names.update(name for name in vars(base) if not name.startswith("_"))
    return names


@functools.lru_cache(maxsize=256)
def _names_of_class(cls: type) -> tuple[set[str], set[str], set[str]]:
    """Collect the names in a class and in those of its bases that are not misolink's.

    Returns:
        The class attributes; the arguments and the names that ordinary methods mention; and the
        names that constructors mention.
    """
    attributes: set[str] = set()
    used = set(arguments(cls)[0])
    named_in_constructors: set[str] = set()
    for base in cls.__mro__[:-1]:
        if _is_framework_class(base):
            continue
        attributes.update(vars(base))
        for name, member in vars(base).items():
            # Properties, class methods and decorators keep their function under these names.
            for wrapped in ("fget", "func", "__func__", "__wrapped__"):
                member = getattr(member, wrapped, member)
            if isinstance(member, types.FunctionType):
                names = named_in_constructors if name in CONSTRUCTORS else used
                names.update(_mentioned_names(member.__code__))
    return attributes, used, named_in_constructors


def _is_framework_class(cls: type) -> bool:
    return cls.__module__.partition(".")[0] == "misolink"


def _mentioned_names(code: types.CodeType) -> set[str]:
    """Return the attribute and global names that a function or its inner functions mention."""
    names = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            names |= _mentioned_names(constant)
    return names
