"""Recorded channels from the arrays in users' files."""

import itertools
import re
import string
from collections.abc import Sequence
from typing import Any

import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError, warn
from misolink.io.readers.columns import Columns
from misolink.io.readers.files import File, Piece, read_pieces
from misolink.io.readers.pairs import is_real, name_words, unpacked
from misolink.io.readers.slices import example
from misolink.parsing import choice, words

AXES = ("frame", "slot", "sample", "user", "antenna")
USUAL = ("sample", "user", "antenna")
PART = "part"  # a file's axis of length 2, for the real and the imaginary part
FEWEST_ROWS = 8  # with fewer rows, a column may look like an index by chance

Axes = tuple[str, ...]


def axis_order(given: Any, name: str = "axes") -> Axes:
    """Parse the names of a recording's axes, and refuse them unless they are complete."""
    axes = _axis_names(given, AXES)
    if not _is_complete(axes):
        raise InputError(
            f"{name} must name sample, user and antenna, or frame, slot, user and antenna, "
            f"in the array's order; not {given!r}"
        )
    return axes


def read_recording(
    files: File | Sequence[File],
    axes: str | Sequence[str] | None,
    users: int | None,
    complex_parts: str | None,
    columns: Columns,
) -> tuple[Array, Axes]:
    """Read recorded channels from files, and return the samples and the names of their axes.

    Several arrays are stacked along the one axis that `axes` leaves out. If it leaves out none,
    each array is one user.
    """
    named = _axis_names(axes or USUAL, (*AXES, PART))
    array_axes = tuple(axis for axis in named if axis != PART)
    lacking = [axis for axis in ("user", "sample", "frame") if _is_complete((axis, *array_axes))]
    if not lacking:
        axis_order(array_axes)
    pieces = read_pieces(files, complex_parts, columns)
    if pieces[0].arranged and len(pieces) == 1:
        return pieces[0].values, USUAL
    if len(pieces) == 1 and users and not axes:
        pieces = [_sort_lettered_columns(pieces[0], users)]
    if len(pieces) > 1 and not lacking:
        lacking = ["user"]
        named = tuple(axis for axis in named if axis != "user")
        array_axes = tuple(axis for axis in array_axes if axis != "user")
    arrays = [_fit_to_axes(piece, named, users, complex_parts, columns is None) for piece in pieces]
    if not lacking:
        return arrays[0], array_axes
    for piece, array in zip(pieces, arrays, strict=True):
        if array.shape != arrays[0].shape:
            raise InputError(
                f"each {lacking[0]} needs an array of the same shape, but {pieces[0].name} has "
                f"{arrays[0].shape} and {piece.name} has {array.shape}; take slices of one size"
            )
    return np.stack(arrays), (lacking[0], *array_axes)


def _axis_names(given: Any, known: Axes) -> Axes:
    """Parse names of axes, in the singular or the plural, from a list or from text."""
    return tuple(choice(str(n).casefold().removesuffix("s"), "axis", known) for n in words(given))


def _is_complete(axes: Axes) -> bool:
    """Tell whether the axes are sample, user and antenna, or frame, slot, user and antenna."""
    return tuple(sorted(axes, key=AXES.index)) in (USUAL, ("frame", "slot", "user", "antenna"))


def _sort_lettered_columns(piece: Piece, users: int) -> Piece:
    """Sort columns with names such as a1, b1, a2, b2 by user (the letter) and then by antenna.

    A piece with any other names is returned as it is.
    """
    spelled = [name_words(name) for name in piece.column_names]
    if not spelled:
        return piece
    shared = set(spelled[0]).intersection(*spelled)
    links = []  # (user, antenna) of each column
    for column_words in spelled:
        distinctive = " ".join(word for word in column_words if word not in shared)
        match = re.fullmatch(r"h?([a-z]) (\d+)", distinctive)
        if not match:
            return piece
        links.append((match[1], int(match[2])))
    letters = string.ascii_lowercase[:users]
    antennas = sorted({antenna for _, antenna in links})
    if sorted(links) != list(itertools.product(letters, antennas)):
        return piece
    order = sorted(range(len(links)), key=links.__getitem__)
    return Piece(piece.name, piece.values[:, order])


def _fit_to_axes(
    piece: Piece, axes: Axes, users: int | None, complex_parts: str | None, all_columns: bool
) -> Array:
    """Convert an array from a file to complex channels with exactly the named axes.

    An axis `PART`, of real and imaginary parts, is merged away.

    `all_columns` says that the user has not chosen the columns, so one of them may be an index.
    """
    values = _without_spare_axes(piece, axes)
    if PART in axes:
        values, axes = _from_part_axis(values, axes, piece.name)
    elif complex_parts in ("interleaved", "halves") and values.ndim == len(axes) + 1:
        values, axes = _from_part_axis(values, (*axes, PART), piece.name)
    if values.ndim == 2 and "sample" in (axes[0], axes[-1]):
        across = int(axes[0] == "sample")
        if all_columns and complex_parts != "none":
            _check_for_index(values if across else values.T, piece.name)
        values = unpacked(values, complex_parts, across, piece.name)
    elif values.ndim == len(axes):
        values = unpacked(values, complex_parts, axes.index("antenna"), piece.name)
    if values.ndim == 2 and len(axes) == 3 and "user" in axes:
        return _unfold_users(values, axes, users, piece.name)
    if values.ndim != len(axes):
        raise InputError(_mismatch_message(piece, axes))
    return values


