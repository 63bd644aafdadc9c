"""Options of a feedback model or a channel that hold one value for all users, or one for each."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError
from misolink.parsing import numbers

# One number for all users, one for each, or text such as "0.9,0.8" or "-30:20:30".
PerUser: TypeAlias = float | Sequence[float] | Array | str


def one_or_each(
    value: object, name: str, parse: Callable[..., float], *limits: float
) -> float | tuple[float, ...]:
    """Parse a per-user option, checking each value with `parse(value, name, *limits)`.

    Several values become a tuple. A single value stays a number, which is how a run's record and
    a table's footnotes show it.
    """
    if not np.iterable(value):
        return parse(value, name, *limits)
    values = tuple(parse(entry, name, *limits) for entry in numbers(value, name))
    return values if len(values) > 1 else values[0]


def per_user(users: int, **options: PerUser) -> list[Array]:
    """Return each parsed option as an array of shape (users,), repeating a single value."""
    arrays = []
    for name, values in options.items():
        given = np.asarray(values)
        _check_count(given.size, name, users)
        arrays.append(given.repeat(users // given.size))
    return arrays


def feedback_option(values: PerUser, name: str, users: int) -> Array:
    """Return a parsed per-user option in a shape that broadcasts against h: (users or 1, 1, 1)."""
    _check_count(np.size(values), f"the feedback's {name}", users)
    return np.asarray(values, float).reshape(-1, 1, 1)


def _check_count(count: int, name: str, users: int) -> None:
    if count not in (1, users):
        raise InputError(f"{name} has {count} values, but there are {users} users")
