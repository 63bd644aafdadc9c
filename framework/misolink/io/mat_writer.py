"""Writing MAT files of version 5, with their size known beforehand and in flat memory.

SciPy's writer stores text as UTF-8 with its length in characters, which Octave cuts short. This
one stores UTF-16, as MATLAB does.
"""

import math
import struct
from collections.abc import Callable, Iterable
from typing import IO, Any, NamedTuple

import numpy as np

from misolink.arrays import Array

INT8, UINT8, INT32, UINT32, DOUBLE, MATRIX, UTF16, UTF32 = 1, 2, 5, 6, 9, 14, 17, 18
CELL_CLASS, STRUCT_CLASS, CHAR_CLASS, DOUBLE_CLASS, UINT8_CLASS = 1, 2, 4, 6, 9
LOGICAL, COMPLEX = 0x200, 0x800
FIELD_WIDTH = 32
TAG_BYTES = 8
VARIABLE_LIMIT = 2**31  # bytes


class Lazy(NamedTuple):
    """An array of two or more axes that is read only as it is written."""

    shape: tuple[int, ...]
    is_complex: bool
    pieces: Callable[[], Iterable[Array]]  # consecutive slices along the first axis


class _Matrix(NamedTuple):
    size: int  # in bytes, with its tag
    body: list["bytes | Lazy | _Matrix"]


def stored_bytes(name: str, value: Any) -> int:
    """Exactly what a variable takes in the file. It must be less than `VARIABLE_LIMIT`."""
    return _matrix(value, name).size


def write_mat(stream: IO[bytes], variables: dict[str, Any]) -> None:
    """Lists of dictionaries become struct arrays, lists of text cells, and numbers doubles."""
    stream.write(b"MATLAB 5.0 MAT-file, written by misolink".ljust(116) + bytes(8) + b"\0\1IM")
    for name, value in variables.items():
        _write(stream, _matrix(value, name))


def _write(stream: IO[bytes], part: bytes | Lazy | _Matrix) -> None:
    if isinstance(part, bytes):
        stream.write(part)
    elif isinstance(part, Lazy):
        _write_doubles(stream, part)
    else:
        stream.write(struct.pack("<II", MATRIX, part.size - TAG_BYTES))
        for inner in part.body:
            _write(stream, inner)


def _write_doubles(stream: IO[bytes], array: Lazy) -> None:
    """The first axis runs fastest in the file, so a slice of it has a share in every column."""
    rows, length = array.shape[0], 8 * math.prod(array.shape)
    tags = [stream.tell() + half * (TAG_BYTES + length) for half in range(1 + array.is_complex)]
    for tag in tags:
        stream.seek(tag)
        stream.write(struct.pack("<II", DOUBLE, length))
    row = 0
    for piece in array.pieces() if length else ():
        for tag, half in zip(tags, (np.real, np.imag), strict=False):
            columns = np.ascontiguousarray(half(piece).T, "<f8").reshape(-1, len(piece))
            for column, values in enumerate([columns] if len(piece) == rows else columns):
                stream.seek(tag + TAG_BYTES + 8 * (column * rows + row))
                stream.write(values.data)
        row += len(piece)
    stream.seek(tags[-1] + TAG_BYTES + length)


def _matrix(value: Any, name: str = "") -> _Matrix:
    kind, shape, body = _content(value)
    flags = _element(UINT32, struct.pack("<II", kind, 0))
    dimensions = _element(INT32, np.array(shape, np.int64).astype("<i4").tobytes())
    body = [flags + dimensions + _element(INT8, name.encode()), *body]
    return _Matrix(TAG_BYTES + sum(map(_size, body)), body)


def _size(part: bytes | Lazy | _Matrix) -> int:
    if isinstance(part, Lazy):
        return (1 + part.is_complex) * (TAG_BYTES + 8 * math.prod(part.shape))
    return len(part) if isinstance(part, bytes) else part.size


def _content(value: Any) -> tuple[int, tuple[int, ...], list[bytes | Lazy | _Matrix]]:
    if isinstance(value, str):
        wide = any(ord(letter) > 0xFFFF for letter in value)  # one unit per letter, either way
        text = _element(
            UTF32 if wide else UTF16, value.encode("utf-32-le" if wide else "utf-16-le")
        )
        return CHAR_CLASS, (1, len(value)), [text]
    if isinstance(value, bool):
        return UINT8_CLASS | LOGICAL, (1, 1), [_element(UINT8, bytes([value]))]
    first = value[0] if isinstance(value, list) and value else None
    if isinstance(first, str):
        return CELL_CLASS, (1, len(value)), [_matrix(entry) for entry in value]
    if isinstance(first, dict):
        names = dict.fromkeys(name for row in value for name in row)
        padded = b"".join(name.encode().ljust(FIELD_WIDTH, b"\0") for name in names)
        head = struct.pack("<HHi", INT32, 4, FIELD_WIDTH) + _element(INT8, padded)
        fields = [_matrix(row.get(name)) for row in value for name in names]
        return STRUCT_CLASS, (1, len(value)), [head, *fields]
    # Doubles throughout, since MATLAB rounds whatever an integer takes part in.
    if not isinstance(value, Lazy):
        array = np.zeros((0, 0)) if value is None else np.atleast_2d(value)
        value = Lazy(array.shape, np.iscomplexobj(array), lambda: [array])
    return DOUBLE_CLASS | COMPLEX * value.is_complex, value.shape, [value]


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)
