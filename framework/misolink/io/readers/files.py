"""Reading numeric arrays from NumPy, MATLAB, Octave, HDF5 and text files."""

import contextlib
import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import attrs
import h5py
import numpy as np

from misolink.arrays import Array
from misolink.components.covariance import MAX_ENTRIES, MAX_USERS
from misolink.errors import InputError, InputWarning
from misolink.io.readers import binary, text
from misolink.io.readers.columns import Columns, table_values
from misolink.io.readers.hdf5 import hdf5_node, open_hdf5
from misolink.io.readers.octave import is_octave_text, octave_variables
from misolink.io.readers.opening import accessing, read_text, refuse_foreign
from misolink.io.readers.pairs import Pair, find_pairs, is_real, joined
from misolink.io.readers.tree import Node, check_size, numbers_of, select

File: TypeAlias = str | os.PathLike[str]

BINARY = (".npy", ".npz", ".h5", ".hdf5")
MAX_NAME_LENGTH = 10_000


@attrs.frozen
class Piece:
    """One array from a file.

    Attributes:
        name: the source that would read just this array, such as "site.mat:R{2}".
        by_columns: whether the array is from MATLAB or Octave, where a stack's pages come last.
        arranged: whether a table's header has shown that the axes are sample, user and antenna.
        column_names: the header's names, if the array is a whole table.
    """

    name: str
    values: Array
    by_columns: bool = False
    arranged: bool = False
    column_names: Sequence[str] = ()

    @property
    def stem(self) -> str:
        """The array's name, such as "h.csv:", in a form to which a message can append a slice."""
        return self.name if split_source(self.name)[1] else f"{self.name}:"


def read_pieces(
    files: File | Sequence[File], complex_parts: str | None = None, columns: Columns = None
) -> list[Piece]:
    """Read the arrays in one or more files, with the axes in the order that their authors saw.

    Two arrays become one where their names say that they are its parts, as Hr and Hi do, or
    where `complex_parts` is "separate".
    """
    sources: list[Any] = list(files) if isinstance(files, list | tuple) else [files]
    if not 1 <= len(sources) <= 2 * MAX_USERS:
        raise InputError(f"name from 1 to {2 * MAX_USERS:,} files, not {len(sources):,}")
    pieces: list[Piece] = []
    room = MAX_ENTRIES
    for source in sources:
        new_pieces = _read(source, room, columns, paired=complex_parts != "none")
        room -= sum(piece.values.size for piece in new_pieces)
        pieces += new_pieces
    if complex_parts == "none":
        return pieces
    return _join_pairs(pieces, consecutive=complex_parts == "separate")


