"""The decoding schedule: which streams each user decodes, in which order, and against what.

The rates, the uncoded and the coded link, link adaptation, the optimiser and the audit of a trace
all follow this one value.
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
    """One user decodes one layer, or last its private streams.

    Every stream that is neither in `streams` nor in an `earlier` step is interference. Noise
    streams are in no step, so they interfere in all.

    Attributes:
        layer: its index in `Layout.layers`; None for the private streams.
        earlier: the user's steps before this one, whose streams it has cancelled.
        rows: the place of each of its streams in `Layout.decodings`.
    """

    user: int
    streams: range
    layer: int | None
    earlier: tuple["Step", ...] = attrs.field(repr=False)
    rows: list[int]

    @property
    def cancelled(self) -> list[int]:
        return [stream for step in self.earlier for stream in step.streams]


@attrs.frozen(slots=False, eq=False)
class Schedule:
    """The steps of all users.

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
        """Each layer's steps among `common`."""
        edges = [0, *accumulate(Counter(step.layer for step in self.common).values())]
        return [slice(*ends) for ends in pairwise(edges)]

    @cached_property
    def steps(self) -> list[Step]:
        """Those that have streams. Each comes after its earlier ones."""
        return [step for step in (*self.common, *self.private) if step.streams]

    def limiting(self, served: Array) -> Array:
        """Mark the steps of `common` that limit the rate of their layer: those of served users.

        In a layer without any served user, all steps are marked.
        """
        limiting: Array = served[[step.user for step in self.common]]
        for rows in self.layer_rows:
            if not limiting[rows].any():
                limiting[rows] = True
        return limiting


def served_users(layout: Layout, shares: Array | None, sent: Array) -> Array:
    """Mark the users who get a message, in a private stream or as a share of a layer.

    The others need not decode anything.

    Args:
        shares: as in a `Design`.
        sent: whether each stream has any power, shape (streams,).
    """
    served = np.array([sent[layout.streams_of(user)].any() for user in range(layout.users)])
    for layer, parts in zip(layout.layers, layer_shares(layout, shares), strict=True):
        if sent[layer.streams].any():
            served |= parts > 0
    return served


@functools.lru_cache(maxsize=256)
def schedule_of(layout: Layout) -> Schedule:
    row = {decoding: index for index, decoding in enumerate(layout.decodings)}
    taken: list[list[Step]] = [[] for _ in range(layout.users)]

    def step(user: int, streams: range, layer: int | None) -> Step:
        rows = [row[stream, user] for stream in streams]
        taken[user].append(Step(user, streams, layer, tuple(taken[user]), rows))
        return taken[user][-1]

    layers = list(enumerate(layout.layers))
    return Schedule(
        [step(user, layer.streams, index) for index, layer in layers for user in layer.users],
        [step(user, layout.streams_of(user), None) for user in range(layout.users)],
        next((index for index, layer in layers if len(layer.users) == layout.users), None),
    )
