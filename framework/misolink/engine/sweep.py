"""Rebuilding a channel and its schemes for each value of a sweep."""

import itertools
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

from misolink.components.channel import Channel
from misolink.components.code import Code
from misolink.components.component import arguments
from misolink.components.feedback import Feedback
from misolink.components.registry import resolve
from misolink.components.scheme import RIVALS, Parts, Scheme, innermost, name_of, parts_of
from misolink.engine.describe import describe, differences, options_of
from misolink.errors import InputError, warn
from misolink.io.readers.slices import top_level
from misolink.link.training import ReceiverCsi
from misolink.metrics.metric import Metric, label_of
from misolink.optimization.optimized import Optimized, optimized
from misolink.parsing import FRACTION, choice, number, numbers, plain, unhyphenated, unknown

RUN_PARTS = {
    "feedback": ("feedback", Feedback),
    "current_csit": ("feedback", Feedback),
    "code": ("code", Code),
    "receiver_csi": ("receiver_csi", ReceiverCsi),
}
RUN_OPTIONS = ("delay", "modulation", *RUN_PARTS)


@attrs.frozen
class Variant:
    """What a sweep can change."""

    channel: Channel
    schemes: Sequence[Scheme]
    delay: int
    modulation: str
    feedback: Feedback
    current_csit: Feedback
    code: Code | None
    receiver_csi: ReceiverCsi
    metrics: Sequence[Metric] = ()


def run_part(name: str, given: object) -> Any:
    """The feedback, current CSIT, code or receivers' CSI of a run, however it is given."""
    if name == "code" and (given is None or (isinstance(given, str) and plain(given) == "none")):
        return None
    try:
        return resolve(*RUN_PARTS[name], given)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def sweep_values(sweep: object) -> dict[str, list[Any]]:
    """Each parameter's values as a list. Text such as "0:0.1:1" or "we,ge" is spelled out."""
    if sweep is None:
        return {}
    if not isinstance(sweep, Mapping):
        raise InputError(f"a sweep maps parameters to their values; got {sweep!r}")
    lists = {}
    for name, values in sweep.items():
        if isinstance(values, str):
            words = [word.strip() for word in top_level(values)]
            numeric = not any(letter.isalpha() for letter in values.casefold().replace("e", ""))
            values = [_whole(v) for v in numbers(values, name)] if numeric else words
        elif isinstance(values, np.ndarray):
            values = values.tolist()
        each = values if isinstance(values, Iterable) else [values]
        lists[str(name)] = [number(value, name) if _is_fraction(value) else value for value in each]
        if not lists[str(name)]:
            raise InputError(f"the sweep over {name} has no values")
    return lists


def variants(
    base: Variant, labels: Sequence[str], sweep: dict[str, list[object]]
) -> Iterator[tuple[dict[str, Any], Variant]]:
    """Every combination of the values, the last parameter fastest, with its labels."""
    for name in sweep:
        _warn_if_ambiguous(name, base, labels)
    for values in itertools.product(*sweep.values()):
        changes = dict(zip(sweep, values, strict=True))
        yield (
            {name: _label(value) for name, value in changes.items()},
            _variant(base, labels, changes),
        )


def extremes(
    base: Variant, labels: Sequence[str], sweep: dict[str, list[object]]
) -> Iterator[Variant]:
    """The variants with one parameter at its highest or lowest number, and then the first."""
    first = {name: values[0] for name, values in sweep.items()}
    for name, values in sweep.items():
        numeric = [value for value in values if isinstance(value, int | float)]
        for value in {max(numeric): None, min(numeric): None} if numeric else ():
            if value != first[name]:
                yield _variant(base, labels, first | {name: value})
    yield _variant(base, labels, first)


