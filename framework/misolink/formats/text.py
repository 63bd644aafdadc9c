"""Tables of complex numbers as MATLAB, NumPy, pandas and spreadsheets write them."""

import csv
import re
from pathlib import Path

import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError
from misolink.parsing import read_text

Row = tuple[int, list[str]]  # a line's number and its cells

_SIZE = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf)"
_COMPLEX = re.compile(rf"[+-]?{_SIZE}(?:j|[+-]{_SIZE}?j)?|[+-]j")
# A spreadsheet's #DIV/0! or #N/A starts like a comment, but stands for a lost value.
_COMMENT = re.compile(r'[\s"]*(%|sep=|#(?![A-Z/0]+[!?]|N/A|#+[,;\t]))')


def read_table(path: Path) -> Array:
    """The numbers in a text file, without its titles, header, row names and comments."""
    text = read_text(path)
    if "\0" in text:
        raise InputError(f"{path} is not text; use .csv, .txt, .npy, .npz or .mat")
    lines = [
        (place, line.translate({0x2212: "-", 0xA0: " ", 0x200B: None}))
        for place, line in enumerate(text.split("\n"), start=1)
        if line.strip(' \t,;"[]') and not _COMMENT.match(line)
    ]
    if "[" in text and "]" in text.rstrip("; \n")[-1:]:  # in a MATLAB literal, ";" ends a row
        lines = [(n, row) for n, line in lines for row in line.split(";") if row.strip(" []")]
    rows = _without_labels(_cells(lines), path)
    marks = {mark for _, cells in rows for cell in cells for mark in ".," if mark in cell}
    table = []
    for place, cells in rows:
        values = [_value(cell) for cell in cells]
        if None in values:
            cell = cells[values.index(None)]
            raise InputError(f"{path}, line {place}: {cell!r} is not a number")
        if len(cells) != len(rows[0][1]):
            raise InputError(
                f"{path}, line {place}: {len(cells)} values, but line {rows[0][0]} has "
                f"{len(rows[0][1])}"
            )
        table.append(values)
    if len(marks) > 1:
        raise InputError(f"{path} mixes decimal points and commas; remove any thousands marks")
    return np.array(table, dtype=complex)


def _value(cell: str) -> complex | None:
    text = re.sub(r"\s*([+-])\s*", r"\1", cell.strip("() ").casefold())
    text = re.sub(r"\s*\*?[ij]$", "j", text).replace(",", ".").replace("+-", "-")
    if "(" in cell and "j" not in text:  # NumPy brackets complex numbers; accounts, negative ones
        return None
    return complex(text) if _COMPLEX.fullmatch(text) else None


def _cells(lines: list[tuple[int, str]]) -> list[Row]:
    """Split by the separator that turns the most lines wholly into numbers."""

    def score(separator: str) -> tuple[int, int]:
        rows = [_split(line, separator) for _, line in lines[:50]]
        numeric = [[_value(cell) is not None for cell in row[1:]] for row in rows]
        return sum(any(row) and all(row) for row in numeric), sum(map(sum, numeric))

    separator = max(";\t, |", key=score)
    return [(place, _split(line, separator)) for place, line in lines]


def _split(line: str, separator: str) -> list[str]:
    if "[" in line or "]" in line:  # NumPy's printed form pads inside a number: [1. +0.j ...]
        line = re.sub(r"\s+(?=[+-][\d.]+(?:e[+-]\d+)?j)", "", line).strip("[], ")
    line = line.rstrip("; ")
    if separator == " ":
        return re.sub(r"\s+([+-])\s+", r"\1", line).replace('"', "").split()
    cells = [
        c.strip() for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _without_labels(rows: list[Row], path: Path) -> list[Row]:
    header: list[str] = []
    while rows and all(_value(cell) is None for cell in rows[0][1]):
        header = rows.pop(0)[1]
    if not rows:
        raise InputError(f"{path} holds no table of numbers")
    # pandas numbers its columns, and leaves the corner empty if it numbers the rows too.
    first, square = rows[0][1], len(rows) == len(rows[0][1])
    if not header and len(rows) > 1 and (_counts(first[1:]) if not first[0] else _counts(first)):
        header = rows.pop(0)[1] if not (first[0] and square) else []
    names = [cells[0] for _, cells in rows]
    unnamed = bool(header) and (not header[0] or len(header) == len(rows[0][1]) - 1)
    if all(_value(name) is None for name in names) or (unnamed and _counts(names)):
        rows = [(place, cells[1:] or cells) for place, cells in rows]
    return rows


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(n + start) for n in range(len(cells))] for start in (0, 1))
