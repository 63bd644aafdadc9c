"""Scoring designs as a run would, on channels that the search has not seen."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array, ratio
from misolink.components.checks import design_shares
from misolink.components.context import Context
from misolink.components.receiver import Receiver
from misolink.link.measurement import Link
from misolink.link.mmse import MmseSic
from misolink.link.schedule import schedule_of, served_users
from misolink.optimization.equal import scale_streams
from misolink.optimization.utility import Smoothing, Utility
from misolink.signals.csit import Csit
from misolink.signals.layout import Design, Layout

SHORTEST_RUN = 2000  # the fewest frames of a run in which the descriptions must be deliverable
Z95 = 1.96  # standard errors by which a design must lead, as in the intervals that a run reports
CARRIER_ERRORS = 3.2  # standard errors of rate that the layer with the descriptions keeps spare
FLOOR_ERRORS = 2  # standard errors of the validation, by which a rate is to exceed its floor
SAMPLE_VALUES = 2**21  # the most channel coefficients in one sample


def carrier_margin(spread: float, frames: int) -> float:
    """Return the spare rate, in bit/s/Hz, that a common layer with multicast signals must keep.

    The margin covers the sampling error of both the design's sample and a short run.

    Args:
        spread: the standard deviation of that layer's rate over frames.
        frames: the size of the design's sample.
    """
    return CARRIER_ERRORS * spread * math.sqrt(1 / SHORTEST_RUN + 1 / frames)


class BatchRates(NamedTuple):
    """The rates that a design gave in one batch of frames.

    Attributes:
        rates: the users' private rates and then `Link.layer_rates`, with frames on the last axis.
        describes: whether the scheme multicast descriptions.
        sent: marks the streams that had any power.
    """

    rates: Array
    describes: bool
    sent: Array


class Score(NamedTuple):
    """How well a design does on a sample: its utility, and how far it misses its constraints.

    Attributes:
        design: the design, with the best shares of its common rates.
        value: the utility of the mean rates.
        rates, rate_errors: each user's mean rate, and its standard error.
        carrier_shortfall: how far the common rate that carries multicast signals is too low.
        floor_shortfalls: how far each user is below its minimum rate plus a margin.
        shortfall: the sum of all shortfalls, with each user's relative to its minimum rate.
        by_frame: the linearised utility of each frame, which gives the noise of a comparison.
    """

    design: Design
    value: float
    rates: Array
    rate_errors: Array
    carrier_shortfall: float
    floor_shortfalls: Array
    shortfall: float
    by_frame: Array

    def rank(self) -> tuple[float, float]:
        """Return a sort key that prefers a smaller shortfall, and then a higher value."""
        return -self.shortfall, self.value

    def beats(self, other: "Score") -> bool:
        """Tell whether this score has a smaller shortfall, or else a significantly higher value.

        Both scores must come from the same frames.
        """
        if self.shortfall != other.shortfall:
            return self.shortfall < other.shortfall
        noise = np.std(self.by_frame - other.by_frame) / math.sqrt(len(self.by_frame))
        return bool(self.value - other.value > Z95 * noise)


def scores(
    context: Context,
    utility: Utility,
    designs: list[Design],
    samples: Iterable[Csit],
    receiver: Receiver | None = None,
) -> list[Score]:
    """Score each design on the same samples. The designs must already spend the budget.

    Args:
        receiver: the receiver whose rates count; by default that of `receiver_of`.
    """
    receiver = receiver or receiver_of(context)
    batches_by_design: list[list[BatchRates]] = [[] for _ in designs]
    for csit in samples:
        for design, batches in zip(designs, batches_by_design, strict=True):
            link = Link.of(context.transmitter, design, csit, receiver)
            batches.append(batch_rates(link))
    return [
        score_of(context, utility, design, batches)
        for design, batches in zip(designs, batches_by_design, strict=True)
    ]


def batch_rates(link: Link) -> BatchRates:
    """Read a link's private and common rates in each frame, and then free its memory."""
    rates = np.concatenate([link.rates, link.layer_rates])
    batch = BatchRates(rates, describes=bool(link.sent.described), sent=link.sent_frames > 0)
    link.close()
    return batch