def _variant(base: Variant, labels: Sequence[str], changes: dict[str, object]) -> Variant:
    given: dict[Any, dict[str, Any]] = defaultdict(dict)
    for name, value in changes.items():
        for target, option in _targets(name, base, labels):
            given[target][option] = value
    run = given["run"]
    for name in RUN_PARTS:
        part = run_part(name, run[name]) if name in run else getattr(base, name)
        if given[name] and (part is None or not _options(part)):
            raise InputError(
                f"to sweep {name}.{next(iter(given[name]))}, first set {name} to a type that has "
                "this option, with any value for it"
            )
        run[name] = _changed(part, given[name])
    channel = _changed(base.channel, given["channel"])
    schemes = [_changed_scheme(scheme, given[index]) for index, scheme in enumerate(base.schemes)]
    metrics = [_changed(metric, given["metric", i]) for i, metric in enumerate(base.metrics)]
    return attrs.evolve(base, channel=channel, schemes=schemes, metrics=metrics, **run)


def _targets(name: str, base: Variant, labels: Sequence[str]) -> list[tuple[Any, str]]:
    """Whose option a name is: "antennas", "channel.antennas", "precoder" or "SAMAT.precoder"."""
    key = name.casefold()
    if key in ("delay", "modulation"):
        return [("run", key)]
    if key.startswith("channel."):
        return [("channel", name[len("channel.") :])]
    splits = [(name[:at], name[at + 1 :]) for at, letter in enumerate(name) if letter == "."]
    for owners in (labels, [name_of(scheme) for scheme in base.schemes]):
        for spelt in (str.casefold, unhyphenated):
            named = [
                (index, option)
                for index, owner in enumerate(owners)
                for start, option in splits
                if spelt(start) == spelt(owner)
            ]
            if named:
                return named
    if _has(base.channel, key):
        return [("channel", name)]
    if having := _schemes_with(key, base):
        return [(index, name) for index in having]
    # These come last, so that a scheme's own option of the same name goes first.
    first, _, rest = key.replace("-", "_").partition(".")
    if first == "optimize":
        tuned = [
            index for index, scheme in enumerate(base.schemes) if isinstance(scheme, Optimized)
        ]
        return [(index, name) for index in (rest and tuned) or range(len(base.schemes))]
    if first in RUN_PARTS:
        return [(first, rest)] if rest else [("run", first)]
    if of_metrics := _metric_targets(name, base):
        return of_metrics
    known = [
        option
        for part in (base.channel, *map(innermost, base.schemes), *base.metrics)
        for option in _options(part)
    ]
    for run_option in RUN_PARTS:
        if (part := getattr(base, run_option)) is not None:
            known += [f"{run_option}.{option}" for option in _options(part)]
    raise InputError(unknown("parameter to sweep", name, [*known, *RUN_OPTIONS, "optimize"]))


def _metric_targets(name: str, base: Variant) -> list[tuple[Any, str]]:
    """Find the metrics that have an option such as "circuit" or "Efficiency.circuit"."""
    targets = []
    for index, metric in enumerate(base.metrics):
        prefix = f"{label_of(metric)}."
        if name[: len(prefix)].casefold() == prefix.casefold():
            targets.append((("metric", index), name[len(prefix) :]))
        elif _has(metric, name):
            targets.append((("metric", index), name))
    return targets


def _schemes_with(name: str, base: Variant) -> list[int]:
    return [i for i, s in enumerate(base.schemes) if _has(innermost(s), name) or _tunes(s, name)]


def _warn_if_ambiguous(name: str, base: Variant, labels: Sequence[str]) -> None:
    """Options of one name in the run, its channel and its schemes need not mean the same."""
    meanings: dict[object, str] = {i: f"{labels[i]}.{name}" for i in _schemes_with(name, base)}
    for index, metric in enumerate(base.metrics):
        if _has(metric, name) and plain(name) != "label":
            meanings["metric", index] = f"{label_of(metric)}.{name}"
    if _has(base.channel, name):
        meanings["channel"] = f"channel.{name}"
    if name.casefold().replace("-", "_") in RUN_OPTIONS:
        meanings["run"] = f"the run's own {name}"
    changed = [meanings.pop(to) for to, _ in _targets(name, base, labels) if to in meanings]
    if changed and meanings:
        warn(
            f"the sweep over {name} changes {', '.join(changed)}, but not "
            f"{', '.join(meanings.values())}. Write the full name of the option that you mean"
        )


