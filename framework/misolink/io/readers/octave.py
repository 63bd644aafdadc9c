"""Octave's text format, which its `save` writes by default."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from misolink.errors import InputError
from misolink.io.readers.text import MAX_VALUES, USE_BINARY
from misolink.io.readers.tree import TEXT, Node, Struct, Unreadable, numbers_of

OCTAVE_ONLY = "is stored in Octave's own format; write it with `save -v7`"

_VARIABLE = re.compile(r"^[#%] name: (.*+)\n[#%] type: (?:global )?(.*+)\n", re.MULTILINE)
_DENSE = re.compile(r"(?:float |bool |u?int\d+ )?(?:complex )?(?:matrix|scalar)|bool")


def is_dense(kind: str) -> bool:
    """Tell whether an Octave type, such as "complex matrix", is numeric and stores every entry."""
    return bool(_DENSE.fullmatch(kind.strip()))


def is_octave_text(text: str) -> bool:
    return bool(_VARIABLE.search(text[:2000]))


def octave_variables(text: str, path: Path) -> Struct:
    """Open a file in Octave's text format as a struct. Only plain numeric arrays can be read."""
    _, *parts = _VARIABLE.split(text)
    names = parts[0::3]
    kinds = parts[1::3]
    bodies = parts[2::3]
    if any("cell" in kind or "struct" in kind for kind in kinds):  # these nest without a mark
        raise InputError(f"{path} holds a cell or struct that {OCTAVE_ONLY}")
    return {
        name.strip(): partial(_variable, kind, body, f"{path}:{name}")
        for name, kind, body in zip(names, kinds, bodies, strict=True)
    }


def _variable(kind: str, body: str, where: str) -> Node:
    """Parse one variable of the Octave type `kind` from its lines, `body`."""
    if not is_dense(kind):
        return TEXT if "string" in kind else Unreadable(OCTAVE_ONLY)
    sizes = dict(re.findall(r"^[#%] (\w+): (\d{1,9})$", body[:200], re.MULTILINE))
    numbers = re.sub(r"(?m)^[#%].*+", "", body).translate(str.maketrans("(,)", "   "))
    cells = numbers.replace("NA", "nan").split(maxsplit=MAX_VALUES)
    if len(cells) > MAX_VALUES:
        raise InputError(f"{where} has more values than the limit of {MAX_VALUES:,}; {USE_BINARY}")
    axes = int(sizes.get("ndims", 0))
    try:
        lengths = cells[:axes] or [sizes.get("rows", 1), sizes.get("columns", 1)]
        shape = [int(length) for length in lengths]
        values = np.array(list(map(float, cells[axes:])))
        if "complex" in kind:
            values = values.view(complex)
        # With `ndims`, the values run down the columns; without it, they stand as they print.
        return numbers_of(values.reshape(shape, order="F" if axes else "C"), by_columns=True)
    except (ValueError, OverflowError):
        raise InputError(f"{where} is cut short or altered; write it with `save -v7`") from None
