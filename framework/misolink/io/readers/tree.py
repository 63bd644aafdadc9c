"""What a file holds, as a tree that is read only where a name such as S.R{2}(:,:,1) leads."""

import fnmatch
import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import TypeAlias

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.components.covariance import MAX_ENTRIES
from misolink.errors import InputError
from misolink.io.readers.pairs import find_pairs, natural
from misolink.io.readers.slices import Index, example, indices, top_level
from misolink.parsing import unknown

MAX_DEPTH = 16
MAX_ARRAYS = 100_000


@attrs.frozen
class Numbers:
    """A numeric array, of which `read` takes a slice of each axis."""

    shape: tuple[int, ...]
    read: Callable[[tuple[slice, ...]], Array]
    by_columns: bool = False  # from MATLAB or Octave, where a stack's pages come last


@attrs.frozen
class Cells:
    """A cell array, or an array of structs. `entries` holds a function that opens each."""

    entries: Array


@attrs.frozen
class Unreadable:
    """Anything else. `reason` follows its name in a message."""

    reason: str


TEXT = Unreadable("is text, not a numeric array")

Struct: TypeAlias = Mapping[str, Callable[[], "Node"]]
Node: TypeAlias = Numbers | Cells | Unreadable | Struct
Named: TypeAlias = tuple[str, Node]


def numbers_of(values: Array, by_columns: bool = False) -> Numbers:
    return Numbers(values.shape, values.__getitem__, by_columns)


def cells_of(entries: Array, opened: Callable[..., Node]) -> Cells:
    """Cells that become nodes by `opened(entry)`."""
    wrap = np.frompyfunc(lambda entry: lambda: opened(entry), 1, 1)
    return Cells(np.asarray(wrap(entries), dtype=object))


def check_size(shape: tuple[int, ...], name: str, advice: str = "take a slice of it") -> None:
    if math.prod(shape) > MAX_ENTRIES:
        raise InputError(
            f"{name} has shape {shape}, more values than the limit of {MAX_ENTRIES:,}; {advice}"
        )


def select(root: Node, wanted: str, file: str) -> list[tuple[str, Numbers]]:
    """The arrays that a name, or several between commas, lead to, each with its full name."""
    whole = isinstance(root, Mapping) and wanted in root
    found = []
    for name in [wanted] if whole else top_level(wanted):
        for each in _follow(f"{file}:", root, name, 0):
            found.append(each)
            if len(found) > MAX_ARRAYS:
                raise InputError(f"{file} holds more arrays than the limit of {MAX_ARRAYS:,}")
    return found


def _follow(name: str, node: Node, rest: str, depth: int) -> Iterator[tuple[str, Numbers]]:
    rest, shown = rest.lstrip("./ "), name.removesuffix(":")
    if depth > MAX_DEPTH:
        raise InputError(f"{shown} is nested deeper than the limit of {MAX_DEPTH}")
    if isinstance(node, Unreadable):
        raise InputError(f"{shown} {node.reason}")
    if isinstance(node, Numbers) and not rest:
        yield shown, node
        return
    sliced = rest.startswith(("(", "[", "{"))
    if isinstance(node, Mapping):
        steps, rest = _fields(name, node, rest) if rest and not sliced else (_own(name, node), rest)
    elif sliced:
        text = _bracketed(rest)
        steps, rest = [(name + text, _sliced(node, text, shown))], rest[len(text) :]
    elif isinstance(node, Cells):
        steps = _entries(name, node)
    else:
        raise InputError(f"{shown} is one array, with nothing named {rest!r} in it")
    for inner_name, inner in steps:
        yield from _follow(inner_name, inner, rest, depth + 1)


def _inside(name: str, field: str) -> str:
    return name + field if name.endswith(":") else f"{name}.{field}"


