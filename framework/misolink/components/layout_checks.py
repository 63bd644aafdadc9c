"""The limits and rules that the layout of every scheme must keep."""

from itertools import pairwise

from misolink.errors import ComponentError, InputError
from misolink.parsing import whole
from misolink.signals.layout import Layout

MAX_SLOTS = MAX_HISTORY = MAX_STREAMS = 1024
MAX_TOTAL_STREAMS = 4 * MAX_STREAMS  # private, common and noise streams together
MAX_CHANNELS = 512**2  # the limit on slots times users


def check_layout(name: str, layout: Layout) -> None:
    """Refuse a layout that is too large or inconsistent. `name` is the scheme's, for messages."""
    _check_sizes(name, layout)
    _check_slot_times(name, layout)
    _check_names(name, layout)


def check_total_streams(name: str, count: int) -> None:
    """Refuse the scheme `name` if `count`, the number of all its streams, is over the limit."""
    if count > MAX_TOTAL_STREAMS:
        raise InputError(f"{name} has {count:,} streams, over the limit of {MAX_TOTAL_STREAMS:,}")


def _check_sizes(name: str, layout: Layout) -> None:
    """Refuse a layout with too many slots, streams or beams."""
    users = layout.users
    whole(layout.slots, f"{name}.slots", 1, MAX_SLOTS)
    whole(layout.history, f"{name}.history", 0, MAX_HISTORY)
    whole(layout.beams_per_user, f"{name}.beams_per_user", 0, MAX_STREAMS)
    whole(layout.noise_streams, f"{name}.noise_streams", 0, MAX_STREAMS)
    check_total_streams(name, sum(layout.streams) + layout.common_streams + layout.noise_streams)
    instants = layout.history + layout.slots
    if instants * users > MAX_CHANNELS:
        raise InputError(
            f"a frame of {name} has {instants:,} slots for each of {users:,} users. Each user's "
            f"channel is drawn in every slot, and the limit of the product is {MAX_CHANNELS:,}"
        )


def _check_slot_times(name: str, layout: Layout) -> None:
    times = layout.slot_times
    if times is None:
        return
    increasing = all(earlier < later for earlier, later in pairwise(times))
    if len(times) != layout.slots or not increasing:
        raise InputError(
            f"{name}.slot_times must increase, with one time for each of its {layout.slots} "
            f"slots, not {times}"
        )


def _check_names(name: str, layout: Layout) -> None:
    """Refuse a layout that has no stream, or whose `power_names` miss or repeat a name."""
    if not layout.stream_names:
        raise ComponentError(
            f"{name}.streams must give some user a stream, unless there are common_streams"
        )
    named = set(layout.power_names)
    if len(named) < len(layout.power_names) or not named.issuperset(layout.stream_names):
        streams = ", ".join(layout.stream_names)
        raise ComponentError(f"{name}.power_names must hold each of {streams} and each gain once")
