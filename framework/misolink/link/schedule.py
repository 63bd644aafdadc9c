"""The decoding schedule: which streams each user decodes, in which order, and against what.

The rates, the uncoded and the coded link, link adaptation, the optimiser and the audit of a trace
all follow the same `Schedule`. A user first decodes its layers of common streams, in their order,
and cancels each. Its private streams come last.
"""

import functools
from collections import Counter
from functools import cached_property
from itertools import accumulate, pairwise

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.signals.layout import Layout, layer_shares


@attrs.frozen(eq=False)
class Step:
    """One step of the schedule, in which one user decodes one layer or its own private streams.

    Every stream that is neither in `streams` nor in an `earlier` step is interference. Noise
    streams are in no step, so they interfere in all.

    Attributes:
        streams: the indices of the streams that the step decodes.
        layer: the layer's index in `Layout.layers`; None for the private streams.
        earlier: the user's steps before this one, whose streams it has cancelled.
        rows: the place of each of the step's streams in `Layout.decodings`.
    """

    user: int
    streams: range
    layer: int | None
    earlier: tuple["Step", ...] = attrs.field(repr=False)
    rows: list[int]

    @property
    def cancelled(self) -> list[int]:
        """The indices of the streams that the user has cancelled before this step."""
        return [stream for step in self.earlier for stream in step.streams]


@attrs.frozen(slots=False, eq=False)
class Schedule:
    """The decoding steps of all users in one layout. `schedule_of` builds it.

    Attributes:
        common: the steps in which layers are decoded, layer by layer.
        private: each user's last step. It has no streams for a user without private ones.
        carrier: the layer that pays for descriptions, which is the first that all users decode.
    """

    common: list[Step]
    private: list[Step]
    carrier: int | None

    @cached_property
    def layer_rows(self) -> list[slice]:
        """For each layer of common streams, the slice of `common` that holds its decoding steps."""
        steps_per_layer = Counter(step.layer for step in self.common)
        edges = [0, *accumulate(steps_per_layer.values())]
        return [slice(start, stop) for start, stop in pairwise(edges)]

    @cached_property
    def steps(self) -> list[Step]:
        """All steps that have streams, ordered so that each follows its user's earlier steps."""
        return [step for step in (*self.common, *self.private) if step.streams]

    def limiting(self, served: Array) -> Array:
        """Mark the decoding steps in `common` whose user limits the rate of that common layer.

        `served` is a mask of the users who get a message. In a layer without any such user, all
        steps are marked.
        """
        limiting: Array = served[[step.user for step in self.common]]
        for rows in self.layer_rows:
            if not limiting[rows].any():
                limiting[rows] = True
        return limiting


def served_users(layout: Layout, shares: Array | None, sent: Array) -> Array:
    """Mark the users who get a message, in a private stream or as a share of a common rate.

    The others need not decode anything.

    Args:
        shares: the users' parts of the layers' rates, as in `Design.shares`.
        sent: whether each stream has any power, shape (streams,).
    """
    served = np.array([sent[layout.streams_of(user)].any() for user in range(layout.users)])
    for layer, parts in zip(layout.layers, layer_shares(layout, shares), strict=True):
        if sent[layer.streams].any():
            served |= parts > 0
    return served


@functools.lru_cache(maxsize=256)
def schedule_of(layout: Layout) -> Schedule:
    """Derive the decoding schedule from a layout."""
    row_of = {decoding: row for row, decoding in enumerate(layout.decodings)}
    steps_of: list[list[Step]] = [[] for _ in range(layout.users)]

    def add_step(user: int, streams: range, layer: int | None) -> Step:
        rows = [row_of[stream, user] for stream in streams]
        step = Step(user, streams, layer, earlier=tuple(steps_of[user]), rows=rows)
        steps_of[user].append(step)
        return step

    common = []
    carrier = None
    for index, layer in enumerate(layout.layers):
        for user in layer.users:
            common.append(add_step(user, layer.streams, index))
        if carrier is None and len(layer.users) == layout.users:
            carrier = index
    private = [add_step(user, layout.streams_of(user), None) for user in range(layout.users)]
    return Schedule(common, private, carrier)
