"""A table as LaTeX that needs no package, and fits one column of a two-column page."""

import re
import textwrap

from misolink.results.latex_text import escaped, preamble
from misolink.results.tables import Sheet, column_names

SIGNS = {"*": r"\ast", "!": r"\dagger", "~": r"\ddagger", "#": r"\sharp"}
COLUMN_PT = 229  # that of article's twocolumn; IEEEtran's is wider
GAP_PT = 6
LINE_LETTERS = (24, 16, 10, 6, 3)  # text is broken at the most of these that fits
# Upper bounds on the widths of characters in Computer Modern at 8 pt; any other has 9 pt.
LETTER_PT = {
    "[.,:;]": 2.4,
    r"[ '()\[\]fijlt-]": 3.4,
    r"[\d{}$_~^\\]": 4.3,
    "[a-ln-vx-z]": 4.8,
    "[A-LN-VX-Zmw#%&=<>\u03b1-\u03c9]": 7.2,
}


def latex(sheet: Sheet) -> str:
    """A `tabular`, and its notes. Columns that do not fit go on in another one below it."""
    names = column_names(sheet.rows)
    keys = names[: len(sheet.words) + 1]  # the swept values and the SNR, which each block repeats
    for letters in LINE_LETTERS:
        widths = {name: _column_pt(sheet, name, letters) for name in names}
        room = COLUMN_PT - sum(widths[key] for key in keys)
        if all(widths[name] <= room for name in names[len(keys) :]):
            break
    blocks: list[list[str]] = [[]]
    for name in names[len(keys) :]:
        if blocks[-1] and sum(widths[each] for each in [*blocks[-1], name]) > room:
            blocks.append([])
        blocks[-1].append(name)
    words = [row.get(name, "") for row in sheet.rows for name in sheet.words]
    return "\n".join(
        [
            *preamble(" ".join([*names, *words, *sheet.notes])),
            rf"{{\fontsize{{8}}{{10}}\selectfont\setlength{{\tabcolsep}}{{{GAP_PT // 2}pt}}",
            r"\renewcommand{\arraystretch}{1.15}",
            *(_tabular(sheet, keys + block, letters) for block in blocks),
            r"\raggedright",
            *map(_note, sheet.notes),
            r"\par}",
        ]
    )


def _tabular(sheet: Sheet, names: list[str], letters: int) -> str:
    sides = ["l" if name in sheet.words else "r" for name in names]

    def stacked(text: str, side: str) -> str:
        lines = list(map(escaped, _lines(text, letters)))
        joined = r"\\".join(lines)
        return joined if len(lines) < 2 else rf"\shortstack[{side}]{{\strut {joined}}}"

    def cell(text: str, side: str) -> str:
        return stacked(text, side) if side == "l" else _figure(text)

    cells = [map(cell, [row.get(name, "") for name in names], sides) for row in sheet.rows]
    head, *rows = (" & ".join(line) + r" \\" for line in [map(stacked, names, sides), *cells])
    start = rf"\noindent\begin{{tabular}}{{{''.join(sides) or 'l'}}}"
    grid = [r"\hline", head, r"\hline", *rows, r"\hline"]
    return "\n".join([start, *grid, r"\end{tabular}\par\smallskip"])


def _lines(text: str, letters: int) -> list[str]:
    return textwrap.wrap(text, letters, break_on_hyphens=False)


def _column_pt(sheet: Sheet, name: str, letters: int) -> float:
    cells = {row.get(name, "") for row in sheet.rows}
    if name in sheet.words:
        lines = [line for text in cells for line in _lines(text, letters)]
    else:  # with stand-ins of the width of their formulas
        lines = [re.sub(r"e[+-]?0*", "x1000", text.replace(" +- ", "+.")) for text in cells]
        lines = [re.sub("^([*!~]*)-", r"\1+", line) for line in lines]
    return GAP_PT + max(map(_text_pt, lines + _lines(name, letters)), default=0)


def _text_pt(text: str) -> float:
    return sum(next((pt for kind, pt in LETTER_PT.items() if re.match(kind, c)), 9) for c in text)


def _figure(cell: str) -> str:
    if cell in ("", "-"):
        return cell * 2
    signs, rest = _signs(cell)
    rest = re.sub(r"(\d)e\+?(-?)0*(\d+)", r"\1 \\times 10^{\2\3}", rest).replace("+-", r"\pm")
    return f"${rest}{signs}$"


def _note(note: str) -> str:
    signs, rest = _signs(note)
    rest = " ".join(r"\allowbreak{}".join(map(escaped, _lines(w, 24))) for w in rest.split(" "))
    rest = re.sub("^- ", "-- ", rest).replace("; +- ", r"; $\pm$ ")
    return f"${signs}$ {rest.lstrip()}" if signs else rest


def _signs(text: str) -> tuple[str, str]:
    """The footnote signs at its start as a superscript, and what follows them."""
    rest = text.lstrip("".join(SIGNS))
    signs = "".join(SIGNS[sign] for sign in text[: len(text) - len(rest)])
    return f"{{}}^{{{signs}}}" * bool(signs), rest
