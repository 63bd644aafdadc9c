"""One geometry of a run: its channel, and every random number drawn for it."""

import enum
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from misolink.arrays import Array, largest_gain, matrix_power, read_only
from misolink.components.channel import Channel
from misolink.components.covariance import checked_covariances
from misolink.components.feedback import Feedback
from misolink.errors import ComponentError, InputError
from misolink.feedback.exact import ExactFeedback
from misolink.signals.checks import check_shape, numeric
from misolink.signals.csit import Csit


class Purpose(enum.IntEnum):
    """What a generator is for. The values are part of every seed, so they never change."""

    GEOMETRY = 0
    FADING = 1
    NOISE = 2
    SYMBOLS = 3
    DESIGN = 4
    DESIGN_FADING = 5
    FEEDBACK = 6
    CURRENT_CSIT = 7
    DESIGN_FEEDBACK = 8
    DESIGN_CURRENT_CSIT = 9
    QUANTISATION = 10
    MESSAGES = 11


class CsitModel(NamedTuple):
    """What the transmitter is told of past slots, and with delay 0 of the present one."""

    feedback: Feedback = ExactFeedback()
    current_csit: Feedback = ExactFeedback()


EXACT = CsitModel()


class Geometry:
    """Fixed covariances, and generators keyed by (seed, geometry, block, purpose)."""

    def __init__(
        self, channel: Channel, seed: int, index: int, csit_model: CsitModel = EXACT
    ) -> None:
        self._csit_model = csit_model
        self._seed = seed
        self._index = index
        self._channel = channel.geometry(index, self.rng(Purpose.GEOMETRY))
        self._name = type(self._channel).__name__
        self._samples: dict[tuple[tuple[int, ...], int, int], Csit] = {}
        covariances = self._channel.covariances()
        try:
            self.covariances = checked_covariances(covariances)
        except InputError as error:
            raise ComponentError(f"{self._name}.covariances: {error}") from None
        self.path_gain = largest_gain(self.covariances)
        self.users, self.antennas = self.covariances.shape[:2]

    def rng(self, purpose: Purpose, block: int = 0, *more: int) -> np.random.Generator:
        key = np.random.SeedSequence(
            self._seed, spawn_key=(self._index, block, int(purpose), *more)
        )
        return np.random.Generator(np.random.SFC64(key))

    def forget_samples(self) -> None:
        self._samples.clear()

    def design_rng(self) -> np.random.Generator:
        return self.rng(Purpose.DESIGN)

    def fading(self, times: tuple[int, ...], block: int, start: int, frames: int) -> Array:
        """The scored channels of one block. Shape (times, users, antennas, frames)."""
        drawn = self._channel.replay(
            self.rng(Purpose.FADING, block), np.array(times), frames, start
        )
        return self._checked(drawn, times, frames)

    def unadjusted_sample(self, times: tuple[int, ...], frames: int, batch: int) -> Array:
        rng = self.rng(Purpose.DESIGN_FADING, batch)
        return self._checked(self._channel.draw(rng, np.array(times), frames), times, frames)

    def design_csit(self, times: tuple[int, ...], frames: int, batch: int, budget: float) -> Csit:
        """Channels apart from the scored ones, adjusted so that their sample covariance is R."""
        if (sample := self._samples.get(key := (times, frames, batch))) is None:
            sample = Csit(self._adjusted(self.unadjusted_sample(times, frames, batch)))
            # The smallest samples serve every design, and are costly to adjust for many antennas.
            held = sum(kept.channels.nbytes for kept in (sample, *self._samples.values()))
            if frames <= 2 * self.antennas or held < 32e6:
                self._samples[key] = sample
        purposes = Purpose.DESIGN_FEEDBACK, Purpose.DESIGN_CURRENT_CSIT
        return self._with_reports(sample, times, batch, budget, purposes)

    def _adjusted(self, sample: Array) -> Array:
        frames, (roots, inverses) = sample.shape[-1], self._roots
        if frames < 2 * self.antennas:
            return sample
        white = inverses @ sample  # whitened first, so that weak eigenmodes survive the rounding
        measured = white @ white.conj().swapaxes(-1, -2) / frames
        return read_only(roots @ matrix_power(measured, -0.5) @ white)

    def csit(self, exact: Csit, times: tuple[int, ...], block: int, budget: float) -> Csit:
        """Scored channels with their reports, which every scheme shares instant by instant."""
        purposes = Purpose.FEEDBACK, Purpose.CURRENT_CSIT
        return self._with_reports(exact, times, block, budget, purposes)

    def check_feedback(self, budget: float) -> None:
        """A frame's report must not depend on the other frames of its block."""
        for feedback in self._csit_model:
            if type(feedback) is not ExactFeedback:
                h = self.unadjusted_sample((0,), 26, 0)[0]
                first, second = (
                    self._report(feedback, read_only(each), budget, self.design_rng())[..., :13]
                    for each in (h, np.concatenate([h[..., :13], 3 * h[..., :13]], axis=-1))
                )
                if abs(first - second).max() > 1e-6 * abs(first).max():
                    raise ComponentError(
                        f"{type(feedback).__name__}.report mixes frames, or draws from other than "
                        "`rng`. Give each norm, sum or mean an axis: np.linalg.norm(h, axis=1)"
                    )

    def _report(
        self, feedback: Feedback, h: Array, budget: float, rng: np.random.Generator
    ) -> Array:
        source = f"{type(feedback).__name__}.report"
        reports = numeric(
            feedback.report(h, self.covariances, budget, rng), complex, source, "reports"
        )
        check_shape(reports, h.shape, source, "reports", "(users, antennas, frames)")
        return read_only(reports)

    def _with_reports(
        self,
        exact: Csit,
        times: tuple[int, ...],
        block: int,
        budget: float,
        purposes: tuple[Purpose, Purpose],
    ) -> Csit:
        def report(feedback: Feedback, purpose: Purpose, index: int) -> Array:
            rng = self.rng(purpose, block, int(times[index] < 0), abs(times[index]))
            return self._report(feedback, exact.channels[index], budget, rng)

        reporters = [
            None if type(feedback) is ExactFeedback else partial(report, feedback, purpose)
            for feedback, purpose in zip(self._csit_model, purposes, strict=True)
        ]
        return Csit(exact.channels, *reporters) if any(reporters) else exact

    @cached_property
    def _roots(self) -> tuple[Array, Array]:
        return matrix_power(self.covariances, 0.5), matrix_power(self.covariances, -0.5)

    def _checked(self, drawn: Any, times: tuple[int, ...], frames: int) -> Array:
        expected = (len(times), self.users, self.antennas, frames)
        if np.shape(drawn) != expected:
            raise ComponentError(
                f"{self._name}.draw returned shape {np.shape(drawn)}; "
                f"expected (times, users, antennas, frames) = {expected}"
            )
        fading = np.ascontiguousarray(drawn, dtype=complex)
        if not np.isfinite(np.vdot(fading, fading)):
            raise ComponentError(f"{self._name}.draw returned NaN or infinity")
        return read_only(fading.view())
