"""What all parts share: a constructor made from their options, equality, and a readable repr."""

import functools
import inspect
import sys
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, TypeAlias, TypeVar, dataclass_transform

import attrs
import numpy as np

from misolink.options import REQUIRED, Option, option
from misolink.parsing import unknown

P = TypeVar("P", bound="Component")

# A part as users give it: an instance, a class, a name, or {"type": name, **options}.
Spec: TypeAlias = P | type[P] | str | Mapping[str, Any]


class _PerClass:
    """An attribute that is worked out from the class that it is read on."""

    def __init__(self, find: Callable[[Any], object]) -> None:
        self._find = find

    def __get__(self, instance: Any, owner: type) -> Any:
        return self._find(owner)


@dataclass_transform(eq_default=False, field_specifiers=(option,))
class Component:
    """A plain class. It declares its arguments with `option`, or has a constructor of its own."""

    __kind__: ClassVar[str] = ""  # which abstract class it is
    __options__: ClassVar[dict[str, Option]] = {}
    __own_defaults__: ClassVar[dict[str, Any]] = {}
    __adds_options__: ClassVar[bool] = False  # to those of its abstract class

    __signature__ = _PerClass(
        lambda cls: _signature(cls) if cls.__init__ is Component.__init__ else None
    )
    __attrs_attrs__: ClassVar[Any] = _PerClass(
        functools.lru_cache(256)(lambda cls: _attrs_fields(cls))
    )

    def __init_subclass__(cls, kind: str = "", **keywords: object) -> None:
        super().__init_subclass__(**keywords)
        if "__options__" in vars(cls):  # attrs has made the class anew, without its defaults
            for name in cls.__own_defaults__.keys() - vars(cls).keys():
                setattr(cls, name, cls.__own_defaults__[name])
            return
        own = {name: value for name, value in vars(cls).items() if isinstance(value, Option)}
        for name, declared in own.items():
            if declared.default is REQUIRED:
                delattr(cls, name)
            else:
                setattr(cls, name, declared.default)
        inherited = [vars(base).get("__options__", {}) for base in reversed(cls.__mro__)]
        cls.__options__ = {name: each[name] for each in (*inherited, own) for name in each}
        cls.__own_defaults__ = {
            name: vars(cls)[name] for name in cls.__options__ if name in vars(cls)
        }
        if kind:
            cls.__kind__ = kind
        elif own:
            cls.__adds_options__ = True

    def __init__(self, *by_position: object, **by_name: object) -> None:
        if not self.__options__:
            super().__init__(*by_position, **by_name)
            self.__finish__()
            return
        try:
            given = _signature(type(self)).bind(*by_position, **by_name).arguments
        except TypeError as error:
            takes = _signature(type(self)).parameters
            strange = [unknown("argument", name, takes) for name in by_name if name not in takes]
            reason = "; ".join([str(error), *strange[:1]])
            raise TypeError(f"{type(self).__name__}(): {reason}") from None
        # Where None is the declared default, it stands for whatever the class sets.
        given = {
            n: v
            for n, v in given.items()
            if v is not None or self.__options__[n].default is not None
        }
        vars(self).update(given)  # a default may depend on what is given
        for name, declared in self.__options__.items():
            if name in given or not isinstance(getattr(type(self), name, None), property):
                value = given[name] if name in given else self.__default__(name)
                vars(self).pop(name, None)  # so that they end in the order of their declaration
                vars(self)[name] = declared.parsed(value, name)
        self.__finish__()

    def __finish__(self) -> None:
        # A constructor that attrs or dataclasses wrote calls the hook itself, when it is time.
        if not _is_generated(builder_of(type(self))):
            self.__attrs_post_init__()

    def __post_init__(self) -> None:
        """Raise `InputError` if the options do not go together."""

    def __attrs_post_init__(self) -> None:
        self.__post_init__()

    @classmethod
    def __attrs_init_subclass__(cls) -> None:
        if cls.__hash__ is None:
            cls.__hash__ = Component.__hash__

    def __default__(self, name: str) -> Any:
        return getattr(self, name, self.__options__[name].default)

    def __setattr__(self, name: str, value: object) -> None:
        if name in self.__options__:
            value = self.__options__[name].parsed(value, name)
            for cached in vars(self).keys() - own_state(self).keys():
                del vars(self)[cached]  # it may follow from the old value
        super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Component) or type(other) is not type(self):
            return NotImplemented
        # A class that owes nothing to `option` may hold its state anywhere.
        is_value = self.__adds_options__ or builder_of(type(self)) is Component
        return self is other or (is_value and _same(own_state(self), own_state(other)))

    def __hash__(self) -> int:
        return hash(type(self))  # a part may be changed while it is a key

    def __repr__(self) -> str:
        shown = []
        for name, parameter in arguments(type(self))[0].items():
            value = getattr(self, name, None)
            if value is not None and not _same(value, parameter.default):
                big = isinstance(value, np.ndarray) and value.size > 8
                shown.append(f"{name}=<array {np.shape(value)}>" if big else f"{name}={value!r}")
        return f"{type(self).__name__}({', '.join(shown)})"


