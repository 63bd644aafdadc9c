"""Decoding and successive cancellation of whole codewords.

A codeword spans many frames. The receiver knows that a codeword is lost when its message is wrong,
as a perfect CRC would tell.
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
    estimates: Array  # of the symbols, shape (frames,)
    sinr: Array  # linear, shape (frames,)


class Codewords(NamedTuple):
    """The messages that a block's symbols carry, and the function that decodes them.

    Attributes:
        symbols: the length of a codeword in symbols, which is also its number of frames.
        mcs: each stream's bits per symbol and bits per message, shape (streams, 2). Both are 0
            for a stream that is off.
        messages: each stream's message bits, shape (codewords, message bits).
        decode: the function that returns the decided messages of each `ReceivedWords`.
    """

    symbols: int
    mcs: Array
    messages: Sequence[Array]
    decode: Callable[[Sequence[ReceivedWords]], Sequence[Array]]

    def decode_in_turns(self, decoders: list["CodewordSic"]) -> None:
        """Decode and cancel the codewords of several users, in their order of cancellation.

        A turn is one position in that order.

        All users take each turn together, since the channel decoder is faster on a larger batch.
        """
        turns = {turn for decoder in decoders for turn in decoder.turns}
        for turn in sorted(turns):
            due = []
            for decoder in decoders:
                due += [(decoder, words) for words in decoder.detect(turn)]
            decided = self.decode([words for _, words in due])
            for (decoder, words), messages in zip(due, decided, strict=True):
                lost = (messages != self.messages[words.stream]).any(axis=1)
                decoder.cancel(words.stream, messages, lost.repeat(self.symbols))


class CodewordSic:
    """A receiver's work on one step of the decoding schedule, with whole codewords cancelled.

    It takes the place of a `Stage` under a code. `Codewords.decode_in_turns` calls `detect` and
    `cancel` for each turn, which fill in the arrays, each of shape (the step's streams, frames).

    Attributes:
        turns: each stream's turn in the order of cancellation.
        sinr, estimates: what the channel decoder is given, in view of the codewords lost before.
        lost: a mask of the frames whose codeword was decoded wrongly.
        decided: the symbols of the codewords that were decoded, and 0 for those that were lost.
        decisions: the decided message bits, by the stream's index among all streams.
    """

    def __init__(self, view: Observation, receiver: Receiver, sent_symbols: Array) -> None:
        shape = sent_symbols.shape
        self._receiver = receiver
        self._sent_symbols = sent_symbols
        self._residual = view.samples.copy()
        self.lost = np.zeros(shape, bool)
        self._view = with_losses(view, self.lost)
        self.turns = turns_of(self._view, receiver)
        self.sinr = np.zeros(shape)
        self.estimates = np.zeros(shape, complex)
        self.decided = np.zeros(shape, complex)
        self.decisions: dict[int, Array] = {}
        self._detections: dict[int, Detection] = {}

    @property
    def noise_gain(self) -> Array:
        """The noise power ||w||^2 in each estimate. Shape (the step's streams, frames)."""
        detections = sorted(self._detections.items())
        return np.array([noise_gain(detection)[index] for index, detection in detections])

    def detect(self, turn: int) -> list[ReceivedWords]:
        """Estimate the symbols of the streams at position `turn` in the order of cancellation.

        Earlier codewords that failed to decode were not cancelled, and count as interference.
        """
        indices = [index for index, its_turn in enumerate(self.turns) if its_turn == turn]
        if indices and (self.lost != self._view.lost).any():
            self._view = with_losses(self._view, self.lost)
            turns_of(self._view, self._receiver, expected=self.turns)  # refuses another order
        view = self._view
        detection = view.detection(self._receiver)
        words = []
        for index in indices:
            self._detections[index] = detection
            self.sinr[index] = detection.sinr[index]
            estimates = linear_estimates(detection, self._residual, slice(index, index + 1))
            self.estimates[index] = check_estimates(estimates, self._receiver)
            stream = view.own[index]
            words.append(ReceivedWords(stream, view.user, self.estimates[index], self.sinr[index]))
        return words

    def cancel(self, stream: int, messages: Array, lost: Array) -> None:
        """Record a stream's decided messages, and subtract its symbols in the frames not `lost`."""
        index = self._view.own.index(stream)
        self.decisions[stream] = messages
        self.lost[index] = lost
        # Encoding the right message again would give the symbols that were sent.
        self.decided[index] = np.where(lost, 0, self._sent_symbols[index])
        subtract(self._residual, self._view.columns[stream], self.decided[index])


def decode_words(
    codes: Sequence[Bicm | None], symbols: int, words: Sequence[ReceivedWords]
) -> list[Array]:
    """Decode received codewords, in one batch for all streams that share a code.

    Args:
        codes: the code and modulation of each stream, or None for a stream that is off.
        symbols: the length of a codeword in symbols.

    Returns:
        The message bits for each entry of `words`, shape (codewords, message bits).
    """
    decided = [np.zeros((len(word.sinr) // symbols, 0), np.uint8) for word in words]
    for code in dict.fromkeys(codes[word.stream] for word in words):
        if code is None:
            continue
        batch = [index for index, word in enumerate(words) if codes[word.stream] is code]
        llr = np.concatenate([code.llr(words[i].estimates, words[i].sinr) for i in batch])
        for index, messages in zip(batch, np.split(code.decode(llr), len(batch)), strict=True):
            decided[index] = messages
    return decided


def with_losses(view: Observation, lost: Array) -> Observation:
    """Copy an observation, adding the mask of frames in which its codewords failed to decode."""
    return attrs.evolve(view, lost=read_only(lost.copy()))


def turns_of(view: Observation, receiver: Receiver, expected: list[int] | None = None) -> list[int]:
    """Return the position of each of the user's streams in the receiver's order of cancellation.

    An order that changes from frame to frame, or that differs from `expected`, is refused.
    """
    detection = view.detection(receiver)
    if detection.order is None or detection.estimates is not None:
        return [0] * len(view.own)
    turns: list[int] = detection.order[:, 0].tolist()
    if (detection.order != detection.order[:, :1]).any() or expected not in (None, turns):
        raise ComponentError(
            f"{type(receiver).__name__}.detect changes its order of cancellation from frame to "
            "frame, but a codeword spans many frames. With a code, which a view shows by "
            "`view.lost is not None`, it must keep one order, or give none"
        )
    return turns
