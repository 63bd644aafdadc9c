"""Options that count, pick, or hold a value for each of the users or antennas."""

import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError
from misolink.parsing import antenna_count, numbers, whole, words

# One number for all users, one for each, or text such as "0.9,0.8" or "-30:20:30".
PerUser: TypeAlias = float | Sequence[float] | Array | str
# Numbers from 1, or text such as "1:4" or "A,C".
Pick: TypeAlias = int | Sequence[int | str] | Array | str


def antenna_option(value: object, _: str) -> int:
    return antenna_count(value)


def per_user(users: int, **options: PerUser) -> list[Array]:
    """Each option with one value per user; a single value serves them all."""
    arrays = [np.asarray(values) for values in options.values()]
    for name, values in zip(options, arrays, strict=True):
        if values.size not in (1, users):
            raise InputError(f"{name} has {values.size} values, but there are {users} users")
    return [values.repeat(users // values.size) for values in arrays]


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
