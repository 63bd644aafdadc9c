"""What all parts share: a constructor made from their options, equality, and a readable repr."""

import functools
import inspect
from collections.abc import Mapping
from typing import Any, ClassVar, TypeAlias, TypeVar, dataclass_transform

import attrs
import numpy as np

from misolink.options import REQUIRED, Option, option

P = TypeVar("P", bound="Part")

# A part as users give it: an instance, a class, a name, or {"type": name, **options}.
Spec: TypeAlias = P | type[P] | str | Mapping[str, Any]


class _PerClass:
    """An attribute that is worked out from the class that it is read on."""

    def __init__(self, find: Any) -> None:
        self._find = find

    def __get__(self, instance: Any, owner: type) -> Any:
        return self._find(owner)


@dataclass_transform(eq_default=False, field_specifiers=(option,))
class Part:
    """A plain class. It declares its arguments with `option`, or has a constructor of its own."""

    _kind: ClassVar[str] = ""  # which abstract class it is
    _declared: ClassVar[dict[str, Option]] = {}
    _own_defaults: ClassVar[dict[str, Any]] = {}
    _adds_options: ClassVar[bool] = False  # to those of its abstract class

    __signature__ = _PerClass(
        lambda cls: _signature(cls) if cls.__init__ is Part.__init__ else None
    )
    __attrs_attrs__: ClassVar[Any] = _PerClass(
        functools.lru_cache(256)(lambda cls: _attrs_fields(cls))
    )

    def __init_subclass__(cls, kind: str = "", **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "_declared" in vars(cls):  # attrs has made the class anew, without its defaults
            for name in cls._own_defaults.keys() - vars(cls).keys():
                setattr(cls, name, cls._own_defaults[name])
            return
        own = {name: value for name, value in vars(cls).items() if isinstance(value, Option)}
        for name, declared in own.items():
            if declared.default is REQUIRED:
                delattr(cls, name)
            else:
                setattr(cls, name, declared.default)
        inherited = [vars(base).get("_declared", {}) for base in reversed(cls.__mro__)]
        cls._declared = {name: each[name] for each in (*inherited, own) for name in each}
        cls._own_defaults = {name: vars(cls)[name] for name in cls._declared if name in vars(cls)}
        if kind:
            cls._kind = kind
        elif own:
            cls._adds_options = True

    def __init__(self, *by_position: Any, **by_name: Any) -> None:
        if not self._declared:
            super().__init__(*by_position, **by_name)
            self.__attrs_post_init__()
            return
        try:
            given = _signature(type(self)).bind(*by_position, **by_name).arguments
        except TypeError as error:
            raise TypeError(f"{type(self).__name__}(): {error}") from None
        # Where None is the declared default, it stands for whatever the class sets.
        given = {
            n: v for n, v in given.items() if v is not None or self._declared[n].default is not None
        }
        for name, value in given.items():
            vars(self)[name] = self._declared[name].parsed(value, name)
        for name, declared in self._declared.items():
            if name not in given and not isinstance(getattr(type(self), name, None), property):
                vars(self)[name] = declared.parsed(self._default(name), name)
        self.__attrs_post_init__()

    def __post_init__(self) -> None:
        """Raise `InputError` if the options do not go together."""

    def __attrs_post_init__(self) -> None:
        self.__post_init__()

    @classmethod
    def __attrs_init_subclass__(cls) -> None:
        if cls.__hash__ is None:
            cls.__hash__ = Part.__hash__

    def _default(self, name: str) -> Any:
        return getattr(self, name, self._declared[name].default)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._declared:
            value = self._declared[name].parsed(value, name)
            for cached in vars(self).keys() - own_state(self).keys():
                del vars(self)[cached]  # it may follow from the old value
        super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Part) or type(other) is not type(self):
            return NotImplemented
        return self is other or _same(own_state(self), own_state(other))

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


def kind_of(part: Part | type[Part]) -> str:
    """Such as "scheme" or "channel"."""
    return part._kind


def declared_options(cls: type) -> dict[str, Option]:
    return cls._declared if issubclass(cls, Part) else {}


def own_state(part: Part) -> dict[str, Any]:
    """Its attributes, without those that it has cached."""
    return {
        name: value
        for name, value in vars(part).items()
        if not isinstance(getattr(type(part), name, None), functools.cached_property)
    }


def arguments(factory: Any) -> tuple[dict[str, inspect.Parameter], bool]:
    """What a class or function takes by name, and whether it takes any other name too.

    A constructor's **keywords are taken to pass on to its base.
    """
    steps = [factory]
    if isinstance(factory, type):
        steps = [base for base in factory.__mro__[:-1] if "__init__" in vars(base)]
    found: dict[str, inspect.Parameter] = {}
    for step in steps:
        if step is Part and not factory._declared:
            if step is not steps[-1]:
                continue
            return found, False
        signature = _signature(factory) if step is Part else inspect.signature(step)
        kinds = [parameter.kind for parameter in signature.parameters.values()]
        for name, parameter in signature.parameters.items():
            if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
                found.setdefault(name, parameter)
        if inspect.Parameter.VAR_KEYWORD not in kinds:
            return found, False
    return found, bool(steps)


def _signature(cls: type[Part]) -> inspect.Signature:
    kinds = {False: inspect.Parameter.POSITIONAL_OR_KEYWORD, True: inspect.Parameter.KEYWORD_ONLY}
    parameters, optional = [], False
    for name, declared in cls._declared.items():
        if declared.init:
            default = getattr(cls, name, REQUIRED)
            # Python wants no required argument by position after an optional one.
            by_name = declared.kw_only or (optional and default is REQUIRED)
            optional |= not by_name and default is not REQUIRED
            parameters.append(inspect.Parameter(name, kinds[by_name], default=default))
    return inspect.Signature(sorted(parameters, key=lambda parameter: parameter.kind))


def _attrs_fields(cls: type[Part]) -> Any:
    """The arguments as attrs sees fields, for `attrs.evolve` and for subclasses made with attrs.

    Such a subclass takes over the fields that are not marked as inherited.
    """
    parameters = {} if "_kind" in vars(cls) else arguments(cls)[0]
    handed_down = {
        n for n, declared in cls._declared.items() if declared.init and cls._adds_options
    }
    fields = {
        name: _attrs_field(cls._declared[name], name, _signature(cls).parameters[name])
        if name in handed_down
        else attrs.field(default=parameter.default, kw_only=True)
        for name, parameter in parameters.items()
    }
    made = attrs.fields(attrs.make_class(cls.__name__, fields, init=False))
    return type(made)(field.evolve(inherited=field.name not in handed_down) for field in made)


def _attrs_field(declared: Option, name: str, parameter: inspect.Parameter) -> Any:
    default = attrs.Factory(lambda self: self._default(name), takes_self=True)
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
    return bool(first == second)
