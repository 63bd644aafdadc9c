"""Parsing values as people type them into checked numbers and names."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal, InvalidOperation
from numbers import Integral, Real
from typing import Any

import numpy as np

from misolink.errors import InputError

MAX_ANTENNAS = 1024
MAX_POINTS = 100_000
SNR_RANGE_DB = (-50, 120)
FRACTION = re.compile(r"\s*([+-]?\d{1,20})\s*/\s*(0*[1-9]\d{0,19})\s*")  # such as a code rate


def number(value: object, name: str, low: float = -math.inf, high: float = math.inf) -> float:
    """Parse one finite real number from `low` to `high`. `name` is what an error calls it.

    >>> number("2.5e-1", "ratio", 0, 1), number("948/1024", "rate")
    (0.25, 0.92578125)
    """
    result = float(_decimal(value, name))
    if not math.isfinite(result):
        raise InputError(f"{name} is too large: {value!r}")
    _check_range(result, name, low, high)
    return result


def whole(value: object, name: str, low: int = 1, high: float = math.inf) -> int:
    """Parse one whole number from `low` to `high`. `1e5` counts as whole.

    >>> whole("1e5", "frames")
    100000
    """
    if type(value) is int and low <= value <= min(high, 2**63):  # the usual case skips Decimal
        return value
    exact = _decimal(value, name)
    if exact != exact.to_integral_value() or exact.adjusted() > 4000:
        raise InputError(f"{name} must be a whole number, not {value!r}")
    _check_range(int(exact), name, low, high)
    return int(exact)


def antenna_count(value: object) -> int:
    return whole(value, "the number of antennas", 1, MAX_ANTENNAS)


def numbers(
    value: Any, name: str, low: float = -math.inf, high: float = math.inf
) -> tuple[float, ...]:
    """Parse a list of numbers from one number, a sequence, or text such as "1,2" or "0:5:30".

    A range is start:step:stop, and includes its end. Each number must lie from `low` to `high`.

    >>> numbers("0:5:10, 20", "snr_db")
    (0.0, 5.0, 10.0, 20.0)
    """
    if isinstance(value, str):
        text = " ".join(value.split()).strip("[] ")
        # Spaces separate numbers, except around the ":" of a range and the "/" of a fraction.
        value = words(re.sub(" ?([:/]) ?", r"\1", text))
    elif isinstance(value, np.ndarray):
        value = np.atleast_1d(value).tolist()
    items = value if isinstance(value, Iterable) else [value]
    result: list[float] = []
    for item in items:
        if isinstance(item, str) and ":" in item:
            result += [number(entry, name, low, high) for entry in _range(item, name)]
        else:
            result.append(number(item, name, low, high))
        _check_count(len(result), name)
    if not result:
        raise InputError(f"{name} is empty")
    return tuple(result)


def words(value: object) -> list[Any]:
    """Return a list of names from one name, a sequence, or text such as "sinr, evm"."""
    if isinstance(value, str):
        return value.replace(",", " ").split()
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) else [value]


def typed_part(text: str) -> dict[str, str]:
    """Parse a part's type and options from the text of a flag.

    The text is such as "rvq,bits=6" or '{type = "rvq", bits = 6}'.
    """
    with_equals = re.sub(r'" ?: ?', "=", text)  # JSON has "bits": 6
    tight = re.sub(r" ?= ?", "=", " ".join(with_equals.split()))
    # Commas within square brackets belong to a list, as in bits=[8,2].
    fields = re.split(r"[,;](?![^\[\]=]*\])|[(){}]|[ :](?=\w+=)", tight.replace('"', ""))
    options: dict[str, str] = {}
    for field in filter(None, map(str.strip, fields)):
        key, _, value = field.rpartition("=")
        key = key or "type"
        if key in options:
            raise InputError(f"{text!r} is not a name and its options, as in rvq,bits=6")
        options[key] = value
    return options


def switch(value: object, name: str) -> bool:
    """Accept only True or False. Numbers and text are refused, since "false" would count as true.

    >>> switch(np.True_, "relay")
    True
    """
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def choice(value: object, name: str, options: Iterable[str]) -> str:
    """Return the option that `value` spells, whatever its letter case, hyphens and underscores.

    >>> choice("Max_Min", "objective", ["sum", "max-min"])
    'max-min'
    """
    known = {plain(option): option for option in options}
    if plain(value) not in known:
        raise InputError(unknown(name, value, known.values()))
    return known[plain(value)]


def keyed(given: Mapping[str, Any], kind: str, known: Iterable[str]) -> dict[str, Any]:
    """Return the mapping with each key spelt as in `known`. `kind` is what an error calls a key."""
    respelt = {choice(key, kind, known): value for key, value in given.items()}
    if len(respelt) < len(given):
        raise InputError(f"one of {', '.join(given)} is given twice, in different spellings")
    return respelt


def plain(name: object) -> str:
    """Return a name in lower case and without hyphens, underscores or spaces, for comparing."""
    return re.sub(r"[-_\s]", "", str(name)).casefold()


def unhyphenated(label: str) -> str:
    """Return a label in lower case and without hyphens, so that "RSZF" matches "RS-ZF"."""
    return label.casefold().replace("-", "")


def unknown(kind: str, value: object, options: Iterable[str]) -> str:
    """Return the error message for a name that is not among `options`, suggesting the nearest."""
    known = {option.casefold(): option for option in options}
    near = difflib.get_close_matches(str(value).casefold(), known, n=1, cutoff=0.5)
    hint = f" Did you mean '{known[near[0]]}'?" if near else ""
    return f"unknown {kind} {value!r}.{hint} Valid: {', '.join(known.values()) or 'none'}"


def exact_text(value: object) -> str:
    """Format a value as text, giving a float as many digits as it needs to be read back exactly."""
    if isinstance(value, float):
        for digits in range(6, 18):
            text = f"{value:.{digits}g}"
            if float(text) == value:
                return text
    return str(value)


def texts_of(values: Sequence[object]) -> list[str]:
    """Format values as text, with six digits or as many more as keep them apart.

    Numbers that are short enough to have been typed stay as they are.

    >>> texts_of([0.9999999, 1 / 3, 0.3333331])
    ['0.9999999', '0.333333', '0.3333331']
    """
    exact = [exact_text(value) for value in values]
    long = [isinstance(value, float) and float(f"{value:.10g}") != value for value in values]
    for digits in range(6, 17):
        texts = []
        for value, text, is_long in zip(values, exact, long, strict=True):
            texts.append(f"{value:.{digits}g}" if is_long else text)
        if len(set(texts)) == len(set(exact)):
            return texts
    return exact


def _decimal(value: object, name: str) -> Decimal:
    """Convert a real number, or text such as "0.1" or "1/3", to a finite Decimal."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    exact = Decimal("nan")
    fraction = FRACTION.fullmatch(value) if isinstance(value, str) else None
    if fraction:
        exact = Decimal(fraction[1]) / Decimal(fraction[2])
    elif isinstance(value, str):
        try:
            exact = Decimal(value.replace("\N{MINUS SIGN}", "-"))
        except InvalidOperation:
            raise InputError(f"{name} must be a number, not {value!r}") from None
    elif isinstance(value, Real) and not isinstance(value, bool):
        exact = Decimal(int(value) if isinstance(value, Integral) else float(value))
    if not exact.is_finite():
        raise InputError(f"{name} must be a finite real number, not {value!r}")
    return exact


