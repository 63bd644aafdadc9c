"""Writing a table as LaTeX that needs no package, and fits one column of a two-column page."""

import re
import textwrap
from typing import NamedTuple

from misolink.results.latex_text import escaped, preamble
from misolink.results.sheets import Row, Sheet, column_names

SIGNS = {"*": r"\ast", "!": r"\dagger", "~": r"\ddagger", "#": r"\sharp"}  # the footnote signs
PAGE_COLUMN_PT = 229  # the column width of article's twocolumn; IEEEtran's is wider
GAP_PT = 6  # between the columns of a table
LINE_LENGTHS = (24, 16, 10, 6, 3)  # in characters; text is wrapped at the first length that fits
WIDEST_WORD_PT = 180  # a wider word would not fit beside the SNR
# Upper bounds on the widths of characters in Computer Modern at 8 pt, by regular expression.
CHARACTER_PT = {
    "[.,:;]": 2.4,
    r"[ '()\[\]fijlt-]": 3.4,
    r"[\d{}$_~^\\]": 4.3,
    "[a-ln-vx-z]": 4.8,
    "[A-LN-VX-Zmw#%&=<>\u03b1-\u03c9]": 7.2,
}
OTHER_CHARACTER_PT = 9


class Arrangement(NamedTuple):
    """A way to fit the columns of a table into the width of the page's column."""

    headings: list[str]  # swept parameters that head groups of rows, in place of a column
    keys: list[str]  # the other swept parameters and the SNR, which every `tabular` repeats
    line_length: int  # the number of characters at which text is wrapped


def latex(sheet: Sheet) -> str:
    """Write a side-by-side table as a LaTeX `tabular`, followed by its footnotes.

    Columns that do not fit the page go into another `tabular` below the first.
    """
    names = column_names(sheet.rows)
    keys = names[: len(sheet.text_columns) + 1]  # the columns of text, and then the SNR
    figures = names[len(keys) :]
    arrangement = _choose_arrangement(sheet, keys, figures)
    texts = list(names)
    for row in sheet.rows:
        texts += [row.get(name, "") for name in sheet.text_columns]
    lines = preamble(" ".join(texts + sheet.notes))
    lines.append(rf"{{\fontsize{{8}}{{10}}\selectfont\setlength{{\tabcolsep}}{{{GAP_PT // 2}pt}}")
    lines.append(r"\renewcommand{\arraystretch}{1.15}")
    for group in _group_columns(sheet, figures, arrangement):
        lines.append(_tabular(sheet, group, arrangement))
    lines.append(r"\raggedright\hyphenpenalty=10000 \exhyphenpenalty=10000")
    lines += [_footnote(note) for note in sheet.notes]
    lines.append(r"\par}")
    return "\n".join(lines)


def _choose_arrangement(sheet: Sheet, keys: list[str], figures: list[str]) -> Arrangement:
    """Choose a layout in which each column of numbers fits the page beside the key columns.

    It turns as few key columns as possible into headings, and then wraps text as little as it can.

    Args:
        keys: the columns that identify a row, with the SNR last.
        figures: the columns of numbers, each of which must fit beside the keys.
    """
    for headings in range(max(1, len(keys))):
        for line_length in LINE_LENGTHS:
            arrangement = Arrangement(keys[:headings], keys[headings:], line_length)
            room = PAGE_COLUMN_PT - _table_pt(sheet, arrangement.keys, line_length)
            if all(_column_pt(sheet, name, line_length) <= room for name in figures):
                return arrangement
    return arrangement  # none fits, and this is the narrowest


def _group_columns(sheet: Sheet, figures: list[str], arrangement: Arrangement) -> list[list[str]]:
    """Divide the columns of numbers into groups, each of which fits the page beside the keys."""
    groups: list[list[str]] = [[]]
    for name in figures:
        columns = [*arrangement.keys, *groups[-1], name]
        if groups[-1] and _table_pt(sheet, columns, arrangement.line_length) > PAGE_COLUMN_PT:
            groups.append([])
        groups[-1].append(name)
    return groups


def _tabular(sheet: Sheet, figures: list[str], arrangement: Arrangement) -> str:
    """Write one `tabular` with the arrangement's key columns, and then the columns `figures`."""
    names = arrangement.keys + figures
    sides = {}
    for name in names:
        sides[name] = "l" if name in sheet.text_columns else "r"
    alignment = "".join(sides.values()) or "l"
    titles = [_text_cell(name, sides[name], arrangement.line_length) for name in names]
    lines = [rf"\noindent\begin{{tabular}}{{{alignment}}}", r"\hline", " & ".join(titles) + r" \\"]
    previous_heading = None
    for row in sheet.rows:
        heading = _heading_lines(row, arrangement.headings)
        if heading != previous_heading:
            lines.append(r"\hline")
            lines += [rf"\multicolumn{{{len(names)}}}{{l}}{{{line}}} \\" for line in heading]
        previous_heading = heading
        cells = []
        for name in names:
            text = row.get(name, "")
            if name in sheet.text_columns:
                cells.append(_text_cell(text, "l", arrangement.line_length))
            else:
                cells.append(_number_cell(text))
        lines.append(" & ".join(cells) + r" \\")
    lines += [r"\hline", r"\end{tabular}\par\smallskip"]
    return "\n".join(lines)


