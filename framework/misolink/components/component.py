"""The base class of all parts: a constructor made from their options, equality, and a repr."""

import functools
import inspect
import sys
from collections.abc import Callable, Mapping
from inspect import Parameter
from typing import Any, ClassVar, TypeAlias, TypeVar, dataclass_transform

import attrs
import numpy as np

from misolink.options import REQUIRED, Option, option
from misolink.parsing import unknown

P = TypeVar("P", bound="Component")

# A part as users give it: an instance, a class, a name, or {"type": name, **options}.
Spec: TypeAlias = P | type[P] | str | Mapping[str, Any]


class _PerClass:
    """A descriptor that computes its value from the class on which it is read."""

    def __init__(self, compute: Callable[[Any], object]) -> None:
        self._compute = compute

    def __get__(self, instance: Any, owner: type) -> Any:
        return self._compute(owner)


@dataclass_transform(eq_default=False, field_specifiers=(option,))
class Component:
    """The base class of every exchangeable part, such as a scheme, precoder or channel.

    A subclass declares its arguments with `option`, or has a constructor of its own. It may also be
    made with attrs or dataclasses.
    """

    __kind__: ClassVar[str] = ""  # such as "scheme"; the abstract class sets it
    __options__: ClassVar[dict[str, Option]] = {}  # inherited options included
    __own_defaults__: ClassVar[dict[str, Any]] = {}  # the defaults that this very class sets
    __adds_options__: ClassVar[bool] = False  # whether it has more than its abstract class

    __signature__ = _PerClass(
        lambda cls: _signature(cls) if cls.__init__ is Component.__init__ else None
    )
    __attrs_attrs__: ClassVar[Any] = _PerClass(
        functools.lru_cache(256)(lambda cls: _attrs_fields(cls))
    )

    def __init_subclass__(cls, kind: str = "", **keywords: object) -> None:
        """Collect the subclass's options, and replace each declaration by its default."""
        super().__init_subclass__(**keywords)
        if "__options__" in vars(cls):  # attrs has made the class anew, without its defaults
            for name in cls.__own_defaults__.keys() - vars(cls).keys():
                setattr(cls, name, cls.__own_defaults__[name])
            return
        new_options = {
            name: value for name, value in vars(cls).items() if isinstance(value, Option)
        }
        for name, declared in new_options.items():
            if declared.default is REQUIRED:
                delattr(cls, name)
            else:
                setattr(cls, name, declared.default)
        options: dict[str, Option] = {}
        for base in reversed(cls.__mro__):
            options.update(vars(base).get("__options__", {}))
        cls.__options__ = options | new_options
        cls.__own_defaults__ = {
            name: vars(cls)[name] for name in cls.__options__ if name in vars(cls)
        }
        if kind:
            cls.__kind__ = kind
        elif new_options:
            cls.__adds_options__ = True

    def __init__(self, *by_position: object, **by_name: object) -> None:
        if not self.__options__:
            super().__init__(*by_position, **by_name)
            self.__finish__()
            return
        try:
            given = _signature(type(self)).bind(*by_position, **by_name).arguments
        except TypeError as error:
            accepted = _signature(type(self)).parameters
            unknown_names = [name for name in by_name if name not in accepted]
            reason = str(error)
            if unknown_names:
                reason += "; " + unknown("argument", unknown_names[0], accepted)
            raise TypeError(f"{type(self).__name__}(): {reason}") from None
        # Passing None where None is the declared default keeps whatever the class sets.
        for name, value in list(given.items()):
            if value is None and self.__options__[name].default is None:
                del given[name]
        vars(self).update(given)  # a default may depend on what is given
        for name, declared in self.__options__.items():
            if name in given or not isinstance(getattr(type(self), name, None), property):
                value = given[name] if name in given else self.__default__(name)
                vars(self).pop(name, None)  # keeps the attributes in the order of declaration
                vars(self)[name] = declared.parsed(value, name)
        self.__finish__()

    def __finish__(self) -> None:
        """Call `__post_init__`, unless a constructor from attrs or dataclasses will call it."""
        if not _is_generated(builder_of(type(self))):
            self.__attrs_post_init__()

    def __post_init__(self) -> None:
        """Raise `InputError` if the options do not go together."""

    def __attrs_post_init__(self) -> None:
        self.__post_init__()

    @classmethod
    def __attrs_init_subclass__(cls) -> None:
        """Restore the hash, which attrs removes from a class that it gives an `__eq__`."""
        if cls.__hash__ is None:
            cls.__hash__ = Component.__hash__

    def __default__(self, name: str) -> Any:
        """Return the value that an option takes if the constructor is not given one."""
        return getattr(self, name, self.__options__[name].default)

    def __setattr__(self, name: str, value: object) -> None:
        if name in self.__options__:
            value = self.__options__[name].parsed(value, name)
            for cached in vars(self).keys() - own_state(self).keys():
                del vars(self)[cached]  # a cached property may depend on the old value
        super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Component) or type(other) is not type(self):
            return NotImplemented
        # A class with its own constructor may hold its state anywhere, so it equals only itself.
        compares_by_value = self.__adds_options__ or builder_of(type(self)) is Component
        return self is other or (compares_by_value and _same(own_state(self), own_state(other)))

    def __hash__(self) -> int:
        return hash(type(self))  # constant, since a part may change while it is a dictionary key

    def __repr__(self) -> str:
        shown = []
        for name, parameter in arguments(type(self))[0].items():
            value = getattr(self, name, None)
            if value is None or _same(value, parameter.default):
                continue
            if isinstance(value, np.ndarray) and value.size > 8:
                shown.append(f"{name}=<array {value.shape}>")
            else:
                shown.append(f"{name}={value!r}")
        return f"{type(self).__name__}({', '.join(shown)})"


