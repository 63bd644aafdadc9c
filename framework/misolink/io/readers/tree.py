"""A file's content as a lazy tree, of which a name such as S.R{2}(:,:,1) reads only one part."""

import fnmatch
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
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
    """A numeric array in a file. `read` takes a slice for each axis, and returns those values."""

    shape: tuple[int, ...]
    read: Callable[[tuple[slice, ...]], Array]
    by_columns: bool = False  # from MATLAB or Octave, where a stack's pages come last


@attrs.frozen
class Cells:
    """A cell array, or an array of structs. Each of `entries` is a function that opens one cell."""

    entries: Array


@attrs.frozen
class Unreadable:
    """A variable that holds no readable numbers. In a message, `reason` follows its name."""

    reason: str


TEXT = Unreadable("is text, not a numeric array")

Struct: TypeAlias = Mapping[str, Callable[[], "Node"]]
Node: TypeAlias = Numbers | Cells | Unreadable | Struct
Named: TypeAlias = tuple[str, Node]


def numbers_of(values: Array, by_columns: bool = False) -> Numbers:
    """Wrap an array that is already in memory as a node."""
    return Numbers(values.shape, values.__getitem__, by_columns)


def cells_of(entries: Array, open_entry: Callable[..., Node]) -> Cells:
    """Wrap an array as cells, each of which becomes a node by `open_entry(entry)` when needed."""
    wrap = np.frompyfunc(lambda entry: lambda: open_entry(entry), 1, 1)
    return Cells(np.asarray(wrap(entries), dtype=object))


def check_size(shape: tuple[int, ...], name: str, advice: str = "take a slice of it") -> None:
    """Refuse an array that is too large to load, with `advice` at the end of the message."""
    if math.prod(shape) > MAX_ENTRIES:
        raise InputError(
            f"{name} has shape {shape}, more values than the limit of {MAX_ENTRIES:,}; {advice}"
        )


def select(root: Node, wanted: str, file: str) -> list[tuple[str, Numbers]]:
    """Return the arrays that `wanted` names in a file's tree, each with its full name.

    `wanted` is a name such as "S.R{2}", several names between commas, or empty.
    """
    is_one_variable = isinstance(root, Mapping) and wanted in root
    names = [wanted] if is_one_variable else top_level(wanted)
    arrays = []
    for name in names:
        for array in _follow(f"{file}:", root, name, 0):
            arrays.append(array)
            if len(arrays) > MAX_ARRAYS:
                raise InputError(f"{file} holds more arrays than the limit of {MAX_ARRAYS:,}")
    return arrays


def _follow(name: str, node: Node, rest: str, depth: int) -> Iterator[tuple[str, Numbers]]:
    """Yield the arrays that the path `rest`, such as "R{2}", selects within a node of a file.

    `name` is the path that has led to `node`.
    """
    rest = rest.lstrip("./ ")
    shown = name.removesuffix(":")
    if depth > MAX_DEPTH:
        raise InputError(f"{shown} is nested deeper than the limit of {MAX_DEPTH}")
    if isinstance(node, Unreadable):
        raise InputError(f"{shown} {node.reason}")
    if isinstance(node, Numbers) and not rest:
        yield shown, node
        return
    is_slice = rest.startswith(("(", "[", "{"))
    if isinstance(node, Mapping) and rest and not is_slice:
        children, rest = _fields(name, node, rest)
    elif isinstance(node, Mapping):
        children = _only_array(name, node)
    elif is_slice:
        text = _leading_brackets(rest)
        children = [(name + text, _take_slice(node, text, shown))]
        rest = rest[len(text) :]
    elif isinstance(node, Cells):
        children = _entries(name, node)
    else:
        raise InputError(f"{shown} is one array, with nothing named {rest!r} in it")
    for inner_name, inner in children:
        yield from _follow(inner_name, inner, rest, depth + 1)


def _field_name(name: str, field: str) -> str:
    """Return the full name of a field within a file or struct called `name`."""
    return name + field if name.endswith(":") else f"{name}.{field}"


