"""The shape of a frame, and the design that fills it."""

from collections.abc import Iterable
from functools import cached_property, lru_cache
from string import ascii_uppercase
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array, ArrayProxy, read_only


def user_name(user: int) -> str:
    """A, B, ..., Z, AA, AB and so on."""
    rest, letter = divmod(user, len(ascii_uppercase))
    return (user_name(rest - 1) if rest else "") + ascii_uppercase[letter]


def as_tuple(values: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(values)


class Layer(NamedTuple):
    """Neighbouring common streams that the same users decode, and whose rate has one owner."""

    streams: range
    users: tuple[int, ...]
    owner: int | None = None  # None if its users share the rate


@attrs.frozen(slots=False, cache_hash=True)
class Layout:
    """What one frame of a scheme holds.

    Attributes:
        slots: channel uses per frame.
        streams: the number of streams of each user. They are named A1, A2, ..., B1, ...
        beams_per_user: the columns that the precoder gives each user.
        common_streams: streams that every user decodes first. They are named common1, ... and
            follow the private ones.
        power_names: what each allocated power is for: a stream, by its name, or a gain that
            `Frame.gain` reads. By default there is one power per stream.
        history: fed-back channels from before the frame that the scheme may read.
        frame_type: a tag by which special allocators and receivers know their scheme.

    >>> Layout(slots=1, streams=(2, 0), common_streams=1).stream_names
    ('A1', 'A2', 'common1')
    """

    slots: int
    streams: tuple[int, ...] = attrs.field(converter=as_tuple)
    beams_per_user: int = 0
    common_streams: int = attrs.field(default=0, kw_only=True)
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
        owners = [*counts, ("common", self.common_streams)]
        return tuple(f"{owner}{index + 1}" for owner, count in owners for index in range(count))

    @property
    def common(self) -> range:
        """The indices of the common streams among all streams."""
        return range(sum(self.streams), len(self.stream_names))

    @cached_property
    def layers(self) -> tuple[Layer, ...]:
        """The layers of common streams, in the order in which they are decoded."""
        return (Layer(self.common, tuple(range(self.users))),) if self.common_streams else ()

    @cached_property
    def decodings(self) -> tuple[tuple[int, int], ...]:
        """Each (stream, user who decodes it): the private streams, and then the common ones."""
        private = [(stream, user) for user in range(self.users) for stream in self.streams_of(user)]
        common = [(s, user) for layer in self.layers for s in layer.streams for user in layer.users]
        return (*private, *common)

    def streams_of(self, user: int) -> range:
        """The indices of a user's private streams among all streams."""
        return range(sum(self.streams[:user]), sum(self.streams[: user + 1]))


@lru_cache(maxsize=256)
def stream_powers(layout: Layout) -> Array:
    """Which of `power_names` are a stream's, and not a gain."""
    return read_only(np.isin(layout.power_names, layout.stream_names))


def private_powers(layout: Layout) -> Array:
    """Which of `power_names` are a private stream's."""
    return np.isin(layout.power_names, layout.stream_names[: layout.common.start])


def _complex(values: ArrayLike) -> Any:
    return values if isinstance(values, ArrayProxy) else np.array(values, dtype=complex)


def _real(values: ArrayLike) -> Any:
    if isinstance(values, ArrayProxy):
        return values
    return np.array(np.real_if_close(values), dtype=float)


@attrs.frozen(eq=False)
class Design:
    """What the transmitter fixes from the statistics, once per geometry and SNR.

    Attributes:
        beams: unit-norm columns, shape (users, antennas, beams_per_user).
        powers: linear, relative to the noise, in the order of `Layout.power_names`.
        choice: a word on what was chosen, shown in results and stored in the file.
        common_beams: unit-norm columns, shape (antennas, common_streams). None leaves them to
            `Context.common_beams`.
        shares: each user's part of the common rate, summing to 1. None shares it equally.

    >>> Design(beams=np.eye(2)[..., None], powers=[60, 40]).beams.shape
    (2, 2, 1)
    """

    beams: Array = attrs.field(converter=_complex)
    powers: Array = attrs.field(converter=_real)
    choice: str = ""
    common_beams: Array | None = attrs.field(
        default=None, kw_only=True, converter=attrs.converters.optional(_complex)
    )
    shares: Array | None = attrs.field(
        default=None, kw_only=True, converter=attrs.converters.optional(_real)
    )
