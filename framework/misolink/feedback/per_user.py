"""Options of a feedback model or a channel that hold one value for all users, or one for each."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError
from misolink.parsing import numbers

# One number, a list, or text such as "8,2".
OneOrEach: TypeAlias = float | Sequence[float] | Array | str


def one_or_each(
    value: object, name: str, parse: Callable[..., float], *limits: float
) -> float | tuple[float, ...]:
    """A single value stays a number, which is how records and footnotes show it."""
    if np.iterable(value) and len(values := numbers(value, name)) > 1:
        return tuple(parse(each, name, *limits) for each in values)
    return parse(values[0] if np.iterable(value) else value, name, *limits)


def by_user(values: OneOrEach, name: str, users: int) -> Array:
    """In a shape that broadcasts against (users, antennas, frames)."""
    if np.size(values) not in (1, users):
        raise InputError(
            f"the feedback's {name} has {np.size(values)} values, but there are {users} users"
        )
    return np.asarray(values, float).reshape(-1, 1, 1)
