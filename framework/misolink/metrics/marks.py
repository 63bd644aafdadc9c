"""Marks, which are the reasons why a point's rate cannot be taken at face value."""

import enum
import math

import numpy as np

from misolink.arrays import Array, ratio
from misolink.metrics.intervals import mean_of
from misolink.metrics.rates import by_geometry, sum_rate
from misolink.metrics.streams import all_block_errors, block_errors, throughput
from misolink.metrics.sums import Sums
from misolink.signals.users import user_name

ROUNDING = 1e-9  # the rounding error that a rate may have, in bit/s/Hz
FOUR_SIGMA = 1 - 3.2e-5  # the probability that a normal variable is below four standard deviations
MIN_DRAWS_FOR_SHORTFALL = 100  # fewer channel draws give no reliable standard error


class Mark(enum.StrEnum):
    """A reason to doubt a point's rate. Its value is the text that records and legends show."""

    EXPRESSION = "rate expression"
    EXCESS = "above the mutual information"
    THROUGHPUT = "throughput above the mutual information"
    UNDELIVERED = "descriptions not delivered"
    UNSETTLED = "power does not settle"
    OVER_BUDGET = "over budget"
    FLOOR = "min_rates not met"
    TARGET = "target_bler not met"


UNMET = (Mark.FLOOR, Mark.TARGET)
# With these marks a real link reaches the rate, but it breaks the budget or misses a demand.
ACHIEVABLE = (Mark.OVER_BUDGET, *UNMET)
OF_POWER = (Mark.UNSETTLED, Mark.OVER_BUDGET)
REASONS = {
    Mark.EXPRESSION: "its receiver gives an expression, such as the paper's",
    Mark.EXCESS: "its receiver claims more than the mutual information",
    Mark.THROUGHPUT: "its throughput is above the mutual information",
    Mark.UNDELIVERED: "it multicasts descriptions that no common stream can carry",
    Mark.UNSETTLED: "the mean of its power does not settle, like that of channel inversion",
    Mark.OVER_BUDGET: "its power is significantly above the budget",
}


def marks_of(sums: Sums) -> tuple[Mark, ...]:
    """List the marks that apply to a point. A sound point has none."""
    setup = sums.setup
    has_finite_power = sums.array("settles").all()
    # A layer's rate is what is left after its descriptions, so it is negative if they do not fit.
    is_overloaded = setup.layout.common_streams and (sums.means("layer_rate") < -ROUNDING).any()
    conditions = {
        Mark.EXPRESSION: not setup.achievable,
        Mark.EXCESS: setup.achievable and sums.array("excess").any(),
        Mark.THROUGHPUT: _delivers_too_much(sums),
        Mark.UNDELIVERED: is_overloaded or sums.array("undelivered").any(),
        Mark.UNSETTLED: not has_finite_power,
        Mark.OVER_BUDGET: has_finite_power and _overspends(sums),
        Mark.FLOOR: sums.array("min_rates").any() and shortfalls(sums).any(),
        Mark.TARGET: setup.target_bler and _misses_target(sums),
    }
    return tuple(mark for mark, holds in conditions.items() if holds)


def shortfalls(sums: Sums) -> Array:
    """Return by how much each user misses its `min_rates`, in bit/s/Hz. Shape (geometries, users).

    A measured shortfall counts if it exceeds five standard errors. Otherwise the result is the
    shortfall that the optimiser found when it made the design, which is usually 0.
    """
    totals = [user.total for user in by_geometry(sums)]
    means = np.transpose([total.sums / total.units for total in totals])
    standard_errors = np.transpose([np.sqrt(total.variances) / total.units for total in totals])
    measured = sums.array("min_rates") - means
    has_enough_frames = sums.frames[:, None] >= MIN_DRAWS_FOR_SHORTFALL * sums.frames_per_draw
    is_significant = has_enough_frames & (measured > 5 * standard_errors + ROUNDING)
    return np.where(is_significant, measured, sums.array("shortfalls"))


def shortfall_text(floors: Array, lacking: Array) -> str:
    """Say in words which users miss their minimum rates and by how much, the worst user first.

    Args:
        floors: the minimum rates, of shape (users,) or (geometries, users).
        lacking: by how much each is missed, of the same shape.
    """
    floors = np.atleast_2d(floors)
    lacking = np.atleast_2d(lacking)
    geometries = len(lacking)
    worst_first = np.argsort(-lacking.max(axis=0), kind="stable")
    users_short = np.count_nonzero(lacking.any(axis=0))
    texts = []
    for user in worst_first[:users_short]:
        worst = lacking[:, user].argmax()
        text = (
            f"user {user_name(user)} falls short of {floors[worst, user]:g} bit/s/Hz by "
            f"{lacking[worst, user]:.2g}"
        )
        if geometries > 1:
            count = np.count_nonzero(lacking[:, user])
            text += f" or less, in {count:,} of {geometries:,} geometries"
        texts.append(text)
    return "; ".join(texts)


def _misses_target(sums: Sums) -> bool:
    """Tell whether a stream's BLER, or the total, exceeds the target by three standard errors."""
    for bler in (block_errors(sums), all_block_errors(sums)):
        # `low` is two standard errors down. It is extended to three on a log scale, on which a
        # small count is closer to normal.
        lowest = bler.rate * ratio(bler.low, bler.rate) ** 1.5
        if (lowest > sums.setup.target_bler).any():
            return True
    return False


def _overspends(sums: Sums) -> bool:
    """Tell whether the mean power exceeds the budget by 0.5% and by more than chance explains.

    A few huge frames raise the mean and its standard error alike. So the allowance for chance has
    a cap, which depends only on the number of channel draws.
    """
    if not len(sums.frames):
        return False
    budget = 10 ** (sums.curve.snr_db[sums.snr] / 10)
    draws = sums.frames / sums.frames_per_draw
    # Each geometry must keep to the budget, so even random geometries count as fixed here, unless
    # one has too few draws to show its own spread.
    power = mean_of(sums.totals("power")[0], random=bool(draws.min() < 2))
    cap = budget * (0.1 + 8 / math.sqrt(draws.sum()))
    allowance = np.fmin(power.half_width(FOUR_SIGMA), cap)
    return bool(power.value > 1.005 * budget + allowance)


def _delivers_too_much(sums: Sums) -> bool:
    """Tell whether the throughput exceeds the sum rate by more than chance explains."""
    setup = sums.setup
    if not setup.code or not setup.achievable:
        return False
    # In these cases the sum rate is only a lower bound on the mutual information.
    if sums.array("own_estimates").any() or (setup.pilot_symbols and setup.fades):
        return False
    delivered, half_width = throughput(sums)
    rate = sum_rate(sums)
    # By Fano's inequality, a short codeword may deliver one bit more than the channel carries.
    streams_on = np.count_nonzero(sums.array("active"), axis=1).max(initial=0)
    fano_allowance = streams_on / (setup.code_symbols * setup.layout.slots)
    return bool(delivered - rate.value > fano_allowance + 2 * math.hypot(half_width, rate.ci95))
