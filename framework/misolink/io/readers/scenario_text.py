"""Reading a scenario's TOML as people type and paste it."""

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from misolink.errors import InputError
from misolink.io.readers.opening import UNDECODED, read_text, shortened

MAX_MEGABYTES = 1
MAX_DEPTH = 16
MAX_DIGITS = 4000

# Strings and comments, which the substitutions below must leave as they are. Every repetition is
# possessive and every closing quote optional, so that scanning takes linear time.
_VERBATIM = "|".join(
    [
        r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}',
        r"'''(?:[^']++|'(?!''))*+'{0,5}",
        r'"(?:[^"\\\n]++|\\.)*+"?',
        r"'[^'\n]*+'?",
        r"#.*+",
    ]
)
_PASTED = re.compile(f"{_VERBATIM}|(?P<odd>[^\\x00-\\x7f])")
_NUMBER = r"[-+]?[\d.]++"
_RANGE = rf"(?P<range>{_NUMBER}(?: *+: *+{_NUMBER}){{1,2}})"
_BARE_RANGE = re.compile(
    rf"{_VERBATIM}|=[ \t]*+(?:\[\s*+)?{_RANGE}(?:\s*+\])?(?=[ \t]*+(?:#|$))", re.MULTILINE
)
_BARE_FRACTION = re.compile(rf"{_VERBATIM}|(?<=[=,\[\s])(?P<fraction>\d++ ?/ ?\d++)(?![\w./:])")
_DEEP_KEY = re.compile(rf"\.(?:[ \t]*+[\w-]++[ \t]*+\.){{{MAX_DEPTH - 1}}}")
_TOO_DEEP = f"keys, tables and lists are nested deeper than the limit of {MAX_DEPTH}"
_LEGACY = "text in a legacy encoding, such as Windows-1252; save the file as UTF-8"


def read_toml(path: Path) -> dict[str, Any]:
    """Read a scenario's TOML file, where ranges and fractions need no quotes.

    Typographic spaces and minus signs, as pasted from a web page, count as plain ones.
    """
    text = read_text(path, MAX_MEGABYTES, "a scenario file")
    try:
        return _parse(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(text: str) -> dict[str, Any]:
    """Repair what people type and paste, and then parse the text as TOML."""
    if "\0" in text:
        raise InputError("it is not text; a scenario is a TOML file")
    text = re.sub(r"\A```\w*+$|^```\s*+\Z", "", text, flags=re.MULTILINE)  # pasted from Markdown
    text = _PASTED.sub(_plain_character, text)
    text = _BARE_RANGE.sub(_quoted_range, text)
    text = _BARE_FRACTION.sub(_quoted_fraction, text)
    if _DEEP_KEY.search(re.sub(_VERBATIM, "text", text)):  # the parser is quadratic in these
        raise InputError(_TOO_DEEP)
    try:
        keys = tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(_diagnosis(str(error), text)) from None
    except ValueError:
        raise InputError(f"a number has more digits than the limit of {MAX_DIGITS:,}") from None
    _check_values(keys, "", 0)
    return keys


def _plain_character(match: re.Match[str]) -> str:
    """Replace a typographic space or minus sign outside quotes, and drop an invisible character."""
    character = match["odd"]
    if not character:
        return match[0]
    if character == "\N{MINUS SIGN}":
        return "-"
    return {"Zs": " ", "Cf": ""}.get(unicodedata.category(character), character)


def _quoted_range(match: re.Match[str]) -> str:
    return f'= "{match["range"]}"' if match["range"] else match[0]


def _quoted_fraction(match: re.Match[str]) -> str:
    return f'"{match[0]}"' if match["fraction"] else match[0]


def _diagnosis(error: str, text: str) -> str:
    """Extend the TOML parser's error with the faulty line and a hint at the likely cause."""
    lines = text.rstrip().split("\n")
    match = re.search(r"\(at line (\d+), column \d+\)$", error)
    place = min(int(match[1]), len(lines)) if match else len(lines)
    line = lines[place - 1].strip()
    outside = re.sub(_VERBATIM, "", line)
    if UNDECODED in outside:
        return f"line {place} holds {_LEGACY}"
    odd = re.search(r"[^\t -~]", outside)
    if odd:
        name = unicodedata.name(odd[0], f"character U+{ord(odd[0]):04X}").lower()
        hint = f"It holds a {name}. Type plain characters, and text in straight quotes"
    elif "\\" in line:
        hint = "Write paths with /, or in 'single quotes'"
    else:
        hint = "A list is [1, 2, 3], a decimal is 0.5, text needs straight quotes, comments take #"
    return f"not valid TOML: {shortened(error, 200)}: {shortened(line, 100)}\n{hint}"


def _check_values(value: Any, key: str, depth: int) -> None:
    """Refuse deep nesting, undecodable text, null characters and integers too long to print."""
    if depth > MAX_DEPTH:
        raise InputError(_TOO_DEEP)
    if isinstance(value, dict):
        for name, entry in value.items():
            _check_values(name, name, depth)
            _check_values(entry, name, depth + 1)
    elif isinstance(value, list):
        for entry in value:
            _check_values(entry, key, depth + 1)
    elif isinstance(value, str) and UNDECODED in value:
        raise InputError(f"{shortened(key)} = {shortened(value)!r} holds {_LEGACY}")
    elif isinstance(value, str) and "\0" in value:
        raise InputError(f"{shortened(key)!r} holds a null character; remove it")
    elif isinstance(value, int) and value.bit_length() > 3.33 * MAX_DIGITS:
        raise InputError(f"{shortened(key)} has more digits than the limit of {MAX_DIGITS:,}")
