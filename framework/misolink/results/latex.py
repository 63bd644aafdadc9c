"""A table as LaTeX that needs no package."""

import re
import unicodedata

from misolink.results.tables import Sheet, column_names

ESCAPES = {
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    **{letter: f"{{{letter}}}" for letter in "[]*"},  # which `\\` would take as its own
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "\n": " ",
}
SIGNS = {"*": r"\ast", "!": r"\dagger", "~": r"\ddagger"}
GREEK_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"


def latex(sheet: Sheet) -> str:
    """A `tabular`, followed by its notes in small type."""
    names = column_names(sheet.rows)
    body = [
        [(escaped if name in sheet.words else _figure)(row.get(name, "")) for name in names]
        for row in sheet.rows
    ]
    head, *rows = (" & ".join(cells) + r" \\" for cells in [list(map(escaped, names)), *body])
    alignment = "".join("l" if name in sheet.words else "r" for name in names) or "l"
    grid = [r"\hline", head, r"\hline", *rows, r"\hline"]
    notes = [r"\par\smallskip{\footnotesize", *map(_note, sheet.notes), r"\par}"]
    return "\n".join([rf"\begin{{tabular}}{{{alignment}}}", *grid, r"\end{tabular}", *notes])


def escaped(text: str) -> str:
    """Users' text, so that it prints as typed."""
    plain = "".join(ESCAPES.get(letter) or _greek(letter) for letter in text)
    return re.sub("-(?=-)", "-{}", plain)


def _greek(letter: str) -> str:
    """pdfLaTeX has Greek letters in formulas only."""
    words = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
    if len(words) != 4 or (words[0], words[2]) != ("GREEK", "LETTER"):
        return letter
    name = words[3].lower() if words[1] == "SMALL" else words[3].title()
    known = "\u03b1" <= letter <= "\u03c9" and name != "omicron"
    return f"$\\{name}$" if known or name in GREEK_CAPITALS.split() else letter


def _figure(cell: str) -> str:
    if cell in ("", "-"):
        return cell * 2
    signs, rest = _signs(cell)
    rest = re.sub(r"(\d)e\+?(-?)0*(\d+)", r"\1 \\times 10^{\2\3}", rest).replace("+-", r"\pm")
    return f"${rest}{signs}$"


def _note(note: str) -> str:
    signs, rest = _signs(note)
    rest = re.sub("^- ", "-- ", escaped(rest)).replace("; +- ", r"; $\pm$ ")
    return f"${signs}${rest}" if signs else rest


def _signs(text: str) -> tuple[str, str]:
    """The footnote signs at its start as a superscript, and what follows them."""
    rest = text.lstrip("".join(SIGNS))
    signs = "".join(SIGNS[sign] for sign in text[: len(text) - len(rest)])
    return f"{{}}^{{{signs}}}" * bool(signs), rest
