"""Sphinx's settings. build.py uses them; the site needs no network, to build or to read."""

from typing import Any

import docstrings
import equations
import signatures

project = html_title = "misolink"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4

default_role = "py:obj"
autodoc_inherit_docstrings = False
autodoc_typehints = "none"  # signatures.py writes them
autosummary_generate = False
maximum_signature_line_length = 88
python_use_unqualified_type_names = True
smartquotes = False  # quotes in the text are mostly those of Python's strings

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = False


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (equations.inline, None), (equations.displayed, None))
    app.connect("autodoc-process-docstring", docstrings.convert)
    app.connect("autodoc-process-signature", signatures.signature)
