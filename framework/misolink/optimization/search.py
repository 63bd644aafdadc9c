"""The gradient search for a scheme's best beams and powers.

The ergodic rate is replaced by its mean over a fixed sample of channels, as in Kleywegt, Shapiro
and Homem-de-Mello, "The sample average approximation method for stochastic discrete optimization"
(SIAM J. Optim., 2002). SciPy's L-BFGS-B climbs that mean; see Byrd, Lu, Nocedal and Zhu, "A limited
memory algorithm for bound constrained optimization" (SIAM J. Sci. Comput., 1995).
"""

from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array, ratio
from misolink.components.context import Context
from misolink.components.receiver import Receiver
from misolink.components.registry import short_name
from misolink.link.mmse import Lmmse, MmseSic
from misolink.optimization import validation
from misolink.optimization.equal import even_powers
from misolink.optimization.objective import Objective
from misolink.optimization.parametrization import Parametrization, SearchSpace, Variables
from misolink.optimization.starts import default_starts, simple_allocations
from misolink.optimization.utility import Smoothing, Utility
from misolink.optimization.validation import Score
from misolink.signals.csit import Csit
from misolink.signals.layout import Design, stream_powers

MIN_FRAMES = 16
MAX_FRAMES = 1_000_000
ENOUGH_STARTS = 4  # a scheme that gives so many starts for one choice gets no default ones
FIRST_BATCH = 200  # the first batch of design channels to use; lower ones serve other purposes
TIE_TOLERANCE = 2e-5  # values that differ by less, relative to their size, count as equal
VALIDATION_SIZE = 16  # the size of the validation sample, in units of `frames`


class Round(NamedTuple):
    """One stage of the search, in which all remaining designs are improved on the same channels."""

    size: float  # the size of the sample, in units of `frames`
    steps: int  # the most iterations of L-BFGS-B
    kept: int  # how many candidates go on to the next round
    softness: float  # the rounding of the utility's corners, relative to its value


ROUNDS = (
    Round(size=0.25, steps=20, kept=3, softness=0.01),
    Round(size=1, steps=30, kept=1, softness=0.004),
    Round(size=4, steps=30, kept=1, softness=0.0015),
)


def best_design(
    context: Context,
    utility: Utility,
    starts: list[Design],
    given: list[Design],
    frames: int,
    free_beams: bool,
) -> Score:
    """Optimise each design in `starts`, and return the best of the results and of `given`."""
    search = _Search(context, utility, frames)
    with np.errstate(all="ignore"):  # a wild trial step may overflow, and is then refused
        candidates = search.local_maxima(starts, free_beams) if starts else []
        return search.best_validated(candidates, given)


@attrs.define(eq=False)
class _Candidate:
    """A design that the search is improving, as a point in its `SearchSpace`."""

    space: SearchSpace
    point: Variables
    value: float = 0  # the objective at the point
    merit: float = 0  # ranks the candidate: `value`, or the utility with the scheme's own receiver

    @property
    def design(self) -> Design:
        return self.space.design(self.point)


