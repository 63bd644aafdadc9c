"""Scoring designs as a run would, on channels that the search has not seen."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array, ratio
from misolink.components.context import Context
from misolink.components.receiver import Receiver
from misolink.link.measurement import Link
from misolink.link.mmse import MmseSic
from misolink.link.schedule import schedule_of, served_users
from misolink.optimization.equal import scaled
from misolink.optimization.utility import Smoothing, Utility
from misolink.signals.csit import Csit
from misolink.signals.layout import Design, Layout

SHORTEST_RUN = 2000  # frames; from so many on, descriptions are deliverable on the scored ones
Z95 = 1.96  # standard errors of a lead, as in the intervals that a run reports
STANDARD_ERRORS = 3.2
FLOOR_ERRORS = 2  # standard errors of the validation, by which a rate is to exceed its floor
SAMPLE_VALUES = 2**21  # the most channel coefficients in one sample


def margin_for(spread: float, frames: int) -> float:
    """The common rate to keep, given its standard deviation over frames and a design's sample."""
    return STANDARD_ERRORS * spread * math.sqrt(1 / SHORTEST_RUN + 1 / frames)


class Measured(NamedTuple):
    """What a design gave on one sample."""

    rates: Array  # the private ones, and then `Link.layer_rates`, with frames last
    describes: bool  # whether it multicasts descriptions
    sent: Array  # marks the streams that had any power


class Score(NamedTuple):
    design: Design  # at its budget, with the best shares
    value: float
    rates: Array  # of the users
    rate_errors: Array  # their standard errors
    carrier_lack: float  # how far the layer that carries descriptions is below its margin
    floor_lacks: Array  # how far each user is below its floor and margin
    lack: float  # both together, the floors' in proportion
    by_frame: Array  # the value, linearised, for the noise in a comparison

    def rank(self) -> tuple[float, float]:
        return -self.lack, self.value

    def beats(self, other: "Score") -> bool:
        """Whether it lacks less, or else leads by more than chance on the same frames explains."""
        if self.lack != other.lack:
            return self.lack < other.lack
        noise = np.std(self.by_frame - other.by_frame) / math.sqrt(len(self.by_frame))
        return bool(self.value - other.value > Z95 * noise)


def scores(
    context: Context,
    utility: Utility,
    designs: list[Design],
    samples: Iterable[Csit],
    receiver: Receiver | None = None,
) -> list[Score]:
    """Each design, which spends its budget, on the same samples."""
    batches: list[list[Measured]] = [[] for _ in designs]
    for csit in samples:
        for design, own in zip(designs, batches, strict=True):
            link = Link.of(context.transmitter, design, csit, receiver or receiver_of(context))
            own.append(measured(link))
    return [
        score_of(context, utility, design, own)
        for design, own in zip(designs, batches, strict=True)
    ]


def measured(link: Link) -> Measured:
    """Take from a link what a score needs, and close it."""
    rates = np.concatenate([link.rates, link.layer_rates])
    found = Measured(rates, bool(link.sent.described), link.sent_frames > 0)
    link.close()
    return found


def most_frames(context: Context) -> int:
    """Return the most frames that one sample may hold."""
    layout = context.layout
    width = max(context.antennas, len(layout.all_names))
    per_frame: int = (layout.history + layout.slots) * context.users * width
    return SAMPLE_VALUES // per_frame


def weakest_rates(layout: Layout, common: Array, served: Array) -> Array:
    """Pick each layer's rates at the served user whose mean is least. Shape (layers, frames)."""
    schedule = schedule_of(layout)
    means = np.where(schedule.limiting(served), common.mean(axis=1), np.inf)
    return common[[rows.start + means[rows].argmin() for rows in schedule.layer_rows]]


def score_of(context: Context, utility: Utility, design: Design, batches: list[Measured]) -> Score:
    """Score a design on the frames of all batches together."""
    rates = np.hstack([batch.rates for batch in batches])
    sent = np.any([batch.sent for batch in batches], axis=0)
    layout, frames, schedule = context.layout, rates.shape[1], schedule_of(context.layout)
    private, common = rates[: layout.users], rates[layout.users :]
    weakest = weakest_rates(layout, common, np.ones(layout.users, bool))
    # The shares tell who is served, and only those users limit a layer.
    shares = utility.shares(private.mean(axis=1), weakest.mean(axis=1))
    weakest = weakest_rates(
        layout, common, served_users(layout, shares, sent) | (utility.floors > 0)
    )
    means = private.mean(axis=1), weakest.mean(axis=1)
    shares, margins = utility.shares(*means), np.zeros(layout.users)
    errors = (private + shares.T @ weakest).std(axis=1) / math.sqrt(frames)
    if utility.floors.any():
        margins = FLOOR_ERRORS * errors
        shares = utility.shares(*means, 1.5 * margins + 1e-9)  # so that rounding leaves no lack
    if layout.common_streams:
        design = attrs.evolve(design, shares=shares if layout.commons else shares[0])
    totals, carrier_lack = means[0] + means[1] @ shares, 0.0
    if batches[-1].describes and schedule.carrier is not None:
        carried = common[schedule.layer_rows[schedule.carrier]]
        margin = margin_for(carried.std(axis=1).max(), frames)
        carrier_lack = max(margin - means[1][schedule.carrier], 0)
    lacks = (utility.floors + margins - totals).clip(0) * (utility.floors > 0)
    value, lack = utility.value(totals), carrier_lack + float(ratio(lacks, utility.floors).sum())
    unconstrained = attrs.evolve(utility, floors=0 * utility.floors)
    _, by_private, by_layers = unconstrained.smoothed(*means, Smoothing(0.01 * abs(value) + 1e-300))
    by_frame = by_private @ private + by_layers @ weakest
    return Score(design, value, totals, errors, carrier_lack, lacks, lack, by_frame)


def at_budget(context: Context, design: Design, csit: Csit | None = None) -> Design:
    """With its streams scaled to spend the budget: on one sample, or else as exactly as can be."""
    if csit is None:
        spent = context.spent_by(context.completed(design))
    else:
        spent = context.transmitter.mean_power(design, csit)
    factor = context.budget / spent if 0 < spent < np.inf else 1
    return attrs.evolve(design, powers=scaled(context.layout, design.powers, factor))


def receiver_of(context: Context) -> Receiver:
    """Whose rate decides: the scheme's own receiver, if that rate is achievable."""
    return context.receiver if context.receiver and context.receiver.achievable else MmseSic()
