"""A block of whole codewords through the channel, the receivers and the decoders."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple, Self, TypeAlias

import attrs
import numpy as np

from misolink.arrays import Array, abs2, read_only
from misolink.coding.adaptation import Sample
from misolink.coding.bicm import Bicm
from misolink.components.receiver import Receiver
from misolink.errors import ComponentError
from misolink.link.cancellation import check_finite, combined
from misolink.link.chain import Link
from misolink.signals.factor import Column, only_in
from misolink.signals.observation import Detection, Observation


class ReceivedWords(NamedTuple):
    """One stream's codewords as they reach a user's decoder."""

    stream: int
    user: int
    estimates: Array  # (frames,)
    sinr: Array  # (frames,)


Decode: TypeAlias = Callable[[Sequence[ReceivedWords]], Sequence[Array]]


@attrs.define(slots=False, eq=False, kw_only=True)
class CodedLink(Link):
    """Users cancel whole codewords, common ones first. A lost codeword stays as noise.

    SINRs and estimates are those that the decoders got; rates are still those of Gaussian inputs.
    A word is known to be lost when its message is wrong, as a perfect CRC would tell.

    Attributes:
        symbols: the frames of a codeword.
        mcs: each stream's bits per symbol and per message, (streams, 2); zeros if it is off.
        messages: each stream's, (words, message bits).
        decode: gives the decided messages of each of some streams' words.
    """

    symbols: int
    mcs: Array
    messages: Sequence[Array]
    decode: Decode

    @classmethod
    def of(
        cls, link: Link, symbols: int, mcs: Array, messages: Sequence[Array], decode: Decode
    ) -> Self:
        """The link whose symbols carry these messages."""
        plain = {field.name: getattr(link, field.name) for field in attrs.fields(Link)}
        return cls(**plain, symbols=symbols, mcs=mcs, messages=messages, decode=decode)

    @cached_property
    def sinr(self) -> Array:
        return self._by_decoder(lambda decoder: decoder.sinr)

    @cached_property
    def estimates(self) -> Array:
        return self._by_decoder(lambda decoder: decoder.estimates)

    @property
    def ideal_estimates(self) -> Array:
        return self.estimates  # nothing wrong was ever subtracted

    @property
    def noise_gain(self) -> Array:
        return self._by_decoder(lambda decoder: decoder.noise_gain())

    @cached_property
    def decisions(self) -> list[Array]:
        """The decided messages of each decoding, (words, message bits)."""
        return [decoder.decisions[index] for decoder, index in self._rows]

    @cached_property
    def block_errors(self) -> Array:
        """Shape (decodings, words)."""
        return np.array([decoder.lost[index, :: self.symbols] for decoder, index in self._rows])

    def _by_decoder(self, pick: Callable[["CodewordSic"], Array]) -> Array:
        return self._if_sent(np.array([pick(decoder)[index] for decoder, index in self._rows]))

    @cached_property
    def _rows(self) -> list[tuple["CodewordSic", int]]:
        """Who made each of `layout.decodings`, and where among its own streams."""
        common = self._decode_in_turns([CodewordSic(*stage) for stage in self.common_stages])
        private = []
        for view, receiver in self.private_stages:
            columns, samples = view.columns, self.received[:, view.user]
            if common:
                columns, samples = common[view.user].left_over(), common[view.user].residual
            left = attrs.evolve(view, columns=columns, receive=partial(read_only, samples))
            private.append(CodewordSic(left, receiver))
        found = {
            (stream, decoder.view.user): (decoder, index)
            for decoder in common + self._decode_in_turns(private)
            for index, stream in enumerate(decoder.view.own)
        }
        return [found[decoding] for decoding in self.layout.decodings]

    def _decode_in_turns(self, decoders: list["CodewordSic"]) -> list["CodewordSic"]:
        """All users take each turn together, since a decoder is faster on more words."""
        for turn in sorted({turn for decoder in decoders for turn in decoder.turns}):
            due = [(each, word) for each in decoders for word in each.words(turn)]
            decided = self.decode([word for _, word in due])
            for (decoder, word), messages in zip(due, decided, strict=True):
                lost = (messages != self.messages[word.stream]).any(axis=1).repeat(self.symbols)
                # The right message, encoded again, gives the symbols that were sent.
                decoder.settle(word.stream, messages, lost, self.payload.symbols[word.stream])
        return decoders


class CodewordSic:
    """One user on its way through its common streams, or through its private ones."""

    def __init__(self, view: Observation, receiver: Receiver) -> None:
        self._receiver = receiver
        self.lost = np.zeros((len(view.own), view.frames), bool)
        self.view = _coded(view, self.lost)
        self.turns = _turns(self.view, receiver)
        self.residual = view.samples.copy()
        self.sinr, self.estimates = np.zeros(self.lost.shape), np.zeros(self.lost.shape, complex)
        self.decisions: dict[int, Array] = {}
        self._detections: dict[int, Detection] = {}

    def words(self, turn: int) -> list[ReceivedWords]:
        """The streams of a turn, detected in view of the words that have been lost so far."""
        indices = [index for index, own in enumerate(self.turns) if own == turn]
        if not indices:
            return []
        if (self.lost != self.view.lost).any():
            self.view = _coded(self.view, self.lost)
            _turns(self.view, self._receiver, self.turns)
        found = self.view.detection(self._receiver)
        for index in indices:
            self._detections[index], self.sinr[index] = found, found.sinr[index]
            if found.estimates is not None:
                self.estimates[index] = found.estimates[index]
            elif found.weights is not None:
                self.estimates[index] = combined(found.weights[index, None], self.residual)[0]
        check_finite(self.estimates, self._receiver)
        user, own = self.view.user, self.view.own
        return [ReceivedWords(own[i], user, self.estimates[i], self.sinr[i]) for i in indices]

    def settle(self, stream: int, messages: Array, lost: Array, symbols: Array) -> None:
        """Note a stream's decisions, and subtract its symbols where the word is not `lost`."""
        index = self.view.own.index(stream)
        self.decisions[index], self.lost[index] = messages, lost
        known = np.where(lost, 0, symbols)
        for slot, gain in self.view.columns[stream].items():
            self.residual[slot] -= gain * known

    def left_over(self) -> list[Column]:
        """The columns of `residual`."""
        columns = list(self.view.columns)
        for stream, lost in zip(self.view.own, self.lost, strict=True):
            columns[stream] = only_in(columns[stream], lost)
        return columns

    def noise_gain(self) -> Array:
        gains = np.full(self.lost.shape, np.nan)
        for index, found in self._detections.items():
            if found.weights is not None:
                gains[index] = abs2(found.weights[index]).sum(axis=0)
        return gains


