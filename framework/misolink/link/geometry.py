"""One geometry of a run: its channels, the receivers' estimates and the transmitter's reports."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from misolink.arrays import Array, read_only
from misolink.components.channel import Channel
from misolink.components.feedback import Feedback
from misolink.errors import ComponentError, InputError
from misolink.feedback.exact import ExactFeedback
from misolink.feedback.uplink import UplinkEstimator, UplinkPilots, is_plain_uplink
from misolink.link.fading import Fading, Times
from misolink.link.posterior import channel_samples, samples_about_estimate
from misolink.link.streams import Purpose, RandomStreams
from misolink.link.training import Estimator, Pilots, pilot_block
from misolink.signals.checks import check_shape, numeric
from misolink.signals.csit import Csit, Reported, Reporter, Training
from misolink.signals.deferred import Channels, DeferredChannels
from misolink.signals.timing import Timing

# Design samples are kept for reuse until they take this much memory.
KEPT_SAMPLE_BYTES = 32e6
# `check_feedback` compares the reports of so many frames. No other axis is likely as long.
CHECKED_FRAMES = 13


class Purposes(NamedTuple):
    """The keys of the random generators for the errors in channel estimates and reports.

    Scored channels and design channels have a set each, so that their errors are independent.
    """

    feedback: Purpose
    current_csit: Purpose
    pilots: Purpose
    uplink: Purpose  # an instant's uplink pilots are the same for both kinds of report


SCORED = Purposes(Purpose.FEEDBACK, Purpose.CURRENT_CSIT, Purpose.PILOTS, Purpose.UPLINK_PILOTS)
DESIGN = Purposes(
    Purpose.DESIGN_FEEDBACK,
    Purpose.DESIGN_CURRENT_CSIT,
    Purpose.DESIGN_PILOTS,
    Purpose.DESIGN_UPLINK_PILOTS,
)


class CsitModel(NamedTuple):
    """The models by which channels become known: two kinds of report, and the downlink pilots.

    Attributes:
        feedback: the model of the delayed reports of past slots.
        current_csit: the model of the reports of the present slot.
        pilots: the pilots from which receivers estimate the channels; None if they know them.
    """

    feedback: Feedback = ExactFeedback()
    current_csit: Feedback = ExactFeedback()
    pilots: Pilots | None = None


EXACT = CsitModel()


def _is_exact(feedback: Feedback) -> bool:
    """Tell whether feedback is `ExactFeedback` itself. A subclass may well change the reports."""
    return type(feedback) is ExactFeedback


class Geometry:
    """One draw of the users' channel statistics, and the source of all channels that have them.

    A run averages over one or more geometries. Each has a `Fading`, which draws true channels, and
    a `CsitModel`, by which `csit` adds estimates and reports to them. `Draws` takes the channels of
    each scored block from here, and a scheme's `Context` takes the independent design channels.

    Attributes:
        streams: the source of the geometry's random generators.
        covariances: R, shape (users, antennas, antennas).
    """

    def __init__(self, channel: Channel, seed: int, index: int, model: CsitModel = EXACT) -> None:
        self.streams = RandomStreams(seed, index)
        self.fading = Fading(channel, self.streams)
        self.covariances = self.fading.covariances
        self.users, self.antennas = self.covariances.shape[:2]
        self._model = model
        self._samples: dict[tuple[Times, int, int, bool], Csit] = {}
        self._estimators: dict[float, Estimator] = {}
        self._uplinks: dict[tuple[UplinkPilots, bytes], UplinkEstimator] = {}

    def forget_samples(self) -> None:
        """Free the design channels that have been kept for reuse."""
        self._samples.clear()

    def design_rng(self) -> np.random.Generator:
        """Make the random generator that components use while they design."""
        return self.streams.rng(Purpose.DESIGN)

    def design_csit(
        self, times: Times, frames: int, batch: int, budget: float, by_slot: bool = False
    ) -> Csit:
        """Draw design channels whose sample covariance is exactly R, with their reports.

        Design channels are independent of the scored ones, and so are different batches. With
        `by_slot`, each instant is adjusted on its own even if the channel has memory.
        """
        by_slot = by_slot or not self.fading.has_memory(times)
        key = (times, frames, batch, by_slot)
        sample = self._samples.get(key)
        if sample is None:
            sample = Csit.exact(self.fading.adjusted_sample(times, frames, batch, by_slot))
            held = sum(kept.channels.nbytes for kept in (sample, *self._samples.values()))
            # The smallest samples serve every design, and are costly to adjust for many antennas.
            if frames <= 2 * self.antennas or held < KEPT_SAMPLE_BYTES:
                self._samples[key] = sample
        return self.csit(sample, times, batch, budget, DESIGN)

    def real_csit(self, times: Times, frames: int, batch: int, budget: float, run: int) -> Csit:
        """Draw design channels that are not adjusted, with their reports.

        A recording gives runs of `run` consecutive frames of its own.
        """
        sample = Csit.exact(self.fading.real_sample(times, frames, batch, run))
        return self.csit(sample, times, batch, budget, DESIGN)

    def csit(
        self,
        exact: Csit,
        times: Times,
        block: int,
        budget: float,
        purposes: Purposes = SCORED,
    ) -> Csit:
        """Add the receivers' estimates and the transmitter's reports to a block of true channels.

        The random errors depend on the block and the fading block alone, so all schemes share them.

        Args:
            exact: the true channels, as `Csit.exact` holds them.
            times: the instants of the channels' first axis.
            block: the block's number, or the batch number of design channels.
            budget: the transmit power, on which the quality of pilots and feedback depends.
        """
        model = self._model
        pilots = model.pilots
        if pilots is None and _is_exact(model.feedback) and _is_exact(model.current_csit):
            return exact
        starts = Timing(times, self.fading.coherence_slots).block_starts

        def rng(purpose: Purpose, index: int) -> np.random.Generator:
            """Make the random generator for the fading block that holds the instant `index`."""
            return self.streams.rng(purpose, block, int(starts[index] < 0), abs(starts[index]))

        def apply_in_block(function: Callable[[Array], Array], h: Array) -> Array:
            """Apply a random function to h, with the same result for a chunk as for its block."""
            if isinstance(exact.channels, DeferredChannels):
                return exact.channels.as_in_block(function, h)
            return function(h)

        @cache
        def estimate(index: int) -> Array:
            h: Array = exact.channels[index]
            if not pilots:
                return h
            estimator = self._estimator(budget)
            return apply_in_block(partial(estimator.estimate, rng=rng(purposes.pilots, index)), h)

        def report(feedback: Feedback, purpose: Purpose, index: int) -> Array:
            if isinstance(feedback, UplinkPilots):
                purpose = purposes.uplink

            def draw_report(h: Array) -> Array:
                uplink = self._uplink(feedback, times, index)
                if uplink is not None:
                    return read_only(uplink.estimate(h, budget, rng(purpose, index)))
                return self._report(feedback, h, budget, rng(purpose, index))

            return apply_in_block(draw_report, estimate(index))

        def reporter(feedback: Feedback, purpose: Purpose) -> Reporter | None:
            return None if _is_exact(feedback) else partial(report, feedback, purpose)

        def csit_of_chunk(channels: Channels) -> Csit:
            return self.csit(Csit.exact(channels), times, block, budget, purposes)

        training = None
        if pilots:
            length = pilot_block(pilots, self.antennas, self.fading.coherence_slots)
            training = Training(self._estimator(budget).errors, 1 - pilots.symbols / length)
        return Csit(
            exact.channels,
            late=reporter(model.feedback, purposes.feedback),
            current=reporter(model.current_csit, purposes.current_csit),
            estimate=estimate,
            training=training,
            observe=csit_of_chunk if exact.observe else None,
        )

    def posterior(
        self, report: Array, reported: Reported, count: int, budget: float
    ) -> tuple[Array, bool]:
        """Draw `count` samples of the present channels, given a report of some instant.

        The result is that of `posterior.channel_samples`.
        """
        feedback = self._model.current_csit if reported.current else self._model.feedback
        errors = self._estimator(budget).errors if self._model.pilots else None
        change = self.fading.change(reported.times, reported.instant, reported.present)
        is_certain = _is_exact(feedback) and errors is None
        if is_certain and (change.correlation == 1).all():
            return report[None], True
        rng = self.streams.rng(Purpose.POSTERIOR)
        uplink = self._uplink(feedback, reported.times, reported.instant)
        if uplink is not None:
            errors = uplink.errors(budget)
            samples = samples_about_estimate(report, errors, self.covariances, change, count, rng)
            return samples, True
        return channel_samples(
            feedback,
            report,
            self.covariances,
            budget,
            change.correlation,
            errors,
            count,
            rng,
            change.line_of_sight,
        )

    def check_feedback(self, budget: float) -> None:
        """Refuse feedback that does not fit the channel or the pilots, or that mixes frames."""
        for feedback in (self._model.feedback, self._model.current_csit):
            if isinstance(feedback, UplinkPilots) and self._model.pilots:
                raise InputError(
                    "uplink pilots do not go with the downlink pilots of receiver_csi: feedback "
                    "acts on the receivers' estimates, and uplink makes its own. Leave one out"
                )
            if is_plain_uplink(feedback):
                self._uplink(feedback, (0,), 0)  # building the estimator checks the pilots
            elif not _is_exact(feedback):
                self._check_frames_apart(feedback, budget)

    def _check_frames_apart(self, feedback: Feedback, budget: float) -> None:
        """Refuse feedback whose reports of some frames change when other frames' channels do."""

        def first_reports(h: Array) -> Array:
            reports = self._report(feedback, read_only(h), budget, self.design_rng())
            return reports[..., :CHECKED_FRAMES]

        h = self.fading.sample((0,), 2 * CHECKED_FRAMES, 0)[0]
        first_half = h[..., :CHECKED_FRAMES]
        before = first_reports(h)
        after = first_reports(np.concatenate([first_half, 3 * first_half], axis=-1))
        if abs(before - after).max() > 1e-6 * abs(before).max():
            raise ComponentError(
                f"{type(feedback).__name__}.report mixes frames, or draws from other than "
                "`rng`. Give each norm, sum or mean an axis: np.linalg.norm(h, axis=1)"
            )

    def _uplink(self, feedback: Feedback, times: Times, instant: int) -> UplinkEstimator | None:
        """Return the estimator of the built-in uplink pilots, or None for any other feedback.

        It replaces `UplinkPilots.report`, because it also knows the channel's mean at the instant.
        """
        if not isinstance(feedback, UplinkPilots) or not is_plain_uplink(feedback):
            return None
        sight = self.fading.change(times, instant, instant).line_of_sight
        key = feedback, b"" if sight is None else sight.now.tobytes()
        if key not in self._uplinks:
            if sight is None:
                self._uplinks[key] = UplinkEstimator(feedback, self.covariances)
            else:
                self._uplinks[key] = UplinkEstimator(feedback, sight.scattered, sight.now)
        return self._uplinks[key]

    def _estimator(self, budget: float) -> Estimator:
        """Return the downlink pilots' estimator for a power budget. Only the latest is kept."""
        assert self._model.pilots is not None
        if budget not in self._estimators:
            self._estimators = {
                budget: Estimator(self.covariances, self._model.pilots.symbols, budget)
            }
        return self._estimators[budget]

    def _report(
        self, feedback: Feedback, h: Array, budget: float, rng: np.random.Generator
    ) -> Array:
        """Call `feedback.report` on channels of shape (users, antennas, frames), and check it."""
        source = f"{type(feedback).__name__}.report"
        returned = feedback.report(h, self.covariances, budget, rng)
        reports = numeric(returned, complex, source, "reports")
        check_shape(reports, h.shape, source, "reports", "(users, antennas, frames)")
        return read_only(reports)
