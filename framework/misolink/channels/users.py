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
    """Parse the option that gives the number of transmit antennas."""
    return antenna_count(value)


def pick_option(value: object, name: str) -> tuple[int, ...]:
    """Parse a choice of users or antennas, such as "1:4" or "A,C", into distinct numbers from 1."""
    if isinstance(value, str):
        text = " ".join(value.strip("[] ").split())
        value = words(re.sub(r" ?: ?", ":", text))  # "1 : 4" is one word
    if isinstance(value, list | tuple):
        value = [_letter_to_number(entry) for entry in value]
    chosen = tuple(whole(entry, f"{name}, which counts from 1,") for entry in numbers(value, name))
    if len(set(chosen)) < len(chosen):
        raise InputError(f"{name} names one of them twice")
    return chosen


def picked(pick: Pick | None, count: int, kind: str) -> list[int]:
    """Return the indices from 0 of the chosen users or antennas, or of all if `pick` is None.

    Args:
        count: how many there are to choose from.
        kind: "user" or "antenna", for messages.
    """
    chosen = range(1, count + 1) if pick is None else pick_option(pick, f"pick_{kind}s")
    if max(chosen) > count:
        raise InputError(f"pick_{kind}s names {kind} {max(chosen)}, but there are only {count}")
    return [number - 1 for number in chosen]


def _letter_to_number(value: object) -> object:
    """Replace a single letter by its place in the alphabet, and leave any other value as it is."""
    if isinstance(value, str) and re.fullmatch("[A-Za-z]", value):
        return ord(value.upper()) - ord("A") + 1
    return value
