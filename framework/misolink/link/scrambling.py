"""The test of whether coded streams need scrambling.

If another stream with the same MCS arrives in phase over a whole codeword, its interference is
itself a codeword, and the decoder may take that for the one that was sent. Where the phase between
them changes from frame to frame, fading does the scrambling.
"""

from collections.abc import Iterator

import attrs
import numpy as np

from misolink.arrays import Array, complex_normal, ratio, read_only
from misolink.coding.mcs import McsTable
from misolink.coding.qam import Qam
from misolink.components.context import Context
from misolink.components.receiver import Receiver
from misolink.link.codewords import turns_of, with_losses
from misolink.link.measurement import Link
from misolink.link.mmse import MmseSic
from misolink.link.schedule import Step
from misolink.signals.factor import mask_frames
from misolink.signals.layout import Design
from misolink.signals.observation import Observation

# An interferer calls for scrambling if its part in phase with a stream exceeds this fraction of
# the stream's own amplitude. The block error rate begins to rise at about 0.5.
IN_PHASE = 0.4
# So many message bits per symbol need an SINR at which no interferer can be that strong.
SAFE_BITS = 2
FRAMES = 2048  # the number of design channels on which the interference is measured
BATCH = 999  # the batch number that keys the random draws of those channels
SERIAL_WORDS = 32  # the number of codewords that are measured if their frames are dependent


def needs_scrambling(
    table: McsTable,
    context: Context,
    design: Design,
    mcs: Array,
    serial: bool,
    *,
    probe: bool = True,
) -> bool:
    """Tell whether a design's streams must be scrambled, lest a decoder lock on to an interferer.

    Args:
        mcs: each stream's bits per symbol and bits per message, shape (streams, 2).
        serial: whether the channels of a codeword's frames depend on each other.
        probe: whether to run the scheme and measure its interference. Otherwise, streams are
            scrambled wherever they might need it, which does no harm.
    """
    symbol_bits, message_bits = mcs.T
    is_on = symbol_bits > 0
    low_rate = mcs[is_on & (message_bits < SAFE_BITS * table.symbols)]
    if len(np.unique(low_rate, axis=0)) == len(low_rate):  # no two of them share an MCS
        return False
    if table.fades < table.symbols:  # any two streams are in phase in some fades
        return True
    if not probe:
        return True
    if serial:
        csit = context.real_sample(SERIAL_WORDS * table.symbols, BATCH, table.symbols)
    else:
        csit = context.sample(max(2 * context.antennas, FRAMES), BATCH)
    assert context.receiver is not None
    receivers = [context.receiver]
    if type(context.receiver) is not MmseSic:  # `redetect` may run MMSE-SIC on the same frames
        receivers.append(MmseSic())
    words = SERIAL_WORDS if serial else 1
    qam = None if table.is_adaptive else Qam(int(symbol_bits.max()))
    for receiver in receivers:
        link = Link.of(context.transmitter, design, csit, receiver, streams=is_on, qam=qam)
        is_in_phase = _Interference(link, mcs, table.symbols, words).is_in_phase()
        link.close()
        if is_in_phase:
            return True
    return False


