"""A frame's `Layout` of slots and streams, and the `Design` of its beams and powers."""

from collections.abc import Iterable
from functools import cached_property, lru_cache
from itertools import accumulate, groupby
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array, ArrayProxy, read_only, total_gains
from misolink.errors import InputError
from misolink.signals.users import Common, Layer, commons_of, user_name


def as_tuple(values: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(values)


@attrs.frozen(slots=False, cache_hash=True)
class Layout:
    """The structure of one frame of a scheme: its slots, its streams and who decodes them.

    Attributes:
        slots: channel uses per frame.
        streams: the number of streams of each user. They are named A1, A2, ..., B1, ...
        beams_per_user: the number of beams that the precoder gives each user.
        common_streams: the number of streams that are decoded before the private ones. They are
            named common1, ... and listed after the private streams. As in `Scheme`, the argument
            may also list each stream's users.
        noise_streams: the number of CN(0, 1) signals that carry no message, and that nobody
            decodes. They are named noise1, ... and follow all of `stream_names`.
        commons: the users and the owner of each common stream. It is empty if all users decode
            all common streams and share their rate. `layers` describes both cases alike.
        order_by_gain: whether `commons` counts the users from the strongest mean gain down.
        slot_times: the channel use of each slot; None puts them one feedback delay apart.
        power_names: what each allocated power is for: a stream, by its name, or a gain that
            `Frame.gain` reads. By default there is one power per stream. Noise streams that it
            does not list are added at its end.
        history: the number of slots before the frame whose channel reports the scheme may read.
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
    commons: tuple[Common, ...] = attrs.field(default=(), kw_only=True)
    order_by_gain: bool = attrs.field(default=False, kw_only=True)
    noise_streams: int = attrs.field(default=0, kw_only=True)
    slot_times: tuple[int, ...] | None = attrs.field(
        default=None, kw_only=True, converter=attrs.converters.optional(as_tuple)
    )

    def __attrs_post_init__(self) -> None:
        """Check the common streams, store them in a standard form, and name any noise powers."""
        commons = commons_of(self.common_streams)
        if commons is None:
            count = self.common_streams
            commons = commons_of(self.commons) or ()
        else:
            count = len(commons)
        if commons and len(commons) != count:
            raise InputError(f"commons lists {len(commons)} streams, but there are {count}")
        for common in commons:
            self._check_users(common)
        if all(len(common.users) == self.users and common.owner is None for common in commons):
            commons = ()
        # The class is frozen, so its fields can only be set through its dictionary.
        vars(self).update(common_streams=count, commons=commons)
        if self.noise_streams:
            unlisted = [name for name in self.noise_names if name not in self.power_names]
            vars(self).update(power_names=(*self.power_names, *unlisted))

    def _check_users(self, common: Common) -> None:
        """Refuse a common stream that names a user who does not exist."""
        for user in common.users:
            if user >= self.users:
                raise InputError(
                    f"a common stream names user {user_name(user)}, but there are only "
                    f"{self.users} users, {user_name(0)} to {user_name(self.users - 1)}"
                )

    @property
    def users(self) -> int:
        return len(self.streams)

    @cached_property
    def user_names(self) -> tuple[str, ...]:
        return tuple(user_name(user) for user in range(self.users))

    @cached_property
    def stream_names(self) -> tuple[str, ...]:
        """The names of the streams that carry messages: A1, A2, ..., B1, ..., common1, ..."""
        names = []
        for user, count in zip(self.user_names, self.streams, strict=True):
            names += [f"{user}{index + 1}" for index in range(count)]
        # The default of `power_names` reads this before `common_streams` has become a number.
        listed = commons_of(self.common_streams)
        common_count = self.common_streams if listed is None else len(listed)
        names += [f"common{index + 1}" for index in range(common_count)]
        return tuple(names)

    @cached_property
    def noise_names(self) -> tuple[str, ...]:
        return tuple(f"noise{index + 1}" for index in range(self.noise_streams))

    @cached_property
    def all_names(self) -> tuple[str, ...]:
        """The names of the streams that carry messages, followed by those of the noise streams."""
        return self.stream_names + self.noise_names

    @property
    def noise(self) -> range:
        """The indices of the noise streams among all streams."""
        return range(len(self.stream_names), len(self.all_names))

    @property
    def common(self) -> range:
        """The indices of the common streams among all streams."""
        return range(sum(self.streams), len(self.stream_names))

    @cached_property
    def layers(self) -> tuple[Layer, ...]:
        """The layers of common streams, in the order in which they are decoded.

        Common streams that all users decode and share form a single layer.
        """
        commons = self.commons or [Common(range(self.users))] * self.common_streams
        layers = []
        start = self.common.start
        for _, group in groupby(commons, lambda common: (set(common.users), common.owner)):
            members = list(group)
            stop = start + len(members)
            layers.append(Layer(range(start, stop), members[0].users, members[0].owner))
            start = stop
        return tuple(layers)

    @cached_property
    def decodings(self) -> tuple[tuple[int, int], ...]:
        """All pairs of a stream and a user who decodes it, with the private streams first."""
        pairs = []
        for user in range(self.users):
            pairs += [(stream, user) for stream in self.streams_of(user)]
        for layer in self.layers:
            for stream in layer.streams:
                pairs += [(stream, user) for user in layer.users]
        return tuple(pairs)

    def streams_of(self, user: int) -> range:
        """Return the indices of a user's private streams among all streams."""
        return range(self._first_streams[user], self._first_streams[user + 1])

    @cached_property
    def _first_streams(self) -> list[int]:
        """The index of each user's first stream, followed by the number of all private streams."""
        return [0, *accumulate(self.streams)]


def gain_order(covariances: Array) -> tuple[int, ...]:
    """List the users from the strongest mean gain down. A tie goes to the first user."""
    levels = np.log(total_gains(covariances)).round(9)  # so that rounding errors break no tie
    return tuple(np.argsort(-levels, kind="stable").tolist())


def in_geometry(layout: Layout, covariances: Array, order: tuple[int, ...] | None = None) -> Layout:
    """Turn the ranks by which an `order_by_gain` layout names users into the actual users.

    `order` lists the users by rank, as `Design.order` does. None ranks them by their mean gain.
    """
    if not layout.order_by_gain:
        return layout
    return _assign_ranks(layout, order or gain_order(covariances))


@lru_cache(maxsize=256)
def _assign_ranks(layout: Layout, order: tuple[int, ...]) -> Layout:
    """Return the layout in whose common streams each rank r is replaced by the user order[r]."""
    commons = []
    for common in layout.commons:
        users = [order[rank] for rank in common.users]
        owner = None if common.owner is None else order[common.owner]
        commons.append(Common(users, owner))
    return attrs.evolve(layout, commons=tuple(commons), order_by_gain=False)


def layer_shares(layout: Layout, shares: Array | None) -> Array:
    """Convert `Design.shares` to each user's part of each common rate. Shape (layers, users).

    If `shares` is None, a layer goes to its owner, or else in equal parts to its users.
    """
    if shares is not None and layout.common_streams:
        return shares.reshape(-1, layout.users)
    equal = np.zeros((len(layout.layers), layout.users))
    for row, layer in zip(equal, layout.layers, strict=True):
        row[layer.payees] = 1 / len(layer.payees)
    return equal


@lru_cache(maxsize=256)
def stream_powers(layout: Layout) -> Array:
    """Mark the entries of `power_names` that are a stream's power, and not a relay's gain."""
    return read_only(np.isin(layout.power_names, layout.all_names))


def private_powers(layout: Layout) -> Array:
    """Mark the entries of `power_names` that are the power of a private stream."""
    return np.isin(layout.power_names, layout.stream_names[: layout.common.start])


def _complex(values: ArrayLike) -> Any:
    """Copy values to a complex array, unless they are the optimiser's stand-in for one."""
    if isinstance(values, ArrayProxy):
        return values
    return np.array(values, dtype=complex)


def _real(values: ArrayLike) -> Any:
    """Copy values to a real array, unless they are the optimiser's stand-in for one."""
    if isinstance(values, ArrayProxy):
        return values
    if np.iscomplexobj(values):
        values = np.real_if_close(values)
    return np.array(values, dtype=float)


def _indices(values: ArrayLike) -> tuple[int, ...]:
    return tuple(np.ravel(values).tolist())


@attrs.frozen(eq=False)
class Design:
    """The beams and powers that the transmitter fixes from the statistics, per geometry and SNR.

    Attributes:
        beams: unit-norm columns, shape (users, antennas, beams_per_user).
        powers: linear, relative to the noise, in the order of `Layout.power_names`.
        choice: a word on what was chosen, shown in results and stored in the file.
        common_beams: unit-norm columns, shape (antennas, common_streams). None leaves them to
            `Context.common_beams`.
        shares: each user's part of the common rate, summing to 1; with layers, a row for each.
            None gives a layer to its owner, or else to its users equally.
        order: with `order_by_gain`, the users that A, B, ... in `common_streams` stand for, as
            indices. None ranks them by falling mean gain.
        weights: one weight per user, which the scheme reads as `Frame.weights`. None means all 1.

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
    order: tuple[int, ...] | None = attrs.field(
        default=None, kw_only=True, converter=attrs.converters.optional(_indices)
    )
    weights: Array | None = attrs.field(
        default=None, kw_only=True, converter=attrs.converters.optional(_real)
    )
