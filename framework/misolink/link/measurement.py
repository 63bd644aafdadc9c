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
    """A chain, with what is measured on it. The frame axis is last.

    Rates are those of Gaussian inputs, in bit/s/Hz per slot. What is measured by stream has a row
    for each of `layout.decodings`.
    """

    @property
    def _per_slot(self) -> float:
        return (self.training.data_share if self.training else 1) / self.layout.slots

    @property
    def _is_mmse(self) -> bool:
        """Whether the receiver is a built-in MMSE one, which needs none of the checks."""
        return type(self.receiver) in (Lmmse, MmseSic)

    @cached_property
    def _single_slot_rates(self) -> Array | None:
        """The private and then the layer rates, where a closed form gives those of `stages`."""
        beams = self.sent.stream_beams
        if beams is None or not self._is_mmse:
            return None
        if type(self.receiver) is Lmmse and any(len(s.streams) > 1 for s in self.schedule.steps):
            return None
        noise = None
        if self.training:
            noise = 1 + np.array([whitener.variances[0] for whitener in self._whiteners])
        bits = single_slot_bits(self.layout, beams, self._known_channel[0], noise)
        bits *= self._per_slot
        return bits

    @cached_property
    def rates(self) -> Array:
        """Of each user's private streams."""
        if self._single_slot_rates is not None:
            return self._single_slot_rates[: self.layout.users]
        rates = np.zeros((self.layout.users, self.frames))
        for step in self.schedule.private:
            if step.streams:
                np.multiply(self.stages[step].bits, self._per_slot, out=rates[step.user])
        return rates

    @cached_property
    def layer_rates(self) -> Array:
        """For each of `schedule.common`, what the user can decode, less any descriptions."""
        if self._single_slot_rates is not None:
            return self._single_slot_rates[self.layout.users :]
        bits = [
            self.stages[step].bits - self._description_bits(step) for step in self.schedule.common
        ]
        return np.reshape(bits, (-1, self.frames)) * self._per_slot

    @property
    def common_rates(self) -> Array:
        """By user, the sum over the layers that it decodes."""
        rates = np.zeros((self.layout.users, self.frames))
        for step, decodable in zip(self.schedule.common, self.layer_rates, strict=True):
            rates[step.user] += decodable
        return rates

    @cached_property
    def user_rates(self) -> Array:
        """What each user gets from a frame taken alone, as outage counts it. (users, frames)."""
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
        """Whether a frame has a message that is split among streams or users. Shape (frames,)."""
        return split_frames(self.layout, self.sent.active)

    def _frame_rates(self) -> FrameRates:
        """With pilots, the estimation error is fixed within a frame, and so it is not noise."""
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
        """Compute the generalised mutual information of a step, less its expected rate."""
        detection = self.stages[step].linear_detection
        return mismatch_bits(detection.sinr, self.true_channel(step, detection)) * self._per_slot

    def true_channel(self, step: Step, detection: Detection) -> TrueChannel:
        """With pilots, find what the estimates of a step's linear detection really hold."""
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
        """D_k: what the descriptions tell the user beyond its samples and its layers."""
        if not self.sent.described or step.layer != self.schedule.carrier:
            return 0.0
        last = self.schedule.private[step.user]
        left = [a for stream, a in enumerate(self._columns(last)) if stream not in last.cancelled]
        return Factor.of_noise(self._rows(last)).plus(left).bits(slice(self.layout.slots, None))

    @property
    def excess(self) -> int:
        """The frames in which a receiver claims more than the mutual information."""
        if self._is_mmse:
            return 0
        above = [stage.excess for stage in self.stages.values() if stage.may_exceed]
        return int(np.count_nonzero(np.any(above, axis=0))) if above else 0

    @property
    def own_estimates(self) -> bool:
        """Whether a receiver returns estimates, of which its rate need not tell."""
        if self._is_mmse:
            return False
        return any(stage.has_own_estimates for stage in self.stages.values())

    @property
    def undelivered(self) -> int:
        """The frames whose descriptions have no layer to carry them."""
        return self.frames if self.sent.described and self.schedule.carrier is None else 0

    @cached_property
    def sinr(self) -> Array:
        return self._by_decoding(lambda step: self._detected[step].sinr)

    @cached_property
    def estimates(self) -> Array:
        """With QAM and no code, a wrong decision on an earlier stream spoils the later ones."""
        return self._by_decoding(lambda step: self._detected[step].estimates)

    @property
    def ideal_estimates(self) -> Array:
        """With no wrong symbol ever subtracted, as under a code."""
        if self.codewords:
            return self.estimates
        samples = partial(self._samples, decided=self._sent_symbols)
        return self._by_decoding(lambda step: self.stages[step].estimate_from(samples(step)))

    @property
    def noise_gain(self) -> Array:
        """||w||^2, the noise in an estimate; NaN from a receiver that has no weights."""
        return self._by_decoding(lambda step: self._detected[step].noise_gain)

    @cached_property
    def sent_words(self) -> Array:
        """Whether the codeword that holds each frame has any power. Shape (streams, frames)."""
        assert self.codewords is not None
        length = self.codewords.symbols
        by_word = self.sent.active.reshape(len(self.sent.active), -1, length).any(axis=2)
        by_word &= self.codewords.mcs[:, 1:] > 0
        return by_word.repeat(length, axis=1)

    @cached_property
    def needed(self) -> Array:
        """Mark the decodings that count, which are all but those of unserved users."""
        needed = np.ones(len(self.layout.decodings), bool)
        if self.layout.common_streams:
            limiting = self.schedule.limiting(self.served)
            for step, limits in zip(self.schedule.common, limiting, strict=True):
                needed[step.rows] = limits
        return needed

    @cached_property
    def block_errors(self) -> Array:
        """Whether the codeword that holds each frame was sent and lost."""
        return self.undecoded & self.per_decoding(self.sent_words)

    @property
    def undecoded(self) -> Array:
        """Whether the decoder missed the message of each frame's codeword, sent or not."""
        return self._by_decoding(lambda step: self.decoders[step].lost, mute=False)

    @cached_property
    def bit_errors(self) -> Array:
        assert self.qam is not None and self.payload.labels is not None
        wrong = self.qam.decide(self.estimates) ^ self.per_decoding(self.payload.labels)
        return self._if_sent(BIT_COUNT.take(wrong))

    @property
    def evm(self) -> Array:
        return abs2(self.estimates - self.per_decoding(self.payload.symbols * self.sent.active))

    @property
    def bicm(self) -> Array:
        assert self.qam is not None and self.payload.labels is not None
        signs = 2.0 * self.qam.to_bits(self.per_decoding(self.payload.labels)) - 1
        doubt = np.logaddexp(0, signs * self.qam.llr(self.ideal_estimates, self.sinr)).sum(axis=-1)
        return self._if_sent((self.qam.bits - doubt / np.log(2)) * self._per_slot)

    def per_decoding(self, by_stream: Array) -> Array:
        """Rows by stream, with each common stream's repeated for each of its users."""
        if not self.layout.common_streams:
            return by_stream
        return by_stream[[stream for stream, _ in self.layout.decodings]]

    @property
    def _detected(self) -> dict[Step, Stage] | dict[Step, CodewordSic]:
        return self.decoders if self.codewords else self.stages

    def _by_decoding(self, pick: Callable[[Step], Array], mute: bool = True) -> Array:
        steps = self.schedule.steps
        values = np.concatenate([pick(step) for step in steps])
        if self.schedule.common:
            values = values[np.argsort([row for step in steps for row in step.rows])]
        return self._if_sent(values) if mute else values

    def _if_sent(self, values: Array) -> Array:
        if self.sent_frames.min() < self.frames:
            values[~self.per_decoding(self.sent.active)] = 0
        return values
