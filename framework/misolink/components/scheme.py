"""The abstract scheme."""

import copy
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence, Sized
from typing import Any, NamedTuple

import attrs
import numpy as np

from misolink.components.allocator import FixedPower, PowerAllocator, UnitPower
from misolink.components.checks import checked_beams, checked_common, checked_powers
from misolink.components.component import Component, Spec
from misolink.components.context import Context
from misolink.components.fitted import check_fit
from misolink.components.layout_checks import (
    MAX_HISTORY,
    MAX_SLOTS,
    MAX_STREAMS,
    check_layout,
    check_total_streams,
)
from misolink.components.precoder import Precoder
from misolink.components.receiver import Receiver
from misolink.components.registry import resolve, short_name
from misolink.errors import InputError
from misolink.options import Option, option
from misolink.parsing import whole, words
from misolink.signals.frame import Frame
from misolink.signals.layout import Design, Layout
from misolink.signals.users import CommonStreams, commons_of

# Options that exclude each other: giving one of them drops the default of the other.
RIVALS = {"powers": "allocator", "allocator": "powers"}


class _FrameShape:
    """The class attributes that declare a scheme's frame, kept out of its constructor."""

    slots: int = 1
    streams: int | tuple[int, ...] = 1
    common_streams: CommonStreams = 0
    noise_streams: int = 0
    order_by_gain: bool = False
    slot_times: Sequence[int] | None = None
    beams_per_user: int | None = None
    power_names: tuple[str, ...] | None = None
    history: int = 0
    delay: int | None = None
    frame_type: str = ""