def most_frames(context: Context) -> int:
    """Return the most frames that one batch of design channels may have, to limit the memory."""
    layout = context.layout
    width = max(context.antennas, len(layout.all_names))
    per_frame: int = (layout.history + layout.slots) * context.users * width
    return SAMPLE_VALUES // per_frame


def weakest_rates(layout: Layout, common: Array, served: Array) -> Array:
    """Pick each common layer's rates at its weakest served user. Shape (layers, frames).

    Args:
        common: the rate of each layer at each user who decodes it, as in `Link.layer_rates`.
        served: marks the users who are served.
    """
    schedule = schedule_of(layout)
    means = np.where(schedule.limiting(served), common.mean(axis=1), np.inf)
    return common[[rows.start + means[rows].argmin() for rows in schedule.layer_rows]]


def score_of(
    context: Context, utility: Utility, design: Design, batches: list[BatchRates]
) -> Score:
    """Score a design on the frames of all batches together."""
    layout = context.layout
    rates = np.hstack([batch.rates for batch in batches])
    sent = np.any([batch.sent for batch in batches], axis=0)
    private = rates[: layout.users]
    common = rates[layout.users :]
    private_means = private.mean(axis=1)

    # The shares tell who is served, and only those users limit a layer.
    layers = weakest_rates(layout, common, served=np.ones(layout.users, bool))
    shares = utility.shares(private_means, layers.mean(axis=1))
    served = served_users(layout, shares, sent) | (utility.floors > 0)
    layers = weakest_rates(layout, common, served)
    layer_means = layers.mean(axis=1)
    shares = utility.shares(private_means, layer_means)

    errors = (private + shares.T @ layers).std(axis=1) / math.sqrt(rates.shape[1])
    margins = np.zeros(layout.users)
    if utility.floors.any():
        margins = FLOOR_ERRORS * errors
        # The shares aim a little higher, so that rounding leaves no shortfall.
        shares = utility.shares(private_means, layer_means, 1.5 * margins + 1e-9)
    if layout.common_streams:
        design = attrs.evolve(design, shares=design_shares(layout, shares))
    totals = private_means + layer_means @ shares
    value = utility.value(totals)

    carrier_shortfall = 0.0
    if batches[-1].describes:
        carrier_shortfall = _carrier_shortfall(layout, common, layer_means)
    floor_shortfalls = (utility.floors + margins - totals).clip(0) * (utility.floors > 0)

    unconstrained = attrs.evolve(utility, floors=0 * utility.floors)
    smoothing = Smoothing(softness=0.01 * abs(value) + 1e-300)
    _, by_private, by_layers = unconstrained.smoothed(private_means, layer_means, smoothing)
    return Score(
        design=design,
        value=value,
        rates=totals,
        rate_errors=errors,
        carrier_shortfall=carrier_shortfall,
        floor_shortfalls=floor_shortfalls,
        shortfall=carrier_shortfall + float(ratio(floor_shortfalls, utility.floors).sum()),
        by_frame=by_private @ private + by_layers @ layers,
    )


def _carrier_shortfall(layout: Layout, common: Array, layer_means: Array) -> float:
    """Return the rate by which the common layer with multicast signals misses its safety margin."""
    schedule = schedule_of(layout)
    if schedule.carrier is None:
        return 0.0
    rates = common[schedule.layer_rows[schedule.carrier]]
    margin = carrier_margin(rates.std(axis=1).max(), frames=rates.shape[1])
    return float(max(margin - layer_means[schedule.carrier], 0))


def at_budget(context: Context, design: Design, csit: Csit | None = None) -> Design:
    """Return the design with its streams' powers scaled to spend the budget.

    The power is measured on `csit` if that is given, and otherwise as `Context.spent` does.
    """
    if csit is None:
        spent = context.spent_by(context.completed(design))
    else:
        spent = context.transmitter.mean_power(design, csit)
    factor = context.budget / spent if 0 < spent < np.inf else 1
    return attrs.evolve(design, powers=scale_streams(context.layout, design.powers, factor))


def receiver_of(context: Context) -> Receiver:
    """Return the receiver that judges designs: the scheme's own if achievable, or else MMSE-SIC."""
    if context.receiver and context.receiver.achievable:
        return context.receiver
    return MmseSic()
