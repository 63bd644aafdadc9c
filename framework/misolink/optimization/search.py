"""The search for a scheme's best beams and powers."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.components.checks import checked_design
from misolink.components.context import Context
from misolink.errors import InputError
from misolink.link.mmse import Lmmse, MmseSic
from misolink.optimization import validation
from misolink.optimization.equal import even_powers
from misolink.optimization.objective import Objective
from misolink.optimization.parametrization import Parametrization, SearchSpace, Variables
from misolink.optimization.starts import starts as usual_starts
from misolink.optimization.utility import OBJECTIVES, Utility
from misolink.parsing import choice, whole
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
VALIDATION_SIZE = 16  # in units of `frames`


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
    utility = Utility.of(weights, choice(objective, "objective", OBJECTIVES), context.users)
    context.tuned_for = {"weights": weights, "objective": objective}
    given = [
        checked_design(design, context, "a design given to tune") for design in (*starts, *rivals)
    ]
    search = _Search(context, utility, whole(frames, "frames", *FRAMES))
    with np.errstate(all="ignore"):  # a wild trial step may overflow, and is then refused
        candidates = search.local_maxima(given[: len(starts)], choice(free, "free", FREE) == "all")
        return search.best_validated(candidates, given)


@attrs.define(eq=False)
class _Candidate:
    space: SearchSpace
    at: Variables
    value: float = 0


class _Search:
    def __init__(self, context: Context, utility: Utility, frames: int) -> None:
        self._context, self._utility, self._frames = context, utility, frames
        self._scale = 1.0  # the goal's size; at low SNR the rates are tiny
        self._objectives: dict[SearchSpace, Objective] = {}

    def local_maxima(self, given: list[Design], free: bool) -> list[_Candidate]:
        """The highest climber, and after it the best of the first choice if that is close."""
        candidates = list(self._candidates(given, free))
        first = candidates[0].space
        # A user's receiver may rank the choices otherwise, so it must get to see the first.
        same_rate = type(validation.receiver_of(self._context)) in (Lmmse, MmseSic)
        for batch, (size, steps, kept, softness) in enumerate(ROUNDS):
            csit, self._objectives = self._sample(size, batch), {}
            if batch == 0:
                self._scale = self._utility_scale(candidates, csit)
            for candidate in candidates:
                space = candidate.space
                if space not in self._objectives:
                    self._objectives[space] = Objective(
                        self._context, csit, space, self._utility, candidate.at
                    )
                objective = self._objectives[space]
                objective.softness = softness * self._scale
                objective.value(candidate.at)  # which measures the spread
                objective.margin = validation.margin_for(
                    objective.spread, VALIDATION_SIZE * self._frames
                )
                objective.margin += objective.softness
                self._ascend(candidate, steps)
            candidates = self._best(candidates, kept, first, softness if same_rate else np.inf)
            if batch == 0:
                candidates.append(
                    _Candidate(candidates[0].space, candidates[0].space.revived(candidates[0].at))
                )
        return candidates

    def best_validated(self, candidates: list[_Candidate], given: list[Design]) -> Design:
        """The best given design, unless a climber beats it on fresh channels beyond chance."""
        context, rivals = self._context, given
        if len(given) > 2:
            csit = self._sample(2, len(ROUNDS))
            spending = [validation.at_budget(context, design, csit) for design in given]
            first = validation.scores(context, self._utility, spending, iter([csit]))
            rivals = [score.design for score in sorted(first, key=validation.Score.rank)[-2:]]
        found = self._validated([*rivals, *map(self._pruned, candidates[::-1])])
        best = max(found[: len(rivals)], key=validation.Score.rank)
        for candidate, score in zip(candidates[::-1], found[len(rivals) :], strict=True):
            for _ in range(3):  # the search's sample may have flattered the common rate
                if score.lack:
                    objective = self._objectives[candidate.space]
                    objective.margin += score.lack + objective.softness
                    self._ascend(candidate, ROUNDS[-1].steps // 2)
                    (score,) = self._validated([self._pruned(candidate)])
            best = score if score.beats(best) else best
        return best.design

    def _candidates(self, given: list[Design], free: bool) -> Iterator[_Candidate]:
        context, small = self._context, self._sample(ROUNDS[0].size, 0)
        for name in dict.fromkeys(design.choice for design in given):
            own = [design for design in given if design.choice == name]
            even = even_powers(context, own[0].beams, own[0].choice)
            space = SearchSpace(context, own[0], even, free)
            more = usual_starts(context, own[0], even, free) if len(own) < ENOUGH_STARTS else ()
            for design in (*own, *more):
                try:
                    start = validation.at_budget(context, design, small)
                except (ArithmeticError, ValueError):
                    if design in own:  # or else it is a guess that the scheme cannot run
                        raise
                    continue
                yield _Candidate(space, space.start(start))

    def _best(
        self, candidates: list[_Candidate], count: int, first: SearchSpace, close: float
    ) -> list[_Candidate]:
        """The highest on different summits; and the best in the `first` space, if it is `close`."""
        ranked, kept = (
            sorted(candidates, key=lambda candidate: -candidate.value),
            list[_Candidate](),
        )
        for candidate in ranked:
            beside = [other.value for other in kept if other.space is candidate.space]
            if (
                len(kept) < count
                and min(beside, default=np.inf) - candidate.value > SAME * self._scale
            ):
                kept.append(candidate)
        simplest = next((candidate for candidate in ranked if candidate.space is first), ranked[0])
        if simplest not in kept and ranked[0].value - simplest.value < close * self._scale:
            kept.append(simplest)
        return kept

    def _utility_scale(self, candidates: list[_Candidate], csit: Csit) -> float:
        designs = [candidate.space.design(candidate.at) for candidate in candidates[:3]]
        found = validation.scores(
            self._context, Utility.of(None, "sum", self._context.users), designs, iter([csit])
        )
        return max(1e-100, *(score.value for score in found))

    def _ascend(self, candidate: _Candidate, steps: int) -> None:
        from scipy.optimize import minimize

        objective, unit = self._objectives[candidate.space], min(self._scale, 1)

        coordinates = Parametrization(candidate.space, candidate.at)

        def loss(x: Array) -> tuple[float, Array]:
            value, gradient = objective.with_gradient(coordinates, x)
            return -value / unit, -gradient / unit

        options = {"maxiter": steps, "maxfun": steps + steps // 3, "ftol": 3e-7, "maxcor": 20}
        found = minimize(loss, coordinates.origin, jac=True, method="L-BFGS-B", options=options)
        if np.isfinite(found.x).all() and np.isfinite(found.fun):
            candidate.at = coordinates.point(found.x)
        candidate.value = max(-1e300, objective.value(candidate.at))  # NaN ranks last

    def _pruned(self, candidate: _Candidate) -> Design:
        """Without the powers that add nothing, as their streams would only gather errors."""
        objective, at = self._objectives[candidate.space], candidate.at
        least = candidate.value - SAME * self._scale
        for index in np.argsort(at.powers / candidate.space.units**2):
            trial = Variables(at.beams, np.where(np.arange(len(at.powers)) == index, 0, at.powers))
            if trial.powers.any() and objective.value(trial) >= least:
                at = trial
        return candidate.space.design(at)

    def _validated(self, designs: list[Design]) -> list[validation.Score]:
        spending = [validation.at_budget(self._context, design) for design in designs]
        return validation.scores(self._context, self._utility, spending, self._fresh())

    def _fresh(self) -> Iterator[Csit]:
        batch, frames = len(ROUNDS) + 1, 0
        while frames < VALIDATION_SIZE * self._frames:
            yield (csit := self._sample(min(VALIDATION_SIZE / 2, 8192 / self._frames), batch))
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
