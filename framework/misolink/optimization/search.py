"""The search for a scheme's best beams and powers."""

import contextlib
import copy
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, get_args

import attrs
import numpy as np

from misolink.arrays import Array, ratio
from misolink.components.checks import checked_design
from misolink.components.context import Context
from misolink.components.receiver import Receiver
from misolink.components.registry import short_name
from misolink.errors import InputError
from misolink.link.mmse import Lmmse, MmseSic
from misolink.optimization import validation
from misolink.optimization.equal import even_powers
from misolink.optimization.idle import check_noise_streams
from misolink.optimization.objective import Objective
from misolink.optimization.parametrization import Parametrization, SearchSpace, Variables
from misolink.optimization.starts import corners
from misolink.optimization.starts import starts as usual_starts
from misolink.optimization.utility import OBJECTIVES, ObjectiveName, Smoothing, Utility
from misolink.optimization.validation import Score
from misolink.optimization.weights import best_weights
from misolink.parsing import choice, whole
from misolink.signals.csit import Csit
from misolink.signals.layout import Design, stream_powers

Free = Literal["all", "powers", "weights"]
FREE: tuple[Free, ...] = get_args(Free)
FRAMES = 16, 1_000_000  # the limits of a search's sample
ENOUGH_STARTS = 4  # of one choice; a scheme that gives so many knows its frame best
FIRST_BATCH = 200  # of the design channels; those below serve other ends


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
    objective: ObjectiveName = "sum",
    free: Free = "all",
    frames: int = 1000,
    min_rates: float | Sequence[float] | None = None,
) -> Design:
    """The best design found for the scheme at hand: `Optimized`, for use in a `design` method.

    It maximises a sample average of the rate by gradient ascent, from the given starts and from its
    own, on ever larger samples with ever fewer designs. The winner must then beat every start and
    rival on fresh channels, with the scheme's own receiver. With free="weights" it searches the
    `Frame.weights` of each start instead, and needs no gradient.

    Args:
        starts: designs at any scale. The search tries each `choice` and each `order` that they
            have, and adds starts of its own where one has fewer than four. The first wins a tie.
        rivals: designs to beat, and not to start from.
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
    frames = whole(frames, "frames", *FRAMES)
    context.tuned_for = {"weights": weights, "objective": objective, "min_rates": min_rates}
    given = [
        checked_design(design, context, "a design given to tune") for design in (*starts, *rivals)
    ]
    best = None
    for order in dict.fromkeys(design.order for design in given):
        ordered = context.in_order(order)
        utility = Utility.of(ordered.layout, weights, objective_name, min_rates)
        own_starts = [design for design in given[: len(starts)] if design.order == order]
        to_beat = [design for design in given if design.order == order]
        if free_name == "weights":
            score = best_weights(ordered, utility, own_starts, to_beat, frames)
        else:
            search = _Search(ordered, utility, frames)
            free_beams = free_name == "all"
            with np.errstate(all="ignore"):  # a wild trial step may overflow, and is then refused
                candidates = search.local_maxima(own_starts, free_beams) if own_starts else []
                score = search.best_validated(candidates, to_beat)
        if best is None or score.beats(best):
            best = score
    assert best is not None
    if utility.floors.any():
        context.floors = utility.floors, (utility.floors - best.rates).clip(0)
    check_noise_streams(context, best.design)
    return best.design


@attrs.define(eq=False)
class _Candidate:
    space: SearchSpace
    at: Variables
    value: float = 0  # of the objective
    merit: float = 0  # the same, or else what the scheme's own receiver makes of it


class _Search:
    def __init__(self, context: Context, utility: Utility, frames: int) -> None:
        self._context, self._utility, self._frames = context, utility, frames
        self._scale = 1.0  # the utility's size; at low SNR the rates are tiny
        self._objectives: dict[SearchSpace, Objective] = {}
        self._receiver = validation.receiver_of(context)
        self._same_rate = type(self._receiver) in (Lmmse, MmseSic)  # as the objective's

    def local_maxima(self, given: list[Design], free: bool) -> list[_Candidate]:
        """The best candidate, and after it the best of the first choice if that is close."""
        candidates = list(self._candidates(given, free))
        first = candidates[0].space
        for batch, (size, steps, kept, softness) in enumerate(ROUNDS):
            csit, self._objectives = self._sample(size, batch), {}
            if batch == 0 or self._utility.fair:
                self._rescale(candidates, csit)
            if batch == 0 and not self._same_rate:
                candidates += self._corners(candidates[0], csit)
            for candidate in candidates:
                space = candidate.space
                if space not in self._objectives:
                    self._objectives[space] = Objective(
                        self._context, csit, space, self._utility, candidate.at
                    )
                objective = self._objectives[space]
                objective.value(candidate.at)  # which measures the spread
                margin = validation.margin_for(objective.spread, VALIDATION_SIZE * self._frames)
                soft = softness * self._scale
                objective.smoothing = Smoothing(soft, self._scale, margin + soft)
                self._ascend(candidate, steps, csit)
            # Another receiver may rank the choices otherwise, so it must get to see the first.
            candidates = self._best(
                candidates, kept, first, softness if self._same_rate else np.inf
            )
            if batch == 0:
                space = candidates[0].space
                candidates.append(_Candidate(space, space.revived(candidates[0].at)))
        return candidates

    def best_validated(self, candidates: list[_Candidate], given: list[Design]) -> Score:
        """The best given design, unless a candidate beats it on fresh channels beyond chance."""
        rivals = given
        if len(given) > 2:
            first = self._scores(given, self._sample(2, len(ROUNDS), real=True))
            rivals = [score.design for score in sorted(first, key=Score.rank)[-2:]]
        found = self._validated([*rivals, *map(self._pruned, candidates[::-1])])
        best = max(found[: len(rivals)], key=Score.rank)
        for candidate, score in zip(candidates[::-1], found[len(rivals) :], strict=True):
            best = mended if (mended := self._mended(candidate, score)).beats(best) else best
        if not self._same_rate:
            self._compare_receivers([best.design, *given])
        return best

    def _mended(self, candidate: _Candidate, score: Score) -> Score:
        """Tighten the constraints that it misses, as the search's sample may flatter them."""
        objective, floors = self._objectives[candidate.space], self._utility.floors
        for _ in range(6 if floors.any() else 3):
            if not score.lack:
                break
            softness, scale, carrier_rate, margins = objective.smoothing
            carrier_rate += (score.carrier_lack + softness) * (score.carrier_lack > 0)
            more = 1.2 * score.floor_lacks + 0.001 * floors * (score.floor_lacks > 0)
            margins = np.minimum(margins + more, floors)
            objective.smoothing = Smoothing(softness, scale, carrier_rate, margins)
            self._ascend(candidate, ROUNDS[-1].steps // 2)
            (score,) = self._validated([self._pruned(candidate)])
        return score

    def _candidates(self, given: list[Design], free: bool) -> Iterator[_Candidate]:
        context, small = self._context, self._sample(ROUNDS[0].size, 0)
        for name in dict.fromkeys(design.choice for design in given):
            own = [design for design in given if design.choice == name]
            even = even_powers(context, own[0].beams, name)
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

    def _corners(self, start: _Candidate, csit: Csit) -> list[_Candidate]:
        """The best of the simplest allocations, each in a space that keeps it simple."""
        found = []
        for on in corners(self._context.layout):
            level = np.where(
                stream_powers(self._context.layout), start.at.powers.max(), start.at.powers
            )
            corner = _Candidate(start.space.without(~on), Variables(start.at.beams, level * on))
            with contextlib.suppress(ArithmeticError, ValueError):
                corner.merit = self._merit(corner, csit)
                found.append(corner)
        return sorted(found, key=lambda corner: -corner.merit)[:3]

    def _best(
        self, candidates: list[_Candidate], count: int, first: SearchSpace, close: float
    ) -> list[_Candidate]:
        """The best of distinct maxima; and the best in the `first` space, if it is `close`."""
        ranked, kept = sorted(candidates, key=lambda each: -each.merit), list[_Candidate]()
        for candidate in ranked:
            beside = [other.merit for other in kept if other.space is candidate.space]
            if (
                len(kept) < count
                and min(beside, default=np.inf) - candidate.merit > SAME * self._scale
            ):
                kept.append(candidate)
        simplest = next((each for each in ranked if each.space is first), ranked[0])
        if simplest not in kept and ranked[0].merit - simplest.merit < close * self._scale:
            kept.append(simplest)
        return kept

    def _rescale(self, candidates: list[_Candidate], csit: Csit) -> None:
        """Set the scale against which tolerances are measured.

        Under a fair objective it is the objective's own value, which can be far below the sum rate.
        """
        utility = self._utility
        plain = utility if utility.fair else Utility.of(self._context.layout, None, "sum")
        designs = [each.space.design(each.at) for each in candidates[: None if utility.fair else 3]]
        found = validation.scores(self._context, plain, designs, [csit])
        self._scale = max(1e-100, *(score.value for score in found))
        for space in {each.space for each in candidates} if utility.fair else ():
            space.refine(min(self._scale, 1))

    def _ascend(self, candidate: _Candidate, steps: int, csit: Csit | None = None) -> None:
        from scipy.optimize import minimize

        objective, unit = self._objectives[candidate.space], min(self._scale, 1)
        coordinates, before = Parametrization(candidate.space, candidate.at), copy.copy(candidate)

        def loss(x: Array) -> tuple[float, Array]:
            value, gradient = objective.with_gradient(coordinates, x)
            return -value / unit, -gradient / unit

        steps *= 3 if self._utility.floors.any() else 1  # they make the problem stiff
        options = {"maxiter": steps, "maxfun": steps + steps // 3, "ftol": 3e-7, "maxcor": 20}
        found = minimize(loss, coordinates.origin, jac=True, method="L-BFGS-B", options=options)
        if np.isfinite(found.x).all() and np.isfinite(found.fun):
            candidate.at = coordinates.point(found.x)
        if csit is not None and not self._same_rate:
            merits = self._merit(before, csit), self._merit(candidate, csit)
            candidate.at = before.at if merits[0] > merits[1] else candidate.at
        candidate.value = max(-1e300, objective.value(candidate.at))  # NaN ranks last
        candidate.merit = candidate.value if csit is None or self._same_rate else max(merits)

    def _merit(self, candidate: _Candidate, csit: Csit) -> float:
        (score,) = self._scores([candidate.space.design(candidate.at)], csit)
        return score.value - 10 * self._scale * score.lack

    def _compare_receivers(self, designs: list[Design]) -> None:
        """Warn if the gradient was that of a rate which the scheme's receiver does not get."""
        model, csit = (
            Lmmse() if isinstance(self._receiver, Lmmse) else MmseSic(),
            self._sample(1, 1),
        )
        own, other = (self._scores(designs, csit, receiver) for receiver in (None, model))
        if any(abs(a.value - b.value) > 0.02 * b.value for a, b in zip(own, other, strict=True)):
            name = type(self._receiver).__name__
            self._context.warnings.append(
                f"the optimiser follows the gradient of {short_name(model)}'s rate, which "
                f"differs from that of the receiver {name}. {name} chose among the designs that "
                "were found and some simple ones, so a better design may exist"
            )

    def _pruned(self, candidate: _Candidate) -> Design:
        """Without the powers that add nothing, as their streams would only gather errors."""
        objective, at = self._objectives[candidate.space], candidate.at
        least = candidate.value - SAME * self._scale
        most = np.inf if self._same_rate else candidate.value + SAME * self._scale
        for index in np.argsort(ratio(at.powers, candidate.space.units**2)):
            trial = Variables(at.beams, np.where(np.arange(len(at.powers)) == index, 0, at.powers))
            if trial.powers.any() and least <= objective.value(trial) <= most:
                at = trial
        return candidate.space.design(at)

    def _scores(
        self, designs: list[Design], csit: Csit, receiver: Receiver | None = None
    ) -> list[Score]:
        spending = [validation.at_budget(self._context, design, csit) for design in designs]
        return validation.scores(self._context, self._utility, spending, [csit], receiver)

    def _validated(self, designs: list[Design]) -> list[Score]:
        spending = [validation.at_budget(self._context, design) for design in designs]
        return validation.scores(self._context, self._utility, spending, self._fresh())

    def _fresh(self) -> Iterator[Csit]:
        batch, frames = len(ROUNDS) + 1, 0
        while frames < VALIDATION_SIZE * self._frames:
            yield (
                csit := self._sample(
                    min(VALIDATION_SIZE / 2, 8192 / self._frames), batch, real=True
                )
            )
            batch, frames = batch + 1, frames + csit.channels.shape[-1]

    def _sample(self, size: float, batch: int, real: bool = False) -> Csit:
        context = self._context
        most = validation.most_frames(context)
        frames = max(min(int(size * self._frames), most), 2 * context.antennas, FRAMES[0])
        draw = context.real_sample if real else context.sample
        return draw(context.transmitter.distinct_size(frames), FIRST_BATCH + batch)
