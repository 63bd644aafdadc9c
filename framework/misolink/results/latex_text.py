# ruff: noqa: RUF001
"""Users' text as LaTeX that pdfLaTeX compiles without a package."""

import itertools
import re
import unicodedata
from collections.abc import Iterator


def _commands(letters: str, names: str) -> dict[str, str]:
    pairs = zip(letters, names.split(), strict=True)
    return {letter: rf"$\{name}$" for letter, name in pairs}


KNOWN = {
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    **{letter: f"{{{letter}}}" for letter in "[]*"},  # which `\\` would take as its own
    **{letter: letter for letter in "ßæÆøØœŒłŁı¡¿§¶–—‘’“”…"},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο‐‑⁄∕\n", "ABEZHIKMNOPTXo--// ", strict=True)),
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "−": "$-$",
    "°": r"$^\circ$",
    "′": "$'$",
    "©": r"\textcopyright{}",
    "£": r"\pounds{}",
    "€": r"\texteuro{}",
    "‰": r"\textperthousand{}",
    **_commands(
        "αβγδϵεζηθϑικ",
        "alpha beta gamma delta epsilon varepsilon zeta eta theta vartheta iota kappa",
    ),
    **_commands("λμνξπϖρϱσςτ", "lambda mu nu xi pi varpi rho varrho sigma varsigma tau"),
    **_commands("υϕφχψω", "upsilon phi varphi chi psi omega"),
    **_commands("ΓΔ∆ΘΛΞΠΣΥΦΨΩ", "Gamma Delta Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"),
    **_commands("≤⩽≥⩾≠≈∼≃≅≡", "leq leq geq geq neq approx sim simeq cong equiv"),
    **_commands("≪≫∝∈∉⊂⊆⊥⟂∥", "ll gg propto in notin subset subseteq perp perp parallel"),
    **_commands("±∓×÷·⋅∗∘•⊗⊕⊙", "pm mp times div cdot cdot ast circ bullet otimes oplus odot"),
    **_commands("∪∩∧∨¬∀∃∅∞∂∇", "cup cap wedge vee neg forall exists emptyset infty partial nabla"),
    **_commands(
        "√∑∏∫∠ℓℜℑ‖†‡⋆★", "surd Sigma Pi smallint angle ell Re Im Vert dagger ddagger star star"
    ),
    **_commands("→←↔↑↓", "rightarrow leftarrow leftrightarrow uparrow downarrow"),
    **_commands("⇒⇐⇔↦⊤⋯", "Rightarrow Leftarrow Leftrightarrow mapsto top cdots"),
    **_commands("⟨⟩⌊⌋⌈⌉", "langle rangle lfloor rfloor lceil rceil"),
}
ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
SHIFTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
PACKAGES = {
    "LATIN": r"\usepackage[T1]{fontenc} (T5 for Vietnamese)",
    "CYRILLIC": r"\usepackage[T2A]{fontenc}",
    **dict.fromkeys(
        ("CJK", "HIRAGANA", "KATAKANA", "HANGUL"), r"\usepackage{CJKutf8} and its CJK environment"
    ),
}


def escaped(text: str) -> str:
    """Text that prints as typed. What needs other fonts goes through the macro of `preamble`."""
    pieces = []
    for known, run in itertools.groupby(_letters(text), lambda letter: _set(letter) is not None):
        letters = list(run)
        if known:
            pieces += [str(_set(letter)) for letter in letters]
        else:
            own = "".join(KNOWN.get(c, c) if c.isascii() else c for c in "".join(letters))
            pieces.append(rf"\unicodetext{{{own}}}{{{'?' * len(letters)}}}")
    return re.sub("-(?=-)", "-{}", "".join(pieces))


def preamble(text: str) -> list[str]:
    """If the text has letters that pdfLaTeX lacks: their macro, and which package they need."""
    lacking = [letter[0] for letter in _letters(text) if _set(letter) is None]
    if not lacking:
        return []
    scripts = dict.fromkeys(re.split("[ -]", unicodedata.name(c, "other"))[0] for c in lacking)
    needs = [f"% {name} letters need {PACKAGES[name]}." for name in scripts if name in PACKAGES]
    return [
        r"% pdfLaTeX prints ? for some characters here. XeLaTeX and LuaLaTeX print them, given",
        r"% \usepackage{fontspec} and a font that has them. For pdfLaTeX, load their package and",
        r"% put \newcommand{\unicodetext}[2]{#1} in the preamble.",
        *needs,
        r"\providecommand{\unicodetext}[2]{\ifdefined\Umathchar#1\else#2\fi}",
    ]


def _letters(text: str) -> Iterator[str]:
    """Each character with the accents that follow it."""
    return (
        found[0]
        for found in re.finditer("(?s).[\u0300-\u036f]*", unicodedata.normalize("NFC", text))
    )


def _set(letter: str) -> str | None:
    """A character with its accents in LaTeX, or None if the usual fonts lack it."""
    if letter in KNOWN or letter.isascii():
        return KNOWN.get(letter, letter if letter.isprintable() else " ")
    if unicodedata.category(letter[0]) == "Cf":  # invisible
        return ""
    base, *accents = list(unicodedata.normalize("NFD", letter))
    if accents:
        inner = _set(base)
        if inner is None or len(accents) > 1 or accents[0] not in ACCENTS:
            return None
        if inner.startswith("$\\"):  # such as an estimate of theta
            name = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar"}.get(accents[0])
            return name and rf"$\{name}{{{inner.strip('$')}}}$"
        return rf"\{ACCENTS[accents[0]]}{{{inner}}}"
    # Variants, such as the micro sign, a subscript or a thin space.
    plain = unicodedata.normalize("NFKC", letter)
    parts = [_set(each) for each in _letters(plain)] if plain != letter else [None]
    text = None if None in parts else "".join(map(str, parts))
    shift = SHIFTS.get(unicodedata.decomposition(letter).partition(" ")[0])
    return f"{shift}{{{text}}}" if shift and text else text
