"""Reading a table's header to learn which columns hold the channel, and in what form."""

import re
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError, warn
from misolink.io.readers.pairs import find_pairs, is_real, joined, name_words, natural
from misolink.io.readers.text import TextTable, pattern_of
from misolink.parsing import numbers, unknown, words

# The words that mark a column as an index, by its role: the axis that it counts along.
_ROLES = {
    "sample": "sample time timestamp datetime date index idx frame slot snapshot realization "
    "realisation trial packet step epoch iteration seq subcarrier frequency freq row unnamed level",
    "user": "user ue",
    "antenna": "antenna ant column col",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}
# Words that may stand beside those, as in "user id" or "time ms".
_FILLERS = {"id", "no", "nr", "num", "number", "index", "idx", "name", "of"}
_FILLERS |= {"s", "sec", "seconds", "ms", "us", "ns", "hz", "khz", "mhz", "ghz", "utc", "stamp"}
# Names that mark an index only if the column's values rise.
_SHORT_INDEX = {"", "t", "n", "k", "i", "id", "no", "nr", "num", "number", "count", "f", "s"}
# The numbers of the user and the antenna in a name such as ue1_ant2, once it is split into words.
_AXIS_NUMBERS = {
    "user": re.compile(r"(?:^| )h?(?:user|usr|ue|rx|u) (\d+|[a-z])(?: |$)"),
    "antenna": re.compile(r"(?:^| )h?(?:antenna|ant|tx|a|m) (\d+)(?: |$)"),
}
_COUNTED = re.compile(r"(\D*)(?:\d+|[a-z])")
_NOTES = {"note", "notes", "remark", "remarks", "comment", "comments"}
_CHOOSE = "name those that hold the channel with `columns`"


Columns: TypeAlias = str | Sequence[str | int] | None


class Column(NamedTuple):
    """One column of channel values, with its name from the header."""

    name: str
    values: Array


class Content(NamedTuple):
    """A table's channel values: (rows, columns) with their names, or (samples, users, antennas)."""

    values: Array
    names: Sequence[str] = ()


def table_values(table: TextTable, where: str, chosen: Columns, paired: bool) -> Content:
    """Extract the channel from a table: drop index columns, and join two-column complex numbers.

    Args:
        where: the table's name in messages.
        chosen: the columns to read, by name or by number from 1; by default the header decides.
        paired: whether to join columns with names such as re and im.
    """
    names, is_header = _header(table, where)
    if not (is_header or any(names) or table.faults) and chosen is None:
        return Content(table.values)
    places = list(range(len(names))) if chosen is None else _chosen_places(chosen, names, where)
    places = [k for k in places if k not in table.faults or names[k].casefold() not in _NOTES]
    places = _without_empty(table, places, names, where)
    numeric = [k for k in places if k not in table.labels and is_real(table.values[:, k])]
    pairs = find_pairs([names[k] for k in numeric]) if paired and any(names) else []
    # For the first column of each pair: the second column, and whether they are in polar form.
    partner = {numeric[pair.first]: (numeric[pair.second], pair.polar) for pair in pairs}
    seconds = {second for second, _ in partner.values()}
    indices_by_role: dict[str, list[Array]] = {role: [] for role in _ROLES}
    kept = []
    for place in places:
        single = place not in partner and place not in seconds
        role = _role(table, place, names[place], is_header) if single else None
        if role and (chosen is None or role != "sample"):
            indices_by_role[role].append(_ranks(table, place, by_name=role != "sample"))
        else:
            kept.append(place)
    _refuse_faults(table, set(kept), set(places))
    if (
        0 in table.labels
        and chosen is None
        and not (indices_by_role["user"] or indices_by_role["antenna"])
    ):
        _warn_if_names_recur(_ranks(table, 0), where)
    columns = []
    for place in kept:
        name = names[place]
        values = table.values[:, place]
        if place in partner:
            second, polar = partner[place]
            values = joined(values, table.values[:, second], (name, names[second]), polar, where)
        elif pairs and place not in seconds and is_real(values):
            raise InputError(
                f"{where}: its columns come in pairs, such as {names[min(partner)]!r}, but column "
                f"{place + 1}, {name!r}, has no partner. Correct the header, or {_CHOOSE}"
            )
        if place not in seconds:
            columns.append(Column(name, values))
    if not columns:
        raise InputError(f"{where} holds no table of numbers, apart from an index")
    return _arrange(columns, indices_by_role, where)


