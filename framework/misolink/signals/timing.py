"""The times at which a frame's slots are sent, and the fading blocks in which they lie."""

from functools import cached_property
from typing import Self

import attrs

from misolink.signals.layout import Layout


@attrs.frozen(slots=False)
class Timing:
    """The instants at which the channel matters to a frame, in channel uses from the frame's start.

    Attributes:
        times: the instants of the history, which are negative, and then those of the slots.
        coherence_slots: the length of a fading block, within which the channel is constant.
        feedback_delay: the time from the start of a fading block until its `feedback` arrives.
    """

    times: tuple[int, ...]
    coherence_slots: int = 1
    feedback_delay: int = 1

    @classmethod
    def of(cls, layout: Layout, spacing: int, coherence_slots: int = 1) -> Self:
        """Make the timing of a layout, where `spacing` is the feedback delay.

        Instants lie `spacing` apart, except for slots whose times the layout gives.
        """
        slots = layout.slot_times or range(0, spacing * layout.slots, spacing)
        history = range(slots[0] - spacing * layout.history, slots[0], spacing)
        return cls((*history, *slots), coherence_slots, spacing)

    @cached_property
    def block_starts(self) -> tuple[int, ...]:
        """The time at which the fading block of each instant begins."""
        return tuple(time - time % self.coherence_slots for time in self.times)