def split_source(source: File) -> tuple[Path, str]:
    """Split a source such as "site.mat:S.R" into the file's path and the name within the file."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a file's name must be text, not {source!r}")
    name = os.path.expanduser(source)  # noqa: PTH111, as it is not yet a path
    if "\0" in name or len(name) > MAX_NAME_LENGTH:
        raise InputError(f"{name[:60]!r} cannot be the name of a file")
    # A path may itself hold ":" or a bracket, so a prefix that is an existing file goes first.
    ends = [len(name), *(mark.start() for mark in re.finditer(r"[:(\[]", name))]
    existing = (end for end in ends if os.path.isfile(name[:end]))  # noqa: PTH113, never raises
    by_suffix = re.search(r"\.\w+(?=:[^\\])", name)
    end = next(existing, by_suffix.end() if by_suffix else len(name))
    return Path(name[:end]), name[end:].removeprefix(":").strip()


def hdf5_format(path: Path) -> str | None:
    """Return the `format` attribute by which misolink marks its HDF5 files; None if not HDF5."""
    with _reporting_failures(path):
        if not h5py.is_hdf5(path):
            return None
        with open_hdf5(path) as file:
            return str(file.attrs.get("format"))


def _read(source: File, room: int, columns: Columns, paired: bool) -> list[Piece]:
    """Read the arrays that one source names, if they have no more than `room` values in all.

    `columns` and `paired` are passed on to `table_values`.
    """
    path, wanted = split_source(source)
    with _reporting_failures(path), contextlib.ExitStack() as stack:
        root = _open_file(path, stack)
        if isinstance(root, text.TextTable):
            return [_from_table(root, path, wanted, columns, paired, room)]
        arrays = select(root, wanted, str(path))
        for name, numbers in arrays:
            check_size(numbers.shape, name)
            if not math.prod(numbers.shape):
                raise InputError(f"{name} is empty")
        _check_room(sum(math.prod(numbers.shape) for _, numbers in arrays), room, path)
        pieces = []
        for name, numbers in arrays:
            values = np.array(numbers.read((slice(None),) * len(numbers.shape)), dtype=complex)
            if columns is not None:
                if values.ndim != 2:
                    raise InputError(f"`columns` needs a table, but {name} has {values.ndim} axes")
                values = table_values(text.TextTable(values), name, columns, paired).values
            pieces.append(Piece(name, values, numbers.by_columns))
    return pieces


def _from_table(
    table: text.TextTable, path: Path, wanted: str, columns: Columns, paired: bool, room: int
) -> Piece:
    """Return the channel values of a text table, or the slice of them that `wanted` names."""
    values, names = table_values(table, str(path), columns, paired)
    _check_room(values.size, room, path)
    if not wanted:
        return Piece(str(path), values, arranged=values.ndim == 3, column_names=names)
    (name, part), *more = select(numbers_of(values), wanted, str(path))
    if more:
        raise InputError(f"take one slice of {path}, and name the file again for each other one")
    sliced = part.read((slice(None),) * len(part.shape))
    return Piece(name, np.asarray(sliced), arranged=len(part.shape) == 3)


def _check_room(values: int, room: int, path: Path) -> None:
    if values > room:
        raise InputError(f"with {path}, the files pass the limit of {MAX_ENTRIES:,} values")


def _open_file(path: Path, stack: contextlib.ExitStack) -> Node | text.TextTable:
    """Open a file with the reader for its format. `stack` closes whatever must stay open.

    The content decides the format, since programs put any format in a file named .mat.
    """
    if not path.is_file():
        raise InputError(f"cannot read {path}: {'a folder' if path.is_dir() else 'no such file'}")
    with path.open("rb") as stream:
        start = stream.read(128)
    refuse_foreign(path, start)
    suffix = path.suffix.casefold()
    if start.startswith(b"\x93NUMPY"):
        return binary.npy_node(path)
    if start.startswith(b"PK\x03\x04"):
        return binary.npz_node(path)
    if h5py.is_hdf5(path):
        by_columns = suffix == ".mat" or start.startswith(b"MATLAB")
        return hdf5_node(stack.enter_context(open_hdf5(path)), by_columns)
    if b"\0" in start and (start[126:] in (b"IM", b"MI") or suffix == ".mat"):
        return binary.mat_node(path)
    if suffix in BINARY:
        raise InputError(f"cannot read {path}: it does not start as a {suffix} file does")
    content = read_text(path, text.MAX_MEGABYTES, f"a text matrix; {text.USE_BINARY}")
    if is_octave_text(content):
        return octave_variables(content, path)
    return text.parse_table(content, path)


@contextlib.contextmanager
def _reporting_failures(path: Path) -> Iterator[None]:
    """Turn any failure to read a file into an `InputError`.

    The libraries for binary formats fail on damaged files in many ways.
    """
    with accessing(path):
        try:
            yield
        except MemoryError:
            raise InputError(f"cannot read {path}: it does not fit in memory") from None
        except Exception as error:
            if isinstance(error, InputError | InputWarning):  # a filter may raise warnings
                raise
            if isinstance(error, OSError) and error.errno:
                raise
            raise InputError(
                f"cannot read {path}: it is damaged or cut short ({error}); copy or save it again"
            ) from None


def _join_pairs(pieces: list[Piece], consecutive: bool) -> list[Piece]:
    """Join real arrays that are the two parts of one complex array.

    Their names decide, as Hr and Hi do. If no names match and `consecutive` is set, the arrays pair
    up in their order.
    """
    real = [k for k, piece in enumerate(pieces[: 2 * MAX_USERS]) if is_real(piece.values)]
    labels = [_label(pieces[k].name) for k in real]
    pairs = [Pair(real[p.first], real[p.second], p.polar) for p in find_pairs(labels)]
    if consecutive and not pairs:
        if len(real) % 2 or len(real) < len(pieces):
            raise InputError(
                'complex_parts = "separate" needs real arrays in pairs, each real part before its '
                'imaginary part, as in "file.mat:X,Y" or ["x.csv", "y.csv"]'
            )
        pairs = [Pair(k, k + 1, False) for k in real[::2]]
    merged = dict(enumerate(pieces))
    for pair in pairs:
        first = merged[pair.first]
        second = merged.pop(pair.second)
        names = _label(first.name), _label(second.name)
        values = joined(first.values, second.values, names, pair.polar, first.name)
        merged[pair.first] = attrs.evolve(first, values=values)
    return list(merged.values())


def _label(name: str) -> str:
    """Shorten an array's name, such as "data/site.mat:H", by the file's folder and suffix."""
    path, inner = split_source(name)
    return f"{path.stem}:{inner}" if inner else path.stem
