"""The abstract scheme."""

import copy
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence, Sized
from itertools import pairwise
from typing import Any, NamedTuple

import attrs
import numpy as np

from misolink.components.allocator import FixedPower, PowerAllocator, UnitPower
from misolink.components.checks import checked_beams, checked_common, checked_powers
from misolink.components.component import Component, Spec
from misolink.components.context import Context
from misolink.components.fitted import check_fit
from misolink.components.precoder import Precoder
from misolink.components.receiver import Receiver
from misolink.components.registry import resolve, short_name
from misolink.errors import ComponentError, InputError
from misolink.options import Option, option
from misolink.parsing import whole, words
from misolink.signals.frame import Frame
from misolink.signals.layout import Design, Layout
from misolink.signals.users import CommonStreams, commons_of

RIVALS = {"powers": "allocator", "allocator": "powers"}  # giving the one drops the other
MAX_SLOTS = MAX_HISTORY = MAX_STREAMS = 1024
MAX_CHANNELS = 512**2  # slots times users


class _FrameShape:
    """The class attributes that declare a frame. They are no arguments of the constructor."""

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
    """Says what is sent in each slot, and holds a precoder, an allocator and a receiver.

    A subclass sets `slots` and `streams` and writes `transmit`. Parts are instances, short names
    such as "ge", or mappings such as {"type": "ergodic", "weights": [2, 1]}.

    Attributes:
        slots: channel uses per frame.
        streams: the private streams of each user, such as (2, 2) or (1, 0); one number serves any
            number of users.
        common_streams: how many streams every user decodes first; or who decodes each, in this
            order, as in ("ABCD", "AB", Common("CD", owner="D")).
        noise_streams: how many CN(0, 1) signals `frame.noise` holds. They carry no message.
        order_by_gain: in `common_streams`, A is the strongest user of a geometry, B the next.
        slot_times: the channel use of each slot; by default 0, delay, 2 delay and so on.
        precoder: None if the scheme needs no beams.
        allocator: None stands for "equal".
        receiver: by default "mmse-sic".
        powers: fixed linear powers, in place of an allocator.
        label: the name in results; by default the class's.
        delay: 0 declares current CSIT; None takes the link's feedback delay.
        beams_per_user: by default as many as the user with the most streams has.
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
        for name, rival in RIVALS.items():
            sets_it = vars(cls).get(name) is not None and not isinstance(vars(cls)[name], Option)
            if sets_it and rival not in vars(cls) and getattr(cls, rival) is not None:
                setattr(cls, rival, None)
        super().__init_subclass__(**keywords)

    def __default__(self, name: str) -> Any:
        if name in RIVALS:
            rival = vars(self).get(RIVALS[name])
            if rival is not None and rival is not getattr(type(self), RIVALS[name]):
                return None
        return super().__default__(name)

    def __precoder_for__(self, users: int) -> Spec[Precoder] | None:
        """Return the precoder for so many users, on which a built-in default may depend."""
        return self.precoder

    def __post_init__(self) -> None:
        """Refuse parts that do not fit."""
        parts_of(self)
        users = usual_users(self)
        try:
            layout = self.layout(users, max(2, users))
        except InputError:
            if type(self).layout is Scheme.layout:
                raise
            return  # its frame needs another channel, so the check waits for the run
        _check_parts(self, layout)
        if type(self).layout is Scheme.layout and isinstance(self.streams, Iterable):
            fitted_layout(self, users, max(2, users))

    @abstractmethod
    def transmit(self, frame: Frame) -> Iterator[Any]:
        """Yield x, a vector of `antennas` signals, for each slot in turn.

        Feedback on a slot is in `frame` from the next `yield` on.
        """

    def layout(self, users: int, antennas: int) -> Layout:
        """The frame on such a channel. Override it to make it depend on that, or to refuse one."""
        name = type(self).__name__
        counts = self.streams if isinstance(self.streams, Iterable) else [self.streams] * users
        streams = [whole(count, f"{name}.streams", 0, MAX_STREAMS) for count in counts]
        commons = commons_of(self.common_streams)
        count = self.common_streams if commons is None else len(commons)
        common = whole(count, f"{name}.common_streams", 0, MAX_STREAMS)
        times = self.slot_times
        if times is not None:
            times = [whole(time, f"{name}.slot_times", 0, 1e12) for time in words(times)]
        noise = whole(self.noise_streams, f"{name}.noise_streams", 0, MAX_STREAMS)
        _check_streams(name, sum(streams) + common + noise)
        beams = max(streams, default=0) * (self.precoder is not None)
        layout = Layout(
            slots=whole(self.slots, f"{name}.slots", 1, MAX_SLOTS),
            streams=streams,
            beams_per_user=beams if self.beams_per_user is None else self.beams_per_user,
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
            beams = checked_beams(precoder.beams(context), context, _method(precoder, "beams"))
        if precoder is not None and context.layout.common_streams:
            source = _method(precoder, "common_beams")
            context.common_beams = checked_common(precoder.common_beams(context), context, source)
        context.keeps_powers = isinstance(allocator, UnitPower)
        powers = allocator.powers(context, beams)
        powers = checked_powers(powers, context.layout, _method(allocator, "powers"))
        return Design(beams, powers, shares=context.shares)


Scheme.receiver = "mmse-sic"  # set here, so that receiver=None still means the class's own


class Wrapper(Scheme):
    """Another scheme's frame and parts, under a design of its own."""

    precoder: None = option(default=None, init=False)
    receiver: None = option(default=None, init=False)
    powers: None = option(default=None, init=False)
    allocator: None = option(default=None, init=False)
    scheme: Spec[Scheme] = option(lambda given, _: resolve("scheme", Scheme, given))

    remark = ""  # what its automatic label adds to the scheme's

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
    precoder: Precoder | None
    allocator: PowerAllocator
    receiver: Receiver