def kind_of(part: Component | type[Component]) -> str:
    """Such as "scheme" or "channel"."""
    return part.__kind__


def declared_options(cls: type) -> dict[str, Option]:
    return cls.__options__ if issubclass(cls, Component) else {}


def own_state(part: Component) -> dict[str, Any]:
    """Its attributes, slots included, without those that it has cached."""
    cls = type(part)
    slots = [name for base in cls.__mro__ for name in vars(base).get("__slots__", ())]
    held = {name: getattr(part, name, None) for name in slots if not name.startswith("__")}
    cached = [n for n in vars(part) if isinstance(getattr(cls, n, None), functools.cached_property)]
    return held | {name: value for name, value in vars(part).items() if name not in cached}


def builder_of(cls: type) -> type:
    """The class whose constructor it has."""
    return next(base for base in cls.__mro__ if "__init__" in vars(base))


def _is_generated(builder: type) -> bool:
    by_attrs = isinstance(vars(builder).get("__attrs_attrs__"), tuple)
    by_dataclasses = "__dataclass_fields__" in vars(builder)
    return (by_attrs and "__attrs_init__" not in vars(builder)) or by_dataclasses


def arguments(factory: Any) -> tuple[dict[str, inspect.Parameter], bool]:
    """What a class or function takes by name, and whether it takes any other name too.

    A constructor's **keywords are taken to pass on to its base.
    """
    steps = [factory]
    if isinstance(factory, type):
        steps = [base for base in factory.__mro__[:-1] if "__init__" in vars(base)]
    found: dict[str, inspect.Parameter] = {}
    for step in steps:
        if step is Component and not factory.__options__:
            if step is not steps[-1]:
                continue
            return found, False
        signature = _signature(factory) if step is Component else signature_of(step)
        kinds = [parameter.kind for parameter in signature.parameters.values()]
        for name, parameter in signature.parameters.items():
            if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
                found.setdefault(name, parameter)
        if inspect.Parameter.VAR_KEYWORD not in kinds:
            return found, False
    return found, bool(steps)


def signature_of(factory: Callable[..., object]) -> inspect.Signature:
    """Read a signature whose annotations may name what is imported only for type checkers."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return inspect.signature(factory, annotation_format=Format.FORWARDREF)
    return inspect.signature(factory)


def _signature(cls: type[Component]) -> inspect.Signature:
    kinds = {False: inspect.Parameter.POSITIONAL_OR_KEYWORD, True: inspect.Parameter.KEYWORD_ONLY}
    parameters, optional = [], False
    for name, declared in cls.__options__.items():
        if declared.init:
            default = getattr(cls, name, REQUIRED)
            # Python wants no required argument by position after an optional one.
            by_name = declared.kw_only or (optional and default is REQUIRED)
            optional |= not by_name and default is not REQUIRED
            parameters.append(inspect.Parameter(name, kinds[by_name], default=default))
    return inspect.Signature(sorted(parameters, key=lambda parameter: parameter.kind))


def _attrs_fields(cls: type[Component]) -> Any:
    """The arguments as attrs sees fields, for `attrs.evolve` and for subclasses made with attrs.

    Such a subclass takes over the fields that are not marked as inherited.
    """
    parameters = {} if "__kind__" in vars(cls) else arguments(cls)[0]
    handed_down = {
        n for n, declared in cls.__options__.items() if declared.init and cls.__adds_options__
    }
    fields = {
        name: _attrs_field(cls.__options__[name], name, _signature(cls).parameters[name])
        if name in handed_down
        else attrs.field(default=parameter.default, kw_only=True)
        for name, parameter in parameters.items()
    }
    made = attrs.fields(attrs.make_class(cls.__name__, fields, init=False))
    return type(made)(field.evolve(inherited=field.name not in handed_down) for field in made)


def _attrs_field(declared: Option, name: str, parameter: inspect.Parameter) -> Any:
    default = attrs.Factory(lambda self: self.__default__(name), takes_self=True)
    return attrs.field(
        default=attrs.NOTHING if parameter.default is REQUIRED else default,
        converter=lambda value: declared.parsed(value, name),
        kw_only=parameter.kind == parameter.KEYWORD_ONLY,
        eq=declared.compare,
    )


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(_same(first[k], second[k]) for k in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.array_equal(first, second)
    same = first is second or first == second
    return isinstance(same, bool | np.bool_) and bool(same)
