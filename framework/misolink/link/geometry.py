"""One geometry of a run: its channels, with the receivers' estimates and the reports of them."""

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


class Purposes(NamedTuple):
    """The random streams from which channels are estimated and reported."""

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
    """What the transmitter is told of past slots and of the present one, and from what."""

    feedback: Feedback = ExactFeedback()
    current_csit: Feedback = ExactFeedback()
    pilots: Pilots | None = None


EXACT = CsitModel()


class Geometry:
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
        self._samples.clear()

    def design_rng(self) -> np.random.Generator:
        return self.streams.rng(Purpose.DESIGN)

    def design_csit(
        self, times: Times, frames: int, batch: int, budget: float, by_slot: bool = False
    ) -> Csit:
        """Channels apart from the scored ones, adjusted so that their sample covariance is R."""
        key = times, frames, batch, by_slot or not self.fading.has_memory(times)
        if (sample := self._samples.get(key)) is None:
            sample = Csit.exact(self.fading.adjusted(*key))
            # The smallest samples serve every design, and are costly to adjust for many antennas.
            held = sum(kept.channels.nbytes for kept in (sample, *self._samples.values()))
            if frames <= 2 * self.antennas or held < 32e6:
                self._samples[key] = sample
        return self.csit(sample, times, batch, budget, DESIGN)

    def real_csit(self, times: Times, frames: int, batch: int, budget: float, run: int) -> Csit:
        return self.csit(
            Csit.exact(self.fading.real(times, frames, batch, run)), times, batch, budget, DESIGN
        )

    def csit(
        self,
        exact: Csit,
        times: Times,
        block: int,
        budget: float,
        purposes: Purposes = SCORED,
    ) -> Csit:
        """The channels with their estimates and reports, which schemes share block by block."""
        *feedbacks, pilots = self._model
        if pilots is None and all(type(each) is ExactFeedback for each in feedbacks):
            return exact
        starts, training = Timing(times, self.fading.coherence_slots).block_starts, None

        def rng(purpose: Purpose, index: int) -> np.random.Generator:
            return self.streams.rng(purpose, block, int(starts[index] < 0), abs(starts[index]))

        def observed(observe: Callable[[Array], Array], h: Array) -> Array:
            if isinstance(exact.channels, DeferredChannels):
                return exact.channels.as_in_block(observe, h)
            return observe(h)

        @cache
        def estimate(index: int) -> Array:
            h: Array = exact.channels[index]
            if not pilots:
                return h
            estimator = self._estimator(budget)
            return observed(lambda h: estimator.estimate(h, rng(purposes.pilots, index)), h)

        def report(feedback: Feedback, purpose: Purpose, index: int) -> Array:
            return observed(partial(report_of, feedback, purpose, index), estimate(index))

        def report_of(feedback: Feedback, purpose: Purpose, index: int, h: Array) -> Array:
            if isinstance(feedback, UplinkPilots):
                purpose = purposes.uplink
            uplink = self._uplink(feedback, times, index)
            if uplink is not None:
                return read_only(uplink.estimate(h, budget, rng(purpose, index)))
            return self._report(feedback, h, budget, rng(purpose, index))

        def reporter(feedback: Feedback, purpose: Purpose) -> Reporter | None:
            return None if type(feedback) is ExactFeedback else partial(report, feedback, purpose)

        late = reporter(self._model.feedback, purposes.feedback)
        current = reporter(self._model.current_csit, purposes.current_csit)
        if pilots:
            length = pilot_block(pilots, self.antennas, self.fading.coherence_slots)
            training = Training(self._estimator(budget).errors, 1 - pilots.symbols / length)

        def of_chunk(channels: Channels) -> Csit:
            return self.csit(Csit.exact(channels), times, block, budget, purposes)

        observe = of_chunk if exact.observe else None
        return Csit(exact.channels, late, current, estimate, training, observe)

    def posterior(
        self, report: Array, reported: Reported, count: int, budget: float
    ) -> tuple[Array, bool]:
        """Draw samples of the present channels, given a report. See `channel_samples`."""
        feedback = self._model.current_csit if reported.current else self._model.feedback
        errors = self._estimator(budget).errors if self._model.pilots else None
        change = self.fading.change(reported.times, reported.instant, reported.present)
        is_certain = type(feedback) is ExactFeedback and errors is None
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
        """Refuse feedback that does not fit, or whose report of a frame depends on others."""
        for feedback in self._model[:2]:
            if isinstance(feedback, UplinkPilots) and self._model.pilots:
                raise InputError(
                    "uplink pilots do not go with the downlink pilots of receiver_csi: feedback "
                    "acts on the receivers' estimates, and uplink makes its own. Leave one out"
                )
            if is_plain_uplink(feedback):
                self._uplink(feedback, (0,), 0)  # which checks the assignment
            elif type(feedback) is not ExactFeedback:
                h = self.fading.sample((0,), 26, 0)[0]
                first, second = (
                    self._report(feedback, read_only(each), budget, self.design_rng())[..., :13]
                    for each in (h, np.concatenate([h[..., :13], 3 * h[..., :13]], axis=-1))
                )
                if abs(first - second).max() > 1e-6 * abs(first).max():
                    raise ComponentError(
                        f"{type(feedback).__name__}.report mixes frames, or draws from other than "
                        "`rng`. Give each norm, sum or mean an axis: np.linalg.norm(h, axis=1)"
                    )

    def _uplink(self, feedback: Feedback, times: Times, instant: int) -> UplinkEstimator | None:
        """Return the estimator that stands in for `uplink`, and knows the channel's mean."""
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
        assert self._model.pilots is not None
        if budget not in self._estimators:
            self._estimators = {
                budget: Estimator(self.covariances, self._model.pilots.symbols, budget)
            }
        return self._estimators[budget]

    def _report(
        self, feedback: Feedback, h: Array, budget: float, rng: np.random.Generator
    ) -> Array:
        source = f"{type(feedback).__name__}.report"
        reports = numeric(
            feedback.report(h, self.covariances, budget, rng), complex, source, "reports"
        )
        check_shape(reports, h.shape, source, "reports", "(users, antennas, frames)")
        return read_only(reports)
