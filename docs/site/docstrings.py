"""Docstrings as Sphinx needs them.

The docstrings are plain text in Google's style. Only backticks are markup, so the |, * and _ of
their equations are shown as typed.
"""

import inspect
import itertools
import re
from typing import Any

from reference import NAMES, hidden_bases, public_bases
from signatures import type_name
from sphinx.ext.napoleon import Config, GoogleDocstring

# With these settings a field may name several things, and a colon never introduces a type.
STYLE = Config(
    napoleon_use_param=False,
    napoleon_use_keyword=False,
    napoleon_custom_sections=[("Attributes", "params_style"), "Returns", "Yields"],
)
ENUMERATOR = re.compile(r"(^\s*|: )(?=\w\.( |$))")  # "antennas: M." would start a list
EQUATION = re.compile(r"\s*[^\s:]+ = ")


def convert(app: Any, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    converted = []
    whole = with_inherited_arguments(value, lines) if what == "class" else lines
    for _, paragraph in itertools.groupby(whole, key=lambda line: bool(line.strip())):
        converted += marked_up(list(paragraph))
    if isinstance(value, property) and (result := value.fget.__annotations__.get("return")):
        converted += ["", f":type: {type_name(result)}", ""]
    if what == "class" and (bases := public_bases(value)):
        base = next(name for name, other in NAMES.items() if other is bases[0])
        converted += ["", f"A subclass of :py:class:`{base}`.", ""]
    lines[:] = GoogleDocstring(converted, STYLE, what="function").lines()


def with_inherited_arguments(cls: type, lines: list[str]) -> list[str]:
    """Its docstring, and what the bases that have no page say of the arguments that they add."""
    for base in hidden_bases(cls):
        prose, heading, rest = inspect.cleandoc(base.__doc__ or "").partition("\n\nArgs:\n")
        if heading:
            model, arguments = prose.split("\n\n")[0], rest.split("\n\n")[0]
            text = f"From its base: {model}\n\nKeyword Args:\n{arguments}"
            lines = [*lines, "", *text.split("\n")]
    return lines


def marked_up(paragraph: list[str]) -> list[str]:
    if paragraph[0].lstrip().startswith(">>>"):
        return paragraph
    laid_out = len(paragraph) > 1 and paragraph[1].startswith(" ") and " = " in paragraph[0]
    if laid_out and not paragraph[0].startswith(" "):
        return [".. code-block:: text", "", *(f"   {line}" for line in paragraph)]
    pieces = re.split(r"(`[^`]+`)", "\n".join(paragraph))
    pieces[::2] = [re.sub(r"[\\*|]|_\b", r"\\\g<0>", text) for text in pieces[::2]]
    lines = [ENUMERATOR.sub(r"\1\\", line) for line in "".join(pieces).split("\n")]
    if len(lines) > 1 and all(map(EQUATION.match, lines)):
        return [f"| {line}" for line in lines]  # one equation a line
    return lines
