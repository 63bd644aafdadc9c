"""Writing MAT files of version 5.

SciPy's writer stores text as UTF-8 with its length in characters, which Octave cuts short. This
one stores UTF-16, as MATLAB does.
"""

import struct
from typing import IO, Any

import numpy as np

INT8, UINT8, INT32, UINT32, DOUBLE, MATRIX, UTF16, UTF32 = 1, 2, 5, 6, 9, 14, 17, 18
CELL_CLASS, STRUCT_CLASS, CHAR_CLASS, DOUBLE_CLASS, UINT8_CLASS = 1, 2, 4, 6, 9
LOGICAL, COMPLEX = 0x200, 0x800
FIELD_WIDTH = 32


def write_mat(stream: IO[bytes], variables: dict[str, Any]) -> None:
    """Lists of dictionaries become struct arrays, lists of text cells, and numbers doubles."""
    stream.write(b"MATLAB 5.0 MAT-file, written by misolink".ljust(116) + bytes(8) + b"\0\1IM")
    for name, value in variables.items():
        stream.writelines(_matrix(value, name))


def _matrix(value: Any, name: str = "") -> list[bytes]:
    kind, shape, body = _content(value)
    head = [
        *_element(UINT32, struct.pack("<II", kind, 0)),
        *_element(INT32, np.array(shape, "<i4").tobytes()),
        *_element(INT8, name.encode()),
    ]
    return [struct.pack("<II", MATRIX, sum(map(len, head + body))), *head, *body]


def _content(value: Any) -> tuple[int, tuple[int, ...], list[bytes]]:
    if isinstance(value, str):
        wide = any(ord(letter) > 0xFFFF for letter in value)  # one unit per letter, either way
        text = _element(
            UTF32 if wide else UTF16, value.encode("utf-32-le" if wide else "utf-16-le")
        )
        return CHAR_CLASS, (1, len(value)), text
    if isinstance(value, bool):
        return UINT8_CLASS | LOGICAL, (1, 1), _element(UINT8, bytes([value]))
    first = value[0] if isinstance(value, list) and value else None
    if isinstance(first, str):
        return CELL_CLASS, (1, len(value)), [part for entry in value for part in _matrix(entry)]
    if isinstance(first, dict):
        names = dict.fromkeys(name for row in value for name in row)
        body = [struct.pack("<HHi", INT32, 4, FIELD_WIDTH)]
        body += _element(INT8, b"".join(name.encode().ljust(FIELD_WIDTH, b"\0") for name in names))
        body += [part for row in value for name in names for part in _matrix(row.get(name))]
        return STRUCT_CLASS, (1, len(value)), body
    # Doubles throughout, since MATLAB rounds whatever an integer takes part in.
    array = np.zeros((0, 0)) if value is None else np.atleast_2d(value)
    is_complex = np.iscomplexobj(array)
    parts = (array.real, array.imag) if is_complex else (array,)
    body = [piece for part in parts for piece in _element(DOUBLE, part.astype("<f8").tobytes("F"))]
    return DOUBLE_CLASS | COMPLEX * is_complex, array.shape, body


def _element(kind: int, data: bytes) -> list[bytes]:
    return [struct.pack("<II", kind, len(data)), data, bytes(-len(data) % 8)]
