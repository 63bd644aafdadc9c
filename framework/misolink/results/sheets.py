"""Tables as cells of text: how numbers are written, and how columns are aligned in a terminal."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from misolink.metrics.intervals import ErrorRate

Row = dict[str, str]  # the text of each cell, by column name


class Sheet(NamedTuple):
    """The cells and footnotes of a table, before it is laid out as plain text, HTML or LaTeX."""

    rows: list[Row]
    text_columns: list[str]  # the columns that hold words, and so are aligned to the left
    notes: list[str]

    def text(self) -> str:
        """Lay out the table as plain text, with its footnotes below it."""
        lines = [table(self.rows, self.text_columns), "", *self.notes]
        return "\n".join(lines).strip("\n")


def table(rows: Sequence[Row], text: Sequence[str] = ()) -> str:
    """Lay out rows as plain text in aligned columns, and leave out the empty columns.

    Args:
        text: the columns to align to the left. All others are aligned to the right.
    """
    from rich.cells import cell_len  # some characters are two terminal cells wide

    columns = []
    for name in column_names(rows):
        cells = [name] + [row.get(name, "") for row in rows]
        width = max(map(cell_len, cells))
        cells.insert(1, "-" * width)
        column = []
        for cell in cells:
            padding = " " * (width - cell_len(cell))
            column.append(cell + padding if name in text else padding + cell)
        columns.append(column)
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def column_names(rows: Sequence[Row]) -> list[str]:
    """List the columns in which any row has text, from left to right.

    A column that first appears in a later row goes after its left neighbour in that row.
    """
    names: list[str] = []
    distinct_orders = dict.fromkeys(tuple(row) for row in rows)
    for order in distinct_orders:
        position = 0
        for name in order:
            if name not in names:
                names.insert(position, name)
            position = names.index(name) + 1
    return [name for name in names if _has_text(rows, name)]


def _has_text(rows: Sequence[Row], column: str) -> bool:
    return any(row.get(column) for row in rows)


def format_interval(mean: float, half_width: float, sign: str = "") -> str:
    """Write a mean with its confidence interval, as in "8.412 +- 0.031".

    An unknown half-width is written as "?". Pass `sign="+"` to show the sign of a positive mean.
    """
    if abs(mean) >= 1e6:
        mean_format = ".3e"
        half_format = ".1e"
    elif 0 < abs(mean) < 0.01 and not half_width > 0.001:
        mean_format = ".2e"
        half_format = ".0e"
    else:
        digits = 4 if 0 < half_width < 0.001 else 3
        mean_format = f"z.{digits}f"
        half_format = f".{digits}f"
    half_text = "?" if math.isnan(half_width) else format(half_width, half_format)
    return f"{mean:{sign}{mean_format}} +- {half_text}"


def format_number(value: float, digits: int, sign: str = "") -> str:
    """Write a number with `digits` decimals, or "-" for NaN. `sign="+"` shows a plus sign."""
    if math.isnan(value):
        return "-"
    return f"{value:{sign}z.{digits}f}"


def format_error_rate(rate: float, high: float) -> str:
    """Write an error rate, or its upper bound `high`, as in "<3.7e-04", if no error was seen."""
    if math.isnan(rate):
        return "-"
    if rate == 0:
        return f"<{high:.1e}"
    return f"{rate:.2e}"


def format_error_rates(errors: ErrorRate) -> list[str]:
    """Write every entry of an array of error rates, in row-major order."""
    pairs = zip(errors.rate.flat, errors.high.flat, strict=True)
    return [format_error_rate(rate, high) for rate, high in pairs]
