"""Tables of complex numbers as MATLAB, NumPy, pandas and spreadsheets write them."""

import csv
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError, warn
from misolink.io.readers.opening import UNDECODED, shortened
from misolink.io.readers.quotes import records, split_at_spaces

MAX_MEGABYTES = 100
MAX_VALUES = 5_000_000
MAX_LINES = 1_000_000
MAX_COLUMNS = 100_000
MAX_LINE_LENGTH = 10_000_000
MAX_TITLES = 1000
LONGEST_NUMBER = 200
USE_BINARY = "save it as .npy or .mat"

Line = tuple[int, str]  # with its number in the file
Row = tuple[int, list[str]]

_SIZE = r"(?:(?:\d++\.?\d*+|\.\d++)(?:e[+-]?\d++)?|nan|inf)"
_COMPLEX = re.compile(rf"[+-]?{_SIZE}(?:j|[+-]{_SIZE}?j)?|[+-]j")
# A spreadsheet's #DIV/0! or #N/A starts like a comment, but stands for a lost value.
_COMMENT = re.compile(r'[\s"]*+(%|sep=|#(?![A-Z/0]++[!?]|N/A|#++[,;\t]))')
_SUMMARY = re.compile(r'[\s"]*+(grand )?(total|sum|mean|average)s?:?[\s",;|]', re.IGNORECASE)
_LOOKALIKES = {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": "", "\ufeff": ""}


@attrs.frozen
class TextTable:
    """A text file's cells.

    Attributes:
        values: shape (rows, columns); 0 in a column from its first fault on.
        headers: the rows of words above the numbers.
        comments: the comments above the numbers, split like rows.
        faults: for each column that is not all numbers, the message for its first such cell.
        labels: the cells of each column that holds no number at all.
    """

    values: Array
    headers: list[list[str]] = attrs.Factory(list)
    comments: list[list[str]] = attrs.Factory(list)
    faults: dict[int, str] = attrs.Factory(dict)
    labels: dict[int, list[str]] = attrs.Factory(dict)


def parse_table(text: str, path: Path) -> TextTable:
    """The table in a file's text, whatever its separator and decimal mark."""
    if "\0" in text:
        raise InputError(
            f"cannot read {path}: it is neither text nor a NumPy, MATLAB or HDF5 file. "
            "Load raw samples with np.fromfile, and write them with np.save"
        )
    lines, comments = _lines(text, path)
    while len(lines) > 2 and _SUMMARY.match(lines[-1][1]) and not _SUMMARY.match(lines[1][1]):
        place, line = lines.pop()
        warn(f"{path}, line {place} is a row of totals, and is left out: {shortened(line, 30)}")
    separator = _separator(lines)
    rows = ((place, _split(line, separator, f"{path}, line {place}")) for place, line in lines)
    headers, first = _titles(rows, path)
    count, width = len(lines) - len(headers), len(first[1])
    if count * width > MAX_VALUES:
        raise InputError(
            f"{path} has {count * width:,} values, more than the limit of {MAX_VALUES:,} for a "
            f"text matrix; {USE_BINARY}"
        )
    second = list(itertools.islice(rows, 1))
    if count != width:  # a square matrix needs its first rows
        _refuse_levels([*headers[-2:], first[1], *(cells for _, cells in second)], path)
    if not headers and second and _numbers_the_columns(first[1], count):
        headers, first, second = [first[1]], second[0], []
    above = [line.lstrip('#% "') for place, line in comments if place < first[0]][-3:]
    remarks, body = [_words(c, separator) for c in above], [t for _, t in lines[len(headers) :]]
    cells = body[0].count(separator) + 1 if separator != " " else 0
    blanks = [""] * max(
        (_unfilled(row, width, cells) for row in headers[-2:] or remarks), default=0
    )
    values = None if blanks else _plain_block(body, separator)
    rows_left = itertools.chain([(first[0], first[1] + blanks)], second, rows)
    table = _body(rows_left, path) if values is None else TextTable(values)
    return attrs.evolve(table, headers=headers, comments=remarks)


def pattern_of(name: str) -> str:
    """What the names of a series, such as h1_re and h2_re, have in common."""
    return re.sub(r"\d+", "0", name.strip().casefold())


def _unfilled(names: list[str], width: int, cells: int) -> int:
    """How many last columns a header names that the first row leaves empty; 0 for a title."""
    counts = Counter(map(pattern_of, names[:width]))
    is_series = (
        2 * sum(count for name, count in counts.items() if "0" in name and count > 1) >= width
    )
    return max(0, len(names) - width) if is_series or len(names) == cells else 0


def _lines(text: str, path: Path) -> tuple[list[Line], list[Line]]:
    """The lines with content, and the comments."""
    if text.count("\n") > MAX_LINES + MAX_TITLES:
        raise InputError(
            f"{path} has more lines than the limit of {MAX_LINES:,} for a text matrix; {USE_BINARY}"
        )
    if not text.isascii():
        for lookalike, plain in _LOOKALIKES.items():
            text = text.replace(lookalike, plain)
    # In MATLAB's brackets, ";" ends a row.
    literal = "[" in text and text.rstrip("; \n").endswith("]") and text.count(";") <= MAX_LINES
    lines: list[Line] = []
    comments: list[Line] = []
    for place, line in records(text, path, _is_number):
        if len(line) > MAX_LINE_LENGTH:
            raise InputError(
                f"{path}, line {place} is longer than the limit of 10 MB; {USE_BINARY}"
            )
        if line.startswith("```"):  # pasted from a page in Markdown
            continue
        if ("#" in line or "%" in line or "sep=" in line) and _COMMENT.match(line):
            comments.append((place, line))
        elif literal:
            line = re.sub(r"^\s*+\w++\s*+=\s*+(?=\[)", "", line)
            lines += [(place, row) for row in line.split(";") if row.strip().strip(' \t,"[]')]
        elif line.strip().strip(' \t,;"[]'):
            lines.append((place, line))
    return lines, comments


def _separator(lines: list[Line]) -> str:
    """The one that turns the most lines wholly into numbers."""
    sample = [line[:2000] for _, line in lines[:25] + lines[25:][-25:]]

    def score(separator: str) -> tuple[int, int]:
        rows = [_words(line, separator) for line in sample]
        cut = [
            row[:-1] if len(line) == 2000 else row for row, line in zip(rows, sample, strict=True)
        ]
        names = max(cut[:3], key=lambda row: sum(map(bool, row)), default=[])
        if all(len(row) <= len(names) for row in cut):  # a named column may be empty
            cut = [[c for c, name in zip(row, names, strict=False) if c or not name] for row in cut]
        numeric = [[number_in(cell) is not None for cell in row[1:40]] for row in cut]
        return sum(any(row) and all(row) for row in numeric), sum(map(sum, numeric))

    return max(";\t, |", key=score)


def _words(line: str, separator: str) -> list[str]:
    """The cells of a line that need not be a row."""
    try:
        return _split(line, separator, "")
    except InputError:
        return []


def _split(line: str, separator: str, where: str) -> list[str]:
    if "[" in line or "]" in line:  # NumPy's printed form pads inside a number: [1. +0.j ...]
        line = re.sub(r"(?<!\s)\s++(?=[+-][\d.]++(?:e[+-]\d++)?j)", "", line).strip("[], ")
    line = line.rstrip("; ")
    if separator == " ":
        cells = split_at_spaces(line, _is_number)
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            raise InputError(f"{where}: a cell is too long to be a number") from None
    else:
        cells = line.split(separator)
    while cells and not cells[-1].strip():
        cells.pop()
    if len(cells) > MAX_COLUMNS:
        raise InputError(f"{where} has more values than the limit of {MAX_COLUMNS:,}; {USE_BINARY}")
    return cells


def _titles(rows: Iterator[Row], path: Path) -> tuple[list[list[str]], Row]:
    """The rows before the first that holds a number, and that row."""
    headers: list[list[str]] = []
    last = ""
    for place, cells in itertools.islice(rows, MAX_TITLES):
        if any(number_in(cell) is not None for cell in cells[:40]):
            return headers, (place, cells)
        headers.append(cells)
        last = f": in line {place}, {_fault(cells[0])}" if cells else last
    raise InputError(f"cannot read {path}: it holds no table of numbers{last}")


def _numbers_the_columns(cells: list[str], rows: int) -> bool:
    """Whether a first row is 0, 1, 2, ..., as pandas writes, after the name of any index."""
    names = [cell.strip() for cell in cells]
    corner = 0
    while corner < len(names) and number_in(names[corner]) is None:
        corner += 1
    numbered = names[corner:]
    if len(numbered) == 1 and corner and names[0]:  # as likely a row with one spoilt cell
        return False
    if not any(numbered == [str(n + start) for n in range(len(numbered))] for start in (0, 1)):
        return False
    return not names[0] or rows != len(numbered)  # a square matrix needs its first row


def _refuse_levels(top: list[list[str]], path: Path) -> None:
    """Header rows such as A, A, B, B over 0, 1, 0, 1 would pass for a title and a sample."""
    for corner, start, count in itertools.product((0, 1), range(len(top)), (2, 3)):
        levels = [[cell.strip() for cell in row[corner:]] for row in top[start : start + count]]
        numeric = [set(row) for row in levels if any(number_in(c) is not None for c in row[:40])]
        counting = all(
            len(cells) > 1
            and any(cells == {str(n + at) for n in range(len(cells))} for at in (0, 1))
            for cells in numeric
        )
        if len(levels) == count and numeric and counting and len(set(map(len, levels))) == 1:
            columns = set(zip(*levels, strict=True))
            if len(columns) == len(levels[0]) == math.prod(len(set(row)) for row in levels):
                raise InputError(
                    f"{path} numbers its columns in several header rows, as pandas writes a "
                    "MultiIndex. Give it one row of names, such as ue1_ant1, ue1_ant2, ..."
                )


def _plain_block(lines: list[str], separator: str) -> Array | None:
    """A table of nothing but numbers in the usual spellings, at NumPy's speed; or else None."""
    text = "\n".join(lines).replace("i", "j")
    if text.count("(") != text.count("j)"):
        return None
    delimiter = None if separator == " " else separator
    try:
        return np.loadtxt(text.split("\n"), complex, comments=None, delimiter=delimiter, ndmin=2)
    except ValueError:
        return None


def _body(rows: Iterator[Row], path: Path) -> TextTable:
    first_place, first = next(rows)
    labels: dict[int, list[str]] = {
        k: [] for k, cell in enumerate(first) if number_in(cell) is None
    }
    faults = {k: f"{path}, line {first_place}: {_fault(first[k])}" for k in labels}
    values: list[complex | None] = []
    points = commas = False
    for place, cells in itertools.chain([(first_place, first)], rows):
        while len(cells) in labels:  # a last column of notes may have gaps
            cells.append("")
        if len(cells) != len(first):
            raise InputError(
                f"{path}, line {place}: {len(cells)} values, "
                f"but line {first_place} has {len(first)}"
            )
        for column, texts in labels.items():
            texts.append(cells[column].strip())
        for column in faults:
            cells[column] = "0"
        joined = "\n".join(cells)
        points, commas = points or "." in joined, commas or "," in joined
        if (row := _plain_numbers(joined)) is None:
            row = [number_in(cell) for cell in cells]
            for column in (k for k, value in enumerate(row) if value is None):
                faults[column], row[column] = f"{path}, line {place}: {_fault(cells[column])}", 0
        values += row
    if points and commas:
        raise InputError(f"{path} mixes decimal points and commas; remove any thousands marks")
    labels = {k: t for k, t in labels.items() if all(number_in(cell) is None for cell in set(t))}
    return TextTable(
        np.array(values, complex).reshape(-1, len(first)), faults=faults, labels=labels
    )


def _plain_numbers(joined: str) -> list[complex | None] | None:
    """A row in the usual spellings, read ten times as fast as by `number_in`; or else None."""
    text = joined.replace("i", "j").replace(",", ".").replace("+-", "-")
    cells = text.split("\n")
    if "_" in text or text.count("(") != text.count("j)") or "j" in cells:
        return None
    try:
        return list(map(complex, cells))
    except ValueError:
        return None


def number_in(cell: str) -> complex | None:
    """The number that a cell spells, if it spells one."""
    if len(cell := cell.strip()) > LONGEST_NUMBER:
        return None
    text = re.sub(r" ?([+-]) ?", r"\1", " ".join(cell.strip("()").casefold().split()))
    text = re.sub(r" ?\*?(?:[ij]|im)$", "j", text).replace(",", ".").replace("+-", "-")
    if "(" in cell and "j" not in text:  # NumPy brackets complex numbers; accounts, negative ones
        return None
    return complex(text) if _COMPLEX.fullmatch(text) else None


def _is_number(cell: str) -> bool:
    return number_in(cell) is not None


def _fault(cell: str) -> str:
    if not cell.strip():
        return "a cell is empty"
    hint = ""
    if UNDECODED in cell:
        hint = ". The file is in a legacy encoding; save it as UTF-8"
    elif cell.strip() in ("...", "\N{HORIZONTAL ELLIPSIS}"):
        hint = ". Values were left out in printing; write the array with np.savetxt"
    return f"{shortened(cell.strip())!r} is not a number{hint}"
