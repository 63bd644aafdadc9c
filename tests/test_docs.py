"""The examples of the README and the manual, each page in order; and the docstrings.

Blocks of Python run, and `misolink` commands in blocks of bash. A block whose first line is
"# name.py" or "# name.toml" is written to that file. Other blocks need more than a test has.
"""

import doctest
import inspect
import re
import shlex
import shutil
import subprocess
import sys
import types
from pathlib import Path

import pytest

import misolink
import misolink_schemes

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=lambda p: p.name
)
def test_examples_run(page, cli, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, str(Path.cwd())])
    namespace = vars(types.ModuleType("example"))
    for language, code in blocks(page):
        if file := re.match(r"# (\w+\.(?:py|toml))\n", code):
            Path(file[1]).write_text(code, "utf-8")
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "octave" and shutil.which("octave"):
            subprocess.run(["octave", "--no-gui", "-q", "--eval", code], check=True)
        for line in code.replace("\\\n", "").splitlines() if language == "bash" else ():
            program, *arguments = shlex.split(line, comments=True) or [""]
            if program == "misolink":
                exit_code, _, errors = cli(*arguments)
                assert exit_code == 0, errors
            elif program == "h5dump" and shutil.which(program):
                subprocess.run([program, *arguments], check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^):#]+)[)#]", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages_open_with_a_sentence(page):
    title, opening = page.read_text("utf-8").split("\n\n")[:2]
    assert title.startswith("# ")
    assert re.match(r"[\w`][^`]", opening) and "." in opening  # no table, heading or code


def public(module):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public(value)
        elif inspect.isclass(value) or inspect.isfunction(value):
            yield pytest.param(value, id=f"{module.__name__}.{name}")


@pytest.mark.parametrize("value", [*public(misolink), *public(misolink_schemes)])
def test_public_names_have_a_docstring_with_an_example(value):
    """pytest runs the examples, as doctests of the source."""
    assert value.__doc__
    if not (inspect.isclass(value) and issubclass(value, Exception)):
        examples = doctest.DocTestParser().get_examples(value.__doc__)
        assert [example for example in examples if doctest.SKIP not in example.options]
