"""Parsing tables of complex numbers as MATLAB, NumPy, pandas and spreadsheets write them."""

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
from misolink.io.readers.cells import (
    SAMPLED_CELLS,
    fault_message,
    has_number,
    is_number,
    number_in,
    plain_numbers,
)
from misolink.io.readers.opening import shortened
from misolink.io.readers.quotes import records, split_at_spaces

MAX_MEGABYTES = 100
MAX_VALUES = 5_000_000
MAX_LINES = 1_000_000
MAX_COLUMNS = 100_000
MAX_LINE_LENGTH = 10_000_000
MAX_TITLES = 1000
USE_BINARY = "save it as .npy or .mat"

SAMPLED_LINES = 25  # at each end of a file, to find its separator
SAMPLED_LENGTH = 2000  # characters of each such line

Line = tuple[int, str]  # a line's number in the file, and its text
Row = tuple[int, list[str]]  # a line's number in the file, and its cells

# A spreadsheet's #DIV/0! or #N/A starts like a comment, but stands for a lost value.
_COMMENT = re.compile(r'[\s"]*+(%|sep=|#(?![A-Z/0]++[!?]|N/A|#++[,;\t]))')
_SUMMARY = re.compile(r'[\s"]*+(grand )?(total|sum|mean|average)s?:?[\s",;|]', re.IGNORECASE)
_LOOKALIKES = {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": "", "\ufeff": ""}


@attrs.frozen
class TextTable:
    """The cells of a text file: its numbers, and the words above and among them.

    Attributes:
        values: shape (rows, columns). A column is 0 from its first cell that is not a number.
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
    """Parse the table in a file's text, whatever its separator and decimal mark."""
    if "\0" in text:
        raise InputError(
            f"cannot read {path}: it is neither text nor a NumPy, MATLAB or HDF5 file. "
            "Load raw samples with np.fromfile, and write them with np.save"
        )
    lines, comments = _lines(text, path)
    _drop_totals(lines, path)
    separator = _separator(lines)
    rows = ((place, _split(line, separator, f"{path}, line {place}")) for place, line in lines)
    headers, (first_place, first) = _titles(rows, path)
    count = len(lines) - len(headers)
    width = len(first)
    if count * width > MAX_VALUES:
        raise InputError(
            f"{path} has {count * width:,} values, more than the limit of {MAX_VALUES:,} for a "
            f"text matrix; {USE_BINARY}"
        )
    second = list(itertools.islice(rows, 1))  # empty if the table has one row
    if count != width:  # the first rows of a square matrix cannot be headers
        _refuse_levels([*headers[-2:], first, *(cells for _, cells in second)], path)
    if not headers and second and _numbers_the_columns(first, count):
        headers = [first]
        first_place, first = second.pop()

    # A comment just above the numbers may name the columns, as np.savetxt writes its header.
    above = [line.lstrip('#% "') for place, line in comments if place < first_place]
    remarks = [_words(comment, separator) for comment in above[-3:]]
    body = [line for _, line in lines[len(headers) :]]
    cell_count = body[0].count(separator) + 1 if separator != " " else 0
    name_rows = headers[-2:] or remarks
    unfilled = max((_unfilled(names, width, cell_count) for names in name_rows), default=0)

    values = None if unfilled else _plain_block(body, separator)
    if values is None:
        first_row = (first_place, first + [""] * unfilled)
        table = _parse_rows(itertools.chain([first_row], second, rows), path)
    else:
        table = TextTable(values)
    return attrs.evolve(table, headers=headers, comments=remarks)


def pattern_of(name: str) -> str:
    """Return a name with its numbers replaced by 0, so that h1_re and h2_re give the same."""
    return re.sub(r"\d+", "0", name.strip().casefold())


def _drop_totals(lines: list[Line], path: Path) -> None:
    """Remove a spreadsheet's rows of totals or averages from the end of `lines`, with a warning."""
    while len(lines) > 2 and _SUMMARY.match(lines[-1][1]) and not _SUMMARY.match(lines[1][1]):
        place, line = lines.pop()
        warn(f"{path}, line {place} is a row of totals, and is left out: {shortened(line, 30)}")


def _unfilled(names: list[str], width: int, cell_count: int) -> int:
    """Count the last columns that a header names and the first row of numbers leaves empty.

    That row has `width` values in `cell_count` cells. The result is 0 if `names` seem to be the
    words of a title.
    """
    patterns = Counter(map(pattern_of, names[:width]))
    numbered = sum(count for name, count in patterns.items() if "0" in name and count > 1)
    is_series = 2 * numbered >= width
    if is_series or len(names) == cell_count:
        return max(0, len(names) - width)
    return 0


def _lines(text: str, path: Path) -> tuple[list[Line], list[Line]]:
    """Split a text into its lines with content and its comment lines."""
    if text.count("\n") > MAX_LINES + MAX_TITLES:
        raise InputError(
            f"{path} has more lines than the limit of {MAX_LINES:,} for a text matrix; {USE_BINARY}"
        )
    if not text.isascii():
        for lookalike, plain in _LOOKALIKES.items():
            text = text.replace(lookalike, plain)
    # In MATLAB's brackets, ";" ends a row.
    is_matlab_literal = (
        "[" in text and text.rstrip("; \n").endswith("]") and text.count(";") <= MAX_LINES
    )
    lines: list[Line] = []
    comments: list[Line] = []
    for place, line in records(text, path):
        if len(line) > MAX_LINE_LENGTH:
            raise InputError(
                f"{path}, line {place} is longer than the limit of 10 MB; {USE_BINARY}"
            )
        if line.startswith("```"):  # pasted from a page in Markdown
            continue
        if ("#" in line or "%" in line or "sep=" in line) and _COMMENT.match(line):
            comments.append((place, line))
        elif is_matlab_literal:
            line = re.sub(r"^\s*+\w++\s*+=\s*+(?=\[)", "", line)
            lines += [(place, row) for row in line.split(";") if row.strip().strip(' \t,"[]')]
        elif line.strip().strip(' \t,;"[]'):
            lines.append((place, line))
    return lines, comments


def _separator(lines: list[Line]) -> str:
    """Choose the separator that turns the most lines wholly into numbers."""
    ends = lines[:SAMPLED_LINES] + lines[SAMPLED_LINES:][-SAMPLED_LINES:]
    sample = [line[:SAMPLED_LENGTH] for _, line in ends]
    return max(";\t, |", key=lambda separator: _score(sample, separator))


def _score(sample: list[str], separator: str) -> tuple[int, int]:
    """Rate a separator by the lines that it splits wholly into numbers, then by all numbers."""
    rows = []
    for line in sample:
        cells = _words(line, separator)
        was_cut = len(line) == SAMPLED_LENGTH
        rows.append(cells[:-1] if was_cut else cells)
    names = max(rows[:3], key=lambda row: sum(map(bool, row)), default=[])
    has_names = all(len(row) <= len(names) for row in rows)
    numeric_rows = numeric_cells = 0
    for row in rows:
        if has_names:  # a named column may be empty
            row = [cell for cell, name in zip(row, names, strict=False) if cell or not name]
        numeric = [is_number(cell) for cell in row[1:SAMPLED_CELLS]]  # the first may be a label
        numeric_rows += any(numeric) and all(numeric)
        numeric_cells += sum(numeric)
    return numeric_rows, numeric_cells


def _words(line: str, separator: str) -> list[str]:
    """Split a line of text into cells, and return no cells if the line is malformed."""
    try:
        return _split(line, separator, "")
    except InputError:
        return []


def _split(line: str, separator: str, where: str) -> list[str]:
    """Split a line into cells, without brackets and trailing empty cells. `where`
    starts an error.
    """
    if "[" in line or "]" in line:  # NumPy's printed form pads inside a number: [1. +0.j ...]
        line = re.sub(r"(?<!\s)\s++(?=[+-][\d.]++(?:e[+-]\d++)?j)", "", line).strip("[], ")
    line = line.rstrip("; ")
    if separator == " ":
        cells = split_at_spaces(line)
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
    """Read up to the first row with a number, and return the title rows above it and that row."""
    headers: list[list[str]] = []
    last_fault = ""
    for place, cells in itertools.islice(rows, MAX_TITLES):
        if has_number(cells):
            return headers, (place, cells)
        headers.append(cells)
        if cells:
            last_fault = f": in line {place}, {fault_message(cells[0])}"
    raise InputError(f"cannot read {path}: it holds no table of numbers{last_fault}")


def _numbers_the_columns(cells: list[str], rows: int) -> bool:
    """Tell whether a first row is a header 0, 1, 2, ..., as pandas writes after an index's name."""
    names = [cell.strip() for cell in cells]
    corner = 0
    while corner < len(names) and number_in(names[corner]) is None:
        corner += 1
    numbered = names[corner:]
    if len(numbered) == 1 and corner and names[0]:  # as likely a row with one spoilt cell
        return False
    if numbered not in _countings(len(numbered)):
        return False
    return not names[0] or rows != len(numbered)  # a square matrix needs its first row


def _countings(length: int) -> list[list[str]]:
    """Return the two ways to number `length` columns as text: from 0, and from 1."""
    digits = [str(number) for number in range(length + 1)]
    return [digits[:-1], digits[1:]]


def _refuse_levels(top: list[list[str]], path: Path) -> None:
    """Refuse a table whose `top` rows are a header of several levels, from a pandas MultiIndex.

    Header rows such as A, A, B, B over 0, 1, 0, 1 would otherwise pass for a title and a sample.
    """
    for corner, start, count in itertools.product((0, 1), range(len(top)), (2, 3)):
        levels = []
        for row in top[start : start + count]:
            levels.append([cell.strip() for cell in row[corner:]])
        if len(levels) == count and _are_levels(levels):
            raise InputError(
                f"{path} numbers its columns in several header rows, as pandas writes a "
                "MultiIndex. Give it one row of names, such as ue1_ant1, ue1_ant2, ..."
            )


def _are_levels(rows: list[list[str]]) -> bool:
    """Tell whether the top rows of a table look like the levels of a pandas MultiIndex.

    They do if the columns list each combination of the rows' entries exactly once.

    At least one row must hold numbers, and every such row must count from 0 or 1.
    """
    numeric = [set(row) for row in rows if has_number(row)]
    if not numeric or len({len(row) for row in rows}) != 1:
        return False
    for entries in numeric:
        if len(entries) < 2 or entries not in map(set, _countings(len(entries))):
            return False
    distinct_columns = set(zip(*rows, strict=True))
    combinations = math.prod(len(set(row)) for row in rows)
    return len(distinct_columns) == len(rows[0]) == combinations


def _plain_block(lines: list[str], separator: str) -> Array | None:
    """Parse a table quickly with NumPy; return None unless it is all numbers in the usual
    spellings.
    """
    text = "\n".join(lines).replace("i", "j")
    if text.count("(") != text.count("j)"):
        return None
    delimiter = None if separator == " " else separator
    try:
        return np.loadtxt(text.split("\n"), complex, comments=None, delimiter=delimiter, ndmin=2)
    except ValueError:
        return None


def _parse_rows(rows: Iterator[Row], path: Path) -> TextTable:
    """Parse a table row by row, noting the cells and columns that are not numbers."""
    first_place, first = next(rows)
    labels: dict[int, list[str]] = {}
    faults = {}
    for column, cell in enumerate(first):
        if not is_number(cell):
            labels[column] = []
            faults[column] = f"{path}, line {first_place}: {fault_message(cell)}"
    values: list[complex | None] = []
    has_points = has_commas = False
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
        has_points |= "." in joined
        has_commas |= "," in joined
        row = plain_numbers(joined)
        if row is None:
            row = [number_in(cell) for cell in cells]
            for column, value in enumerate(row):
                if value is None:
                    faults[column] = f"{path}, line {place}: {fault_message(cells[column])}"
                    row[column] = 0
        values += row
    if has_points and has_commas:
        raise InputError(f"{path} mixes decimal points and commas; remove any thousands marks")
    for column, texts in list(labels.items()):
        if any(map(is_number, set(texts))):
            del labels[column]
    return TextTable(
        np.array(values, complex).reshape(-1, len(first)), faults=faults, labels=labels
    )
