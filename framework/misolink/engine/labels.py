"""Naming the schemes of a run."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from misolink.components.component import Component, arguments
from misolink.components.registry import short_name
from misolink.components.scheme import Scheme, Wrapper, innermost, name_of, parts_of
from misolink.errors import InputError
from misolink.parsing import texts_of


def scheme_labels(schemes: Sequence[Scheme]) -> list[str]:
    """Given labels, or class names with the parts that tell schemes of one class apart."""
    traits = [_traits(scheme) for scheme in schemes]
    given = [scheme.label or innermost(scheme).label for scheme in schemes]
    among_twins: defaultdict[tuple[str, int], set[str]] = defaultdict(set)
    for scheme, label, names in zip(schemes, given, traits, strict=True):
        for place, name in enumerate(() if label else names):
            among_twins[name_of(scheme), place].add(name)
    taken = Counter(scheme.label for scheme in schemes)
    labels, seen = [], Counter[str]()
    for scheme, label, names in zip(schemes, given, traits, strict=True):
        own = name_of(scheme)
        telling = (
            [] if label else [n for at, n in enumerate(names) if len(among_twins[own, at]) > 1]
        )
        # A wrapper keeps the label of its scheme, unless that scheme runs beside it.
        if isinstance(scheme, Wrapper) and not scheme.label and (not label or taken[label]):
            telling.append(scheme.remark)
        aside = f" ({', '.join(telling)})" if telling else ""
        usual = _usual_name(scheme)
        text = (label or (own if usual + aside in given else usual)) + aside
        seen[text] += 1
        labels.append(f"{text} #{seen[text]}" if seen[text] > 1 and not scheme.label else text)
    for label, count in Counter(labels).items():
        if count > 1:
            raise InputError(f"two schemes have the label {label!r}")
    return labels


def _usual_name(scheme: Scheme) -> str:
    """An acronym gets back the hyphens that a class's name cannot hold: RSZF is RS-ZF."""
    own, installed = name_of(scheme), short_name(innermost(scheme)).upper()
    return installed if installed.replace("-", "") == own else own


def _traits(scheme: Scheme) -> list[str]:
    names = ["no precoder" if part is None else short_name(part) for part in parts_of(scheme)]
    return ["fixed powers" if name == "FixedPower" else name for name in names]


def in_words(part: Component) -> str:
    """Its name with the options that are set, such as "rvq (bits=6)"."""
    values = {name: getattr(part, name, None) for name in arguments(type(part))[0]}
    shown = [
        f"{name}={text}" for name, value in values.items() if (text := _shown(value)) is not None
    ]
    return f"{short_name(part)} ({', '.join(shown)})" if shown else short_name(part)


def _shown(value: object) -> str | None:
    if isinstance(value, tuple | list) and all(isinstance(each, int | float) for each in value):
        return f"[{', '.join(str(_shown(each)) for each in value)}]"
    if isinstance(value, float):
        return texts_of([value])[0]
    return str(value) if isinstance(value, str | int) else None
