"""The rates, SINRs and errors of one block of frames."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from misolink.arrays import Array, abs2
from misolink.coding.prediction import TrueChannel
from misolink.coding.qam import BIT_COUNT
from misolink.link.chain import Chain
from misolink.link.codewords import CodewordSic
from misolink.link.mismatch import mismatch_bits, true_channel
from misolink.link.mmse import Lmmse, MmseSic
from misolink.link.outage import FrameRates, shared_rates, sic_rates, split_frames
from misolink.link.schedule import Step
from misolink.link.single_slot import single_slot_bits
from misolink.link.stage import Stage
from misolink.signals.factor import Factor
from misolink.signals.layout import layer_shares
from misolink.signals.observation import Detection


class Link(Chain):
    """A `Chain` with the rates, SINRs and errors that are measured on it, frame by frame.

    Rates are those of Gaussian inputs, in bit/s/Hz per slot. A decoding is a stream together with a
    user who decodes it, as listed in `layout.decodings`: a private stream has one, and a common
    stream has one for each of its users. SINRs, estimates and errors have shape (decodings,
    frames).
    """

    @property
    def _per_slot(self) -> float:
        """The factor from bits per frame to bit/s/Hz per slot, after any pilot overhead."""
        data_share = self.training.data_share if self.training else 1
        return data_share / self.layout.slots

    @property
    def _is_mmse(self) -> bool:
        """Whether the receiver is `Lmmse` or `MmseSic` itself, whose results need no checks."""
        return type(self.receiver) in (Lmmse, MmseSic)

    @cached_property
    def _single_slot_rates(self) -> Array | None:
        """The private and then the common rates, by the closed form for a frame of one slot.

        It is None where that form does not apply, and the rates then come from `stages`.
        """
        beams = self.sent.stream_beams
        if beams is None or not self._is_mmse:
            return None
        # The closed form is the mutual information, which Lmmse reaches only for a lone stream.
        steps = self.schedule.steps
        if type(self.receiver) is Lmmse and any(len(step.streams) > 1 for step in steps):
            return None
        noise = None
        if self.training:
            noise = 1 + np.array([whitener.variances[0] for whitener in self._whiteners])
        bits = single_slot_bits(self.layout, beams, self._known_channel[0], noise)
        bits *= self._per_slot
        return bits

    @cached_property
    def rates(self) -> Array:
        """The rate of each user's private streams. Shape (users, frames)."""
        if self._single_slot_rates is not None:
            return self._single_slot_rates[: self.layout.users]
        rates = np.zeros((self.layout.users, self.frames))
        for step in self.schedule.private:
            if step.streams:
                np.multiply(self.stages[step].bits, self._per_slot, out=rates[step.user])
        return rates

    @cached_property
    def layer_rates(self) -> Array:
        """The rate at which each user can decode each layer of common streams.

        There is one row for each step of `schedule.common`, and one column for each frame. The cost
        of any signals of `Frame.multicast` is already deducted.
        """
        if self._single_slot_rates is not None:
            return self._single_slot_rates[self.layout.users :]
        bits = []
        for step in self.schedule.common:
            bits.append(self.stages[step].bits - self._description_bits(step))
        return np.reshape(bits, (-1, self.frames)) * self._per_slot

    @cached_property
    def user_rates(self) -> Array:
        """Each user's total rate in each frame, which decides outage. Shape (users, frames)."""
        rates = self._frame_rates()
        if not self.layout.common_streams:
            return rates.private
        shares = layer_shares(self.layout, self.design.shares)
        shared = shared_rates(self.layout, rates, shares, self.served)
        if self.split.all():
            return shared
        return np.where(self.split, shared, sic_rates(self.layout, rates, self.sent.active))

    @cached_property
    def split(self) -> Array:
        """A mask of the frames in which users share a common rate, or a message is sent in parts.

        Its shape is (frames,). The outage of these frames follows `shared_rates`, not `sic_rates`.
        """
        return split_frames(self.layout, self.sent.active)

    def _frame_rates(self) -> FrameRates:
        """Compute the rate that each step of the schedule can carry in each frame taken alone.

        With pilots, the estimation error is fixed within a frame, so it does not act as noise
        there. The rate is then the generalised mutual information.
        """
        if self.training is None:
            return FrameRates(self.rates, self.layer_rates)
        private = self.rates.copy()
        for step in self.schedule.private:
            if step.streams:
                private[step.user] += self._mismatch(step)
        common = self.layer_rates.copy()
        for rate, step in zip(common, self.schedule.common, strict=True):
            rate += self._mismatch(step)
        return FrameRates(private.clip(0), common.clip(0))

    def _mismatch(self, step: Step) -> Array:
        """Compute how channel estimation error changes a decoding step's rate in each frame.

        This is the generalised mutual information minus the rate that the receiver expects.
        """
        detection = self.stages[step].linear_detection
        return mismatch_bits(detection.sinr, self.true_channel(step, detection)) * self._per_slot

    def true_channel(self, step: Step, detection: Detection) -> TrueChannel:
        """Compute the gain and noise that a detection's symbol estimates have on the true channel.

        The receiver built its combiners for this decoding step from a channel estimate.
        """
        whiten = self._whiteners[step.user].whiten
        ones = np.ones(self.frames, complex)
        return true_channel(
            detection,
            step.streams,
            step.cancelled,
            true_columns=[whiten(column) for column in self.true_columns(step.user)],
            known_columns=self._columns(step),
            noise_columns=[whiten({row: ones}) for row in range(self._rows(step))],
        )

    def _description_bits(self, step: Step) -> Array | float:
        """Compute the bits per frame that sending the multicast signals takes from a common rate.

        The cost is what those signals tell the user beyond its own samples and its common streams.
        Only the layer that carries them pays it.
        """
        if not self.sent.described or step.layer != self.schedule.carrier:
            return 0.0
        private = self.schedule.private[step.user]
        cancelled = private.cancelled
        columns = self._columns(private)
        unknown = [column for stream, column in enumerate(columns) if stream not in cancelled]
        covariance = Factor.of_noise(self._rows(private)).plus(unknown)
        return covariance.bits(rows=slice(self.layout.slots, None))

    @property
    def excess(self) -> int:
        """The number of frames in which a receiver claims more than the mutual information."""
        if self._is_mmse:
            return 0
        above = [stage.excess for stage in self.stages.values() if stage.may_exceed]
        if not above:
            return 0
        return int(np.count_nonzero(np.any(above, axis=0)))

    @property
    def own_estimates(self) -> bool:
        """Whether a receiver makes its own symbol estimates, which its rate may not describe."""
        if self._is_mmse:
            return False
        return any(stage.has_own_estimates for stage in self.stages.values())

    @property
    def undelivered(self) -> int:
        """The number of frames whose multicast signals have no common stream to carry them."""
        if self.sent.described and self.schedule.carrier is None:
            return self.frames
        return 0

    @cached_property
    def sinr(self) -> Array:
        """The linear SINR that the receiver reports. Shape (decodings, frames)."""
        return self._by_decoding(lambda step: self._detectors[step].sinr)

    @cached_property
    def estimates(self) -> Array:
        """The receivers' estimates of the symbols. Shape (decodings, frames).

        With QAM and no code, a wrong decision on an earlier stream spoils the later estimates.
        """
        return self._by_decoding(lambda step: self._detectors[step].estimates)

    @property
    def ideal_estimates(self) -> Array:
        """The symbol estimates that result if no wrong symbol is ever subtracted."""
        if self.codewords:
            return self.estimates
        samples = partial(self._samples, decided=self._sent_symbols)
        return self._by_decoding(lambda step: self.stages[step].estimate_from(samples(step)))

    @property
    def noise_gain(self) -> Array:
        """The noise power ||w||^2 in each estimate, or NaN if the receiver has no combiners w."""
        return self._by_decoding(lambda step: self._detectors[step].noise_gain)

    @cached_property
    def sent_words(self) -> Array:
        """A mask of the frames whose codeword has a message and power. Shape (streams, frames)."""
        assert self.codewords is not None
        length = self.codewords.symbols
        active = self.sent.active
        by_word = np.asarray(active.reshape(len(active), -1, length).any(axis=2))
        message_bits = self.codewords.mcs[:, 1]
        by_word &= message_bits[:, None] > 0
        return by_word.repeat(length, axis=1)

    @cached_property
    def needed(self) -> Array:
        """A mask of the pairs of stream and user whose errors count. Shape (decodings,).

        A user who gets no message need not decode a common stream, so its errors there do not
        count.
        """
        needed = np.ones(len(self.layout.decodings), bool)
        if self.layout.common_streams:
            limiting = self.schedule.limiting(self.served)
            for step, limits in zip(self.schedule.common, limiting, strict=True):
                needed[step.rows] = limits
        return needed

    @cached_property
    def block_errors(self) -> Array:
        """A mask of the frames whose codeword was sent and lost. Shape (decodings, frames)."""
        return self.undecoded & self.per_decoding(self.sent_words)

    @property
    def undecoded(self) -> Array:
        """A mask of the frames whose codeword was not decoded, whether or not it had any power."""
        return self._by_decoding(lambda step: self.decoders[step].lost, zero_unsent=False)

    @cached_property
    def bit_errors(self) -> Array:
        """The number of wrong bits in each hard QAM decision. Shape (decodings, frames)."""
        assert self.qam is not None and self.payload.labels is not None
        wrong = self.qam.decide(self.estimates) ^ self.per_decoding(self.payload.labels)
        return self._zero_unsent(BIT_COUNT.take(wrong))

    @property
    def evm(self) -> Array:
        """The squared error |estimate - symbol|^2 of each symbol. Shape (decodings, frames)."""
        symbols = self.per_decoding(self.payload.symbols * self.sent.active)
        return abs2(self.estimates - symbols)

    @property
    def bicm(self) -> Array:
        """The rate of bit-interleaved coded modulation (BICM), estimated from each symbol's LLRs.

        It is in bit/s/Hz per slot, with shape (decodings, frames).
        """
        assert self.qam is not None and self.payload.labels is not None
        signs = 2.0 * self.qam.to_bits(self.per_decoding(self.payload.labels)) - 1
        llr = self.qam.llr(self.ideal_estimates, self.sinr)
        equivocation = np.logaddexp(0, signs * llr).sum(axis=-1)  # in nats
        return self._zero_unsent((self.qam.bits - equivocation / np.log(2)) * self._per_slot)

    def per_decoding(self, by_stream: Array) -> Array:
        """Repeat each stream's row for every user who decodes it, as in `layout.decodings`."""
        if not self.layout.common_streams:
            return by_stream
        return by_stream[[stream for stream, _ in self.layout.decodings]]

    @property
    def _detectors(self) -> dict[Step, Stage] | dict[Step, CodewordSic]:
        """The receiver of each decoding step: from `decoders` under a code, or else `stages`."""
        return self.decoders if self.codewords else self.stages

    def _by_decoding(self, measure: Callable[[Step], Array], zero_unsent: bool = True) -> Array:
        """Measure every decoding step, and stack the rows in the order of `layout.decodings`.

        With `zero_unsent`, the values are 0 in the frames in which their stream has no power.
        """
        steps = self.schedule.steps
        values = np.concatenate([measure(step) for step in steps])
        if self.schedule.common:
            rows = [row for step in steps for row in step.rows]
            values = values[np.argsort(rows)]
        return self._zero_unsent(values) if zero_unsent else values

    def _zero_unsent(self, values: Array) -> Array:
        """Zero values of shape (decodings, frames), in place, wherever the stream has no power."""
        if self.sent_frames.min() < self.frames:
            values[~self.per_decoding(self.sent.active)] = 0
        return values
