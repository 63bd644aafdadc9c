"""The names of users, and which of them decode a common stream."""

import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from string import ascii_uppercase
from typing import NamedTuple, TypeAlias

import attrs

from misolink.errors import InputError

User: TypeAlias = int | str


def user_name(user: int) -> str:
    """A, B, ..., Z, AA, AB and so on."""
    rest, letter = divmod(user, len(ascii_uppercase))
    return (user_name(rest - 1) if rest else "") + ascii_uppercase[letter]


def _user_index(user: object) -> int:
    if isinstance(user, Integral) and not isinstance(user, bool) and int(user) >= 0:
        return int(user)
    if not isinstance(user, str) or not re.fullmatch("[A-Za-z]+", user):
        raise InputError(f"{user!r} is no user: users are named A, B, ..., or counted from 0")
    letters = enumerate(reversed(user.upper()))
    return sum((ascii_uppercase.index(c) + 1) * len(ascii_uppercase) ** n for n, c in letters) - 1


def _user_indices(users: str | Iterable[User]) -> tuple[int, ...]:
    if isinstance(users, str):
        names = users.replace(",", " ").split()
        users = names if len(names) != 1 else list(names[0])
    if not isinstance(users, Iterable):
        raise InputError(f'a common stream needs its users, such as "AB" or (0, 1), not {users!r}')
    indices = tuple(map(_user_index, users))
    if not indices or len(set(indices)) < len(indices):
        names_given = ", ".join(map(user_name, indices)) or "no user"
        raise InputError(f"a common stream must name each of its users once, not {names_given}")
    return indices


@attrs.frozen
class Common:
    """A common stream, with the users who decode it and the one whose message it carries.

    Attributes:
        users: given as "ABC", ["A", "B", "C"] or (0, 1, 2), and kept as indices.
        owner: the user who gets its rate. Without one, its users share the rate.

    >>> Common("ABC", owner="C")
    Common(users=(0, 1, 2), owner=2)
    """

    users: tuple[int, ...] = attrs.field(converter=_user_indices)
    owner: int | None = attrs.field(default=None, converter=attrs.converters.optional(_user_index))

    def __attrs_post_init__(self) -> None:
        if self.owner is not None and self.owner not in self.users:
            raise InputError(
                f"user {user_name(self.owner)} owns a common stream that only "
                f"{', '.join(map(user_name, self.users))} decode; an owner must decode its stream"
            )


CommonStreams: TypeAlias = int | Common | Sequence[Common | str | Sequence[User]]


def commons_of(given: object) -> tuple[Common, ...] | None:
    """The streams that `common_streams` lists; None if it is a number."""
    if isinstance(given, Common) or (isinstance(given, str) and given.strip()[:1].isalpha()):
        given = [given]
    if isinstance(given, str) or not isinstance(given, Iterable):
        return None
    return tuple(
        Common(**c) if isinstance(c, Mapping) else c if isinstance(c, Common) else Common(c)
        for c in given
    )


class Layer(NamedTuple):
    """Neighbouring common streams with the same users and owner."""

    streams: range
    users: tuple[int, ...]
    owner: int | None = None

    @property
    def payees(self) -> list[int]:
        """The users who may have a share of its rate."""
        return list(self.users) if self.owner is None else [self.owner]

    @property
    def name(self) -> str:
        names = [user_name(user) for user in sorted(self.users)]
        users = ("" if max(map(len, names)) == 1 else ",").join(names)
        return users if self.owner is None else f"{users} for {user_name(self.owner)}"
