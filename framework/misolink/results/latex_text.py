# ruff: noqa: RUF001
"""Converting users' text to LaTeX that pdfLaTeX compiles without a package."""

import itertools
import re
import unicodedata


def _commands(letters: str, names: str) -> dict[str, str]:
    """Map each letter to a math command, given the commands' names with spaces between them."""
    pairs = zip(letters, names.split(), strict=True)
    return {letter: rf"$\{name}$" for letter, name in pairs}


# The LaTeX for single characters.
KNOWN = {
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    **{letter: f"{{{letter}}}" for letter in "[]*"},  # or a preceding `\\` would consume them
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
# The commands for combining accents, in text and in formulas.
ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
MATH_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar"}
SHIFTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
# What pdfLaTeX needs for a script, by the first word of its characters' Unicode names.
PACKAGES = {
    "LATIN": r"\usepackage[T1]{fontenc} (T5 for Vietnamese)",
    "CYRILLIC": r"\usepackage[T2A]{fontenc}",
    **dict.fromkeys(
        ("CJK", "HIRAGANA", "KATAKANA", "HANGUL"), r"\usepackage{CJKutf8} and its CJK environment"
    ),
}


def escaped(text: str) -> str:
    """Convert text to LaTeX that prints it as typed.

    Characters that the standard fonts lack are wrapped in the macro that `preamble` defines.
    """
    pieces = []
    for is_printable, group in itertools.groupby(_letters(text), _is_in_standard_fonts):
        letters = list(group)
        if is_printable:
            pieces += [str(_typeset(letter)) for letter in letters]
        else:
            pieces.append(_unicode_macro(letters))
    return re.sub("-(?=-)", "-{}", "".join(pieces))  # LaTeX would join hyphens into a dash


def preamble(text: str) -> list[str]:
    """Return the lines that must precede text with characters that pdfLaTeX lacks, if it has any.

    They define the macro `unicodetext`, and their comments say which packages to load.
    """
    scripts = []
    for letter in _letters(text):
        if not _is_in_standard_fonts(letter):
            unicode_name = unicodedata.name(letter[0], "other")
            scripts.append(re.split("[ -]", unicode_name)[0])
    if not scripts:
        return []
    lines = [
        r"% pdfLaTeX prints ? for some characters here. XeLaTeX and LuaLaTeX print them, given",
        r"% \usepackage{fontspec} and a font that has them. For pdfLaTeX, load their package and",
        r"% put \newcommand{\unicodetext}[2]{#1} in the preamble.",
    ]
    for script in dict.fromkeys(scripts):
        if script in PACKAGES:
            lines.append(f"% {script} letters need {PACKAGES[script]}.")
    lines.append(r"\providecommand{\unicodetext}[2]{\ifdefined\Umathchar#1\else#2\fi}")
    return lines


def _unicode_macro(letters: list[str]) -> str:
    """Wrap letters in the macro that prints them where it can, and question marks elsewhere."""
    text = ""
    for character in "".join(letters):
        if character.isascii():
            text += KNOWN.get(character, character)
        else:
            text += character
    fallback = "?" * len(letters)
    return rf"\unicodetext{{{text}}}{{{fallback}}}"


def _letters(text: str) -> list[str]:
    """Split text into letters, each a character together with the combining accents after it."""
    return re.findall("(?s).[\u0300-\u036f]*", unicodedata.normalize("NFC", text))


def _is_in_standard_fonts(letter: str) -> bool:
    return _typeset(letter) is not None


def _typeset(letter: str) -> str | None:
    """Convert a character with its accents to LaTeX; None if the standard fonts lack it."""
    if letter in KNOWN:
        return KNOWN[letter]
    if letter.isascii():
        return letter if letter.isprintable() else " "
    if unicodedata.category(letter[0]) == "Cf":  # an invisible formatting character
        return ""
    base, *accents = list(unicodedata.normalize("NFD", letter))
    if accents:
        return _typeset_accented(base, accents)
    return _typeset_variant(letter)


def _typeset_accented(base: str, accents: list[str]) -> str | None:
    """Convert a base character and its accents to LaTeX; None unless it has one known accent."""
    base_latex = _typeset(base)
    accent = accents[0]
    if base_latex is None or len(accents) > 1 or accent not in ACCENTS:
        return None
    if base_latex.startswith("$\\"):  # a math symbol, such as theta with a hat
        if accent not in MATH_ACCENTS:
            return None
        return rf"$\{MATH_ACCENTS[accent]}{{{base_latex.strip('$')}}}$"
    return rf"\{ACCENTS[accent]}{{{base_latex}}}"


def _typeset_variant(letter: str) -> str | None:
    """Convert a Unicode variant, such as the micro sign or a subscript, by way of its plain form.

    The result is None if the letter is no variant, or if the standard fonts lack its plain form.
    """
    plain = unicodedata.normalize("NFKC", letter)
    if plain == letter:
        return None
    text = ""
    for plain_letter in _letters(plain):
        part = _typeset(plain_letter)
        if part is None:
            return None
        text += part
    tag = unicodedata.decomposition(letter).partition(" ")[0]
    if text and tag in SHIFTS:
        return f"{SHIFTS[tag]}{{{text}}}"
    return text
