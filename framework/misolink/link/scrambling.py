"""Whether coded streams need scrambling.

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

IN_PHASE = 0.4  # of the wanted amplitude; the BLER begins to rise at about 0.5
SAFE_BITS = 2  # per symbol; so many need an SINR at which no interferer is that strong
FRAMES, BATCH = 2048, 999  # of design channels
SERIAL_WORDS = 32


def needs_scrambling(
    table: McsTable,
    context: Context,
    design: Design,
    mcs: Array,
    serial: bool,
    *,
    probe: bool = True,
) -> bool:
    """Tell whether to scramble, given each stream's MCS.

    With `serial`, a codeword's frames depend on each other. Without `probe` the scheme is not run,
    and streams are scrambled wherever they might need it, which does no harm.
    """
    on = mcs[:, 0] > 0
    exposed = mcs[on & (mcs[:, 1] < SAFE_BITS * table.symbols)]
    if len(np.unique(exposed, axis=0)) == len(exposed):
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
    if type(context.receiver) is not MmseSic:  # which `redetect` may compare on the same frames
        receivers.append(MmseSic())
    for receiver in receivers:
        link = Link.of(context.transmitter, design, csit, receiver, on)
        link.qam = None if table.is_adaptive else Qam(int(mcs[:, 0].max()))
        found = _Interference(link, mcs, table.symbols, SERIAL_WORDS if serial else 1).in_phase()
        link.close()
        if found:
            return True
    return False


class _Interference:
    """Follows a link's decoding, and measures what reaches a stream from those with its MCS."""

    def __init__(self, link: Link, mcs: Array, symbols: int, words: int) -> None:
        self._link = link
        self._mcs = mcs
        self._rates = mcs[:, 1] / symbols
        self._words = words
        rng = np.random.default_rng(0)
        self._noise = complex_normal(rng, link.layout.slots, link.frames)
        self._symbols = np.zeros((link.sent.streams, link.frames), complex)
        for stream, bits in enumerate(mcs[:, 0].tolist()):
            if bits:
                self._symbols[stream] = rng.choice(Qam(bits).points, link.frames)
        for stream in link.layout.noise:
            self._symbols[stream] = complex_normal(rng, 1, link.frames)[0]

    def in_phase(self) -> bool:
        """Tell whether any stream is exposed, be the words before it cancelled or lost."""
        steps = self._link.schedule.steps
        cancels = any(step.earlier or len(step.streams) > 1 for step in steps)
        for losing in (False, True) if cancels else (False,):
            shape = self._link.layout.users, len(self._mcs), self._link.frames
            lost = np.zeros(shape, bool)
            for step in steps:
                if any(part > IN_PHASE for part in self._parts(step, lost[step.user], losing)):
                    return True
        return False

    def _parts(self, step: Step, lost: Array, losing: bool) -> Iterator[float]:
        """Yield each like interferer's amplitude in phase, weighted by the SINR, in its worst word.

        A word that is beyond the capacity does not count, as it is lost either way. With `losing`
        it is marked in the user's `lost`, of shape (streams, frames), and stays as interference.
        """
        receiver = self._link.stages[step].receiver
        view = self._view(step, lost)
        turns = dict(zip(step.streams, turns_of(view, receiver), strict=True))
        for turn in sorted(set(turns.values())):
            if (lost[step.streams] != view.lost).any():
                view = with_losses(view, lost[step.streams])
            for stream in (each for each in turns if turns[each] == turn):
                sinr = view.detection(receiver).sinr[step.streams.index(stream)]
                decodable = self._means(np.log2(1 + sinr)) > self._rates[stream]
                for other in np.flatnonzero((self._mcs == self._mcs[stream]).all(axis=1)).tolist():
                    if other == stream or not view.columns[other]:
                        continue
                    leak = self._leak(view, receiver, stream, other)
                    if turns.get(other, turn) < turn:
                        leak = leak * lost[other]
                    yield (ratio(self._means(sinr * leak), self._means(sinr)) * decodable).max()
                if losing:
                    lost[stream] = np.repeat(~decodable, view.frames // self._words)

    def _view(self, step: Step, lost: Array) -> Observation:
        """Return a step's view under a code, with the earlier layers left where they are `lost`."""
        stages = self._link.stages
        columns = list(stages[step].view.columns)
        for earlier in step.earlier:
            for stream in earlier.streams:
                columns[stream] = mask_frames(stages[earlier].view.columns[stream], lost[stream])
        view = attrs.evolve(stages[step].view, columns=columns)
        return self._receiving(with_losses(view, lost[step.streams]), self._symbols)

    def _receiving(self, view: Observation, symbols: Array) -> Observation:
        """Return the view with the samples that these symbols give."""

        def samples() -> Array:
            return read_only(np.einsum("stf,sf->tf", view.gains, symbols) + self._noise)

        return attrs.evolve(view, receive=samples)

    def _leak(self, view: Observation, receiver: Receiver, stream: int, other: int) -> Array:
        """Return the real part of the gain from another stream to a stream's estimate, by frame."""
        found = view.detection(receiver)
        row = view.own.index(stream)
        if found.estimates is None:
            assert found.weights is not None
            weights = found.weights[row]
            gains = [weights[slot].conj() * gain for slot, gain in view.columns[other].items()]
            return np.asarray(np.sum(gains, axis=0).real)
        # Without weights, the gain shows in how the estimates move when the symbols change sign.
        symbols = self._symbols.copy()
        symbols[other] *= -1
        moved = self._receiving(view, symbols).detection(receiver).estimates
        assert moved is not None
        gain: Array = (found.estimates[row] - moved[row]) / (2 * self._symbols[other])
        return gain.real

    def _means(self, values: Array) -> Array:
        by_word: Array = values.reshape(self._words, -1).mean(axis=1)
        return by_word
