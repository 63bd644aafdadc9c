"""The optimiser's entry point, which checks its options and runs the search that they ask for."""

from collections.abc import Sequence
from typing import Literal, get_args

from misolink.components.checks import checked_design
from misolink.components.context import Context
from misolink.errors import InputError
from misolink.optimization.idle import check_noise_streams
from misolink.optimization.search import MAX_FRAMES, MIN_FRAMES, best_design
from misolink.optimization.utility import OBJECTIVES, ObjectiveName, Utility
from misolink.optimization.weights import best_weights
from misolink.parsing import choice, whole
from misolink.signals.layout import Design

Free = Literal["all", "powers", "weights"]
FREE: tuple[Free, ...] = get_args(Free)


def tune(
    context: Context,
    starts: Sequence[Design],
    *,
    rivals: Sequence[Design] = (),
    weights: Sequence[float] | None = None,
    objective: ObjectiveName = "sum",
    free: Free = "all",
    frames: int = 1000,
    min_rates: float | Sequence[float] | None = None,
) -> Design:
    """Search for the best design of the scheme being designed, from within its `design` method.

    This is the search of `Optimized`. It maximises the mean rate over a fixed sample of channels,
    a sample average approximation, by gradient ascent with L-BFGS-B. It climbs from the given
    starts and from its own, on ever larger samples with ever fewer designs. The winner must then
    beat every start and rival on fresh channels, with the scheme's own receiver. With
    free="weights" it searches the `Frame.weights` of each start instead, and needs no gradient.

    Args:
        starts: designs to start from, which need not spend the budget. The search tries each
            `choice` and each `order` that they have, and adds starts of its own where one has
            fewer than four. The first start wins a tie.
        rivals: designs that the result must beat, but which the search does not start from.
        weights, objective, free, frames, min_rates: as in `Optimized`.

    >>> import misolink as ml
    >>> class Tuned(ml.Scheme):
    ...     precoder = "dominant"
    ...
    ...     def transmit(self, frame):
    ...         yield sum(W @ s for W, s in zip(frame.beams, frame.symbols))
    ...
    ...     def design(self, context):
    ...         return ml.tune(context, [super().design(context)], weights=[1, 0])
    >>> ml.design(Tuned(), ml.ExponentialChannel(2, 0.5), 20).powers.round(3)
    array([100.,   0.])
    """
    if not starts:
        raise InputError("tune needs a design to start from")
    objective_name = choice(objective, "objective", OBJECTIVES)
    free_name = choice(free, "free", FREE)
    frames = whole(frames, "frames", MIN_FRAMES, MAX_FRAMES)
    context.tuned_for = {"weights": weights, "objective": objective, "min_rates": min_rates}
    given = [
        checked_design(design, context, "a design given to tune") for design in (*starts, *rivals)
    ]
    best = None
    # Each order of the users has its own layout, and so its own search.
    for order in dict.fromkeys(design.order for design in given):
        ordered = context.in_order(order)
        utility = Utility.of(ordered.layout, weights, objective_name, min_rates)
        to_start_from = [design for design in given[: len(starts)] if design.order == order]
        to_beat = [design for design in given if design.order == order]
        if free_name == "weights":
            score = best_weights(ordered, utility, to_start_from, to_beat, frames)
        else:
            free_beams = free_name == "all"
            score = best_design(ordered, utility, to_start_from, to_beat, frames, free_beams)
        if best is None or score.beats(best):
            best = score
    assert best is not None
    if utility.floors.any():
        shortfalls = (utility.floors - best.rates).clip(0)
        context.floors = (utility.floors, shortfalls)
    check_noise_streams(context, best.design)
    return best.design
