"""Tables as HTML, for notebooks."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Self

from misolink.results.notes import footnotes
from misolink.results.point import Point
from misolink.results.sheets import Sheet, column_names
from misolink.results.tables import summary

# As in pandas, a table of more than MOST_ROWS rows shows only END_ROWS rows at each end.
MOST_ROWS = 60
END_ROWS = 5


class Table(str):
    """The plain text of one or more tables, as a string that a notebook shows as HTML."""

    _sheets: tuple[Sheet, ...]

    @classmethod
    def of(cls, sheets: Sequence[Sheet]) -> Self:
        """Lay out the sheets as plain text, one below the other."""
        table = cls("\n\n".join(sheet.text() for sheet in sheets))
        table._sheets = tuple(sheets)
        return table

    def _repr_html_(self) -> str:
        return "\n".join(sheet_html(sheet) for sheet in self._sheets)


def sheet_html(sheet: Sheet) -> str:
    """Write a table and its footnotes as HTML. A long table keeps only its first and last rows."""
    names = column_names(sheet.rows)
    rows = sheet.rows
    notes = [note.replace("; +- ", "; \N{PLUS-MINUS SIGN} ") for note in sheet.notes]
    if len(rows) > MOST_ROWS:
        notes.insert(0, f"{len(rows):,} rows; print() shows them all.")
        ellipsis = dict.fromkeys(names, "...")
        rows = [*rows[:END_ROWS], ellipsis, *rows[-END_ROWS:]]

    def cell(tag: str, column: str, text: str) -> str:
        side = "left" if column in sheet.text_columns else "right"
        if tag == "td" and side == "right":
            text = text.replace(" +- ", " \N{PLUS-MINUS SIGN} ")
        return f'<{tag} style="text-align: {side}; white-space: pre">{escape(text)}</{tag}>'

    head = "".join(cell("th", name, name) for name in names)
    # These classes keep MathJax from reading a label's dollars as a formula.
    lines = ['<div class="tex2jax_ignore mathjax_ignore" style="overflow-x: auto">']
    lines.append(f'<table style="table-layout: auto">\n<thead><tr>{head}</tr></thead>\n<tbody>')
    for row in rows:
        cells = "".join(cell("td", name, row.get(name, "")) for name in names)
        lines.append(f"<tr>{cells}</tr>")
    lines.append("</tbody>\n</table>")
    footer = "<br>".join(escape(note) for note in notes)
    lines.append(f'<div style="font-size: smaller">{footer}</div>\n</div>')
    return "\n".join(lines)


def point_html(point: Point) -> str:
    """Write a point's row of the summary table as HTML, with its footnotes."""
    return sheet_html(summary([point], complete=True))


def trace_html(point: Point, frames: int, datasets: Mapping[str, Mapping[str, int]]) -> str:
    """List the datasets of a point's trace as an HTML table.

    Args:
        frames: how many frames the trace holds.
        datasets: the name and size of each axis, by dataset.
    """
    rows = []
    for name, axes in datasets.items():
        sizes = ", ".join(f"{axis} ({size:,})" for axis, size in axes.items())
        rows.append({"dataset": name, "axes": sizes})
    notes = [f"Trace of {point.name}: {frames:,} frames.", *footnotes([point])]
    return sheet_html(Sheet(rows, ["dataset", "axes"], notes))
