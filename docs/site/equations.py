"""LaTeX as MathML, which browsers typeset themselves, where MathJax would have to be fetched."""

import re
import unicodedata
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

SCRIPT = re.compile(r'<mi mathvariant="script">([A-Z])</mi>')


def inline(translator: Any, node: nodes.Element) -> None:
    translator.body.append(mathml(node, "inline"))
    raise nodes.SkipNode


def displayed(translator: Any, node: nodes.Element) -> None:
    translator.body.append(f'<div class="math">{mathml(node, "block")}</div>')
    raise nodes.SkipNode


def mathml(node: nodes.Element, display: str) -> str:
    # The converter lacks `aligned`, and would set \sim as a tilde of the text.
    latex = re.sub(r"\\sim\b", r"\\thicksim", node.astext().replace("{aligned}", "{align*}"))
    markup = convert(latex, display=display)
    for command in re.findall(r">(\\\w+)<", markup):
        logging.getLogger(__name__).warning("unknown LaTeX command %s", command, location=node)
    return SCRIPT.sub(script_letter, markup)


def script_letter(match: re.Match[str]) -> str:
    """Chromium ignores `mathvariant`, so the letter itself must be the script one."""
    try:
        return f"<mi>{unicodedata.lookup(f'MATHEMATICAL SCRIPT CAPITAL {match[1]}')}</mi>"
    except KeyError:
        return f"<mi>{unicodedata.lookup(f'SCRIPT CAPITAL {match[1]}')}</mi>"