def _fields(name: str, struct: Struct, rest: str) -> tuple[list[Named], str]:
    """The fields that `rest` starts with, and what follows. A name may itself hold dots."""
    ends = [mark.start() for mark in re.finditer(r"[./(\[{]|$", rest)]
    for end in reversed(ends[:MAX_DEPTH] + ends[-1:]):
        if (field := rest[:end].strip()) in struct:
            return [(_inside(name, field), struct[field]())], rest[end:]
    pattern = rest[: ends[0]].strip()
    matching = sorted((f for f in struct if fnmatch.fnmatchcase(f, pattern)), key=natural)
    if not matching:
        raise InputError(f"{name.removesuffix(':')}: {unknown('variable', pattern, struct)}")
    return [(_inside(name, field), struct[field]()) for field in matching], rest[ends[0] :]


def _own(name: str, struct: Struct) -> list[Named]:
    """The one array of a struct, or its two parts. Single numbers and text beside it are notes."""
    every = {field: opened() for field, opened in struct.items()}
    arrays = {field: node for field, node in every.items() if not _is_note(node)} or every
    if len(arrays) == 1 or (len(arrays) == 2 and find_pairs(list(arrays))):
        return [(_inside(name, field), node) for field, node in arrays.items()]
    shown, fields = name.removesuffix(":"), list(arrays)
    if not fields:
        raise InputError(f"{shown} holds no variables")
    listed = ", ".join(fields[:20]) + (", ..." if len(fields) > 20 else "")
    several = ",".join(_inside(name, field).rpartition(":")[2] for field in fields[1:2])
    raise InputError(
        f"{shown} holds {len(fields)} variables ({listed}); choose one with "
        f"{_inside(name, 'NAME')}, or one per user with {_inside(name, fields[0])},{several}"
    )


def _is_note(node: Node) -> bool:
    if isinstance(node, Numbers):
        return math.prod(node.shape) <= 1
    return node is TEXT


def _entries(name: str, cells: Cells) -> list[Named]:
    shape = cells.entries.shape
    if not cells.entries.size:
        raise InputError(f"{name} is empty")
    if sum(size > 1 for size in shape) > 1:
        raise InputError(
            f"{name} has cells of shape {shape}; take a row or column of them, as in "
            + example(name, shape, 1)
        )
    if cells.entries.size > MAX_ARRAYS:
        raise InputError(f"{name} has more cells than the limit of {MAX_ARRAYS:,}")
    return [(f"{name}{{{k}}}", opened()) for k, opened in enumerate(cells.entries.flat, start=1)]


def _bracketed(text: str) -> str:
    depth = 0
    for mark in re.finditer(r"[][(){}]", text):
        depth += 1 if mark[0] in "([{" else -1
        if depth == 0:
            return text[: mark.end()]
    raise InputError(f"the bracket in {text} is never closed")


def _sliced(node: Numbers | Cells, text: str, name: str) -> Node:
    if isinstance(node, Cells):
        chosen = indices(text, node.entries.shape, name)
        entries = _taken(node.entries.__getitem__, chosen, name)
        return Cells(entries) if entries.ndim else entries.item()()
    return numbers_of(_taken(node.read, indices(text, node.shape, name), name), node.by_columns)


def _taken(read: Callable[[tuple[slice, ...]], Array], chosen: list[Index], name: str) -> Array:
    """Read the least block that holds the indices, and pick from it an axis at a time."""
    lists = [[index] if isinstance(index, int) else index for index in chosen]
    spans = [_span(each) for each in lists]
    for sizes in (spans, lists):
        check_size(tuple(map(len, sizes)), f"the slice of {name}", "take a smaller one")
    block = np.asarray(read(tuple(slice(s.start, s.stop, s.step) for s in spans)))
    for axis, (each, span) in enumerate(zip(lists, spans, strict=True)):
        if each != span:
            block = block.take([span.index(position) for position in each], axis)
    return block.reshape([len(index) for index in chosen if not isinstance(index, int)])


def _span(positions: Index) -> range:
    if isinstance(positions, range):
        return positions if positions.step > 0 else positions[::-1]
    return range(int(np.min(positions)), int(np.max(positions)) + 1)
