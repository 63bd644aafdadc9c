"""Naming the schemes of a run."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from misolink.errors import InputError
from misolink.parts.part import Part, arguments
from misolink.parts.registry import short_name
from misolink.parts.scheme import Scheme, name_of, parts_of


def scheme_labels(schemes: Sequence[Scheme]) -> list[str]:
    """Given labels, or class names with the parts that tell schemes of one class apart."""
    unlabelled = {
        i: _part_names(scheme) for i, scheme in enumerate(schemes) if scheme.label is None
    }
    among_twins: defaultdict[tuple[str, int], set[str]] = defaultdict(set)
    for index, names in unlabelled.items():
        for place, name in enumerate(names):
            among_twins[name_of(schemes[index]), place].add(name)
    labels = []
    for index, scheme in enumerate(schemes):
        own, names = name_of(scheme), unlabelled.get(index, [])
        telling = [name for place, name in enumerate(names) if len(among_twins[own, place]) > 1]
        labels.append(scheme.label or (f"{own} ({', '.join(telling)})" if telling else own))
    seen: Counter[str] = Counter()
    for index, label in enumerate(list(labels)):
        seen[label] += 1
        if seen[label] > 1 and schemes[index].label is None:
            labels[index] = f"{label} #{seen[label]}"
    for label, count in Counter(labels).items():
        if count > 1:
            raise InputError(f"two schemes have the label {label!r}")
    return labels


def _part_names(scheme: Scheme) -> list[str]:
    names = ["no precoder" if part is None else short_name(part) for part in parts_of(scheme)]
    return ["fixed powers" if name == "FixedPower" else name for name in names]


def in_words(part: Part) -> str:
    """Its name with the options that are set, such as "rvq (bits=6)"."""
    values = {name: getattr(part, name, None) for name in arguments(type(part))[0]}
    shown = [
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in values.items()
        if isinstance(value, str | int | float)
    ]
    return f"{short_name(part)} ({', '.join(shown)})" if shown else short_name(part)