def _is_fraction(value: object) -> bool:
    return isinstance(value, str | Fraction) and bool(FRACTION.fullmatch(str(value)))


def _has(component: object, name: str) -> bool:
    return plain(name.partition(".")[0]) in map(plain, _options(component))


def _tunes(scheme: Scheme, name: str) -> bool:
    return isinstance(scheme, Optimized) and _has(scheme, name)


def _options(component: object) -> list[str]:
    return list(arguments(type(component))[0])


def _changed_scheme(scheme: Scheme, changes: dict[str, object]) -> Scheme:
    """`optimize` and `optimize.NAME` reach the optimiser, and all else the scheme within it."""
    inner = scheme.inner if isinstance(scheme, Optimized) else scheme
    if not changes or (inner is scheme and _has(scheme, "optimize")):
        changed: Scheme = _changed(scheme, changes)
        return changed
    own, tuning, how = {}, {}, None
    for name, value in changes.items():
        first, _, rest = name.partition(".")
        if plain(first) == "optimize" and rest:
            tuning[rest] = value
        elif plain(first) == "optimize":
            how = value
        elif _tunes(scheme, name):
            tuning[name] = value
        else:
            own[name] = value
    changed = _changed(inner, own)
    if isinstance(scheme, Optimized) and plain(how) in ("none", "true"):
        changed = _changed(scheme, {"scheme": changed})
    elif how is not None or tuning:
        changed = optimized(changed, True if how is None else how)
    return _changed(changed, tuning) if isinstance(changed, Optimized) else changed


def _changed(component: Any, changes: dict[str, Any]) -> Any:
    """The component built anew, so that all it derives from its options is derived again."""
    if not changes:
        return component
    cls, options = type(component), _arguments(component)
    inner: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, value in changes.items():
        first, _, rest = name.partition(".")
        option = choice(first, f"option of {cls.__name__}", options)
        if rest:
            inner[option][rest] = value
            continue
        options[option] = value
        rival = RIVALS.get(option, "")
        if isinstance(component, Scheme) and rival in options:  # the one replaces the other
            options[rival] = None
    for name, deeper in inner.items():
        if isinstance(component, Scheme) and name in Parts._fields:
            options[name] = getattr(parts_of(cls(**options)), name)
        options[name] = _changed(options[name], deeper)
    return cls(**options)


def _arguments(component: object) -> dict[str, Any]:
    """What builds the component again. If that gives another one, a sweep would change it too."""
    cls, names = type(component), _options(component)
    problems = [f"it has no self.{name}" for name in names if not hasattr(component, name)]
    given = {name: getattr(component, name, None) for name in names}
    if not problems and not cls.__module__.startswith("misolink."):
        problems += differences(_state(component), _state(cls(**given)))
    if problems:
        raise InputError(
            f"to be swept, {cls.__name__} must keep each argument unchanged in an attribute of the "
            f"same name; but built again from those, {problems[0]}"
        )
    return given


def _state(component: object) -> dict[str, Any]:
    names = {*_options(component), *options_of(component)}
    return {name: describe(getattr(component, name, None)) for name in sorted(names)}


def _label(value: object) -> Any:
    described = describe(value)
    if isinstance(value, Mapping):
        return json.dumps(described)
    if isinstance(described, dict):
        shown = ", ".join(f"{name}={_label(entry)}" for name, entry in options_of(value).items())
        return f"{type(value).__name__}({shown})"
    return described


def _whole(value: float) -> float:
    return int(value) if value.is_integer() else value