def genie_sinr(link: Link) -> Sample:
    """What the decoders of a link would get if no word were lost."""
    rows, successive = {}, False
    for stage in link.stages:
        view = _coded(stage.view, np.zeros((len(stage.view.own), link.frames), bool))
        turns = _turns(view, stage.receiver)
        successive |= view.own != link.layout.common and len(set(turns)) > 1
        for stream, sinr in zip(view.own, view.detection(stage.receiver).sinr, strict=True):
            rows[stream, view.user] = sinr * link.sent.active[stream]
    return Sample(np.array([rows[decoding] for decoding in link.layout.decodings]), successive)


def decoded_by(
    codes: Sequence[Bicm | None], symbols: int, words: Sequence[ReceivedWords]
) -> list[Array]:
    """Each stream's words through its code; those of one size in one batch."""
    decided = [np.zeros((len(word.sinr) // symbols, 0), np.uint8) for word in words]
    for code in dict.fromkeys(codes[word.stream] for word in words):
        if code is not None:
            batch = [index for index, word in enumerate(words) if codes[word.stream] is code]
            llr = np.concatenate([code.llr(words[i].estimates, words[i].sinr) for i in batch])
            for index, messages in zip(batch, np.split(code.decode(llr), len(batch)), strict=True):
                decided[index] = messages
    return decided


def _coded(view: Observation, lost: Array) -> Observation:
    return attrs.evolve(view, lost=read_only(lost.copy()))


def _turns(view: Observation, receiver: Receiver, before: list[int] | None = None) -> list[int]:
    """Each own stream's turn, which must be the same throughout a codeword."""
    found = view.detection(receiver)
    if found.order is None or found.estimates is not None:
        return [0] * len(view.own)
    turns: list[int] = found.order[:, 0].tolist()
    if (found.order != found.order[:, :1]).any() or before not in (None, turns):
        raise ComponentError(
            f"{type(receiver).__name__}.detect changes its order of cancellation from frame to "
            "frame, but a codeword spans many frames. With a code, which a view shows by "
            "`view.lost is not None`, it must keep one order, or give none"
        )
    return turns