def _heading_lines(row: Row, names: list[str]) -> list[str]:
    """Write a row's cells in the columns `names` as lines of a heading, such as "antennas = 4"."""
    lines = []
    for name in names:
        if row.get(name):
            lines += _wrap(f"{name} = {row[name]}", max(LINE_LENGTHS))
    return [escaped(line) for line in lines]


def _text_cell(text: str, side: str, line_length: int) -> str:
    """Write a cell of text, wrapped into lines that are aligned to the side "l" or "r"."""
    lines = [escaped(line) for line in _wrap(text, line_length)]
    joined = r"\\".join(lines)
    if len(lines) < 2:
        return joined
    return rf"\shortstack[{side}]{{\strut {joined}}}"


def _number_cell(cell: str) -> str:
    """Write a cell such as "*1.2e-03 +- 1e-04" as a formula, with its footnote signs behind it."""
    if cell == "":
        return ""
    if cell == "-":
        return "--"
    signs, formula = _split_signs(cell)
    formula = re.sub(r"(\d)e\+?(-?)0*(\d+)", r"\1 \\times 10^{\2\3}", formula)
    formula = formula.replace("+-", r"\pm")
    return f"${formula}{signs}$"


def _footnote(note: str) -> str:
    """Write a footnote as LaTeX, and allow line breaks within words that are too wide."""
    signs, text = _split_signs(note)
    words = []
    for word in text.split(" "):
        pieces = [escaped(piece) for piece in _cut_to_width(word)]
        words.append(r"\allowbreak{}".join(pieces))
    text = re.sub("^- ", "-- ", " ".join(words))
    text = text.replace("; +- ", r"; $\pm$ ")
    if signs:
        return f"${signs}$ {text.lstrip()}"
    return text


def _split_signs(text: str) -> tuple[str, str]:
    """Split text into its leading footnote signs, as a LaTeX superscript, and the rest."""
    rest = text.lstrip("".join(SIGNS))
    leading = text.removesuffix(rest)
    if not leading:
        return "", rest
    symbols = "".join(SIGNS[sign] for sign in leading)
    return f"{{}}^{{{symbols}}}", rest


def _wrap(text: str, line_length: int) -> list[str]:
    """Break text into lines between its words, and within a word only if no column can hold it."""
    lines = []
    for line in textwrap.wrap(text, line_length, break_long_words=False, break_on_hyphens=False):
        lines += _cut_to_width(line)
    return lines


def _cut_to_width(text: str) -> list[str]:
    """Cut text into pieces of at most `WIDEST_WORD_PT`, if possible after punctuation."""
    pieces: list[str] = []
    while True:
        end = 0
        width = 0.0
        while end < len(text) and width + _character_pt(text[end]) <= WIDEST_WORD_PT:
            width += _character_pt(text[end])
            end += 1
        if end == len(text):
            return [*pieces, text]
        up_to_punctuation = re.match(r".+[ ,;:=_/]", text[:end])
        if up_to_punctuation:
            end = up_to_punctuation.end()
        pieces.append(text[:end])
        text = text[end:]


def _table_pt(sheet: Sheet, names: list[str], line_length: int) -> float:
    """Estimate the printed width of the columns `names` together, in typographic points."""
    return sum(_column_pt(sheet, name, line_length) for name in names)


def _column_pt(sheet: Sheet, name: str, line_length: int) -> float:
    """Estimate the printed width of a column with its title and its gap, in typographic points."""
    lines = _wrap(name, line_length)
    for cell in {row.get(name, "") for row in sheet.rows}:
        if name in sheet.text_columns:
            lines += _wrap(cell, line_length)
        else:
            lines.append(_formula_stand_in(cell))
    return GAP_PT + max(map(_text_pt, lines), default=0)


def _formula_stand_in(cell: str) -> str:
    """Return plain text that is about as wide as the formula that a cell of numbers becomes."""
    text = cell.replace(" +- ", "+.")
    text = re.sub(r"e[+-]?0*", "x1000", text)
    return re.sub("^([*!~]*)-", r"\1+", text)  # a minus is as wide as a plus, unlike a hyphen


def _text_pt(text: str) -> float:
    """Return an upper bound on the printed width of text, in typographic points."""
    return sum(_character_pt(character) for character in text)


def _character_pt(character: str) -> float:
    """Return an upper bound on the printed width of one character, in typographic points."""
    for pattern, width in CHARACTER_PT.items():
        if re.match(pattern, character):
            return width
    return OTHER_CHARACTER_PT
