"""Successive cancellation of whole codewords.

A word is known to be lost when its message is wrong, as a perfect CRC would tell.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array, read_only
from misolink.coding.bicm import Bicm
from misolink.components.receiver import Receiver
from misolink.errors import ComponentError
from misolink.link.cancellation import check_estimates, linear_estimates, noise_gain, subtract
from misolink.signals.observation import Detection, Observation


class ReceivedWords(NamedTuple):
    """One stream's codewords as they reach a user's decoder."""

    stream: int
    user: int
    estimates: Array  # (frames,)
    sinr: Array  # (frames,)


class Codewords(NamedTuple):
    """What a block's symbols carry, and how it is decoded."""

    symbols: int  # the frames of a codeword
    mcs: Array  # each stream's bits per symbol and per message, (streams, 2); zeros if it is off
    messages: Sequence[Array]  # each stream's, (words, message bits)
    decode: Callable[[Sequence[ReceivedWords]], Sequence[Array]]  # gives the decided messages

    def decode_in_turns(self, decoders: list["CodewordSic"]) -> None:
        """All users take each turn together, since a decoder is faster on more words."""
        for turn in sorted({turn for decoder in decoders for turn in decoder.turns}):
            due = [(each, words) for each in decoders for words in each.words(turn)]
            decided = self.decode([words for _, words in due])
            for (decoder, words), messages in zip(due, decided, strict=True):
                lost = (messages != self.messages[words.stream]).any(axis=1)
                decoder.cancel(words.stream, messages, lost.repeat(self.symbols))


class CodewordSic:
    """One step of the decoding schedule under a code. Its SINRs are those that the decoder gets."""

    def __init__(self, view: Observation, receiver: Receiver, sent: Array) -> None:
        self._receiver, self._sent, self._residual = receiver, sent, view.samples.copy()
        self.lost = np.zeros(sent.shape, bool)
        self._view = with_losses(view, self.lost)
        self.turns = turns_of(self._view, receiver)
        self.sinr, self.estimates = np.zeros(sent.shape), np.zeros(sent.shape, complex)
        self.decided = np.zeros(sent.shape, complex)  # the symbols of the words that arrived
        self.decisions: dict[int, Array] = {}  # the decided messages, by stream
        self._detections: dict[int, Detection] = {}

    @property
    def noise_gain(self) -> Array:
        return np.array([noise_gain(found)[i] for i, found in sorted(self._detections.items())])

    def words(self, turn: int) -> list[ReceivedWords]:
        """The streams of a turn, detected in view of the words that have been lost so far."""
        indices = [index for index, own in enumerate(self.turns) if own == turn]
        if indices and (self.lost != self._view.lost).any():
            self._view = with_losses(self._view, self.lost)
            turns_of(self._view, self._receiver, self.turns)
        found, user, own = self._view.detection(self._receiver), self._view.user, self._view.own
        for i in indices:
            self._detections[i], self.sinr[i] = found, found.sinr[i]
            estimates = linear_estimates(found, self._residual, slice(i, i + 1))
            self.estimates[i] = check_estimates(estimates, self._receiver)
        return [ReceivedWords(own[i], user, self.estimates[i], self.sinr[i]) for i in indices]

    def cancel(self, stream: int, messages: Array, lost: Array) -> None:
        """Note a stream's decisions, and subtract its symbols where the word is not `lost`."""
        index = self._view.own.index(stream)
        self.decisions[stream], self.lost[index] = messages, lost
        # The right message, encoded again, gives the symbols that were sent.
        self.decided[index] = np.where(lost, 0, self._sent[index])
        subtract(self._residual, self._view.columns[stream], self.decided[index])


def decode_words(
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


def with_losses(view: Observation, lost: Array) -> Observation:
    return attrs.evolve(view, lost=read_only(lost.copy()))


def turns_of(view: Observation, receiver: Receiver, before: list[int] | None = None) -> list[int]:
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
