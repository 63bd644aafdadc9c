"""Parsing the number in one cell of a text table."""

import re

from misolink.io.readers.opening import UNDECODED, shortened

LONGEST_NUMBER = 200
SAMPLED_CELLS = 40  # enough of a row to tell whether it holds numbers

_SIZE = r"(?:(?:\d++\.?\d*+|\.\d++)(?:e[+-]?\d++)?|nan|inf)"
_COMPLEX = re.compile(rf"[+-]?{_SIZE}(?:j|[+-]{_SIZE}?j)?|[+-]j")


def number_in(cell: str) -> complex | None:
    """Return the number that a cell spells, such as "1,5" or "1 - 2i", or None if
    it spells none.
    """
    cell = cell.strip()
    if len(cell) > LONGEST_NUMBER:
        return None
    text = re.sub(r" ?([+-]) ?", r"\1", " ".join(cell.strip("()").casefold().split()))
    text = re.sub(r" ?\*?(?:[ij]|im)$", "j", text).replace(",", ".").replace("+-", "-")
    # NumPy puts complex numbers in brackets, but in a spreadsheet (5) may mean -5.
    if "(" in cell and "j" not in text:
        return None
    return complex(text) if _COMPLEX.fullmatch(text) else None


def is_number(cell: str) -> bool:
    return number_in(cell) is not None


def has_number(cells: list[str]) -> bool:
    """Tell whether any of the first cells of a row is a number."""
    return any(map(is_number, cells[:SAMPLED_CELLS]))


def plain_numbers(joined: str) -> list[complex | None] | None:
    """Parse a row's cells, joined by line breaks; return None unless all have the usual spellings.

    This is ten times as fast as `number_in`.
    """
    text = joined.replace("i", "j").replace(",", ".").replace("+-", "-")
    cells = text.split("\n")
    if "_" in text or text.count("(") != text.count("j)") or "j" in cells:
        return None
    try:
        return list(map(complex, cells))
    except ValueError:
        return None


def fault_message(cell: str) -> str:
    """Return the message that says why a cell is not a number."""
    if not cell.strip():
        return "a cell is empty"
    hint = ""
    if UNDECODED in cell:
        hint = ". The file is in a legacy encoding; save it as UTF-8"
    elif cell.strip() in ("...", "\N{HORIZONTAL ELLIPSIS}"):
        hint = ". Values were left out in printing; write the array with np.savetxt"
    return f"{shortened(cell.strip())!r} is not a number{hint}"
