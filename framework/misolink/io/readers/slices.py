"""Slices in MATLAB's notation, which counts from 1, and in NumPy's, which counts from 0."""

import re
from collections.abc import Sequence

from misolink.errors import InputError

Index = int | Sequence[int]  # from 0; a single number drops its axis

_WHOLE = re.compile(r"[-+]?\d{1,18}")
_FROM_END = re.compile(r"end(?:-(\d{1,18}))?")


def top_level(text: str) -> list[str]:
    """The parts between those commas that are outside all brackets."""
    parts, depth, start = [], 0, 0
    for mark in re.finditer(r"[][(){},]", text):
        if mark[0] != ",":
            depth += 1 if mark[0] in "([{" else -1
        elif depth == 0:
            parts.append(text[start : mark.start()].strip())
            start = mark.end()
    return [*parts, text[start:].strip()]


def indices(text: str, shape: tuple[int, ...], name: str) -> list[Index]:
    """An index for each axis, from text with its brackets: "(:, 1:2, end)" or "[..., 0]"."""
    entries, from_zero = top_level(text[1:-1]), text[0] == "["
    try:
        entries = _numpy_entries(entries, shape) if from_zero else _matlab_entries(entries, shape)
        found = [_index(*each, from_zero) for each in zip(entries, shape, strict=True)]
    except InputError as error:
        base = "[ ] counts from 0, as NumPy does" if from_zero else "( ) and { } count from 1"
        raise InputError(f"{name} has shape {shape}, and in {text} {error}; {base}") from None
    return found


def example(name: str, shape: tuple[int, ...], kept: int) -> str:
    """A slice in each notation that keeps the first `kept` axes that are longer than 1."""
    long = [axis for axis, size in enumerate(shape) if size > 1][:kept]
    matlab, numpy = (
        ",".join(":" if axis in long else first for axis in range(len(shape))) for first in "10"
    )
    return f"{name}({matlab}), counting from 1, or {name}[{numpy}], counting from 0"


def _numpy_entries(entries: list[str], shape: tuple[int, ...]) -> list[str]:
    place = entries.index("...") if "..." in entries else len(entries)
    before, after = entries[:place], entries[place + 1 :]
    if (missing := len(shape) - len(before) - len(after)) < 0:
        raise InputError("there are too many indices")
    return [*before, *[":"] * missing, *after]


def _matlab_entries(entries: list[str], shape: tuple[int, ...]) -> list[str]:
    if len(entries) == 1 and sum(size > 1 for size in shape) <= 1 and shape:  # a vector
        along = shape.index(max(shape))
        return [entries[0] if axis == along else "1" for axis in range(len(shape))]
    while len(entries) > len(shape) and entries[-1] in ("1", ":"):  # MATLAB drops such axes
        entries = entries[:-1]
    if len(entries) != len(shape):
        raise InputError(f"there must be {len(shape)} indices")
    return entries


def _index(entry: str, size: int, from_zero: bool) -> Index:
    if entry.startswith("[") and entry.endswith("]"):
        listed = re.findall(r"[^,\s]+", entry[1:-1])
        chosen: Sequence[int] = [_position(each, size, from_zero) for each in listed]
    elif ":" not in entry:
        return _position(entry, size, from_zero)
    elif entry == ":":
        chosen = range(size)
    elif entry.count(":") > 2:
        raise InputError(f"{entry} is not a range")
    else:
        parts = entry.replace(" ", "").split(":")
        chosen = _numpy_range(parts, size) if from_zero else _matlab_range(parts, size)
    if not chosen:
        raise InputError(f"{entry} selects nothing")
    return chosen


def _numpy_range(parts: list[str], size: int) -> range:
    start, stop, step = (_whole(part) if part else None for part in [*parts, ""][:3])
    return range(size)[start:stop:step] if step != 0 else range(0)


def _matlab_range(parts: list[str], size: int) -> range:
    first, last = _position(parts[0], size, False), _position(parts[-1], size, False)
    step = _whole(parts[1]) if len(parts) == 3 else 1
    return range(first, last + (1 if step > 0 else -1), step) if step else range(0)


def _position(text: str, size: int, from_zero: bool) -> int:
    if from_zero:
        position = _whole(text)
        position += size if position < 0 else 0
    elif back := _FROM_END.fullmatch(text.replace(" ", "")):
        position = size - 1 - int(back[1] or 0)
    else:
        position = _whole(text) - 1
    if not 0 <= position < size:
        raise InputError(f"{text} lies outside an axis of length {size}")
    return position


def _whole(text: str) -> int:
    if not _WHOLE.fullmatch(text):
        raise InputError(f"{text!r} is not a whole number")
    return int(text)
