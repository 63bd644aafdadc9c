"""Scoring designs as a run would, on channels that the search has not seen."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.components.context import Context
from misolink.components.receiver import Receiver
from misolink.link.chain import Link
from misolink.link.mmse import MmseSic
from misolink.optimization.equal import scaled
from misolink.optimization.utility import Utility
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
    by_frame: Array  # the weighted rates, for the noise in a comparison

    def rank(self) -> tuple[float, float]:
        return -self.lack, self.value

    def beats(self, other: "Score") -> bool:
        """Whether it lacks less, or else leads by more than chance on the same frames explains."""
        if self.lack != other.lack:
            return self.lack < other.lack
        noise = np.std(self.by_frame - other.by_frame) / math.sqrt(len(self.by_frame))
        return bool(self.value - other.value > 1.5 * noise)


def scores(
    context: Context, utility: Utility, designs: list[Design], samples: Iterator[Csit]
) -> list[Score]:
    """Each design, which spends its budget, on the same samples."""
    rates: list[list[Array]] = [[] for _ in designs]
    describes = [False] * len(designs)
    for csit in samples:
        for index, design in enumerate(designs):
            link = Link.of(context.transmitter, design, csit, receiver_of(context))
            rates[index].append(np.array([link.rates, link.common_rates]))
            describes[index] = bool(link.sent.described)
            link.close()
    found = []
    for design, needs, blocks in zip(designs, describes, rates, strict=True):
        private, common = np.concatenate(blocks, axis=-1)
        means, weakest = private.mean(axis=1), common[common.mean(axis=1).argmin()]
        least, margin = weakest.mean(), margin_for(common.std(axis=1).max(), len(weakest))
        shares = utility.shares(means, least)
        if context.layout.common_streams:
            design = attrs.evolve(design, shares=shares)
        by_frame = utility.weights @ (private + np.outer(shares, weakest))
        found.append(
            Score(design, utility.value(means, least), max(margin - least, 0) * needs, by_frame)
        )
    return found


def at_budget(context: Context, design: Design, csit: Csit | None = None) -> Design:
    """With its streams scaled to spend the budget: on one sample, or else as exactly as can be."""
    if csit is None:
        spent = context.spent(design.beams, design.powers, design.choice, design.common_beams)
    else:
        spent = context.transmitter.mean_power(design, csit)
    factor = context.budget / spent if 0 < spent < np.inf else 1
    return attrs.evolve(design, powers=scaled(context.layout, design.powers, factor))


def receiver_of(context: Context) -> Receiver:
    """Whose rate decides: the scheme's own receiver, if that rate is achievable."""
    return context.receiver if context.receiver and context.receiver.achievable else MmseSic()
