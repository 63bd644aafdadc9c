"""The shape of a frame, and the design that fills it."""

from collections.abc import Iterable
from functools import cached_property
from string import ascii_uppercase
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array


def user_name(user: int) -> str:
    """A, B, ..., Z, AA, AB and so on."""
    rest, letter = divmod(user, len(ascii_uppercase))
    return (user_name(rest - 1) if rest else "") + ascii_uppercase[letter]


def as_tuple(values: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(values)


@attrs.frozen(slots=False)
class Layout:
    """What one frame of a scheme holds.

    Attributes:
        slots: channel uses per frame.
        streams: the number of streams of each user. They are named A1, A2, ..., B1, ...
        beams_per_user: the columns that the precoder gives each user.
        power_names: what each allocated power is for: a stream, by its name, or a gain that
            `Frame.gain` reads. By default there is one power per stream.
        history: fed-back channels from before the frame that the scheme may read.
        frame_type: a tag by which special allocators and receivers know their scheme.
    """

    slots: int
    streams: tuple[int, ...] = attrs.field(converter=as_tuple)
    beams_per_user: int = 0
    power_names: tuple[str, ...] = attrs.field(
        default=attrs.Factory(lambda self: self.stream_names, takes_self=True), converter=as_tuple
    )
    history: int = 0
    frame_type: str = ""

    @property
    def users(self) -> int:
        return len(self.streams)

    @cached_property
    def user_names(self) -> tuple[str, ...]:
        return tuple(user_name(user) for user in range(self.users))

    @cached_property
    def stream_names(self) -> tuple[str, ...]:
        counts = zip(self.user_names, self.streams, strict=True)
        return tuple(f"{user}{index + 1}" for user, count in counts for index in range(count))

    def streams_of(self, user: int) -> range:
        """The indices of a user's streams among all streams."""
        return range(sum(self.streams[:user]), sum(self.streams[: user + 1]))


def _complex(values: ArrayLike) -> Array:
    return np.array(values, dtype=complex)


def _real(values: ArrayLike) -> Array:
    return np.array(np.real_if_close(values), dtype=float)


@attrs.frozen(eq=False)
class Design:
    """What the transmitter fixes from the statistics, once per geometry and SNR.

    Attributes:
        beams: unit-norm columns, shape (users, antennas, beams_per_user).
        powers: linear, relative to the noise, in the order of `Layout.power_names`.
        choice: a word on what was chosen, shown in results and stored in the file.
    """

    beams: Array = attrs.field(converter=_complex)
    powers: Array = attrs.field(converter=_real)
    choice: str = ""