class _Interference:
    """A test of a link for interferers that have the same MCS as a stream, and are in phase.

    Args:
        mcs: each stream's bits per symbol and bits per message, shape (streams, 2).
        symbols: the length of a codeword in symbols.
        words: the number of codewords into which the link's frames are divided.
    """

    def __init__(self, link: Link, mcs: Array, symbols: int, words: int) -> None:
        self._link = link
        self._mcs = mcs
        symbol_bits, message_bits = mcs.T
        self._rates = message_bits / symbols
        self._words = words
        rng = np.random.default_rng(0)
        self._noise = complex_normal(rng, link.layout.slots, link.frames)
        self._symbols = np.zeros((link.sent.streams, link.frames), complex)
        for stream, bits in enumerate(symbol_bits.tolist()):
            if bits:
                self._symbols[stream] = rng.choice(Qam(bits).points, link.frames)
        for stream in link.layout.noise:
            self._symbols[stream] = complex_normal(rng, 1, link.frames)[0]

    def is_in_phase(self) -> bool:
        """Tell whether any stream has a strong interferer with the same MCS in phase with it.

        If the receivers cancel, this is checked with and without the loss of earlier codewords.
        """
        if self._exceeds_limit(allow_losses=False):
            return True
        steps = self._link.schedule.steps
        cancels = any(step.earlier or len(step.streams) > 1 for step in steps)
        return cancels and self._exceeds_limit(allow_losses=True)

    def _exceeds_limit(self, allow_losses: bool) -> bool:
        """Tell whether an interferer's in-phase amplitude ever exceeds `IN_PHASE`."""
        lost = np.zeros((self._link.layout.users, len(self._mcs), self._link.frames), bool)
        for step in self._link.schedule.steps:
            for amplitude in self._amplitudes(step, lost[step.user], allow_losses):
                if amplitude > IN_PHASE:
                    return True
        return False

    def _amplitudes(self, step: Step, lost: Array, allow_losses: bool) -> Iterator[float]:
        """Yield the in-phase amplitude of each interferer with the MCS of a stream being decoded.

        The amplitude is the mean over a codeword, weighted by the SINR, in the worst codeword. A
        codeword whose rate is above the capacity does not count, as it is lost either way.

        Args:
            lost: the user's mask of lost codewords, shape (streams, frames).
            allow_losses: whether to mark the codewords above the capacity in `lost`, so that they
                interfere with later streams.
        """
        receiver = self._link.stages[step].receiver
        view = self._view(step, lost)
        turn_of = dict(zip(step.streams, turns_of(view, receiver), strict=True))
        for turn in sorted(set(turn_of.values())):
            if (lost[step.streams] != view.lost).any():
                view = with_losses(view, lost[step.streams])
            for index, stream in enumerate(step.streams):
                if turn_of[stream] != turn:
                    continue
                sinr = view.detection(receiver).sinr[index]
                decodable = self._word_means(np.log2(1 + sinr)) > self._rates[stream]
                same_mcs = (self._mcs == self._mcs[stream]).all(axis=1)
                for other in np.flatnonzero(same_mcs).tolist():
                    if other == stream or not view.columns[other]:
                        continue
                    leak = self._leak(view, receiver, stream, other)
                    if turn_of.get(other, turn) < turn:  # the interferer is cancelled unless lost
                        leak = leak * lost[other]
                    by_word = ratio(self._word_means(sinr * leak), self._word_means(sinr))
                    yield (by_word * decodable).max()
                if allow_losses:
                    lost[stream] = np.repeat(~decodable, view.frames // self._words)

    def _view(self, step: Step, lost: Array) -> Observation:
        """Build a decoding step's observation, in which `lost` common codewords still interfere."""
        stages = self._link.stages
        columns = list(stages[step].view.columns)
        for earlier in step.earlier:
            for stream in earlier.streams:
                columns[stream] = mask_frames(stages[earlier].view.columns[stream], lost[stream])
        view = attrs.evolve(stages[step].view, columns=columns)
        return self._with_samples(with_losses(view, lost[step.streams]), self._symbols)

    def _with_samples(self, view: Observation, symbols: Array) -> Observation:
        """Copy an observation, with the samples that these symbols and the test's noise give."""

        def samples() -> Array:
            return read_only(np.einsum("stf,sf->tf", view.gains, symbols) + self._noise)

        return attrs.evolve(view, receive=samples)

    def _leak(self, view: Observation, receiver: Receiver, stream: int, other: int) -> Array:
        """Return the real part of the gain from another stream to a stream's estimate, by frame."""
        detection = view.detection(receiver)
        row = view.own.index(stream)
        if detection.estimates is None:
            assert detection.weights is not None
            weights = detection.weights[row]
            gains = [weights[slot].conj() * gain for slot, gain in view.columns[other].items()]
            return np.asarray(np.sum(gains, axis=0).real)
        # Without weights, the gain shows in how the estimates move when the symbols change sign.
        symbols = self._symbols.copy()
        symbols[other] *= -1
        moved = self._with_samples(view, symbols).detection(receiver).estimates
        assert moved is not None
        gain: Array = (detection.estimates[row] - moved[row]) / (2 * self._symbols[other])
        return gain.real

    def _word_means(self, values: Array) -> Array:
        """Average values of shape (frames,) over each codeword. Shape (codewords,)."""
        by_word: Array = values.reshape(self._words, -1).mean(axis=1)
        return by_word
