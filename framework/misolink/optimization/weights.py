"""The search for the `Frame.weights` of a scheme that decides in each frame."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from misolink.arrays import Array, ratio, total_gains
from misolink.components.context import Context
from misolink.errors import InputError
from misolink.link.measurement import Link
from misolink.optimization import validation
from misolink.optimization.equal import scale_streams
from misolink.optimization.long_term import WeightIteration
from misolink.optimization.utility import Utility
from misolink.optimization.validation import BatchRates, Score
from misolink.signals.layout import Design

FIRST_BATCH = 1000  # the first batch of design channels to use; the gradient search has lower ones
ADAPTING_STEPS = 45
AVERAGING_STEPS = 35
# The sample sizes of the search, in units of `frames`. With two designs to validate they sum to 18.
ADAPTING_SIZE = 3.6
AVERAGING_SIZE = 10
VALIDATION_SIZE = 2.2
MISS_ERRORS = 3  # standard errors by which the validation must be below a floor to refute it
CLEAR_LEAD = 0.1  # a relative lead that wins even if it is not significant


def reads_weights(context: Context, design: Design) -> bool:
    """Tell whether the scheme's `transmit` reads `frame.weights`."""
    transmitter = context.in_order(design.order).transmitter
    sample = context.real_sample(transmitter.distinct_size(16), FIRST_BATCH)
    return transmitter.run(context.completed(design), sample).read_weights


def unread_weights_error(context: Context) -> InputError:
    """Return the error for a search of the weights of a scheme that never reads them."""
    return InputError(
        f'free = "weights" would change nothing, because {context.transmitter.name}.transmit '
        'never reads frame.weights. Use them to choose whom to serve, or set free = "all"'
    )


def best_weights(
    context: Context,
    utility: Utility,
    starts: Sequence[Design],
    given: Sequence[Design],
    frames: int,
) -> Score:
    """Search for the users' weights with which a per-frame scheme maximises the utility.

    The search runs from each design in `starts`. The best result is returned, unless one of the
    finished designs in `given` is as good.
    """
    if starts and not any(reads_weights(context, start) for start in starts):
        raise unread_weights_error(context)
    score = _WeightSearch(context, utility, frames).best(starts, given)
    if context.keeps_powers:
        return score
    return score._replace(design=validation.at_budget(context, score.design))


class _WeightSearch:
    """One search for the long-term weights that maximise a utility, at one geometry and SNR."""

    def __init__(self, context: Context, utility: Utility, frames: int) -> None:
        self._context = context
        self._utility = utility
        self._frames = frames
        self._receiver = validation.receiver_of(context)
        has_streams = np.array(context.layout.streams) > 0
        can_be_served = has_streams | utility.payees.any(axis=0)
        self._wanted = can_be_served & ((utility.weights > 0) | (utility.floors > 0))

    def best(self, starts: Sequence[Design], given: Sequence[Design]) -> Score:
        """Keep the best given design, unless new weights are better on fresh channels.

        A large lead need not be significant. Under max-min a strong user may be served in so few
        frames that no lead is, while the given design starves a weak user.
        """
        scores = [self._score(design, self._validation_batches(design)) for design in given]
        best = max(scores, key=Score.rank)
        if not self._wanted.any():
            return best
        for start in starts:
            score = self._search_from(start)
            is_as_feasible = score.shortfall == best.shortfall
            leads_clearly = is_as_feasible and score.value > (1 + CLEAR_LEAD) * best.value
            if leads_clearly or score.beats(best):
                best = score
        return best

    def _search_from(self, start: Design) -> Score:
        """Find the best weights for a design, and score them on fresh channels.

        The validation alone is imprecise. So the shares, and the rates that are compared with the
        floors, also use the last frames of the search.
        """
        floors = self._utility.floors
        weights, training = self._iterate(start)
        design = attrs.evolve(start, weights=weights)
        fresh = self._validation_batches(design)
        score = self._score(design, fresh)
        pooled = self._score(design, [*training, *fresh])
        refuted = score.rates + MISS_ERRORS * score.rate_errors < floors
        rates = np.where(refuted, score.rates, pooled.rates)
        shortfall = score.carrier_shortfall + float(ratio((floors - rates).clip(0), floors).sum())
        return score._replace(design=pooled.design, rates=rates, shortfall=shortfall)

    def _iterate(self, start: Design) -> tuple[Array, list[BatchRates]]:
        """Iterate the users' weights, first to adapt the step sizes and then to average them.

        Returns:
            The averaged weights, and the batches of the averaging steps.
        """
        context = self._context
        utility = self._utility
        gains = total_gains(context.covariances)
        alone = np.log1p(context.budget * gains)
        iteration = WeightIteration(utility, self._wanted, alone, self._frames_for(AVERAGING_SIZE))
        if not utility.fair and not utility.floors.any():  # the sum's own weights are the best
            return iteration.weights_at(iteration.log_weights), []

        def step(size: float, batch: int, damping: float | None) -> BatchRates:
            design = attrs.evolve(start, weights=iteration.weights_at(iteration.log_weights))
            measured = self._measure(design, self._frames_for(size), batch)
            common = measured.rates[context.users :]
            layers = validation.weakest_rates(context.layout, common, self._wanted)
            iteration.step(measured.rates[: context.users], layers, damping)
            return measured

        for index in range(ADAPTING_STEPS):
            step(ADAPTING_SIZE / ADAPTING_STEPS, index, damping=None)
        batches = []
        iterates = []
        for index in range(AVERAGING_STEPS):
            damping = 1 / (1 + index / AVERAGING_STEPS)
            batches.append(step(AVERAGING_SIZE / AVERAGING_STEPS, ADAPTING_STEPS + index, damping))
            iterates.append(iteration.log_weights)
        return iteration.weights_at(np.mean(iterates, axis=0)), batches

    def _validation_batches(self, design: Design) -> list[BatchRates]:
        """Measure a design's rates on channels that the iteration has not seen."""
        largest_batch = self._frames_for(VALIDATION_SIZE)
        count = math.ceil(int(VALIDATION_SIZE * self._frames) / largest_batch)
        frames = self._frames_for(VALIDATION_SIZE / count)
        first = ADAPTING_STEPS + AVERAGING_STEPS
        return [self._measure(design, frames, first + index) for index in range(count)]

    def _measure(self, design: Design, frames: int, batch: int) -> BatchRates:
        """Measure a design's rates on a batch of channels, with its power scaled to the budget."""
        context = self._context
        csit = context.real_sample(frames, FIRST_BATCH + batch, run=1)
        link = Link.of(context.transmitter, design, csit, self._receiver)
        spent = link.sent.mean_power
        if not context.keeps_powers and 0 < spent < np.inf:
            factor = context.budget / spent
            powers = scale_streams(context.layout, design.powers, factor)
            design = attrs.evolve(design, powers=powers)
            link = attrs.evolve(link, design=design, sent=link.sent.scale_power(factor))
        return validation.batch_rates(link)

    def _score(self, design: Design, batches: list[BatchRates]) -> Score:
        return validation.score_of(self._context, self._utility, design, batches)

    def _frames_for(self, size: float) -> int:
        """Return the length of a batch of about `size` times the search's `frames`."""
        frames = min(int(size * self._frames), validation.most_frames(self._context))
        return self._context.transmitter.distinct_size(max(frames, 16))
