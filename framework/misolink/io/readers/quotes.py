"""Quoted cells of a text table, which may hold line breaks and spaces."""

import re
from collections.abc import Iterator
from pathlib import Path

from misolink.errors import warn
from misolink.io.readers.cells import is_number

HIDDEN = "\0"  # stands for a character within quotes; no text file holds it
CHECKED_WORDS = 40

# A quote opens only at the start of a cell and closes only at its end, unlike that in 12" dish.
_CELL = r'(?<![^\n,;\t| ])"(?P<cell>(?:[^"]++|"")*+)"(?![^\n,;\t| ])'
_COMMENT_OR_CELL = re.compile(rf"^[ \t]*+[#%].*+|{_CELL}", re.MULTILINE)
_WORD = re.compile(r'[^\s,;|"\[\]]+')


def records(text: str, path: Path) -> Iterator[tuple[int, str]]:
    """Yield each line of a text with its number, joining lines that a quoted cell spans.

    A line break within a quoted cell becomes a space.
    """
    lines = text.split("\n")
    if not any(line.count('"') % 2 for line in lines):
        yield from enumerate(lines, start=1)
        return

    def hide_breaks(match: re.Match[str]) -> str:
        if _spans_lines(match):
            return match[0].replace("\n", HIDDEN)
        return match[0]

    first_line = 1
    warned = False
    for record in _COMMENT_OR_CELL.sub(hide_breaks, text).split("\n"):
        parts = record.split(HIDDEN)
        if len(parts) > 1 and not warned and _hides_a_row(record):
            warned = True
            last_line = first_line + len(parts) - 1
            warn(
                f"{path}, lines {first_line} to {last_line} are read as one row, because "
                "a quoted cell spans them. If they are separate rows, remove the stray quotes"
            )
        yield first_line, " ".join(parts)
        first_line += len(parts)


def split_at_spaces(line: str) -> list[str]:
    """Split a line at its spaces, except within quoted text and within 1 + 2i."""

    def hide_spaces(match: re.Match[str]) -> str:
        words = match["cell"].split()
        is_text = any(word not in "+-" and not is_number(word) for word in words[:CHECKED_WORDS])
        if is_text and match[0] != line.strip():
            return HIDDEN.join(words)
        return match[0]

    if '"' in line:
        line = re.sub(_CELL, hide_spaces, line).replace('"', "")
    line = " ".join(line.split())
    cells = line.replace(" + ", "+").replace(" - ", "-").split()
    if HIDDEN in line:
        return [cell.replace(HIDDEN, " ") for cell in cells]
    return cells


def _spans_lines(match: re.Match[str]) -> bool:
    """Tell whether a pair of quotes encloses one cell of several lines."""
    cell = match["cell"]
    if cell is None or "\n" not in cell:
        return False
    if re.match(r" *\n", cell) and cell[-1] in ",;\t| ":  # the quotes are ditto marks in two rows
        return False
    before = match.string[max(0, match.start() - 1) : match.start()]
    after = match.string[match.end() : match.end() + 1]
    fills_its_lines = before in ("", "\n") and after in ("", "\n")
    is_table = fills_its_lines and any(_is_row(line) for line in cell.split("\n"))
    return not is_table


def _hides_a_row(record: str) -> bool:
    """Tell whether a quoted cell of several lines seems to have swallowed rows of the table.

    That is so if one of its lines looks like a row, and it holds at least half the record's
    numbers.
    """
    cells = [cell for cell in re.findall(_CELL, record) if HIDDEN in cell]
    lines = HIDDEN.join(cells).split(HIDDEN)
    if not any(_is_row(line) for line in lines):
        return False
    inside = sum(map(is_number, _words(" ".join(lines))))
    everywhere = sum(map(is_number, _words(record.replace(HIDDEN, " "))))
    return 2 * inside >= everywhere


def _is_row(line: str) -> bool:
    """Tell whether a line has several numbers, which make up at least half of its words."""
    words = _words(line[:2000])[:CHECKED_WORDS]
    count = sum(map(is_number, words))
    return count >= 2 and 2 * count >= len(words)


def _words(text: str) -> list[str]:
    return _WORD.findall(text)