def _range(text: str, name: str) -> list[float]:
    """Expand "start:step:stop" or "start:stop", end included. Decimals keep 0:0.1:1 exact."""
    typed = text.split(":")
    parts = [Decimal(repr(number(part, name))) for part in typed]
    if len(parts) > 3:
        raise InputError(f"{name}: a range is start:step:stop, not {text!r}")
    start, step, stop = parts if len(parts) == 3 else (parts[0], Decimal(1), parts[1])
    if step == 0 or (stop != start and (stop - start) / step < 1):
        swapped = len(parts) == 3 and stop != 0 and (step - start) / stop >= 1
        hint = f" Did you mean {typed[0]}:{typed[2]}:{typed[1]}?" if swapped else ""
        raise InputError(
            f"{name}: the step of {text} passes or never reaches its end. "
            f"A range is start:step:stop.{hint}"
        )
    count = int((stop - start) / step) + 1
    _check_count(count, name)
    return [float(start + index * step) for index in range(count)]


def _check_count(count: int, name: str) -> None:
    if count > MAX_POINTS:
        raise InputError(f"{name} has more values than the limit of {MAX_POINTS:,} points")


def _check_range(value: float, name: str, low: float, high: float) -> None:
    if not low <= value <= high:
        limit = f"at least {low:,g}" if high == math.inf else f"from {low:,g} to {high:,g}"
        raise InputError(f"{name} must be {limit}, not {value}")