def _without_spare_axes(piece: Piece, axes: Axes) -> Array:
    """Drop an array's axes of length 1 until it has only as many axes as `axes` names."""
    shape = piece.values.shape
    long = [size for size in shape if size > 1]
    if piece.by_columns and len(shape) == 3 and axes[3:] == ("antenna",):
        return piece.values[..., None]  # MATLAB drops a last axis of length 1
    if len(shape) <= len(axes):
        return piece.values
    if len(long) >= len(axes):
        return piece.values.reshape(long)
    # Some named axes must have length 1. Try the users first, and the antennas last.
    candidates = [axis for axis in ("user", "slot", "sample", "frame") if axis in axes]
    count = len(axes) - len(long)
    choices: list[Axes] = list(itertools.combinations(candidates, count))
    choices += [(*others, "antenna") for others in itertools.combinations(candidates, count - 1)]
    for short in choices:
        wanted = list(long)
        for position, axis in enumerate(axes):
            if axis in short:
                wanted.insert(position, 1)
        remaining = iter(shape)
        if all(size in remaining for size in wanted):  # `wanted` is a subsequence of `shape`
            return piece.values.reshape(wanted)
    return piece.values


def _from_part_axis(values: Array, axes: Axes, name: str) -> tuple[Array, Axes]:
    """Join real and imaginary parts along the axis `PART`, and return the values and new axes."""
    place = axes.index(PART)
    fits = values.ndim == len(axes) and values.shape[place] == 2 and axes.count(PART) == 1
    if not fits or not is_real(values):
        raise InputError(
            f"{name} has shape {values.shape}, but the axes {', '.join(axes)} need real values "
            f"on {len(axes)} axes, of which `{PART}` has length 2"
        )
    joined = unpacked(values, "halves", place, name).squeeze(place)
    return joined, axes[:place] + axes[place + 1 :]


def _check_for_index(table: Array, name: str) -> None:
    """Refuse a column that rises in equal steps, and warn of one that is unlike the others.

    Such a column of a table without a header is probably an index or a time, and not an antenna.
    """
    if len(table) < FEWEST_ROWS or table.shape[1] < 2 or not np.isfinite(table).all():
        return
    real = ~table.imag.any(axis=0)
    advice = 'Name the columns that hold the channel, as in columns = "2:end", or take a slice'
    with np.errstate(all="ignore"):
        steps = np.diff(table.real[:1000], axis=0)
        rising = real & (steps >= 0).all(axis=0) & (steps > 0).any(axis=0)
        counting = rising & (abs(steps - steps[0]) <= 0.05 * steps[0]).all(axis=0)
    if counting.any() and not rising.all():
        raise InputError(
            f"in {name}, value {counting.argmax() + 1} of each sample rises in equal steps, like "
            f"an index or a time, and would be read as an antenna. {advice}"
        )
    odd = rising if real.all() else real & table.any(axis=0)
    if odd.any() and not odd.all():
        warn(
            f"in {name}, value {odd.argmax() + 1} of each sample is unlike the others, as an index "
            f"or a time would be, and is read as an antenna. {advice}"
        )


def _unfold_users(table: Array, axes: Axes, users: int | None, name: str) -> Array:
    """Reshape a table whose users stand side by side, giving the users an axis of their own.

    Of "user" and "antenna", the one that comes later in `axes` varies faster within a sample.
    """
    if users is None or axes[1] == "sample":
        raise InputError(
            f"{name} is a table of shape {table.shape}: give `users`, "
            "and axes with `sample` first (one row each) or last (one column each)"
        )
    width = table.shape[axes[0] == "sample"]
    if width % users:
        raise InputError(
            f"{name} has {width} values per sample, which {users} users cannot share; if some are "
            "no part of the channel, name the others with `columns`"
        )
    sizes = {"sample": -1, "user": users, "antenna": width // users}
    return table.reshape([sizes[axis] for axis in axes])


def _mismatch_message(piece: Piece, axes: Axes) -> str:
    """Return the error message for an array whose shape does not match the named axes."""
    shape = piece.values.shape
    advice = "Give its `axes`"
    if len(shape) > len(axes):
        advice += f", or take a slice, such as {example(piece.stem, shape, len(axes))}"
        if 2 in shape and is_real(piece.values):
            advice += f". An axis for the real and imaginary parts is named `{PART}`"
    return (
        f"{piece.name} has shape {shape}, which does not match the axes {', '.join(axes)}. {advice}"
    )
