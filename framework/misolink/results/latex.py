"""A table as LaTeX that needs no package, and fits one column of a two-column page."""

import re
import textwrap
from typing import NamedTuple

from misolink.results.latex_text import escaped, preamble
from misolink.results.sheets import Row, Sheet, column_names

SIGNS = {"*": r"\ast", "!": r"\dagger", "~": r"\ddagger", "#": r"\sharp"}
COLUMN_PT = 229  # that of article's twocolumn; IEEEtran's is wider
GAP_PT = 6
LINE_LETTERS = (24, 16, 10, 6, 3)  # lines have the most of these that fits, or one word
WORD_PT = 180  # a wider word would not fit beside the SNR
# Upper bounds on the widths of characters in Computer Modern at 8 pt; any other has 9 pt.
LETTER_PT = {
    "[.,:;]": 2.4,
    r"[ '()\[\]fijlt-]": 3.4,
    r"[\d{}$_~^\\]": 4.3,
    "[a-ln-vx-z]": 4.8,
    "[A-LN-VX-Zmw#%&=<>\u03b1-\u03c9]": 7.2,
}


class Arrangement(NamedTuple):
    """How a sheet's columns are fitted into the page's column."""

    headings: list[str]  # swept parameters that head groups of rows, in place of a column
    keys: list[str]  # the other swept parameters and the SNR, which each block repeats
    letters: int  # on a line of text


def latex(sheet: Sheet) -> str:
    """A `tabular`, and its notes. Columns that do not fit go on in another one below it."""
    names = column_names(sheet.rows)
    keys = names[: len(sheet.text_columns) + 1]
    figures = names[len(keys) :]
    arrangement = _arrangement(sheet, keys, figures)
    blocks: list[list[str]] = [[]]
    for name in figures:
        columns = [*arrangement.keys, *blocks[-1], name]
        if blocks[-1] and _table_pt(sheet, columns, arrangement.letters) > COLUMN_PT:
            blocks.append([])
        blocks[-1].append(name)
    words = [row.get(name, "") for row in sheet.rows for name in sheet.text_columns]
    return "\n".join(
        [
            *preamble(" ".join([*names, *words, *sheet.notes])),
            rf"{{\fontsize{{8}}{{10}}\selectfont\setlength{{\tabcolsep}}{{{GAP_PT // 2}pt}}",
            r"\renewcommand{\arraystretch}{1.15}",
            *(_tabular(sheet, block, arrangement) for block in blocks),
            r"\raggedright\hyphenpenalty=10000 \exhyphenpenalty=10000",
            *map(_note, sheet.notes),
            r"\par}",
        ]
    )


def _arrangement(sheet: Sheet, keys: list[str], figures: list[str]) -> Arrangement:
    """Find the fewest headings, and then the longest lines, with which each figure fits."""
    for count in range(max(1, len(keys))):
        for letters in LINE_LETTERS:
            arrangement = Arrangement(keys[:count], keys[count:], letters)
            room = COLUMN_PT - _table_pt(sheet, arrangement.keys, letters)
            if all(_column_pt(sheet, name, letters) <= room for name in figures):
                return arrangement
    return arrangement


def _tabular(sheet: Sheet, figures: list[str], arrangement: Arrangement) -> str:
    names = arrangement.keys + figures
    sides = ["l" if name in sheet.text_columns else "r" for name in names]

    def stacked(text: str, side: str) -> str:
        lines = list(map(escaped, _lines(text, arrangement.letters)))
        joined = r"\\".join(lines)
        return joined if len(lines) < 2 else rf"\shortstack[{side}]{{\strut {joined}}}"

    def cell(text: str, side: str) -> str:
        return stacked(text, side) if side == "l" else _figure(text)

    grid = [r"\hline", " & ".join(map(stacked, names, sides)) + r" \\"]
    previous = None
    for row in sheet.rows:
        heading = _heading(row, arrangement.headings)
        if heading != previous:
            grid.append(r"\hline")
            grid += [rf"\multicolumn{{{len(names)}}}{{l}}{{{line}}} \\" for line in heading]
        previous = heading
        texts = [row.get(name, "") for name in names]
        grid.append(" & ".join(map(cell, texts, sides)) + r" \\")
    start = rf"\noindent\begin{{tabular}}{{{''.join(sides) or 'l'}}}"
    return "\n".join([start, *grid, r"\hline", r"\end{tabular}\par\smallskip"])


def _heading(row: Row, names: list[str]) -> list[str]:
    """The lines above a group of rows, such as "antennas = 4"."""
    lines = []
    for name in names:
        if row.get(name):
            lines += _lines(f"{name} = {row[name]}", LINE_LETTERS[0])
    return [escaped(line) for line in lines]


def _lines(text: str, letters: int) -> list[str]:
    """Break text between its words."""
    lines = textwrap.wrap(text, letters, break_long_words=False, break_on_hyphens=False)
    return [piece for line in lines for piece in _pieces(line)]


def _pieces(text: str) -> list[str]:
    """Cut only what no column could hold, and if possible after a space or punctuation."""
    pieces: list[str] = []
    while True:
        end, width = 0, 0.0
        while end < len(text) and width + _text_pt(text[end]) <= WORD_PT:
            width += _text_pt(text[end])
            end += 1
        if end == len(text):
            return [*pieces, text]
        up_to_punctuation = re.match(r".+[ ,;:=_/]", text[:end])
        if up_to_punctuation:
            end = up_to_punctuation.end()
        pieces.append(text[:end])
        text = text[end:]


def _table_pt(sheet: Sheet, names: list[str], letters: int) -> float:
    return sum(_column_pt(sheet, name, letters) for name in names)


def _column_pt(sheet: Sheet, name: str, letters: int) -> float:
    cells = {row.get(name, "") for row in sheet.rows}
    if name in sheet.text_columns:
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
    rest = " ".join(r"\allowbreak{}".join(map(escaped, _pieces(w))) for w in rest.split(" "))
    rest = re.sub("^- ", "-- ", rest).replace("; +- ", r"; $\pm$ ")
    return f"${signs}$ {rest.lstrip()}" if signs else rest


def _signs(text: str) -> tuple[str, str]:
    """The footnote signs at its start as a superscript, and what follows them."""
    rest = text.lstrip("".join(SIGNS))
    signs = "".join(SIGNS[sign] for sign in text[: len(text) - len(rest)])
    return f"{{}}^{{{signs}}}" * bool(signs), rest
