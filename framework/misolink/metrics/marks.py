"""Why a point's rate cannot be taken at face value."""

import enum
import math

import numpy as np

from misolink.arrays import Array, ratio
from misolink.metrics.intervals import mean_of
from misolink.metrics.rates import by_geometry, sum_rate
from misolink.metrics.streams import all_block_errors, block_errors, throughput
from misolink.metrics.sums import Sums
from misolink.signals.users import user_name

ROUNDING = 1e-9  # of a rate
FOUR_SIGMA = 1 - 3.2e-5


class Mark(enum.StrEnum):
    """The values are what records and legends show."""

    EXPRESSION = "rate expression"
    EXCESS = "above the mutual information"
    THROUGHPUT = "throughput above the mutual information"
    UNDELIVERED = "descriptions not delivered"
    UNSETTLED = "power does not settle"
    OVER_BUDGET = "over budget"
    FLOOR = "min_rates not met"
    TARGET = "target_bler not met"


UNMET = (Mark.FLOOR, Mark.TARGET)
ACHIEVABLE = (Mark.OVER_BUDGET, *UNMET)  # the rate is reached, though not as was asked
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
    setup, settles = sums.setup, sums.array("settles").all()
    negative = setup.layout.common_streams and (sums.means("layer_rate") < -ROUNDING).any()
    found = {
        Mark.EXPRESSION: not setup.achievable,
        Mark.EXCESS: setup.achievable and sums.array("excess").any(),
        Mark.THROUGHPUT: _delivers_too_much(sums),
        Mark.UNDELIVERED: negative or sums.array("undelivered").any(),
        Mark.UNSETTLED: not settles,
        Mark.OVER_BUDGET: settles and _overspends(sums),
        Mark.FLOOR: sums.array("min_rates").any() and shortfalls(sums).any(),
        Mark.TARGET: setup.target_bler and _misses_target(sums),
    }
    return tuple(mark for mark, holds in found.items() if holds)


def shortfalls(sums: Sums) -> Array:
    """By how much each user misses its floor, shape (geometries, users).

    That is as its design found, or else as measured, where chance does not explain it.
    """
    each = [user.total for user in by_geometry(sums)]
    means = np.transpose([total.sums / total.units for total in each])
    errors = np.transpose([np.sqrt(total.variances) / total.units for total in each])
    measured, known = sums.array("min_rates") - means, sums.array("shortfalls")
    enough = sums.frames[:, None] >= 100 * sums.frames_per_draw
    return np.where(enough & (measured > 5 * errors + ROUNDING), measured, known)


def shortfall_text(floors: Array, lacking: Array) -> str:
    """The users who fall short, the worst first. The arrays are by user, or by geometry too."""
    floors, lacking, texts = np.atleast_2d(floors), np.atleast_2d(lacking), []
    for user in np.argsort(-lacking.max(axis=0), kind="stable")[
        : np.count_nonzero(lacking.any(axis=0))
    ]:
        worst, count = lacking[:, user].argmax(), np.count_nonzero(lacking[:, user])
        where = f" or less, in {count:,} of {len(lacking):,} geometries" * (len(lacking) > 1)
        texts.append(
            f"user {user_name(user)} falls short of {floors[worst, user]:g} bit/s/Hz by "
            f"{lacking[worst, user]:.2g}{where}"
        )
    return "; ".join(texts)


def _misses_target(sums: Sums) -> bool:
    """Tell whether a stream's BLER, or the total, exceeds the target by three standard errors."""
    for bler in (block_errors(sums), all_block_errors(sums)):
        # The interval reaches down by two of them. A small count is nearer normal on a log scale.
        lowest = bler.rate * ratio(bler.low, bler.rate) ** 1.5
        if (lowest > sums.setup.target_bler).any():
            return True
    return False


def _overspends(sums: Sums) -> bool:
    """Whether the power exceeds the budget by 0.5% and by more than chance explains.

    A few huge frames raise the mean and its standard error alike, so the allowance has a cap that
    the sample cannot move.
    """
    frames, budget = sums.frames, 10 ** (sums.curve.snr_db[sums.snr] / 10)
    if not len(frames):
        return False
    # Each geometry has the budget to itself, so even random ones are strata here.
    draws = frames / sums.frames_per_draw
    power = mean_of(sums.totals("power")[0], random=bool(draws.min() < 2))
    cap = budget * (0.1 + 8 / math.sqrt(draws.sum()))
    chance = power.half_width(FOUR_SIGMA)
    return bool(power.value > 1.005 * budget + (chance if chance < cap else cap))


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
    lucky = streams_on / (setup.code_symbols * setup.layout.slots)
    return bool(delivered - rate.value > lucky + 2 * math.hypot(half_width, rate.ci95))