class Scheme(_FrameShape, Component, ABC, kind="scheme"):
    """The base class of transmission schemes, which say what is sent in each slot of a frame.

    A subclass sets `slots` and `streams` and writes `transmit`. A scheme has three parts: a
    precoder, an allocator and a receiver. Each is given as an instance, as a short name such as
    "ge", or as a mapping such as {"type": "ergodic", "weights": [2, 1]}.

    Attributes:
        slots: channel uses per frame.
        streams: the private streams of each user, such as (2, 2) or (1, 0); one number serves any
            number of users.
        common_streams: how many streams every user decodes first; or, in decoding order, the
            users who decode each common stream, as in ("ABCD", "AB", Common("CD", owner="D")).
        noise_streams: how many CN(0, 1) signals `frame.noise` holds. They carry no message.
        order_by_gain: if True, A in `common_streams` stands for the strongest user of a geometry,
            B for the next, and so on.
        slot_times: the channel use of each slot; by default 0, delay, 2 delay and so on.
        precoder: None if the scheme needs no beams.
        allocator: None stands for "equal".
        receiver: by default "mmse-sic".
        powers: fixed linear powers, in place of an allocator.
        label: the name in results; by default the name of the class.
        delay: 0 declares current CSIT; None takes the link's feedback delay.
        beams_per_user: by default the largest number of private streams that any user has.
        power_names, history, frame_type: see `Layout`.

    >>> import misolink as ml
    >>> class Split(ml.Scheme):
    ...     streams, common_streams, precoder = 1, 1, "slnr"
    ...
    ...     def transmit(self, frame):
    ...         private = sum(W @ s for W, s in zip(frame.beams, frame.symbols))
    ...         yield private + frame.common_beams @ frame.common
    >>> Split().layout(users=2, antennas=4).power_names
    ('A1', 'B1', 'common1')
    """

    __least_antennas__ = 1

    precoder: Spec[Precoder] | None = option(default=None)
    receiver: Spec[Receiver] | None = option(default=None, kw_only=True)
    label: str | None = option(default=None, kw_only=True)
    powers: Sequence[float] | None = option(default=None, kw_only=True)
    allocator: Spec[PowerAllocator] | None = option(default=None, kw_only=True)

    def __init_subclass__(cls, **keywords: Any) -> None:
        # A subclass that sets `powers` drops the `allocator` that it inherits, and vice versa.
        for name, rival in RIVALS.items():
            value = vars(cls).get(name)
            is_set = value is not None and not isinstance(value, Option)
            if is_set and rival not in vars(cls) and getattr(cls, rival) is not None:
                setattr(cls, rival, None)
        super().__init_subclass__(**keywords)

    def __default__(self, name: str) -> Any:
        """Return an option's default, which is None if an option that excludes it was given."""
        if name in RIVALS:
            rival = RIVALS[name]
            value = vars(self).get(rival)
            if value is not None and value is not getattr(type(self), rival):
                return None
        return super().__default__(name)

    def __precoder_for__(self, users: int) -> Spec[Precoder] | None:
        """Return the precoder to use with this number of users, which a default may depend on."""
        return self.precoder

    def __post_init__(self) -> None:
        """Refuse parts that do not fit the frame, as far as that is known without a channel."""
        parts_of(self)
        users = usual_users(self)
        antennas = max(2, users)
        has_own_layout = type(self).layout is not Scheme.layout
        try:
            layout = self.layout(users, antennas)
        except InputError:
            if has_own_layout:
                return  # the frame needs another channel, so the check waits for the run
            raise
        _check_parts(self, layout)
        if not has_own_layout and isinstance(self.streams, Iterable):
            fitted_layout(self, users, antennas)

    @abstractmethod
    def transmit(self, frame: Frame) -> Iterator[Any]:
        """Yield x, a vector of `antennas` signals, for each slot in turn.

        Feedback on a slot is in `frame` from the next `yield` on.
        """

    def layout(self, users: int, antennas: int) -> Layout:
        """Return the shape of the scheme's frame for these numbers of users and antennas.

        Override this method to make the frame depend on them, or to refuse them with `InputError`.
        """
        name = type(self).__name__
        counts = self.streams if isinstance(self.streams, Iterable) else [self.streams] * users
        streams = [whole(count, f"{name}.streams", 0, MAX_STREAMS) for count in counts]
        commons = commons_of(self.common_streams)
        common_count = self.common_streams if commons is None else len(commons)
        common = whole(common_count, f"{name}.common_streams", 0, MAX_STREAMS)
        times = self.slot_times
        if times is not None:
            times = [whole(time, f"{name}.slot_times", 0, 1e12) for time in words(times)]
        noise = whole(self.noise_streams, f"{name}.noise_streams", 0, MAX_STREAMS)
        check_total_streams(name, sum(streams) + common + noise)
        beams_per_user = self.beams_per_user
        if beams_per_user is None:
            beams_per_user = 0 if self.precoder is None else max(streams, default=0)
        layout = Layout(
            slots=whole(self.slots, f"{name}.slots", 1, MAX_SLOTS),
            streams=streams,
            beams_per_user=beams_per_user,
            history=whole(self.history, f"{name}.history", 0, MAX_HISTORY),
            common_streams=common,
            noise_streams=noise,
            frame_type=self.frame_type,
            commons=commons or (),
            order_by_gain=self.order_by_gain,
            slot_times=times,
        )
        return attrs.evolve(layout, power_names=self.power_names or layout.stream_names)

    def design(self, context: Context) -> Design:
        """Choose beams and powers from the statistics: the precoder first, then the allocator."""
        precoder, allocator, _ = parts_of(self, context.users)
        beams = np.zeros((context.users, context.antennas, 0), complex)
        if precoder is not None and context.layout.beams_per_user:
            source = _method_name(precoder, "beams")
            beams = checked_beams(precoder.beams(context), context, source)
        if precoder is not None and context.layout.common_streams:
            source = _method_name(precoder, "common_beams")
            context.common_beams = checked_common(precoder.common_beams(context), context, source)
        context.keeps_powers = isinstance(allocator, UnitPower)
        powers = allocator.powers(context, beams)
        powers = checked_powers(powers, context.layout, _method_name(allocator, "powers"))
        return Design(beams, powers, shares=context.shares)


# This is not the option's default, so that receiver=None can mean a subclass's own receiver.
Scheme.receiver = "mmse-sic"


class Wrapper(Scheme):
    """A scheme that uses the frame and parts of an inner scheme, but has its own `design`."""

    precoder: None = option(default=None, init=False)
    receiver: None = option(default=None, init=False)
    powers: None = option(default=None, init=False)
    allocator: None = option(default=None, init=False)
    scheme: Spec[Scheme] = option(lambda given, _: resolve("scheme", Scheme, given))

    remark = ""  # a word that the automatic label adds to that of the inner scheme

    slots = property(lambda self: self.inner.slots)
    streams = property(lambda self: self.inner.streams)
    common_streams = property(lambda self: self.inner.common_streams)
    noise_streams = property(lambda self: self.inner.noise_streams)
    history = property(lambda self: self.inner.history)
    delay = property(lambda self: self.inner.delay)
    transmit = property(lambda self: self.inner.transmit)

    @property
    def inner(self) -> Scheme:
        assert isinstance(self.scheme, Scheme)
        return self.scheme

    def layout(self, users: int, antennas: int) -> Layout:
        for name in (*Parts._fields, "powers"):
            if getattr(self, name) is not None:
                raise InputError(f"{type(self).__name__} has no {name}; give it to its scheme")
        return self.inner.layout(users, antennas)


class Parts(NamedTuple):
    """A scheme's precoder, allocator and receiver, as instances."""

    precoder: Precoder | None
    allocator: PowerAllocator
    receiver: Receiver