def parts_of(scheme: Scheme, users: int = 2) -> Parts:
    """A scheme's parts as instances, however they were given."""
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
    """A copy that holds its parts as instances."""
    twin = copy.copy(scheme)
    if isinstance(twin, Wrapper):
        twin.scheme = bound(twin.inner, parts)
        return twin
    for name, part in {**(parts or parts_of(scheme))._asdict(), "powers": None}.items():
        object.__setattr__(twin, name, part)
    return twin


def innermost(scheme: Scheme) -> Scheme:
    return innermost(scheme.inner) if isinstance(scheme, Wrapper) else scheme


def name_of(scheme: Scheme) -> str:
    """The class that has its `transmit`."""
    return type(innermost(scheme)).__name__


def usual_users(scheme: Scheme) -> int:
    """The users that a scheme declares or its common streams name, and otherwise 2."""
    named = (user + 1 for each in commons_of(scheme.common_streams) or () for user in each.users)
    return len(scheme.streams) if isinstance(scheme.streams, Sized) else max([2, *named])


def fitted_layout(scheme: Scheme, users: int, antennas: int) -> Layout:
    """The scheme's frame on such a channel, after checking that everything fits it."""
    name, layout = name_of(scheme), scheme.layout(users, antennas)
    if layout.users != users:
        raise InputError(f"{name} serves {layout.users} users, but the channel has {users}")
    _check_antennas(scheme, layout, antennas)
    whole(layout.slots, f"{name}.slots", 1, MAX_SLOTS)
    whole(layout.history, f"{name}.history", 0, MAX_HISTORY)
    whole(layout.beams_per_user, f"{name}.beams_per_user", 0, MAX_STREAMS)
    whole(layout.noise_streams, f"{name}.noise_streams", 0, MAX_STREAMS)
    _check_streams(name, sum(layout.streams) + layout.common_streams + layout.noise_streams)
    if scheme.noise_streams and not layout.noise_streams:
        raise InputError(f"{name} declares noise_streams, but its layout method leaves them out")
    if (instants := layout.history + layout.slots) * users > MAX_CHANNELS:
        raise InputError(
            f"a frame of {name} has {instants:,} slots for each of {users:,} users. Each user's "
            f"channel is drawn in every slot, and the limit of the product is {MAX_CHANNELS:,}"
        )
    times = layout.slot_times
    if times is not None and (
        len(times) != layout.slots or any(b <= a for a, b in pairwise(times))
    ):
        raise InputError(
            f"{name}.slot_times must increase, with one time for each of its {layout.slots} "
            f"slots, not {times}"
        )
    if not layout.stream_names:
        raise ComponentError(
            f"{name}.streams must give some user a stream, unless there are common_streams"
        )
    named = set(layout.power_names)
    if len(named) < len(layout.power_names) or not named.issuperset(layout.stream_names):
        streams = ", ".join(layout.stream_names)
        raise ComponentError(f"{name}.power_names must hold each of {streams} and each gain once")
    _check_parts(scheme, layout)
    parts_of(scheme).allocator.__check_frame__(layout, name)
    return layout


def _check_antennas(scheme: Scheme, layout: Layout, antennas: int) -> None:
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


def _check_streams(name: str, count: int) -> None:
    if count > 4 * MAX_STREAMS:
        raise InputError(f"{name} has {count:,} streams, over the limit of {4 * MAX_STREAMS:,}")


def check_label(label: object) -> None:
    if label is not None and (
        not isinstance(label, str)
        or not label.strip()
        or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in label)
    ):
        raise InputError(f"a label must be one line of text, not {label!r}")


def _check_parts(scheme: Scheme, layout: Layout) -> None:
    check_label(scheme.label)
    precoder, *others = parts_of(scheme, layout.users)
    has_private = (
        any(layout.streams) or layout.beams_per_user
    )  # or else it gives common beams alone
    for part in (precoder if has_private else None, *others):
        if part is not None:
            check_fit(part, layout, name_of(scheme))


def _method(part: object, name: str) -> str:
    return f"{type(part).__name__}.{name}"
