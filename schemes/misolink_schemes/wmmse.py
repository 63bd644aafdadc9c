"""Weighted-MMSE precoding, without and with rate splitting."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

import misolink as ml
from misolink_schemes.beams.weighted_mmse import ITERATIONS, MAX_ITERATIONS, weighted_mmse
from misolink_schemes.common import OBJECTIVES, Array, ObjectiveName, relative_weights
from misolink_schemes.reports import OnReports

LEAST_SAMPLES = 32  # By default an uncertain channel is sampled at least this often.


class NominalPower(ml.PowerAllocator):
    """The allocator that divides the budget equally among the streams, without measuring anything.

    WMMSE's beams have amplitudes of their own, which share out the power anew in each frame.
    """

    def powers(self, context: ml.Context, beams: Array) -> Array:
        count = len(context.layout.power_names)
        return np.full(count, context.budget / count)


class WMMSE(OnReports):
    """Weighted-MMSE precoding, which optimises each frame's beams on the reported channels.

    It sends x = the sum of p_k s_k. The beams p_k maximise the sum of w_k E[R_k | reports], and
    spend the budget P in every frame. The mean is over samples of the true channel given the
    reports. There may be more users than antennas. See `weighted_mmse` for the algorithm and its
    sources.

    Args:
        csit: which report to use, "current" or "outdated", as in `ZF`.
        weights: w_k, one per user; equal by default.
        samples: the number of channel samples per frame, if the reports leave the channel
            uncertain. The default is 32, or twice the number of antennas if that is more.
        iterations: the number of WMMSE updates in each frame.
        objective, min_rates: as in `misolink.Optimized`, over the ergodic rates. With a fair
            objective or minimum rates, `weights` belong to that objective. The w_k are then
            searched for each geometry and SNR, as with free="weights".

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
        count = np.size(self.min_rates or 0)
        if count not in (1, users):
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
        antennas = frame.covariances.shape[1]
        samples = self.samples or max(LEAST_SAMPLES, 2 * antennas)
        symbols = [*frame.symbols, *frame.common]
        is_searched = (frame.weights != 1).any()
        beams = weighted_mmse(
            frame.channel_samples(-self.history, samples),
            frame.budget,
            weights=frame.weights if is_searched else self.weights,
            common=len(frame.common) > 0,
            iterations=self.iterations,
        )
        # The beams have their own amplitudes, so the symbols' nominal power is divided out.
        beams *= np.sqrt(len(symbols) / frame.budget)
        yield sum(beam * symbol for beam, symbol in zip(beams, symbols, strict=True))


class RSWMMSE(WMMSE):
    """Rate splitting with WMMSE beams, which adds a stream that every user decodes first.

    It sends x = p_c s_c + the sum of p_k s_k. In each frame the beams maximise
    max(w) min_k E[R_c,k | reports] + the sum of w_k E[R_k | reports], where R_c,k is the rate at
    which user k can decode s_c. The users of the largest weight share the common rate equally. With
    a fair objective or minimum rates, the shares are chosen for that goal.

    Source: Joudeh and Clerckx, "Sum-rate maximization for linearly precoded downlink multiuser
    MISO systems with partial CSIT: a rate-splitting approach", IEEE Trans. Commun., 2016.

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
        if design.shares is not None:  # An allocator or the search has already chosen the shares.
            return design
        favoured = relative_weights(self.weights, context.users) == 1
        return attrs.evolve(design, shares=favoured / favoured.sum())
