"""Build the manual and the API reference into out/site. Any warning fails the build.

The pages are written to be read as plain files, so Sphinx gets a copy that is arranged for it.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from reference import NAMES, PACKAGES, file_name, reference_pages
from sphinx.cmd.build import build_main

SITE = Path(__file__).resolve().parent
DOCS, ROOT = SITE.parent, SITE.parents[1]
LINK = re.compile(r"\[([^\[\]]+)\]\(([^():#\s]+)(#[^)]*)?\)")
TABLE_ROW = re.compile(r"^\| (?:\*\*(.+)\*\*|\[[^]]+\]\(([\w-]+)\.md\))", re.MULTILINE)
CODE = re.compile(r"^```.*?^```|\[[^][]*\]\(|`([^`]+)`", re.MULTILINE | re.DOTALL)
LANGUAGES = {".py": "python", ".toml": "toml", ".sh": "bash"}


def manual_pages() -> dict[str, str]:
    """The README as the home page, the pages of docs/, and the files that they link to."""
    pages: dict[str, str] = {}
    for path in sorted(DOCS.glob("*.md")):
        pages[path.name] = relinked(path, pages)
    home = relinked(ROOT / "README.md", pages).replace('src="docs/', 'src="')

    # The README's table of pages gives the navigation: a bold row starts a group.
    groups: dict[str, list[str]] = {}
    for caption, name in TABLE_ROW.findall(home):
        if caption:
            groups[caption] = []
        else:
            groups[next(reversed(groups))].append(name)
    groups["API reference"] = [f"api/{package.__name__}" for package in PACKAGES]
    pages["index.md"] = home + "".join(contents(*group) for group in groups.items())
    return pages


def with_api_links(text: str) -> str:
    """Code such as `ml.Point` or `zero_forcing` links to its page of the API reference."""

    def replace(code: re.Match[str]) -> str:
        name = (code[1] or "").partition("(")[0]
        for full in (re.sub(r"^ml\.", "misolink.", name), f"misolink_schemes.{name}"):
            if "." in full and full in NAMES:
                return f"[{code[0]}](api/{file_name(full)}.rst)"
        return code[0]

    return CODE.sub(replace, text)


def relinked(page: Path, pages: dict[str, str]) -> str:
    """The page with its links as the site needs them. Linked files are added to `pages`."""

    def replace(link: re.Match[str]) -> str:
        text, target, anchor = link[1], (page.parent / link[2]).resolve(), link[3] or ""
        if not target.exists():
            return link[0]  # Sphinx reports it, unless it is code such as `a[0](b)`
        if target.is_dir():
            return text
        if target == ROOT / "README.md":
            return f"[{text}](index.md{anchor})"
        if target.is_relative_to(DOCS) and not target.is_relative_to(SITE):
            return f"[{text}]({target.relative_to(DOCS).as_posix()}{anchor})"
        name = target.relative_to(ROOT).as_posix()
        pages[f"source/{name}.md"] = listing(name)
        return f"[{text}](source/{name}.md)"

    return with_api_links(LINK.sub(replace, page.read_text("utf-8")))


def listing(name: str) -> str:
    """A page that shows a file of the repository."""
    language, text = LANGUAGES.get(Path(name).suffix, "text"), (ROOT / name).read_text("utf-8")
    return f"---\norphan: true\n---\n# `{name}`\n\n````{language}\n{text}````\n"


def contents(caption: str, names: list[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *names, "```", ""])


def main() -> int:
    site = ROOT / "out" / "site"
    shutil.rmtree(site, ignore_errors=True)
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "source")
        shutil.copytree(DOCS / "figures", source / "figures")
        for name, text in (manual_pages() | reference_pages()).items():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            (source / name).write_text(text, "utf-8")
        folders = ["-c", SITE, "-d", Path(scratch, "cache"), source, site]
        return build_main(["-q", "-W", "--keep-going", *map(str, folders)])


if __name__ == "__main__":
    sys.exit(main())
