"""Why a point's rate cannot be taken at face value."""

import enum
import math

from misolink.metrics.intervals import mean_of
from misolink.metrics.sums import Sums

ROUNDING = 1e-9  # of a rate
FOUR_SIGMA = 1 - 3.2e-5


class Mark(enum.StrEnum):
    """The values are what records and legends show."""

    EXPRESSION = "rate expression"
    EXCESS = "above the mutual information"
    UNDELIVERED = "descriptions not delivered"
    UNSETTLED = "power does not settle"
    OVER_BUDGET = "over budget"


OF_POWER = (Mark.UNSETTLED, Mark.OVER_BUDGET)
REASONS = {
    Mark.EXPRESSION: "its receiver gives an expression, such as the paper's",
    Mark.EXCESS: "its receiver claims more than the mutual information",
    Mark.UNDELIVERED: "it multicasts descriptions that no common stream can carry",
    Mark.UNSETTLED: "the mean of its power does not settle, like that of channel inversion",
    Mark.OVER_BUDGET: "its power is significantly above the budget",
}


def marks_of(sums: Sums) -> tuple[Mark, ...]:
    setup, settles = sums.setup, sums.array("settles").all()
    negative = setup.layout.common_streams and (sums.means("common_rate") < -ROUNDING).any()
    found = {
        Mark.EXPRESSION: not setup.achievable,
        Mark.EXCESS: setup.achievable and sums.array("excess").any(),
        Mark.UNDELIVERED: negative or sums.array("undelivered").any(),
        Mark.UNSETTLED: not settles,
        Mark.OVER_BUDGET: settles and _overspends(sums),
    }
    return tuple(mark for mark, holds in found.items() if holds)


def _overspends(sums: Sums) -> bool:
    """Whether the power exceeds the budget by 0.5% and by more than chance explains.

    A few huge frames raise the mean and its standard error alike, so the allowance has a cap that
    the sample cannot move.
    """
    frames, budget = sums.frames, 10 ** (sums.curve.snr_db[sums.snr] / 10)
    if not len(frames):
        return False
    # Each geometry has the budget to itself, so even random ones are strata here.
    power = mean_of(frames, *sums.each("power")[0], random=bool(frames.min() < 2))
    cap = budget * (0.1 + 8 / math.sqrt(frames.sum()))
    chance = power.half_width(FOUR_SIGMA)
    return bool(power.value > 1.005 * budget + (chance if chance < cap else cap))
