"""Slices in MATLAB's notation, which counts from 1, and in NumPy's, which counts from 0."""

import re
from collections.abc import Sequence

from misolink.errors import InputError

Index = int | Sequence[int]  # from 0; a single number drops its axis

_WHOLE = re.compile(r"[-+]?\d{1,18}")
_FROM_END = re.compile(r"end(?:-(\d{1,18}))?")


def top_level(text: str) -> list[str]:
    """Split text at the commas that are outside all brackets."""
    parts = []
    depth = start = 0
    for mark in re.finditer(r"[][(){},]", text):
        if mark[0] != ",":
            depth += 1 if mark[0] in "([{" else -1
        elif depth == 0:
            parts.append(text[start : mark.start()].strip())
            start = mark.end()
    return [*parts, text[start:].strip()]


def indices(text: str, shape: tuple[int, ...], name: str) -> list[Index]:
    """Parse a slice such as "(:, 1:2, end)" or "[..., 0]" into an index for each axis."""
    entries = top_level(text[1:-1])
    from_zero = text[0] == "["
    try:
        entries = _numpy_entries(entries, shape) if from_zero else _matlab_entries(entries, shape)
        return [_index(entry, size, from_zero) for entry, size in zip(entries, shape, strict=True)]
    except InputError as error:
        base = "[ ] counts from 0, as NumPy does" if from_zero else "( ) and { } count from 1"
        raise InputError(f"{name} has shape {shape}, and in {text} {error}; {base}") from None


def example(name: str, shape: tuple[int, ...], kept: int) -> str:
    """Suggest a slice, in both notations, that keeps the first `kept` axes longer than 1."""
    long = [axis for axis, size in enumerate(shape) if size > 1][:kept]
    entries = ["1"] * len(shape)
    for axis in long:
        entries[axis] = ":"
    matlab = ",".join(entries)
    numpy = matlab.replace("1", "0")
    return f"{name}({matlab}), counting from 1, or {name}[{numpy}], counting from 0"


def _numpy_entries(entries: list[str], shape: tuple[int, ...]) -> list[str]:
    """Expand the indices of a NumPy slice to one per axis, with ":" for those left out."""
    place = entries.index("...") if "..." in entries else len(entries)
    before = entries[:place]
    after = entries[place + 1 :]
    missing = len(shape) - len(before) - len(after)
    if missing < 0:
        raise InputError("there are too many indices")
    return [*before, *[":"] * missing, *after]


def _matlab_entries(entries: list[str], shape: tuple[int, ...]) -> list[str]:
    """Turn the indices of a MATLAB slice, such as ["2", ":"], into exactly one per axis.

    As in MATLAB, a vector needs only one index, and extra last indices may be "1" or ":".
    """
    if len(entries) == 1 and sum(size > 1 for size in shape) <= 1 and shape:  # a vector
        per_axis = ["1"] * len(shape)
        per_axis[shape.index(max(shape))] = entries[0]
        return per_axis
    while len(entries) > len(shape) and entries[-1] in ("1", ":"):  # MATLAB drops such axes
        entries = entries[:-1]
    if len(entries) != len(shape):
        raise InputError(f"there must be {len(shape)} indices")
    return entries


def _index(entry: str, size: int, from_zero: bool) -> Index:
    """Parse a slice's index for an axis of length `size`: a position, a range or a list.

    `from_zero` selects NumPy's notation in place of MATLAB's.
    """
    if entry.startswith("[") and entry.endswith("]"):
        listed = re.findall(r"[^,\s]+", entry[1:-1])
        chosen: Sequence[int] = [_position(text, size, from_zero) for text in listed]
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
    """Return the positions of start:stop:step, where any part may be empty."""
    bounds: list[int | None] = [None, None, None]
    for place, part in enumerate(parts):
        if part:
            bounds[place] = _whole(part)
    start, stop, step = bounds
    return range(size)[start:stop:step] if step != 0 else range(0)


def _matlab_range(parts: list[str], size: int) -> range:
    """Return the positions from 0 of first:last or first:step:last, which includes its end."""
    first = _position(parts[0], size, from_zero=False)
    last = _position(parts[-1], size, from_zero=False)
    step = _whole(parts[1]) if len(parts) == 3 else 1
    if step == 0:
        return range(0)
    beyond_last = last + 1 if step > 0 else last - 1
    return range(first, beyond_last, step)


def _position(text: str, size: int, from_zero: bool) -> int:
    """Parse one position, such as "3", "-1" or "end-1", and return it counted from 0."""
    from_end = _FROM_END.fullmatch(text.replace(" ", ""))
    if from_zero:
        position = _whole(text)
        if position < 0:
            position += size
    elif from_end:
        position = size - 1 - int(from_end[1] or 0)
    else:
        position = _whole(text) - 1
    if not 0 <= position < size:
        raise InputError(f"{text} lies outside an axis of length {size}")
    return position


def _whole(text: str) -> int:
    if not _WHOLE.fullmatch(text):
        raise InputError(f"{text!r} is not a whole number")
    return int(text)
