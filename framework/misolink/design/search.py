"""The search for a scheme's best beams and powers."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.design import judge
from misolink.design.equal import even_powers
from misolink.design.goal import OBJECTIVES, Goal
from misolink.design.objective import Objective
from misolink.design.space import Chart, Point, Space
from misolink.design.starts import starts as usual_starts
from misolink.errors import InputError
from misolink.parsing import choice, whole
from misolink.parts.checks import checked_design
from misolink.parts.context import Context
from misolink.signals.csit import Csit
from misolink.signals.layout import Design

FREE = ("all", "powers")
FRAMES = 16, 1_000_000  # the limits of a search's sample
ENOUGH_STARTS = 4  # of one choice; a scheme that gives so many knows its frame best
FIRST_BATCH = 200  # of the design channels; those below serve other ends
SAMPLE_VALUES = 2**21  # the most channel coefficients in one sample


class Round(NamedTuple):
    size: float  # of its sample, in units of `frames`
    steps: int
    kept: int  # how many designs go on
    softness: float  # of the goal's corners, relative to its value


ROUNDS = (Round(0.25, 20, 3, 0.01), Round(1, 30, 1, 0.004), Round(4, 30, 1, 0.0015))
SAME = 2e-5  # values that differ by less, relative to their size, count as equal
JUDGED = 16  # in units of `frames`


def tune(
    context: Context,
    starts: Sequence[Design],
    *,
    rivals: Sequence[Design] = (),
    weights: Sequence[float] | None = None,
    objective: Literal["sum", "max-min"] = "sum",
    free: Literal["all", "powers"] = "all",
    frames: int = 1000,
) -> Design:
    """The best design found for the scheme at hand: `Optimized`, for use in a `design` method.

    It climbs the ergodic rate from the given starts and from its own, on ever larger samples with
    ever fewer designs. On fresh channels the winner must then beat every start and rival.

    Args:
        starts: designs at any scale. The search tries each `choice` that they have, and adds
            starts of its own where a choice has fewer than four.
        rivals: designs to beat, and not to start from.
        weights, objective, free, frames: as in `Optimized`.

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
    goal = Goal.of(weights, choice(objective, "objective", OBJECTIVES), context.users)
    given = [
        checked_design(design, context, "a design given to tune") for design in (*starts, *rivals)
    ]
    search = _Search(context, goal, whole(frames, "frames", *FRAMES))
    climber = search.climbed(given[: len(starts)], choice(free, "free", FREE) == "all")
    return search.decided(climber, given)


@attrs.define(eq=False)
class _Climber:
    space: Space
    at: Point
    value: float = 0


def _best(climbers: list[_Climber], count: int, tolerance: float) -> list[_Climber]:
    """The highest, without those that stand on the same summit as a higher one."""
    kept: list[_Climber] = []
    for climber in sorted(climbers, key=lambda climber: -climber.value):
        if not any(k.space is climber.space and k.value - climber.value < tolerance for k in kept):
            kept.append(climber)
    return kept[:count]