def _without_empty(table: TextTable, places: list[int], names: list[str], where: str) -> list[int]:
    """Drop the empty columns from the positions `places`, and refuse one that should hold data.

    An empty column is a gap if it is half of a pair, or is named like a column of numbers.
    """
    empty = {k for k in places if names[k] and k in table.labels and not any(table.labels[k])}
    if not empty:
        return places
    filled_patterns = {pattern_of(names[k]) for k in places if k not in table.labels}
    halves: set[int] = set()
    for pair in find_pairs(names):
        halves.update((pair.first, pair.second))
    for place in sorted(empty):
        if place in halves or pattern_of(names[place]) in filled_patterns:
            raise InputError(
                f"{where}: column {place + 1}, {names[place]!r}, is empty. Fill it, or {_CHOOSE}"
            )
    return [place for place in places if place not in empty]


def _refuse_faults(table: TextTable, kept: set[int], read: set[int]) -> None:
    """Refuse a table that has text where numbers are needed.

    Text is refused in the channel's columns, `kept`. In the other columns that are `read`, such as
    indices, only a mix of text and numbers is refused.
    """
    for place, fault in table.faults.items():
        if place in kept and place in table.labels:
            raise InputError(f"{fault}. To skip that column, {_CHOOSE}")
        if place in read and place not in table.labels:
            raise InputError(fault)


def _warn_if_names_recur(ranks: Array, where: str) -> None:
    """Warn if the row names recur, as in A, B, A, B, since dropping them may mix the users."""
    if (np.diff(ranks) < 0).any():
        warn(
            f"{where}: the names in its first column recur, and are left out. If they tell the "
            f"users apart, head that column `user`; if not, {_CHOOSE}"
        )


def _header(table: TextTable, where: str) -> tuple[list[str], bool]:
    """Return a name for each column, and whether the names are from a header and not a comment.

    Columns without a fitting row of names get empty names.
    """
    width = table.values.shape[1]
    candidates = [(row, True) for row in reversed(table.headers[-3:])]
    candidates += [(row, False) for row in reversed(table.comments)]
    fitting = []
    for row, is_header in candidates:
        names = [cell.strip() for cell in row]
        if len(names) == width - 1 and (0 in table.labels or _is_counting(table.values[:, 0])):
            names = ["index", *names]  # R and pandas may leave out the corner
        if len(names) == width:
            fitting.append((names, is_header))

    def recognised_names(candidate: tuple[list[str], bool]) -> int:
        names, is_header = candidate
        roles = [_role(table, place, name, is_header) for place, name in enumerate(names)]
        return 2 * len(find_pairs(names)) + sum(role is not None for role in roles)

    if table.headers and not fitting and not table.faults:
        _warn_if_numbering_is_lost(table.headers[-1], width, where)
    if len(fitting) > 1:
        return max(fitting, key=recognised_names)
    return fitting[0] if fitting else ([""] * width, False)


def _warn_if_numbering_is_lost(header: list[str], width: int, where: str) -> None:
    """Warn that names such as ue1_ant2 are ignored, as the header has the wrong length."""
    numbered = 0
    for name in header:
        spelled = " ".join(name_words(name))
        numbered += all(pattern.search(spelled) for pattern in _AXIS_NUMBERS.values())
    if numbered > 2:
        warn(
            f"{where}: its header has {len(header)} names for {width} columns, so its numbers of "
            "users and antennas are ignored. Give each column a name"
        )


def _role(table: TextTable, place: int, name: str, is_header: bool) -> str | None:
    """Return the axis that an index column counts along, or None for a column of the channel.

    The axis is "sample", "user" or "antenna". `is_header` is false if `name` is from a comment.
    """
    values = table.values[:, place]
    row_names = place == 0 and place in table.labels
    if not (name or place == 0) or not is_real(values):
        return None
    words = name_words(name)
    if words[:1] in (["unnamed"], ["level"]):  # pandas numbers these
        words = words[:1]
    core = [word for word in words if word not in _FILLERS] or words[:1]
    roles = {_ROLE_OF.get(word.removesuffix("s"), _ROLE_OF.get(word)) for word in core}
    role = roles.pop() if len(roles) == 1 else None
    square = len(values) == table.values.shape[1]
    rising = len(values) > 1 and bool((values.real[1:] > values.real[:-1]).all())
    # Above a square matrix, the words of a title such as "Time average" may pass for names.
    if (
        is_header
        and (role or not name)
        and (rising or not square or _is_counting(np.unique(values)))
    ):
        return role or "sample"
    if name and rising and not square and (role or "".join(core) in _SHORT_INDEX):
        return "sample"
    if role in ("user", "antenna") and _is_counting(np.unique(values)):
        return role
    return "sample" if row_names else None


def _is_counting(values: Array) -> bool:
    """Tell whether the values count in steps of 1, from 0 or from 1."""
    return values[0] in (0, 1) and bool((values == values[0] + np.arange(len(values))).all())


