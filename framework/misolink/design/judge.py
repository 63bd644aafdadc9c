"""Scoring designs as a run would, on channels that the search has not seen."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array, complex_normal
from misolink.design.equal import scaled
from misolink.design.goal import Goal
from misolink.parts.context import Context
from misolink.receivers.link import Link, Payload
from misolink.receivers.mmse import MmseSic
from misolink.signals.csit import Csit
from misolink.signals.layout import Design

SHORTEST_RUN = 2000  # frames; from so many on, descriptions are deliverable on the scored ones
STANDARD_ERRORS = 3.2


def margin_for(spread: float, frames: int) -> float:
    """The common rate to keep, given its standard deviation over frames and a design's sample."""
    return STANDARD_ERRORS * spread * math.sqrt(1 / SHORTEST_RUN + 1 / frames)


class Score(NamedTuple):
    design: Design  # at its budget, with the best shares
    value: float
    lack: float  # how far the common rate is below its margin, where it carries descriptions


def scores(
    context: Context, goal: Goal, designs: list[Design], samples: Iterator[Csit]
) -> list[Score]:
    """Each design, which spends its budget, on the same samples."""
    totals = np.zeros((len(designs), 3, context.users))  # private, common, and its square
    describes, frames = np.zeros(len(designs), bool), 0
    for csit in samples:
        frames += csit.channels.shape[-1]
        for index, design in enumerate(designs):
            link = _link(context, design, csit)
            totals[index] += np.sum([link.rates, link.common_rates, link.common_rates**2], axis=-1)
            describes[index] = bool(link.sent.described)
            link.close()
    found = []
    for design, needs, (private, common, squares) in zip(
        designs, describes, totals / frames, strict=True
    ):
        least = float(common.min())
        spread = float(np.sqrt((squares - common**2).clip(0)).max())
        lack = max(margin_for(spread, frames) - least, 0) if needs else 0
        shares: Array | None = (
            goal.shares(private, least) if context.layout.common_streams else None
        )
        found.append(Score(attrs.evolve(design, shares=shares), goal.value(private, least), lack))
    return found


def at_budget(context: Context, design: Design, csit: Csit | None = None) -> Design:
    """With its streams scaled to spend the budget: on one sample, or else as exactly as can be."""
    if csit is None:
        spent = context.spent(design.beams, design.powers, design.choice, design.common_beams)
    else:
        spent = float(context.transmitter.send(design, csit).power().mean())
    factor = context.budget / spent if 0 < spent < np.inf else 1
    return attrs.evolve(design, powers=scaled(context.layout, design.powers, factor))


def _link(context: Context, design: Design, csit: Csit) -> Link:
    def payload() -> Payload:
        """For a receiver that looks at its samples before it gives a rate."""
        rng, layout = np.random.default_rng(0), context.layout
        shapes = (sent.streams,), (layout.slots, layout.users), (len(sent.described) + 1,)
        symbols, noise, errors = (complex_normal(rng, *shape, sent.frames) for shape in shapes)
        return Payload(symbols, None, noise, errors[1:])

    receiver = context.receiver if context.receiver and context.receiver.achievable else MmseSic()
    sent, h = context.transmitter.send(design, csit), csit.channels[context.layout.history :]
    return Link(context.layout, design, receiver, None, sent, h, payload, context.path_gain)