def parts_of(scheme: Scheme, users: int = 2) -> Parts:
    """Return a scheme's precoder, allocator and receiver as instances, however they were given."""
    scheme = innermost(scheme)
    precoder = scheme.__precoder_for__(users)
    if scheme.powers is not None and scheme.allocator is not None:
        raise InputError(f"{type(scheme).__name__} takes either an allocator or powers, not both")
    allocator = "equal" if scheme.allocator is None else scheme.allocator
    if scheme.powers is not None:
        allocator = FixedPower(scheme.powers)
    return Parts(
        None if precoder is None else resolve("precoder", Precoder, precoder),
        resolve("allocator", PowerAllocator, allocator),
        resolve("receiver", Receiver, scheme.receiver),
    )


def bound(scheme: Scheme, parts: Parts | None = None) -> Scheme:
    """Return a copy of the scheme whose precoder, allocator and receiver are instances.

    Args:
        parts: the instances to use; by default those of `parts_of`.
    """
    duplicate = copy.copy(scheme)
    if isinstance(duplicate, Wrapper):
        duplicate.scheme = bound(duplicate.inner, parts)
        return duplicate
    parts = parts or parts_of(scheme)
    for name, part in parts._asdict().items():
        object.__setattr__(duplicate, name, part)  # a subclass may be frozen
    object.__setattr__(duplicate, "powers", None)  # the allocator now holds any fixed powers
    return duplicate


def innermost(scheme: Scheme) -> Scheme:
    """Return the scheme inside any wrappers, such as `Optimized`."""
    while isinstance(scheme, Wrapper):
        scheme = scheme.inner
    return scheme


def name_of(scheme: Scheme) -> str:
    """Return the name of a scheme's class, looking through any wrappers such as `Optimized`."""
    return type(innermost(scheme)).__name__


def usual_users(scheme: Scheme) -> int:
    """Return the number of users to assume for a scheme before its channel is known.

    That is the length of `streams` if it is a sequence. Otherwise it is enough users for all that
    `common_streams` names, and at least 2.
    """
    users = 2
    for common in commons_of(scheme.common_streams) or ():
        for user in common.users:
            users = max(users, user + 1)
    return len(scheme.streams) if isinstance(scheme.streams, Sized) else users


def fitted_layout(scheme: Scheme, users: int, antennas: int) -> Layout:
    """Return a scheme's layout for this channel size, after checking the layout and the parts."""
    name = name_of(scheme)
    layout = scheme.layout(users, antennas)
    if layout.users != users:
        raise InputError(f"{name} serves {layout.users} users, but the channel has {users}")
    _check_antennas(scheme, layout, antennas)
    if scheme.noise_streams and not layout.noise_streams:
        raise InputError(f"{name} declares noise_streams, but its layout method leaves them out")
    check_layout(name, layout)
    _check_parts(scheme, layout)
    parts_of(scheme).allocator.__check_frame__(layout, name)
    return layout


def _check_antennas(scheme: Scheme, layout: Layout, antennas: int) -> None:
    """Refuse a channel with fewer antennas than the scheme or its precoder needs."""
    name = name_of(scheme)
    needs = {name: innermost(scheme).__least_antennas__}
    precoder = parts_of(scheme, layout.users).precoder
    if precoder is not None:
        needs[f"the precoder '{short_name(precoder)}' of {name}"] = precoder.__least_antennas__
    for part, least in needs.items():
        if antennas < least:
            raise InputError(
                f"{part} needs {least} antennas or more, but the channel has {antennas}"
            )


def check_label(label: object) -> None:
    """Refuse a label that is neither None nor one line of printable text."""
    if label is None:
        return
    if not isinstance(label, str) or not label.strip() or any(map(_is_unprintable, label)):
        raise InputError(f"a label must be one line of text, not {label!r}")


def _is_unprintable(letter: str) -> bool:
    """Tell whether a character is a control character or a lone surrogate."""
    return unicodedata.category(letter) in ("Cc", "Cs")


def _check_parts(scheme: Scheme, layout: Layout) -> None:
    """Check the scheme's label, and let each of its parts refuse the layout."""
    check_label(scheme.label)
    name = name_of(scheme)
    precoder, allocator, receiver = parts_of(scheme, layout.users)
    # Without private beams, the precoder only supplies common beams, which fit any frame.
    if precoder is not None and (any(layout.streams) or layout.beams_per_user):
        check_fit(precoder, layout, name)
    check_fit(allocator, layout, name)
    check_fit(receiver, layout, name)


def _method_name(part: object, method: str) -> str:
    return f"{type(part).__name__}.{method}"