def _ranks(table: TextTable, place: int, by_name: bool = False) -> Array:
    """Convert an index column to 0, 1, 2, ...: numbers by size, and text by first appearance.

    With `by_name`, names that count, such as A, B or ue1, ue2, go in their own order.
    """
    if place not in table.labels:
        return np.unique(table.values[:, place].real, return_inverse=True)[1]
    names = list(dict.fromkeys(table.labels[place]))
    counted = [_COUNTED.fullmatch(name.casefold()) for name in names]
    if by_name and all(counted) and len({match[1] for match in counted if match}) == 1:
        names.sort(key=lambda name: natural(name.casefold()))
    ranks = {name: rank for rank, name in enumerate(names)}
    return np.array([ranks[name] for name in table.labels[place]])


def _chosen_places(chosen: str | Sequence[str | int], names: list[str], where: str) -> list[int]:
    """Return the positions from 0 of the columns that `chosen` gives by name, number or range."""
    entries = [n.strip() for n in chosen.split(",")] if isinstance(chosen, str) else words(chosen)
    if not entries or not all(isinstance(e, str) or str(e).isdecimal() for e in entries):
        raise InputError(f"columns must be names, or numbers from 1; not {chosen!r}")
    known = {name.casefold(): place for place, name in enumerate(names) if name}
    places = []
    for entry in entries:
        if isinstance(entry, str) and entry.casefold() in known and not entry.isdigit():
            places.append(known[entry.casefold()])
        elif isinstance(entry, str) and not re.fullmatch(r"[\d: ]+(end)?", entry):
            raise InputError(f"{where}: {unknown('column', entry, filter(None, names[:50]))}")
        else:
            text = str(entry).replace("end", str(len(names)))
            counted = numbers(text, "columns, which count from 1,", 1, len(names))
            places += [int(number) - 1 for number in counted]
        if len(places) > len(names):
            break
    if len(set(places)) < len(places):
        raise InputError(f"{where}: `columns` names a column twice")
    return places


def _arrange(columns: list[Column], indices_by_role: dict[str, list[Array]], where: str) -> Content:
    """Arrange the channel's columns as (samples, users, antennas), where the table says how.

    The layout comes from index columns, given as ranks, or else from names such as ue1_ant2.
    Without either, the result stays (rows, columns).
    """
    values = np.stack([column.values for column in columns], axis=1)
    rows, width = values.shape
    # An index that never repeats only numbers the rows.
    repeating = {}
    for role, indices in indices_by_role.items():
        repeating[role] = [ranks for ranks in indices if ranks.max() + 1 < rows]
    if repeating["antenna"] and width > 1:
        raise InputError(
            f"{where} has a row for each antenna, but {width} values in a row; {_CHOOSE}"
        )
    if repeating["user"] or repeating["antenna"]:
        user = _joint_ranks(repeating["user"], rows)
        antenna = _joint_ranks(repeating["antenna"], rows)
        if repeating["sample"]:
            sample = _joint_ranks(repeating["sample"], rows)
        else:
            sample = _occurrence(_joint_ranks([user, antenna], rows))
        grid = _on_grid(values, [sample, user, antenna], where)
        return Content(grid.reshape(*grid.shape[:2], -1))
    spelled = [" ".join(name_words(column.name)) for column in columns]
    indices = []
    for pattern in _AXIS_NUMBERS.values():
        matches = [pattern.search(name) for name in spelled]
        labels = [match[1].zfill(9) for match in matches if match]  # padded to sort as numbers
        if len(labels) < width:
            return Content(values, [column.name for column in columns])
        indices.append(np.unique(labels, return_inverse=True)[1])
    return Content(np.moveaxis(_on_grid(values.T, indices, where), -1, 0))


def _joint_ranks(keys: list[Array], rows: int) -> Array:
    """Number the rows from 0 by their values in several index columns, the first slowest."""
    ranks = np.zeros(rows, int)
    for key in keys:
        ranks = np.unique(ranks * rows + key, return_inverse=True)[1]
    return ranks


def _occurrence(key: Array) -> Array:
    """Count, for each row, the earlier rows that have the same key."""
    order = np.argsort(key, kind="stable")
    before = np.empty_like(key)
    before[order] = np.arange(len(key)) - np.searchsorted(key[order], key[order])
    return before


def _on_grid(values: Array, indices: list[Array], where: str) -> Array:
    """Arrange a table's rows into an array by their `indices`, and refuse gaps or repeats."""
    shape = [int(index.max()) + 1 for index in indices]
    flat = np.ravel_multi_index(indices, shape)
    if np.prod(shape) != len(values) or len(np.unique(flat)) < len(values):
        raise InputError(
            f"{where} numbers its users or antennas, but does not hold each of them exactly once "
            "per sample; fill the gaps and remove what is repeated"
        )
    return values[np.argsort(flat)].reshape(*shape, -1)
