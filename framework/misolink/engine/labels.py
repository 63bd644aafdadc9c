"""Naming the schemes of a run."""

from collections import Counter
from collections.abc import Sequence

from misolink.components.component import Component, arguments
from misolink.components.registry import short_name
from misolink.components.scheme import Scheme, Wrapper, innermost, name_of, parts_of
from misolink.errors import InputError
from misolink.parsing import texts_of


def scheme_labels(schemes: Sequence[Scheme]) -> list[str]:
    """Return a distinct label for each scheme of a run.

    A scheme without a label of its own gets its class's name. Where several share a class, the
    parts in which they differ follow in brackets, and any that still agree are numbered.
    """
    given = [scheme.label or innermost(scheme).label for scheme in schemes]
    unlabelled = [scheme for scheme, label in zip(schemes, given, strict=True) if not label]
    outer_labels = {scheme.label for scheme in schemes}
    labels = []
    seen = Counter[str]()
    for scheme, label in zip(schemes, given, strict=True):
        remarks = [] if label else _distinguishing_parts(scheme, unlabelled)
        # A wrapper keeps the label of its scheme, unless that scheme runs beside it.
        if (
            isinstance(scheme, Wrapper)
            and not scheme.label
            and (not label or label in outer_labels)
        ):
            remarks.append(scheme.remark)
        suffix = f" ({', '.join(remarks)})" if remarks else ""
        name = label or _usual_name(scheme)
        if not label and name + suffix in given:
            name = name_of(scheme)
        text = name + suffix
        seen[text] += 1
        if seen[text] > 1 and not scheme.label:
            text += f" #{seen[text]}"
        labels.append(text)
    for label, count in Counter(labels).items():
        if count > 1:
            raise InputError(f"two schemes have the label {label!r}")
    return labels


def _distinguishing_parts(scheme: Scheme, schemes: Sequence[Scheme]) -> list[str]:
    """Name a scheme's precoder, allocator and receiver where others of its class differ."""
    same_class = [_part_names(other) for other in schemes if name_of(other) == name_of(scheme)]
    differing = []
    for place, name in enumerate(_part_names(scheme)):
        if any(names[place] != name for names in same_class):
            differing.append(name)
    return differing


def _usual_name(scheme: Scheme) -> str:
    """Return a scheme's class name, with the hyphens of its short name: RSZF becomes RS-ZF."""
    class_name = name_of(scheme)
    hyphenated = short_name(innermost(scheme)).upper()
    return hyphenated if hyphenated.replace("-", "") == class_name else class_name


def _part_names(scheme: Scheme) -> list[str]:
    """Return the names of a scheme's precoder, allocator and receiver, as a label shows them."""
    names = []
    for part in parts_of(scheme):
        name = "no precoder" if part is None else short_name(part)
        names.append("fixed powers" if name == "FixedPower" else name)
    return names


def in_words(part: Component) -> str:
    """Return a part's name with the options that are set, such as "rvq (bits=6)"."""
    settings = []
    for name in arguments(type(part))[0]:
        text = _option_text(getattr(part, name, None))
        if text is not None:
            settings.append(f"{name}={text}")
    return f"{short_name(part)} ({', '.join(settings)})" if settings else short_name(part)


def _option_text(value: object) -> str | None:
    """Format a number, a text or a list of numbers; return None for any other value."""
    if isinstance(value, tuple | list) and all(isinstance(entry, int | float) for entry in value):
        return f"[{', '.join(str(_option_text(entry)) for entry in value)}]"
    if isinstance(value, float):
        return texts_of([value])[0]
    return str(value) if isinstance(value, str | int) else None