class _Search:
    def __init__(self, context: Context, goal: Goal, frames: int) -> None:
        self._context, self._goal, self._frames = context, goal, frames
        self._scale = 1.0  # the goal's size; at low SNR the rates are tiny
        self._objectives: dict[Space, Objective] = {}

    def climbed(self, given: list[Design], free: bool) -> _Climber:
        context, small = self._context, self._sample(ROUNDS[0].size, 0)
        climbers = []
        for like in {design.choice: design for design in reversed(given)}.values():
            even = even_powers(context, like)
            space = Space(context, like, even, free)
            own = [design for design in given if design.choice == like.choice]
            more = usual_starts(context, like, even, free) if len(own) < ENOUGH_STARTS else ()
            for design in (*own, *more):
                climbers.append(
                    _Climber(space, space.start(judge.at_budget(context, design, small)))
                )
        for batch, (size, steps, kept, softness) in enumerate(ROUNDS):
            csit, self._objectives = self._sample(size, batch), {}
            for climber in climbers:
                if climber.space not in self._objectives:
                    self._objectives[climber.space] = Objective(
                        context, csit, climber.space, self._goal, climber.at
                    )
            if batch == 0:
                self._scale = self._size_of_goal(climbers, csit)
            for climber in climbers:
                objective = self._objectives[climber.space]
                objective.softness = softness * self._scale
                objective.value(climber.at)
                objective.margin = (
                    judge.margin_for(objective.spread, JUDGED * self._frames) + objective.softness
                )
                self._climb(climber, steps)
            climbers = _best(climbers, kept, SAME * self._scale)
            if batch == 0:
                climbers.append(
                    _Climber(climbers[0].space, climbers[0].space.revived(climbers[0].at))
                )
        return climbers[0]

    def decided(self, climber: _Climber, given: list[Design]) -> Design:
        """The climber's design if it beats the given ones on fresh channels, or else their best."""
        context, rivals = self._context, given
        if len(given) > 2:
            csit = self._sample(2, len(ROUNDS))
            spending = [judge.at_budget(context, design, csit) for design in given]
            first = judge.scores(context, self._goal, spending, iter([csit]))
            ranked = sorted(range(len(given)), key=lambda n: (first[n].lack > 0, -first[n].value))
            rivals = [given[index] for index in ranked[:2]]
        found = self._judged([*rivals, self._pruned(climber)])
        for _ in range(3):  # the search's sample may have flattered the common rate
            if found[-1].lack:
                objective = self._objectives[climber.space]
                objective.margin += found[-1].lack + objective.softness
                self._climb(climber, ROUNDS[-1].steps // 2)
                found += self._judged([self._pruned(climber)])
        rival, tuned = (
            max(some, key=lambda score: (-score.lack, score.value))
            for some in (found[: len(rivals)], found[len(rivals) :])
        )
        return tuned.design if tuned.beats(rival) else rival.design

    def _size_of_goal(self, climbers: list[_Climber], csit: Csit) -> float:
        designs = [climber.space.design(climber.at) for climber in climbers[:3]]
        found = judge.scores(
            self._context, Goal.of(None, "sum", self._context.users), designs, iter([csit])
        )
        return max(1e-100, *(score.value for score in found))

    def _climb(self, climber: _Climber, steps: int) -> None:
        from scipy.optimize import minimize

        objective, unit = self._objectives[climber.space], min(self._scale, 1)

        chart = Chart(climber.space, climber.at)

        def loss(x: Array) -> tuple[float, Array]:
            value, gradient = objective.with_gradient(chart, x)
            return -value / unit, -gradient / unit

        options = {"maxiter": steps, "maxfun": steps + steps // 3, "ftol": 3e-7, "maxcor": 20}
        with np.errstate(all="ignore"):  # a wild trial step may overflow, and is then refused
            found = minimize(loss, chart.origin, jac=True, method="L-BFGS-B", options=options)
        if np.isfinite(found.x).all() and np.isfinite(found.fun):
            climber.at = chart.point(found.x)
        climber.value = objective.value(climber.at)

    def _pruned(self, climber: _Climber) -> Design:
        """Without the powers that add nothing, as their streams would only gather errors."""
        objective, at = self._objectives[climber.space], climber.at
        least = climber.value - SAME * self._scale
        for index in np.argsort(at.powers / climber.space.units**2):
            trial = Point(at.beams, np.where(np.arange(len(at.powers)) == index, 0, at.powers))
            if trial.powers.any() and objective.value(trial) >= least:
                at = trial
        return climber.space.design(at)

    def _judged(self, designs: list[Design]) -> list[judge.Score]:
        spending = [judge.at_budget(self._context, design) for design in designs]
        return judge.scores(self._context, self._goal, spending, self._fresh())

    def _fresh(self) -> Iterator[Csit]:
        batch, frames = len(ROUNDS) + 1, 0
        while frames < JUDGED * self._frames:
            yield (csit := self._sample(min(JUDGED / 2, 8192 / self._frames), batch))
            batch, frames = batch + 1, frames + csit.channels.shape[-1]

    def _sample(self, size: float, batch: int) -> Csit:
        context, layout = self._context, self._context.layout
        per_frame = (
            (layout.history + layout.slots)
            * context.users
            * max(context.antennas, len(layout.stream_names))
        )
        frames = max(
            min(int(size * self._frames), SAMPLE_VALUES // per_frame),
            2 * context.antennas,
            FRAMES[0],
        )
        return context.sample(context.transmitter.distinct_size(frames), FIRST_BATCH + batch)
