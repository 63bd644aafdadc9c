"""Options that count or pick the users and antennas of a channel."""

import re
from collections.abc import Sequence
from typing import TypeAlias

from misolink.arrays import Array
from misolink.errors import InputError
from misolink.parsing import antenna_count, numbers, whole, words

# Numbers from 1, or text such as "1:4" or "A,C".
Pick: TypeAlias = int | Sequence[int | str] | Array | str


def antenna_option(value: object, _: str) -> int:
    return antenna_count(value)


def pick_option(value: object, name: str) -> tuple[int, ...]:
    """Distinct numbers from 1. A letter stands for its place in the alphabet, as users' do."""
    if isinstance(value, str):
        value = words(re.sub(r" ?: ?", ":", " ".join(value.strip("[] ").split())))
    if isinstance(value, list | tuple):
        value = [ord(v.upper()) - ord("A") + 1 if _is_letter(v) else v for v in value]
    chosen = tuple(whole(v, f"{name}, which counts from 1,") for v in numbers(value, name))
    if len(set(chosen)) < len(chosen):
        raise InputError(f"{name} names one of them twice")
    return chosen


def picked(pick: Pick | None, count: int, kind: str) -> list[int]:
    """The places from 0 of the chosen users or antennas, out of `count`."""
    chosen = range(1, count + 1) if pick is None else pick_option(pick, f"pick_{kind}s")
    if max(chosen) > count:
        raise InputError(f"pick_{kind}s names {kind} {max(chosen)}, but there are only {count}")
    return [number - 1 for number in chosen]


def _is_letter(value: object) -> bool:
    return isinstance(value, str) and bool(re.fullmatch("[A-Za-z]", value))
