"""Writing MAT files of version 5 piece by piece, with their size known beforehand.

SciPy's writer stores text as UTF-8 with its length in characters, which Octave cuts short. This
one stores UTF-16, as MATLAB does.
"""

import math
import struct
from collections.abc import Callable, Iterable
from typing import IO, Any, NamedTuple

import numpy as np

from misolink.arrays import Array

# The format's codes of data types.
INT8 = 1
UINT8 = 2
INT32 = 5
UINT32 = 6
DOUBLE = 9
MATRIX = 14
UTF16 = 17
UTF32 = 18

# Its codes of array classes, and the flags that may be added to them.
CELL_CLASS = 1
STRUCT_CLASS = 2
CHAR_CLASS = 4
DOUBLE_CLASS = 6
UINT8_CLASS = 9
LOGICAL = 0x200
COMPLEX = 0x800

FIELD_WIDTH = 32  # bytes for the name of a struct's field
TAG_BYTES = 8  # a tag starts each element, and gives its data type and size
VARIABLE_LIMIT = 2**31  # bytes


class Lazy(NamedTuple):
    """An array of two or more axes that is read only as it is written."""

    shape: tuple[int, ...]
    is_complex: bool
    pieces: Callable[[], Iterable[Array]]  # consecutive slices along the first axis


class _Matrix(NamedTuple):
    """A matrix element of the file, which holds one variable, cell or field."""

    size: int  # in bytes, with its tag
    body: list["bytes | Lazy | _Matrix"]


def stored_bytes(name: str, value: Any) -> int:
    """Return the bytes that a variable takes in the file, which must be below `VARIABLE_LIMIT`."""
    return _matrix(value, name).size


def write_mat(stream: IO[bytes], variables: dict[str, Any]) -> None:
    """Write variables as a MAT file.

    A list of dictionaries becomes a struct array, a list of texts a cell array, and numbers
    doubles.
    """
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
    """Write an array's real part, and then any imaginary part, reading one piece at a time.

    The file stores columns first, so each piece of rows is scattered over all columns.
    """
    rows = array.shape[0]
    length = 8 * math.prod(array.shape)
    tags = [stream.tell()]  # the position of each part
    if array.is_complex:
        tags.append(tags[0] + TAG_BYTES + length)
    for tag in tags:
        stream.seek(tag)
        stream.write(struct.pack("<II", DOUBLE, length))
    pieces = array.pieces() if length else ()
    row = 0
    for piece in pieces:
        for tag, part in zip(tags, (np.real, np.imag), strict=False):
            columns = np.ascontiguousarray(part(piece).T, "<f8").reshape(-1, len(piece))
            if len(piece) == rows:  # whole columns are adjacent, so one write does for all
                columns = columns.reshape(1, -1)
            for column, values in enumerate(columns):
                stream.seek(tag + TAG_BYTES + 8 * (column * rows + row))
                stream.write(values.data)
        row += len(piece)
    stream.seek(tags[-1] + TAG_BYTES + length)


def _matrix(value: Any, name: str = "") -> _Matrix:
    """Encode a value as a MAT-file's matrix element, without reading any `Lazy` array yet."""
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
    """Return a value's MATLAB class code with its flags, its shape, and its encoded data."""
    if isinstance(value, str):
        # Every letter must take one unit, so letters beyond 16 bits need UTF-32.
        if any(ord(letter) > 0xFFFF for letter in value):
            text = _element(UTF32, value.encode("utf-32-le"))
        else:
            text = _element(UTF16, value.encode("utf-16-le"))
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
    flags = COMPLEX if value.is_complex else 0
    return DOUBLE_CLASS | flags, value.shape, [value]


def _element(kind: int, data: bytes) -> bytes:
    """Return a data element: its tag, its data, and padding to a multiple of 8 bytes."""
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)
