"""The names of users, and the common streams and layers that groups of users decode."""

import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from string import ascii_uppercase
from typing import Any, NamedTuple, TypeAlias

import attrs

from misolink.errors import InputError

User: TypeAlias = int | str


def user_name(user: int) -> str:
    """Return the name of the user with this index: A, B, ..., Z, AA, AB and so on."""
    rest, letter = divmod(user, len(ascii_uppercase))
    if not rest:
        return ascii_uppercase[letter]
    return user_name(rest - 1) + ascii_uppercase[letter]


def _user_index(user: object) -> int:
    """Return the index of a user who is given by name or by index, and refuse anything else."""
    if isinstance(user, Integral) and not isinstance(user, bool) and int(user) >= 0:
        return int(user)
    if not isinstance(user, str) or not re.fullmatch("[A-Za-z]+", user):
        raise InputError(f"{user!r} is no user: users are named A, B, ..., or counted from 0")
    number = 0  # counted from 1, like the columns of a spreadsheet
    for letter in user.upper():
        number = number * len(ascii_uppercase) + ascii_uppercase.index(letter) + 1
    return number - 1


def _user_indices(users: str | Iterable[User]) -> tuple[int, ...]:
    """Return the indices of a common stream's users, given as "ABC", "A, B, C" or a sequence."""
    if isinstance(users, str):
        names = users.replace(",", " ").split()
        users = list(names[0]) if len(names) == 1 else names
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
    """Convert a scheme's `common_streams` to one `Common` per stream; a count gives None."""
    if isinstance(given, Common) or (isinstance(given, str) and given.strip()[:1].isalpha()):
        given = [given]
    if isinstance(given, str) or not isinstance(given, Iterable):
        return None
    return tuple(_as_common(entry) for entry in given)


def _as_common(entry: Any) -> Common:
    """Make a `Common` from a mapping of its fields or from its users, unless it is one."""
    if isinstance(entry, Common):
        return entry
    if isinstance(entry, Mapping):
        return Common(**entry)
    return Common(entry)


class Layer(NamedTuple):
    """A run of consecutive common streams that have the same users and the same owner.

    Each of its users decodes the layer's streams together, in one step of the decoding schedule.
    """

    streams: range
    users: tuple[int, ...]
    owner: int | None = None

    @property
    def payees(self) -> list[int]:
        """The users who may get a share of the layer's rate: its owner, or else all its users."""
        return list(self.users) if self.owner is None else [self.owner]

    @property
    def name(self) -> str:
        """The layer's name in tables, such as "ABC" or "AB for B"."""
        names = [user_name(user) for user in sorted(self.users)]
        separator = "" if max(map(len, names)) == 1 else ","
        users = separator.join(names)
        if self.owner is None:
            return users
        return f"{users} for {user_name(self.owner)}"
