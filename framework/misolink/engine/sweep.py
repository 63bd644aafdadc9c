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
from misolink.components.feedback import Feedback
from misolink.components.registry import resolve
from misolink.components.scheme import Scheme, innermost, name_of
from misolink.engine.describe import describe, options_of
from misolink.engine.rebuild import (
    has_option,
    is_optimizer_option,
    option_names,
    rebuild,
    rebuild_scheme,
)
from misolink.errors import InputError, warn
from misolink.io.readers.slices import top_level
from misolink.link.training import ReceiverCsi
from misolink.metrics.metric import Metric, label_of
from misolink.optimization.optimized import Optimized
from misolink.parsing import FRACTION, number, numbers, plain, unhyphenated, unknown

# The parts that belong to the run itself, each with its kind in the registry and its base class.
RUN_PARTS = {
    "feedback": ("feedback", Feedback),
    "current_csit": ("feedback", Feedback),
    "code": ("code", Code),
    "receiver_csi": ("receiver_csi", ReceiverCsi),
}
RUN_OPTIONS = ("delay", "modulation", *RUN_PARTS)

# The owner of a swept option, and the option's name within that owner. The owner is "run",
# "channel", a key of `RUN_PARTS`, the index of a scheme, or ("metric", index).
Target = tuple[Any, str]


@attrs.frozen
class Variant:
    """The channel, schemes and settings of a run at one combination of swept values."""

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
    """Build a run-wide component, such as the "feedback" or the "code", from what was given.

    `given` is an instance, a class, a name or a table of options. A code may also be None or
    "none".
    """
    if name == "code" and (given is None or (isinstance(given, str) and plain(given) == "none")):
        return None
    kind, base = RUN_PARTS[name]
    try:
        return resolve(kind, base, given)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def sweep_values(sweep: object) -> dict[str, list[Any]]:
    """Return each swept parameter's values as a list, expanding text such as "0:0.1:1" or "a,b"."""
    if sweep is None:
        return {}
    if not isinstance(sweep, Mapping):
        raise InputError(f"a sweep maps parameters to their values; got {sweep!r}")
    return {str(name): _value_list(values, name) for name, values in sweep.items()}


def _value_list(values: Any, name: str) -> list[Any]:
    """Return one parameter's values as a list, with fractions such as "1/2" as numbers."""
    if isinstance(values, str):
        # An "e" may be the exponent of a number.
        has_words = any(letter.isalpha() for letter in values.casefold().replace("e", ""))
        if has_words:
            values = top_level(values)
        else:
            values = [_int_if_whole(value) for value in numbers(values, name)]
    elif isinstance(values, np.ndarray):
        values = values.tolist()
    if not isinstance(values, Iterable):
        values = [values]
    parsed = []
    for value in values:
        parsed.append(number(value, name) if _is_fraction(value) else value)
    if not parsed:
        raise InputError(f"the sweep over {name} has no values")
    return parsed


def variants(
    base: Variant, labels: Sequence[str], sweep: dict[str, list[object]]
) -> Iterator[tuple[dict[str, Any], Variant]]:
    """Yield each combination of swept values, with the channel and schemes rebuilt for it.

    The last parameter varies fastest. `labels` are those of the schemes in `base`.
    """
    for name in sweep:
        _warn_if_ambiguous(name, base, labels)
    for values in itertools.product(*sweep.values()):
        changes = dict(zip(sweep, values, strict=True))
        shown = {name: _label(value) for name, value in changes.items()}
        yield shown, _build_variant(base, labels, changes)


def extremes(
    base: Variant, labels: Sequence[str], sweep: dict[str, list[object]]
) -> Iterator[Variant]:
    """Yield the run's settings with each swept number at its extremes, for an early check.

    The settings with all the first values come last.

    The other parameters keep their first values.
    """
    first = {name: values[0] for name, values in sweep.items()}
    for name, values in sweep.items():
        numeric = [value for value in values if isinstance(value, int | float)]
        if not numeric:
            continue
        for value in dict.fromkeys([max(numeric), min(numeric)]):
            if value != first[name]:
                yield _build_variant(base, labels, first | {name: value})
    yield _build_variant(base, labels, first)


def _build_variant(base: Variant, labels: Sequence[str], changes: dict[str, object]) -> Variant:
    """Return `base` with each swept parameter set to its value in `changes`."""
    by_owner: dict[Any, dict[str, Any]] = defaultdict(dict)
    for name, value in changes.items():
        for owner, option in _targets(name, base, labels):
            by_owner[owner][option] = value
    run = by_owner["run"]
    for name in RUN_PARTS:
        part = run_part(name, run[name]) if name in run else getattr(base, name)
        if by_owner[name] and (part is None or not option_names(part)):
            option = next(iter(by_owner[name]))
            raise InputError(
                f"to sweep {name}.{option}, first set {name} to a type that has "
                "this option, with any value for it"
            )
        run[name] = rebuild(part, by_owner[name])
    channel = rebuild(base.channel, by_owner["channel"])
    schemes = [rebuild_scheme(scheme, by_owner[index]) for index, scheme in enumerate(base.schemes)]
    metrics = [rebuild(metric, by_owner["metric", i]) for i, metric in enumerate(base.metrics)]
    return attrs.evolve(base, channel=channel, schemes=schemes, metrics=metrics, **run)