def _fields(name: str, struct: Struct, rest: str) -> tuple[list[Named], str]:
    """Open the struct's fields that the path `rest` names first, and return the path left over.

    A field's name may itself hold dots, and may be given as a pattern such as "R*".
    """
    ends = [mark.start() for mark in re.finditer(r"[./(\[{]|$", rest)]
    for end in reversed(ends[:MAX_DEPTH] + ends[-1:]):
        field = rest[:end].strip()
        if field in struct:
            return [(_field_name(name, field), struct[field]())], rest[end:]
    pattern = rest[: ends[0]].strip()
    matching = sorted((f for f in struct if fnmatch.fnmatchcase(f, pattern)), key=natural)
    if not matching:
        raise InputError(f"{name.removesuffix(':')}: {unknown('variable', pattern, struct)}")
    return [(_field_name(name, field), struct[field]()) for field in matching], rest[ends[0] :]


def _only_array(name: str, struct: Struct) -> list[Named]:
    """Open a struct's only array, or its real and imaginary parts, when no field is named.

    Single numbers and text beside the array are taken as notes, and are ignored.
    """
    nodes = {field: open_node() for field, open_node in struct.items()}
    arrays = {field: node for field, node in nodes.items() if not _is_note(node)} or nodes
    if len(arrays) == 1 or (len(arrays) == 2 and find_pairs(list(arrays))):
        return [(_field_name(name, field), node) for field, node in arrays.items()]
    shown = name.removesuffix(":")
    fields = list(arrays)
    if not fields:
        raise InputError(f"{shown} holds no variables")
    listed = ", ".join(fields[:20]) + (", ..." if len(fields) > 20 else "")
    second = ",".join(_field_name(name, field).rpartition(":")[2] for field in fields[1:2])
    example_pair = f"{_field_name(name, fields[0])},{second}"
    raise InputError(
        f"{shown} holds {len(fields)} variables ({listed}); choose one with "
        f"{_field_name(name, 'NAME')}, or one per user with {example_pair}"
    )


def _is_note(node: Node) -> bool:
    """Tell whether a node is text or a single number."""
    if isinstance(node, Numbers):
        return math.prod(node.shape) <= 1
    return node is TEXT


def _entries(name: str, cells: Cells) -> list[Named]:
    """Open every cell of a row or column of cells, each under a name such as R{2}."""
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
    return [
        (f"{name}{{{k}}}", open_cell()) for k, open_cell in enumerate(cells.entries.flat, start=1)
    ]


def _leading_brackets(text: str) -> str:
    """Return the start of `text` up to the bracket that closes its first one."""
    depth = 0
    for mark in re.finditer(r"[][(){}]", text):
        depth += 1 if mark[0] in "([{" else -1
        if depth == 0:
            return text[: mark.end()]
    raise InputError(f"the bracket in {text} is never closed")


def _take_slice(node: Numbers | Cells, text: str, name: str) -> Node:
    """Apply a slice such as "(:,:,1)" or "{2}" to an array or to cells."""
    if isinstance(node, Cells):
        chosen = indices(text, node.entries.shape, name)
        entries = _read_indices(node.entries.__getitem__, chosen, name)
        return Cells(entries) if entries.ndim else entries.item()()
    chosen = indices(text, node.shape, name)
    return numbers_of(_read_indices(node.read, chosen, name), node.by_columns)


def _read_indices(
    read: Callable[[tuple[slice, ...]], Array], chosen: list[Index], name: str
) -> Array:
    """Read the smallest block that holds the chosen indices, and pick them from it axis by axis."""
    lists = [_as_sequence(index) for index in chosen]
    spans = [_span(positions) for positions in lists]
    for sizes in (spans, lists):
        check_size(tuple(map(len, sizes)), f"the slice of {name}", "take a smaller one")
    block = np.asarray(read(tuple(slice(s.start, s.stop, s.step) for s in spans)))
    for axis, (positions, span) in enumerate(zip(lists, spans, strict=True)):
        if positions != span:
            block = block.take([span.index(position) for position in positions], axis)
    return block.reshape([len(index) for index in chosen if not isinstance(index, int)])


def _as_sequence(index: Index) -> Sequence[int]:
    return [index] if isinstance(index, int) else index


def _span(positions: Index) -> range:
    """Return a rising range that covers the positions."""
    if isinstance(positions, range):
        return positions if positions.step > 0 else positions[::-1]
    return range(int(np.min(positions)), int(np.max(positions)) + 1)
