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
from misolink.design.space import Chart, Setting, Space
from misolink.design.starts import starts as usual_starts
from misolink.errors import InputError
from misolink.parsing import choice, whole
from misolink.parts.checks import checked_design
from misolink.parts.context import Context
from misolink.receivers.mmse import Lmmse, MmseSic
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
            starts of its own where a choice has fewer than four. A tie goes to the first choice.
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
    context.tuned_for = {"weights": weights, "objective": objective}
    given = [
        checked_design(design, context, "a design given to tune") for design in (*starts, *rivals)
    ]
    search = _Search(context, goal, whole(frames, "frames", *FRAMES))
    with np.errstate(all="ignore"):  # a wild trial step may overflow, and is then refused
        climbers = search.climbed(given[: len(starts)], choice(free, "free", FREE) == "all")
        return search.decided(climbers, given)


@attrs.define(eq=False)
class _Climber:
    space: Space
    at: Setting
    value: float = 0


class _Search:
    def __init__(self, context: Context, goal: Goal, frames: int) -> None:
        self._context, self._goal, self._frames = context, goal, frames
        self._scale = 1.0  # the goal's size; at low SNR the rates are tiny
        self._objectives: dict[Space, Objective] = {}

    def climbed(self, given: list[Design], free: bool) -> list[_Climber]:
        """The highest climber, and after it the best of the first choice if that is close."""
        climbers = list(self._climbers(given, free))
        first = climbers[0].space
        # A user's receiver may rank the choices otherwise, so it must get to see the first.
        same_rate = type(judge.receiver_of(self._context)) in (Lmmse, MmseSic)
        for batch, (size, steps, kept, softness) in enumerate(ROUNDS):
            csit, self._objectives = self._sample(size, batch), {}
            if batch == 0:
                self._scale = self._size_of_goal(climbers, csit)
            for climber in climbers:
                space = climber.space
                if space not in self._objectives:
                    self._objectives[space] = Objective(
                        self._context, csit, space, self._goal, climber.at
                    )
                objective = self._objectives[space]
                objective.softness = softness * self._scale
                objective.value(climber.at)  # which measures the spread
                objective.margin = judge.margin_for(objective.spread, JUDGED * self._frames)
                objective.margin += objective.softness
                self._climb(climber, steps)
            climbers = self._best(climbers, kept, first, softness if same_rate else np.inf)
            if batch == 0:
                climbers.append(
                    _Climber(climbers[0].space, climbers[0].space.revived(climbers[0].at))
                )
        return climbers

    def decided(self, climbers: list[_Climber], given: list[Design]) -> Design:
        """The best given design, unless a climber beats it on fresh channels beyond chance."""
        context, rivals = self._context, given
        if len(given) > 2:
            csit = self._sample(2, len(ROUNDS))
            spending = [judge.at_budget(context, design, csit) for design in given]
            first = judge.scores(context, self._goal, spending, iter([csit]))
            rivals = [score.design for score in sorted(first, key=judge.Score.rank)[-2:]]
        found = self._judged([*rivals, *map(self._pruned, climbers[::-1])])
        best = max(found[: len(rivals)], key=judge.Score.rank)
        for climber, score in zip(climbers[::-1], found[len(rivals) :], strict=True):
            for _ in range(3):  # the search's sample may have flattered the common rate
                if score.lack:
                    objective = self._objectives[climber.space]
                    objective.margin += score.lack + objective.softness
                    self._climb(climber, ROUNDS[-1].steps // 2)
                    (score,) = self._judged([self._pruned(climber)])
            best = score if score.beats(best) else best
        return best.design

    def _climbers(self, given: list[Design], free: bool) -> Iterator[_Climber]:
        context, small = self._context, self._sample(ROUNDS[0].size, 0)
        for name in dict.fromkeys(design.choice for design in given):
            own = [design for design in given if design.choice == name]
            even = even_powers(context, own[0])
            space = Space(context, own[0], even, free)
            more = usual_starts(context, own[0], even, free) if len(own) < ENOUGH_STARTS else ()
            for design in (*own, *more):
                try:
                    start = judge.at_budget(context, design, small)
                except (ArithmeticError, ValueError):
                    if design in own:  # or else it is a guess that the scheme cannot run
                        raise
                    continue
                yield _Climber(space, space.start(start))

    def _best(
        self, climbers: list[_Climber], count: int, first: Space, close: float
    ) -> list[_Climber]:
        """The highest on different summits; and the best in the `first` space, if it is `close`."""
        ranked, kept = sorted(climbers, key=lambda climber: -climber.value), list[_Climber]()
        for climber in ranked:
            beside = [other.value for other in kept if other.space is climber.space]
            if (
                len(kept) < count
                and min(beside, default=np.inf) - climber.value > SAME * self._scale
            ):
                kept.append(climber)
        simplest = next((climber for climber in ranked if climber.space is first), ranked[0])
        if simplest not in kept and ranked[0].value - simplest.value < close * self._scale:
            kept.append(simplest)
        return kept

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
        found = minimize(loss, chart.origin, jac=True, method="L-BFGS-B", options=options)
        if np.isfinite(found.x).all() and np.isfinite(found.fun):
            climber.at = chart.point(found.x)
        climber.value = max(-1e300, objective.value(climber.at))  # NaN ranks last

    def _pruned(self, climber: _Climber) -> Design:
        """Without the powers that add nothing, as their streams would only gather errors."""
        objective, at = self._objectives[climber.space], climber.at
        least = climber.value - SAME * self._scale
        for index in np.argsort(at.powers / climber.space.units**2):
            trial = Setting(at.beams, np.where(np.arange(len(at.powers)) == index, 0, at.powers))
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
