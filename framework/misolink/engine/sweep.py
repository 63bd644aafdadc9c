"""Rebuilding a channel and its schemes for each value of a sweep."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from misolink.engine.describe import describe
from misolink.errors import InputError
from misolink.model.channel import Channel
from misolink.model.scheme import Parts, Scheme, parts_of
from misolink.parsing import choice, numbers, unknown
from misolink.registry import parameters


@attrs.frozen
class Variant:
    """What a sweep can change."""

    channel: Channel
    schemes: Sequence[Scheme]
    delay: Any
    modulation: Any


def sweep_values(sweep: Any) -> dict[str, list[Any]]:
    """Each parameter's values as a list. Text such as "0:0.1:1" or "we,ge" is spelled out."""
    if sweep is None:
        return {}
    if not isinstance(sweep, Mapping):
        raise InputError(f"a sweep maps parameters to their values; got {sweep!r}")
    lists = {}
    for name, values in sweep.items():
        if isinstance(values, str):
            words = [word.strip() for word in values.split(",")]
            numeric = not any(letter.isalpha() for letter in values.casefold().replace("e", ""))
            values = [_whole(v) for v in numbers(values, name)] if numeric else words
        elif isinstance(values, np.ndarray):
            values = values.tolist()
        lists[str(name)] = list(values) if isinstance(values, Iterable) else [values]
        if not lists[str(name)]:
            raise InputError(f"the sweep over {name} has no values")
    return lists


def variants(
    base: Variant, labels: Sequence[str], sweep: dict[str, list[Any]]
) -> Iterator[tuple[dict[str, Any], Variant]]:
    """Every combination of the values, the last parameter fastest, with its labels."""
    for values in itertools.product(*sweep.values()):
        changes = dict(zip(sweep, values, strict=True))
        given: dict[Any, dict[str, Any]] = defaultdict(dict)
        for name, value in changes.items():
            for target, option in _targets(name, base, labels):
                given[target][option] = value
        channel = _changed(base.channel, given["channel"])
        schemes = [_changed(scheme, given[index]) for index, scheme in enumerate(base.schemes)]
        shown = {name: _label(value) for name, value in changes.items()}
        yield shown, attrs.evolve(base, channel=channel, schemes=schemes, **given["run"])


def _targets(name: str, base: Variant, labels: Sequence[str]) -> list[tuple[Any, str]]:
    """Whose option a name is: "antennas", "channel.antennas", "precoder" or "SAMAT.precoder"."""
    key = name.casefold()
    if key in ("delay", "modulation"):
        return [("run", key)]
    if key.startswith("channel."):
        return [("channel", name[len("channel.") :])]
    for owners in (labels, [type(scheme).__name__ for scheme in base.schemes]):
        named = [(i, own) for i, own in enumerate(owners) if key.startswith(f"{own.casefold()}.")]
        if named:
            return [(index, name[len(owner) + 1 :]) for index, owner in named]
    if key in _options(base.channel):
        return [("channel", name)]
    first = key.partition(".")[0]
    if having := [(i, name) for i, scheme in enumerate(base.schemes) if first in _options(scheme)]:
        return list(having)
    known = [option for part in (base.channel, *base.schemes) for option in _options(part)]
    raise InputError(unknown("parameter to sweep", name, [*known, "delay", "modulation"]))


def _options(component: Any) -> list[str]:
    return [name.casefold() for name in parameters(type(component))]


def _changed(component: Any, changes: dict[str, Any]) -> Any:
    """The component built anew, so that all it derives from its options is derived again."""
    if not changes:
        return component
    cls = type(component)
    options: dict[str, Any] = {}
    inner: dict[str, dict[str, Any]] = {}
    for name, value in changes.items():
        first, _, rest = name.partition(".")
        option = choice(first, f"option of {cls.__name__}", parameters(cls))
        (inner.setdefault(option, {}) if rest else options)[rest or option] = value
    if isinstance(component, Scheme):  # the one replaces the other
        for given, other in (("powers", "allocator"), ("allocator", "powers")):
            if given in options and other in parameters(cls):
                options.setdefault(other, None)
    for name in parameters(cls).keys() - options.keys():
        if not hasattr(component, name):
            raise InputError(f"to be swept, {cls.__name__} must keep its argument as self.{name}")
        options[name] = getattr(component, name)
    for name, deeper in inner.items():
        if isinstance(component, Scheme) and name in Parts._fields:
            options[name] = getattr(parts_of(cls(**options)), name)
        options[name] = _changed(options[name], deeper)
    return cls(**options)


def _label(value: Any) -> Any:
    described = describe(value)
    if not isinstance(described, dict):
        return described
    return (
        repr(value) if attrs.has(type(value)) or isinstance(value, Mapping) else described["type"]
    )


def _whole(value: float) -> float:
    return int(value) if value.is_integer() else value