def kind_of(part: Component | type[Component]) -> str:
    """Return the kind of a part, such as "scheme" or "channel"."""
    return part.__kind__


def declared_options(cls: type) -> dict[str, Option]:
    """Return the options that a class declares or inherits; none if it is not a `Component`."""
    return cls.__options__ if issubclass(cls, Component) else {}


def own_state(part: Component) -> dict[str, Any]:
    """Return a part's instance attributes, with its slots and without its cached properties."""
    cls = type(part)
    state = {}
    for base in cls.__mro__:
        for name in vars(base).get("__slots__", ()):
            if not name.startswith("__"):
                state[name] = getattr(part, name, None)
    for name, value in list(vars(part).items()):
        if not isinstance(getattr(cls, name, None), functools.cached_property):
            state[name] = value
    return state


def builder_of(cls: type) -> type:
    """Return the class that defines the constructor of `cls`: `cls` itself or one of its bases."""
    return next(base for base in cls.__mro__ if "__init__" in vars(base))


def _is_generated(builder: type) -> bool:
    """Tell whether attrs or dataclasses wrote the constructor of the class `builder`."""
    by_attrs = isinstance(vars(builder).get("__attrs_attrs__"), tuple)
    by_dataclasses = "__dataclass_fields__" in vars(builder)
    return (by_attrs and "__attrs_init__" not in vars(builder)) or by_dataclasses


def arguments(factory: Any) -> tuple[dict[str, inspect.Parameter], bool]:
    """Return the keyword parameters of a class or function, and whether it accepts other names too.

    A constructor with **keywords is assumed to pass them on to its base class, whose parameters are
    then included.
    """
    constructors = [factory]
    if isinstance(factory, type):
        constructors = [base for base in factory.__mro__[:-1] if "__init__" in vars(base)]
    parameters: dict[str, inspect.Parameter] = {}
    for constructor in constructors:
        if constructor is Component and not factory.__options__:
            if constructor is not constructors[-1]:
                continue
            return parameters, False
        signature = _signature(factory) if constructor is Component else signature_of(constructor)
        kinds = [parameter.kind for parameter in signature.parameters.values()]
        for name, parameter in signature.parameters.items():
            if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
                parameters.setdefault(name, parameter)
        if inspect.Parameter.VAR_KEYWORD not in kinds:
            return parameters, False
    return parameters, bool(constructors)


def signature_of(factory: Callable[..., object]) -> inspect.Signature:
    """Read a signature whose annotations may name what is imported only for type checkers."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return inspect.signature(factory, annotation_format=Format.FORWARDREF)
    return inspect.signature(factory)


def _signature(cls: type[Component]) -> inspect.Signature:
    """Build the signature of a constructor from the options that a class declares."""
    positional = []
    keyword_only = []
    follows_optional = False
    for name, declared in cls.__options__.items():
        if not declared.init:
            continue
        default = getattr(cls, name, REQUIRED)
        # Python allows no required positional argument after an optional one.
        if declared.kw_only or (follows_optional and default is REQUIRED):
            keyword_only.append(Parameter(name, Parameter.KEYWORD_ONLY, default=default))
        else:
            positional.append(Parameter(name, Parameter.POSITIONAL_OR_KEYWORD, default=default))
            follows_optional |= default is not REQUIRED
    return inspect.Signature(positional + keyword_only)


def _attrs_fields(cls: type[Component]) -> Any:
    """Return a class's arguments as attrs fields, for `attrs.evolve` and for attrs subclasses.

    A subclass made with attrs takes over the fields that are not marked as inherited.
    """
    is_abstract_class = "__kind__" in vars(cls)
    parameters = {} if is_abstract_class else arguments(cls)[0]
    handed_down = set()
    if cls.__adds_options__:
        handed_down = {name for name, declared in cls.__options__.items() if declared.init}
    fields = {}
    for name, parameter in parameters.items():
        if name in handed_down:
            declared = cls.__options__[name]
            fields[name] = _attrs_field(declared, name, _signature(cls).parameters[name])
        else:
            fields[name] = attrs.field(default=parameter.default, kw_only=True)
    made = attrs.fields(attrs.make_class(cls.__name__, fields, init=False))
    return type(made)(field.evolve(inherited=field.name not in handed_down) for field in made)


def _attrs_field(declared: Option, name: str, parameter: inspect.Parameter) -> Any:
    """Return the attrs field that has the same default and parser as a declared option."""
    default = attrs.Factory(lambda self: self.__default__(name), takes_self=True)
    return attrs.field(
        default=attrs.NOTHING if parameter.default is REQUIRED else default,
        converter=lambda value: declared.parsed(value, name),
        kw_only=parameter.kind == parameter.KEYWORD_ONLY,
        eq=declared.compare,
    )


def _same(first: Any, second: Any) -> bool:
    """Tell whether two values are equal, where either may be or contain a NumPy array."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(_same(first[k], second[k]) for k in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.array_equal(first, second)
    same = first is second or first == second
    return isinstance(same, bool | np.bool_) and bool(same)
