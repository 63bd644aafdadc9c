"""When a frame's slots are sent, and which of them share a fading block."""

from functools import cached_property
from typing import Self

import attrs

from misolink.signals.layout import Layout


@attrs.frozen(slots=False)
class Timing:
    """The instants of a frame, which starts at 0.

    Attributes:
        times: the channel uses of the history, and then of the slots.
        feedback_delay: the channel uses from the start of a block until its `feedback` arrives.
    """

    times: tuple[int, ...]
    coherence_slots: int = 1
    feedback_delay: int = 1

    @classmethod
    def of(cls, layout: Layout, spacing: int, coherence_slots: int = 1) -> Self:
        slots = layout.slot_times or range(0, spacing * layout.slots, spacing)
        history = range(slots[0] - spacing * layout.history, slots[0], spacing)
        return cls((*history, *slots), coherence_slots, spacing)

    @cached_property
    def block_starts(self) -> tuple[int, ...]:
        """For each time, the one at which its fading block begins."""
        return tuple(time - time % self.coherence_slots for time in self.times)
