"""The examples of the README and the manual, each page in order; and the docstrings.

Blocks of Python run, and `misolink` commands in blocks of bash. A block whose first line is
"# name.py" or "# name.toml" is written to that file. Other blocks need more than a test has.

A block of text right after an example is its output, and must agree with what it prints. To write
those blocks anew, run `MISOLINK_REWRITE=1 pytest tests/test_docs.py`, and read the diff.
"""

import doctest
import inspect
import os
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
EXAMPLE = re.compile(
    r"^```(?P<language>\w+)\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```\n)?",
    re.MULTILINE | re.DOTALL,
)
DECIMAL = re.compile(r"([-+]?\d+\.\d*(?:e[-+]\d+)?)")  # NumPy prints 2.0 as "2."


def agrees(shown, printed):
    """Words must be equal. Decimals may differ by 2% and a last digit, as machines differ."""
    ours, theirs = (DECIMAL.split(re.sub("-{2,}", "", text)) for text in (shown, printed))
    if [text.split() for text in ours[::2]] != [text.split() for text in theirs[::2]]:
        return False
    for a, b in zip(ours[1::2], theirs[1::2], strict=True):
        digits, _, exponent = a.partition(".")[2].partition("e")
        last_digit = 10.0 ** (int(exponent or 0) - max(len(digits), 1))
        if abs(float(a) - float(b)) > 0.02 * abs(float(a)) + 1.01 * last_digit:
            return False
    return True


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("SBF   8.41 +- 0.05, BER 1.21e-03", True),
        ("SBF 16.80 +- 0.05, BER 1.20e-03", False),
        ("SBF 8.80 +- 0.05, BER 1.20e-03", False),
        ("SBF 8.40 +- 0.10, BER 1.20e-03", False),
        ("SBF 8.40 +- 0.05, BER 2.40e-03", False),
        ("SBF *8.40 +- 0.05, BER 1.20e-03", False),
        ("SBF 8.40 +- 0.05", False),
    ],
)
def test_only_rounding_may_differ_in_an_output(printed, expected):
    assert agrees("SBF 8.40 +- 0.05, BER 1.20e-03", printed) == expected


def run_commands(code, cli):
    printed = ""
    for line in code.replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line, comments=True) or [""]
        if program == "misolink":
            exit_code, output, errors = cli(*arguments)
            assert exit_code == 0, errors
            printed += output
    return printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_print_what_the_page_shows(page, cli, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, str(Path.cwd())])
    namespace = vars(types.ModuleType("example"))
    rewrite = bool(os.environ.get("MISOLINK_REWRITE"))

    def run(example):
        language, code, shown = example.groups()
        printed = ""
        if file := re.match(r"# (\w+\.(?:py|toml))\n", code):
            Path(file[1]).write_text(code, "utf-8")
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            printed = capsys.readouterr().out
            assert shown is not None or not printed, f"no output is shown for:\n{code}"
        elif language == "bash":
            printed = run_commands(code, cli)
        elif language == "octave" and shutil.which("octave"):
            subprocess.run(["octave", "--no-gui", "-q", "--eval", code], check=True)
        if shown is None or not (printed or language == "python"):
            return example[0]
        assert rewrite or agrees(shown, printed), f"{code}\nprints\n{printed}\nand not\n{shown}"
        return f"```{language}\n{code}```\n\n```text\n{printed}```\n"

    text = EXAMPLE.sub(run, page.read_text("utf-8"))
    if rewrite:
        page.write_text(text, "utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", EXAMPLE.sub("", page.read_text("utf-8")), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = EXAMPLE.sub("", page.read_text("utf-8"))
    for file, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]+))?\)", prose):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[[^]]+\]\((\S+)\)", PAGES[0].read_text("utf-8"), re.MULTILINE)
    assert sorted(ROOT / name for name in listed) == PAGES[1:]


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
