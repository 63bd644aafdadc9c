"""Tables as HTML, for notebooks."""

from html import escape
from typing import TYPE_CHECKING, Self

from misolink.results.notes import footnotes
from misolink.results.tables import Sheet, column_names

if TYPE_CHECKING:
    from misolink.results.trace import Trace

MOST_ROWS, END_ROWS = 60, 5  # as in pandas


class Table(str):
    """The text of one or more tables, which a notebook shows as HTML."""

    _sheets: tuple[Sheet, ...]

    @classmethod
    def of(cls, *sheets: Sheet) -> Self:
        table = cls("\n\n".join(sheet.text() for sheet in sheets))
        table._sheets = sheets
        return table

    def _repr_html_(self) -> str:
        return "\n".join(map(html, self._sheets))


def html(sheet: Sheet) -> str:
    """The cells and notes of the text table. A long one keeps its first and last rows."""
    names, rows = column_names(sheet.rows), sheet.rows
    notes = [note.replace("; +- ", "; \N{PLUS-MINUS SIGN} ") for note in sheet.notes]
    if len(rows) > MOST_ROWS:
        notes.insert(0, f"{len(rows):,} rows; print() shows them all.")
        rows = [*rows[:END_ROWS], dict.fromkeys(names, "..."), *rows[-END_ROWS:]]

    def cell(tag: str, name: str, text: str) -> str:
        side = "left" if name in sheet.words else "right"
        if tag == "td" and side == "right":
            text = text.replace(" +- ", " \N{PLUS-MINUS SIGN} ")
        return f'<{tag} style="text-align: {side}; white-space: pre">{escape(text)}</{tag}>'

    head = "".join(cell("th", name, name) for name in names)
    body = ("".join(cell("td", name, row.get(name, "")) for name in names) for row in rows)
    return "\n".join(
        [
            # These classes keep MathJax from reading a label's dollars as a formula.
            '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x: auto">',
            f'<table style="table-layout: auto">\n<thead><tr>{head}</tr></thead>\n<tbody>',
            *(f"<tr>{line}</tr>" for line in body),
            "</tbody>\n</table>",
            f'<div style="font-size: smaller">{"<br>".join(map(escape, notes))}</div>\n</div>',
        ]
    )


def trace_html(trace: "Trace") -> str:
    """What a trace holds, without reading any of it."""
    rows = [
        {"dataset": name, "axes": ", ".join(f"{axis} ({size:,})" for axis, size in axes.items())}
        for name, axes in trace.datasets.items()
    ]
    about = f"Trace of {trace.point.name}: {len(trace):,} frames."
    return html(Sheet(rows, ["dataset", "axes"], [about, *footnotes([trace.point])]))