def _targets(name: str, base: Variant, labels: Sequence[str]) -> list[Target]:
    """Find which options a swept name sets, and which components have them.

    The name may be bare, like "antennas", or give its owner, like "SAMAT.precoder".
    """
    key = name.casefold()
    if key in ("delay", "modulation"):
        return [("run", key)]
    if key.startswith("channel."):
        return [("channel", name[len("channel.") :])]
    of_named_schemes = _named_scheme_targets(name, base, labels)
    if of_named_schemes:
        return of_named_schemes
    if has_option(base.channel, key):
        return [("channel", name)]
    schemes = _schemes_with(key, base)
    if schemes:
        return [(index, name) for index in schemes]
    # The run's parts come late, so that a scheme's own option of the same name goes first.
    first, _, rest = key.replace("-", "_").partition(".")
    if first == "optimize":
        # An option of the optimiser goes to the schemes that have one, or else to all.
        schemes = list(range(len(base.schemes)))
        with_optimizer = [i for i in schemes if isinstance(base.schemes[i], Optimized)]
        if rest and with_optimizer:
            schemes = with_optimizer
        return [(index, name) for index in schemes]
    if first in RUN_PARTS:
        return [(first, rest)] if rest else [("run", first)]
    of_metrics = _metric_targets(name, base)
    if of_metrics:
        return of_metrics
    raise InputError(unknown("parameter to sweep", name, _sweepable_names(base)))


def _named_scheme_targets(name: str, base: Variant, labels: Sequence[str]) -> list[Target]:
    """Find the schemes whose label, or else whose class, starts a name such as "SAMAT.precoder"."""
    # A label may itself hold dots, so the name is split at each of them in turn.
    splits = [(name[:at], name[at + 1 :]) for at, letter in enumerate(name) if letter == "."]
    class_names = [name_of(scheme) for scheme in base.schemes]
    for owners, normalize in itertools.product((labels, class_names), (str.casefold, unhyphenated)):
        targets = []
        for index, owner in enumerate(owners):
            for prefix, option in splits:
                if normalize(prefix) == normalize(owner):
                    targets.append((index, option))
        if targets:
            return targets
    return []


def _sweepable_names(base: Variant) -> list[str]:
    """List the names that a sweep of this run can set, for an error message."""
    names = []
    for part in (base.channel, *map(innermost, base.schemes), *base.metrics):
        names += option_names(part)
    for part_name in RUN_PARTS:
        part = getattr(base, part_name)
        if part is not None:
            names += [f"{part_name}.{option}" for option in option_names(part)]
    return [*names, *RUN_OPTIONS, "optimize"]


def _metric_targets(name: str, base: Variant) -> list[Target]:
    """Find the metrics that have an option such as "circuit" or "Efficiency.circuit"."""
    targets = []
    for index, metric in enumerate(base.metrics):
        prefix = f"{label_of(metric)}."
        if name[: len(prefix)].casefold() == prefix.casefold():
            targets.append((("metric", index), name[len(prefix) :]))
        elif has_option(metric, name):
            targets.append((("metric", index), name))
    return targets


def _schemes_with(name: str, base: Variant) -> list[int]:
    """Return the indices of the schemes that have an option, themselves or in their optimiser."""
    return [
        index
        for index, scheme in enumerate(base.schemes)
        if has_option(innermost(scheme), name) or is_optimizer_option(scheme, name)
    ]


def _warn_if_ambiguous(name: str, base: Variant, labels: Sequence[str]) -> None:
    """Warn if a swept name is an option of several owners, and the sweep changes only some."""
    meanings: dict[object, str] = {i: f"{labels[i]}.{name}" for i in _schemes_with(name, base)}
    for index, metric in enumerate(base.metrics):
        if has_option(metric, name) and plain(name) != "label":
            meanings["metric", index] = f"{label_of(metric)}.{name}"
    if has_option(base.channel, name):
        meanings["channel"] = f"channel.{name}"
    if name.casefold().replace("-", "_") in RUN_OPTIONS:
        meanings["run"] = f"the run's own {name}"
    changed = [
        meanings.pop(owner) for owner, _ in _targets(name, base, labels) if owner in meanings
    ]
    if changed and meanings:
        warn(
            f"the sweep over {name} changes {', '.join(changed)}, but not "
            f"{', '.join(meanings.values())}. Write the full name of the option that you mean"
        )


def _is_fraction(value: object) -> bool:
    return isinstance(value, str | Fraction) and bool(FRACTION.fullmatch(str(value)))


def _label(value: object) -> Any:
    """Return a swept value as results show it: a plain value, or text for a table or an object."""
    described = describe(value)
    if isinstance(value, Mapping):
        return json.dumps(described)
    if isinstance(described, dict):
        shown = ", ".join(f"{name}={_label(entry)}" for name, entry in options_of(value).items())
        return f"{type(value).__name__}({shown})"
    return described


def _int_if_whole(value: float) -> float:
    return int(value) if value.is_integer() else value