class _Search:
    """One gradient search for the design that maximises a utility, at one geometry and SNR."""

    def __init__(self, context: Context, utility: Utility, frames: int) -> None:
        self._context = context
        self._utility = utility
        self._frames = frames
        self._scale = 1.0  # the typical size of the utility, which is tiny at low SNR
        self._objectives: dict[SearchSpace, Objective] = {}  # on the latest round's sample
        self._receiver = validation.receiver_of(context)
        # The objective has the rates of these two receivers, and only approximates any other's.
        self._objective_is_exact = type(self._receiver) in (Lmmse, MmseSic)

    def local_maxima(self, starts: list[Design], free_beams: bool) -> list[_Candidate]:
        """Optimise all starts through the `ROUNDS`, and return the designs that survive them.

        The best comes first. The best with the first start's `choice` follows, if it is close.
        """
        candidates = list(self._first_candidates(starts, free_beams))
        first_space = candidates[0].space
        for number, (size, steps, kept, softness) in enumerate(ROUNDS):
            csit = self._sample(size, batch=number)
            self._objectives = {}
            if number == 0 or self._utility.fair:
                self._rescale(candidates, csit)
            if number == 0 and not self._objective_is_exact:
                candidates += self._simple_candidates(candidates[0], csit)
            for candidate in candidates:
                self._prepare_objective(candidate, csit, softness * self._scale)
                self._ascend(candidate, steps, csit)
            # Another receiver may rank the choices otherwise, so it must get to see the first.
            closeness = softness if self._objective_is_exact else np.inf
            candidates = self._select(candidates, kept, first_space, closeness)
            if number == 0:
                best = candidates[0]
                candidates.append(_Candidate(best.space, best.space.revive_streams(best.point)))
        return candidates

    def best_validated(self, candidates: list[_Candidate], given: list[Design]) -> Score:
        """Return the best given design, unless a candidate is clearly better on fresh channels."""
        rivals = given
        if len(given) > 2:  # a small sample picks the two that get the full validation
            screening = self._scores(given, self._sample(2, batch=len(ROUNDS), real=True))
            rivals = [score.design for score in sorted(screening, key=Score.rank)[-2:]]
        challengers = candidates[::-1]  # the first choice goes first, and so wins a tie
        designs = [self._prune(candidate) for candidate in challengers]
        scores = self._validate(rivals + designs)
        best = max(scores[: len(rivals)], key=Score.rank)
        for candidate, score in zip(challengers, scores[len(rivals) :], strict=True):
            repaired = self._repair(candidate, score)
            if repaired.beats(best):
                best = repaired
        if not self._objective_is_exact:
            self._check_receiver([best.design, *given])
        return best

    def _first_candidates(self, starts: list[Design], free_beams: bool) -> Iterator[_Candidate]:
        """Yield the designs that the search starts from: `starts` and some default ones."""
        context = self._context
        csit = self._sample(ROUNDS[0].size, batch=0)
        for choice in dict.fromkeys(design.choice for design in starts):
            given = [design for design in starts if design.choice == choice]
            even = even_powers(context, given[0].beams, choice)
            space = SearchSpace(context, given[0], even, free_beams)
            designs = list(given)
            if len(given) < ENOUGH_STARTS:
                designs.extend(default_starts(context, given[0], even, free_beams))
            for design in designs:
                try:
                    start = validation.at_budget(context, design, csit)
                except (ArithmeticError, ValueError):
                    if design in given:
                        raise
                    continue  # a default start is a guess, which the scheme may not accept
                yield _Candidate(space, space.start(start))

    def _simple_candidates(self, start: _Candidate, csit: Csit) -> list[_Candidate]:
        """Try turning only a few of the powers on, and return the best three such designs.

        The choices come from `simple_allocations`. The powers that are off stay off in the search.
        """
        layout = self._context.layout
        powers = np.where(stream_powers(layout), start.point.powers.max(), start.point.powers)
        candidates = []
        for is_on in simple_allocations(layout):
            point = Variables(start.point.beams, powers * is_on)
            candidate = _Candidate(start.space.without(~is_on), point)
            try:
                candidate.merit = self._merit(candidate.design, csit)
            except (ArithmeticError, ValueError):  # the scheme cannot run with these powers
                continue
            candidates.append(candidate)
        return sorted(candidates, key=lambda candidate: -candidate.merit)[:3]

    def _select(
        self, candidates: list[_Candidate], count: int, first_space: SearchSpace, closeness: float
    ) -> list[_Candidate]:
        """Return the `count` best candidates that have reached distinct maxima.

        The best one in `first_space` is added, if its relative loss is below `closeness`.
        """
        ranked = sorted(candidates, key=lambda candidate: -candidate.merit)
        kept: list[_Candidate] = []
        for candidate in ranked:
            better = [other.merit for other in kept if other.space is candidate.space]
            gap = min(better, default=np.inf) - candidate.merit
            if len(kept) < count and gap > TIE_TOLERANCE * self._scale:
                kept.append(candidate)
        preferred = next((other for other in ranked if other.space is first_space), ranked[0])
        if preferred not in kept and ranked[0].merit - preferred.merit < closeness * self._scale:
            kept.append(preferred)
        return kept

    def _rescale(self, candidates: list[_Candidate], csit: Csit) -> None:
        """Set the typical rate to which the search's tolerances and smoothing are proportional.

        It is the best sum rate of the first few candidates. Under a fair objective it is the best
        value of that objective, which can be far below the sum rate.
        """
        if self._utility.fair:
            utility = self._utility
        else:
            utility = Utility.of(self._context.layout, weights=None, objective="sum")
            candidates = candidates[:3]
        designs = [candidate.design for candidate in candidates]
        scores = validation.scores(self._context, utility, designs, [csit])
        self._scale = max(1e-100, *(score.value for score in scores))
        if utility.fair:  # a strong user's best SNR may then be below the noise
            for space in {candidate.space for candidate in candidates}:
                space.set_least_snr(min(self._scale, 1))

    def _prepare_objective(self, candidate: _Candidate, csit: Csit, softness: float) -> None:
        """Build the function that a candidate design is to maximise, and set its smoothing."""
        space = candidate.space
        if space not in self._objectives:
            self._objectives[space] = Objective(
                self._context, csit, space, self._utility, candidate.point
            )
        objective = self._objectives[space]
        objective.value(candidate.point)  # this call measures the spread
        margin = validation.carrier_margin(objective.spread, VALIDATION_SIZE * self._frames)
        objective.smoothing = Smoothing(softness, self._scale, carrier_rate=margin + softness)

    def _ascend(self, candidate: _Candidate, steps: int, csit: Csit | None = None) -> None:
        """Improve a candidate design by at most `steps` iterations of L-BFGS-B, and rescore it.

        If the objective only approximates the rate of the scheme's receiver, that receiver judges
        the move on `csit`, and a move that it finds worse is undone.
        """
        from scipy.optimize import minimize

        objective = self._objectives[candidate.space]
        coordinates = Parametrization(candidate.space, candidate.point)
        unit = min(self._scale, 1)

        def loss(x: Array) -> tuple[float, Array]:
            value, gradient = objective.with_gradient(coordinates, x)
            return -value / unit, -gradient / unit

        if self._utility.floors.any():
            steps *= 3  # the penalties of floors make the problem stiff
        options = {"maxiter": steps, "maxfun": steps + steps // 3, "ftol": 3e-7, "maxcor": 20}
        result = minimize(loss, coordinates.origin, jac=True, method="L-BFGS-B", options=options)
        start = candidate.point
        if np.isfinite(result.x).all() and np.isfinite(result.fun):
            candidate.point = coordinates.point(result.x)
        merit = None
        if csit is not None and not self._objective_is_exact:
            merit_before = self._merit(candidate.space.design(start), csit)
            merit_after = self._merit(candidate.design, csit)
            if merit_before > merit_after:
                candidate.point = start
            merit = max(merit_before, merit_after)
        candidate.value = max(-1e300, objective.value(candidate.point))  # NaN ranks last
        candidate.merit = candidate.value if merit is None else merit

    def _merit(self, design: Design, csit: Csit) -> float:
        """Return a design's utility with the scheme's receiver, less a penalty for shortfalls."""
        (score,) = self._scores([design], csit)
        return score.value - 10 * self._scale * score.shortfall

    def _repair(self, candidate: _Candidate, score: Score) -> Score:
        """Optimise a design again with larger margins, while it misses a constraint in validation.

        The search's own sample may flatter the candidate. The result is its last score.
        """
        objective = self._objectives[candidate.space]
        floors = self._utility.floors
        attempts = 6 if floors.any() else 3
        for _ in range(attempts):
            if not score.shortfall:
                break
            softness, scale, carrier_rate, margins = objective.smoothing
            if score.carrier_shortfall > 0:
                carrier_rate += score.carrier_shortfall + softness
            extra = 1.2 * score.floor_shortfalls + 0.001 * floors * (score.floor_shortfalls > 0)
            margins = np.minimum(margins + extra, floors)
            objective.smoothing = Smoothing(softness, scale, carrier_rate, margins)
            self._ascend(candidate, ROUNDS[-1].steps // 2)
            (score,) = self._validate([self._prune(candidate)])
        return score

    def _prune(self, candidate: _Candidate) -> Design:
        """Return a candidate's design with each power that adds nothing set to 0.

        A stream with a useless trace of power would only gather errors.
        """
        objective = self._objectives[candidate.space]
        tolerance = TIE_TOLERANCE * self._scale
        least = candidate.value - tolerance
        # A gain in an approximate objective may be a loss with the scheme's own receiver.
        most = np.inf if self._objective_is_exact else candidate.value + tolerance
        point = candidate.point
        for index in np.argsort(ratio(point.powers, candidate.space.units**2)):
            trial = Variables(point.beams, point.powers.copy())
            trial.powers[index] = 0
            if trial.powers.any() and least <= objective.value(trial) <= most:
                point = trial
        return candidate.space.design(point)

    def _check_receiver(self, designs: list[Design]) -> None:
        """Warn if the scheme's receiver gets other rates than the optimised MMSE rates."""
        model = Lmmse() if isinstance(self._receiver, Lmmse) else MmseSic()
        csit = self._sample(1, batch=1)
        pairs = zip(self._scores(designs, csit), self._scores(designs, csit, model), strict=True)
        if any(abs(actual.value - ideal.value) > 0.02 * ideal.value for actual, ideal in pairs):
            name = type(self._receiver).__name__
            self._context.warnings.append(
                f"the optimiser follows the gradient of {short_name(model)}'s rate, which "
                f"differs from that of the receiver {name}. {name} chose among the designs that "
                "were found and some simple ones, so a better design may exist"
            )

    def _scores(
        self, designs: list[Design], csit: Csit, receiver: Receiver | None = None
    ) -> list[Score]:
        """Score designs on one sample, with each scaled to spend the budget on that sample."""
        at_budget = [validation.at_budget(self._context, design, csit) for design in designs]
        return validation.scores(self._context, self._utility, at_budget, [csit], receiver)

    def _validate(self, designs: list[Design]) -> list[Score]:
        """Score designs at their exact budget, on channels that the search has not seen."""
        at_budget = [validation.at_budget(self._context, design) for design in designs]
        return validation.scores(self._context, self._utility, at_budget, self._fresh_samples())

    def _fresh_samples(self) -> Iterator[Csit]:
        """Yield the validation's channels in batches. Every call yields the same ones."""
        size = min(VALIDATION_SIZE / 2, 8192 / self._frames)
        batch = len(ROUNDS) + 1
        frames = 0
        while frames < VALIDATION_SIZE * self._frames:
            csit = self._sample(size, batch, real=True)
            yield csit
            batch += 1
            frames += csit.channels.shape[-1]

    def _sample(self, size: float, batch: int, real: bool = False) -> Csit:
        """Draw about `size` times `frames` channels to design with.

        Their sample covariance is made exactly R_k, unless `real` is set.
        """
        context = self._context
        frames = min(int(size * self._frames), validation.most_frames(context))
        frames = max(frames, 2 * context.antennas, MIN_FRAMES)
        draw = context.real_sample if real else context.sample
        return draw(context.transmitter.distinct_size(frames), FIRST_BATCH + batch)
