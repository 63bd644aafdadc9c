"""Weighted-MMSE precoding, without and with rate splitting."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

import misolink as ml
from misolink_schemes.beams.weighted_mmse import ITERATIONS, MAX_ITERATIONS, weighted_mmse
from misolink_schemes.common import OBJECTIVES, Array, ObjectiveName, relative_weights
from misolink_schemes.reports import OnReports

LEAST_SAMPLES = 32


class NominalPower(ml.PowerAllocator):
    """P over the number of streams. The beams share out the power, so none need be measured."""

    def powers(self, context: ml.Context, beams: Array) -> Array:
        count = len(context.layout.power_names)
        return np.full(count, context.budget / count)


class WMMSE(OnReports):
    """x = the sum of p_k s_k, with the p_k that `weighted_mmse` finds for each frame's reports.

    They maximise the sum of w_k E[R_k | reports], and spend P in every frame. The mean is over
    samples of the true channel given the reports. There may be more users than antennas.

    Args:
        csit: "current" or "outdated", as in `ZF`.
        weights: w_k, one per user; equal by default.
        samples: of the channel, where the reports leave it uncertain; by default 32, or twice the
            antennas if that is more.
        iterations: of the algorithm, in each frame.
        objective, min_rates: as in `misolink.Optimized`, over the ergodic rates. With a fair
            objective or floors, `weights` belong to the objective, and those of the frames are
            searched for each geometry and SNR, as free="weights" does.

    >>> channel = ml.ExponentialChannel(4, 0, users=4)
    >>> simulator = ml.Simulator(channel, ["rzf", WMMSE()], seed=1)
    >>> simulator.run(20, 500, progress=False).sum_rate.round()
    array([17., 19.])
    """

    allocator: ml.Spec[ml.PowerAllocator] | None = ml.option(default=NominalPower, kw_only=True)
    weights: Sequence[float] | None = ml.option(ml.options.numbers, 0, default=None, kw_only=True)
    samples: int | None = ml.option(ml.options.whole, 2, 4096, default=None, kw_only=True)
    iterations: int = ml.option(
        ml.options.whole, 0, MAX_ITERATIONS, default=ITERATIONS, kw_only=True
    )
    objective: ObjectiveName = ml.option(ml.options.choice, OBJECTIVES, default="sum", kw_only=True)
    min_rates: float | Sequence[float] | None = ml.option(
        ml.options.numbers, 0, default=None, kw_only=True
    )

    def layout(self, users: int, antennas: int) -> ml.Layout:
        relative_weights(self.weights, users)
        if np.size(self.min_rates or 0) not in (1, users):
            count = np.size(self.min_rates or 0)
            raise ml.InputError(f"there are {users} users, but {count} min_rates")
        return super().layout(users, antennas)

    def design(self, context: ml.Context) -> ml.Design:
        design = super().design(context)
        if self.objective == "sum" and not np.any(self.min_rates or 0):
            return design
        return ml.tune(
            context,
            [design],
            weights=self.weights,
            objective=self.objective,
            free="weights",
            min_rates=self.min_rates,
        )

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        count = self.samples or max(LEAST_SAMPLES, 2 * frame.covariances.shape[1])
        symbols = [*frame.symbols, *frame.common]
        is_searched = (frame.weights != 1).any()
        beams = weighted_mmse(
            frame.channel_samples(-self.history, count),
            frame.budget,
            weights=frame.weights if is_searched else self.weights,
            common=len(frame.common) > 0,
            iterations=self.iterations,
        )
        beams *= np.sqrt(len(symbols) / frame.budget)  # the symbols have their nominal powers
        yield sum(beam * symbol for beam, symbol in zip(beams, symbols, strict=True))


class RSWMMSE(WMMSE):
    """Rate splitting with WMMSE beams: x = p_c s_c + the sum of p_k s_k.

    In each frame the beams maximise max(w) min_k E[R_c,k | reports] + the sum of
    w_k E[R_k | reports]. The users of the largest weight share the common rate equally. With
    a fair objective or floors, the shares are chosen for that goal.

    Args:
        csit, weights, samples, iterations, objective, min_rates: as in `WMMSE`.

    >>> channel, noisy = ml.ExponentialChannel(2, 0), {"type": "noisy", "error": 0.1}
    >>> simulator = ml.Simulator(channel, [WMMSE(), RSWMMSE()], seed=1, current_csit=noisy)
    >>> simulator.run(30, 500, progress=False).sum_rate.round()
    array([11., 12.])
    """

    common_streams = 1

    def design(self, context: ml.Context) -> ml.Design:
        design = super().design(context)
        if design.shares is not None:  # an allocator or the search has chosen them
            return design
        favoured = relative_weights(self.weights, context.users) == 1
        return attrs.evolve(design, shares=favoured / favoured.sum())
