"""Values as people type them, turned into checked numbers and names."""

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
    """One finite real number from `low` to `high`. `name` is what an error calls it.

    >>> number("2.5e-1", "ratio", 0, 1), number("948/1024", "rate")
    (0.25, 0.92578125)
    """
    result = float(_decimal(value, name))
    if not math.isfinite(result):
        raise InputError(f"{name} is too large: {value!r}")
    _check_range(result, name, low, high)
    return result


def whole(value: object, name: str, low: int = 1, high: float = math.inf) -> int:
    """One whole number from `low` to `high`. `1e5` counts as whole.

    >>> whole("1e5", "frames")
    100000
    """
    if type(value) is int and low <= value <= min(high, 2**63):  # the usual case, made quick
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
    """A list of numbers from one number, a sequence, or text such as "1,2" or "0:5:30".

    A range is start:step:stop, and includes its end. Each number must lie from `low` to `high`.

    >>> numbers("0:5:10, 20", "snr_db")
    (0.0, 5.0, 10.0, 20.0)
    """
    if isinstance(value, str):
        value = words(re.sub(" ?([:/]) ?", r"\1", " ".join(value.split())).strip("[] "))
    elif isinstance(value, np.ndarray):
        value = np.atleast_1d(value).tolist()
    found: list[float] = []
    for item in value if isinstance(value, Iterable) else [value]:
        is_range = isinstance(item, str) and ":" in item
        found += [number(v, name, low, high) for v in (_range(item, name) if is_range else [item])]
        _check_count(len(found), name)
    if not found:
        raise InputError(f"{name} is empty")
    return tuple(found)


def words(value: object) -> list[Any]:
    """A list of names from one, a sequence, or text such as "sinr, evm"."""
    if isinstance(value, str):
        return value.replace(",", " ").split()
    return list(value) if isinstance(value, Iterable) else [] if value is None else [value]


def typed_part(text: str) -> dict[str, str]:
    """A part's type and options from a flag such as "rvq,bits=6" or '{type = "rvq", bits = 6}'."""
    tight = re.sub(r" ?= ?", "=", " ".join(re.sub(r'" ?: ?', "=", text).split()))
    # Commas within square brackets belong to a list, as in bits=[8,2].
    fields = re.split(r"[,;](?![^\[\]=]*\])|[(){}]|[ :](?=\w+=)", tight.replace('"', ""))
    options: dict[str, str] = {}
    for field in filter(None, map(str.strip, fields)):
        key, _, value = field.rpartition("=")
        if (key := key or "type") in options:
            raise InputError(f"{text!r} is not a name and its options, as in rvq,bits=6")
        options[key] = value
    return options


def switch(value: object, name: str) -> bool:
    """True or False. Numbers and text are refused, since "false" would count as true.

    >>> switch(np.True_, "relay")
    True
    """
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def choice(value: object, name: str, options: Iterable[str]) -> str:
    """The option that `value` spells, whatever its letter case, hyphens and underscores.

    >>> choice("Max_Min", "objective", ["sum", "max-min"])
    'max-min'
    """
    known = {plain(option): option for option in options}
    if plain(value) not in known:
        raise InputError(unknown(name, value, known.values()))
    return known[plain(value)]


def keyed(given: Mapping[str, Any], kind: str, known: Iterable[str]) -> dict[str, Any]:
    """The mapping with each key spelled as among `known`."""
    found = {choice(key, kind, known): value for key, value in given.items()}
    if len(found) < len(given):
        raise InputError(f"one of {', '.join(given)} is given twice, in different spellings")
    return found


def plain(name: object) -> str:
    return re.sub(r"[-_\s]", "", str(name)).casefold()


def unhyphenated(label: str) -> str:
    """How labels are matched if none is spelt exactly so: "RSZF" finds "RS-ZF"."""
    return label.casefold().replace("-", "")


def unknown(kind: str, value: object, options: Iterable[str]) -> str:
    """The message for a name that is not among `options`, with the nearest that is."""
    known = {option.casefold(): option for option in options}
    near = difflib.get_close_matches(str(value).casefold(), known, n=1, cutoff=0.5)
    hint = f" Did you mean '{known[near[0]]}'?" if near else ""
    return f"unknown {kind} {value!r}.{hint} Valid: {', '.join(known.values()) or 'none'}"


def exact_text(value: object) -> str:
    """A value for people to read. A number has all the digits that it needs."""
    if not isinstance(value, float):
        return str(value)
    texts = (f"{value:.{digits}g}" for digits in range(6, 18))
    return next((text for text in texts if float(text) == value), str(value))


def texts_of(values: Sequence[object]) -> list[str]:
    """Values for people to read, with six digits or as many more as keep them apart.

    Numbers that are short enough to have been typed stay as they are.

    >>> texts_of([0.9999999, 1 / 3, 0.3333331])
    ['0.9999999', '0.333333', '0.3333331']
    """
    exact = [exact_text(value) for value in values]
    long = [isinstance(value, float) and float(f"{value:.10g}") != value for value in values]
    for digits in range(6, 17):
        each = zip(values, exact, long, strict=True)
        texts = [f"{value:.{digits}g}" if is_long else text for value, text, is_long in each]
        if len(set(texts)) == len(set(exact)):
            return texts
    return exact


def _decimal(value: object, name: str) -> Decimal:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    exact = Decimal("nan")
    if isinstance(value, str) and (fraction := FRACTION.fullmatch(value)):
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
    """start:step:stop or start:stop, inclusive. Decimal steps keep 0:0.1:1 exact."""
    parts = [Decimal(repr(number(part, name))) for part in text.split(":")]
    if len(parts) > 3:
        raise InputError(f"{name}: a range is start:step:stop, not {text!r}")
    start, step, stop = parts if len(parts) == 3 else (parts[0], Decimal(1), parts[1])
    if step == 0 or (stop != start and (stop - start) / step < 1):
        swapped = len(parts) == 3 and stop != 0 and (step - start) / stop >= 1
        hint = " Did you mean {0}:{2}:{1}?".format(*text.split(":")) if swapped else ""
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
