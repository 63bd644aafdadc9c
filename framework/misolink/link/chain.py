"""The signal chain of one block of frames, from symbols to decisions.

    symbols -> `sent` (the scheme's coefficients) -> `received` (the channel and the noise)
            -> for each step of the decoding schedule: cancel the earlier steps, detect, decide

Each quantity is computed when it is first asked for, so a run that needs only rates draws no
symbols. `measurement.Link` adds the rates and the errors. The frame axis is last throughout.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import groupby
from typing import NamedTuple, Self

import attrs
import numpy as np

from misolink.arrays import Array, complex_normal, read_only
from misolink.coding.qam import Qam
from misolink.components.receiver import Receiver
from misolink.link.cancellation import subtract
from misolink.link.codewords import Codewords, CodewordSic
from misolink.link.mmse import MmseSic
from misolink.link.schedule import Schedule, Step, schedule_of, served_users
from misolink.link.stage import Stage
from misolink.link.training import Whitener, error_covariances
from misolink.signals.csit import Csit, Training
from misolink.signals.factor import Column, mask_frames
from misolink.signals.layout import Design, Layout
from misolink.signals.observation import Observation
from misolink.signals.transmission import Transmission
from misolink.signals.transmitter import Transmitter


class Payload(NamedTuple):
    """A block's random symbols and noise, which are drawn only if errors or traces need them.

    Attributes:
        symbols: the unit-energy symbols of the message streams, shape (streams, frames).
        labels: each symbol's index in the QAM, in the same shape; None for Gaussian symbols.
        noise: the receivers' noise, shape (slots, users, frames).
        quantisation: the error of each description, shape (descriptions, frames).
        noise_symbols: what the noise streams send, shape (noise streams, frames).
    """

    symbols: Array
    labels: Array | None
    noise: Array
    quantisation: Array
    noise_symbols: Array | None = None

    @property
    def all_symbols(self) -> Array:
        """The symbols of the message streams, followed by those of the noise streams."""
        if self.noise_symbols is None:
            return self.symbols
        return np.concatenate([self.symbols, self.noise_symbols])


def _design_payload(chain: "Chain") -> Payload:
    """Draw Gaussian symbols and noise from a fixed seed, for a chain that is given none.

    They serve a receiver that reads its samples while a design or an MCS is being chosen.
    """
    rng = np.random.default_rng(0)
    layout = chain.layout
    all_symbols = complex_normal(rng, chain.sent.streams, chain.frames)
    noise = complex_normal(rng, layout.slots, layout.users, chain.frames)
    # The first row is left unused, so that the draw is never empty.
    quantisation = complex_normal(rng, len(chain.sent.described) + 1, chain.frames)[1:]
    symbols, noise_symbols = np.split(all_symbols, [layout.noise.start])
    return Payload(symbols, None, noise, quantisation, noise_symbols)


@attrs.define(slots=False, eq=False, kw_only=True)
class Chain:
    """The signals of one block of frames: what is sent, received and decided.

    `Chain.of` runs a `Transmitter` on the channels of a `Csit`. For each `Step` of the decoding
    schedule, the chain then builds the user's `Observation`. A `Stage` runs the receiver on it, or
    under a code a `CodewordSic` does. The subclass `Link` measures the rates and the errors.

    Attributes:
        sent: the coefficients that the scheme sent.
        channel: the true h, shape (slots, users, antennas, frames).
        qam: the constellation; None for Gaussian symbols and for adaptive modulation.
        draw_payload: the function that draws the symbols and the noise, when they are first needed.
        codewords: the messages and their decoder; None without a code.
        training: the estimation error and the overhead of the pilots; None without pilots.
        channel_estimates: with pilots, the receivers' estimate of h in each slot.
        block_starts: the start of each slot's fading block. Slots in one block share an estimate.
        phases: the factors that scramble the symbols, which `sent` already includes.
        stored_samples: y as a trace holds it, in place of the samples that would be computed.
        sent_in_block: for a chunk of a block, a mask of the streams with power in the whole block.
    """

    layout: Layout
    design: Design
    receiver: Receiver
    sent: Transmission
    channel: Array
    path_gain: float
    qam: Qam | None = None
    draw_payload: Callable[["Chain"], Payload] = _design_payload
    codewords: Codewords | None = None
    training: Training | None = None
    channel_estimates: Sequence[Array] = ()
    block_starts: Sequence[int] = ()
    phases: Array | None = None
    stored_samples: Array | None = None
    sent_in_block: Array | None = None

    @classmethod
    def of(
        cls,
        transmitter: Transmitter,
        design: Design,
        csit: Csit,
        receiver: Receiver,
        streams: Array | None = None,
        fades: Array | None = None,
        *,
        qam: Qam | None = None,
        draw_payload: Callable[["Chain"], Payload] = _design_payload,
        codewords: Codewords | None = None,
        phases: Array | None = None,
        chunk: slice | None = None,
    ) -> Self:
        """Run a scheme on a block of channels, and return the chain of that block.

        Args:
            streams: a mask of the message streams that are sent; None sends them all.
            fades: the index of each frame's channel in `csit`, if several frames share a channel.
            phases: the factors that scramble the symbols, shape (streams, frames).
            chunk: the frames that the chain is for; None means all. `phases` covers only these.
        """
        layout = transmitter.layout
        sent = transmitter.send(design, csit)
        if streams is not None:
            sent = sent.select_streams(streams)
        if fades is not None:
            sent = sent.of_frames(fades)
            csit = csit.of_frames(fades)
        sent_in_block = None
        if chunk is not None:
            sent_in_block = sent.sent_frames > 0
            sent = sent.of_frames(chunk)
            csit = csit.of_frames(chunk)
        if phases is not None:
            sent = sent.rotate_symbols(phases)
        channel_estimates = []
        if csit.training:
            instants = range(layout.history, layout.history + layout.slots)
            channel_estimates = [csit.estimate(index) for index in instants]
        return cls(
            layout=layout,
            design=design,
            receiver=receiver,
            sent=sent,
            channel=csit.channels[layout.history :],
            path_gain=transmitter.path_gain,
            qam=qam,
            draw_payload=draw_payload,
            codewords=codewords,
            phases=phases,
            training=csit.training,
            channel_estimates=channel_estimates,
            block_starts=transmitter.timing.block_starts[layout.history :],
            sent_in_block=sent_in_block,
        )

    def __attrs_post_init__(self) -> None:
        design = self.design  # receivers see the design, and must not change it
        for values in (design.beams, design.powers, design.common_beams, design.shares):
            if values is not None:
                read_only(values)

    def close(self) -> None:
        """Free the block's arrays at once. The chain cannot be used afterwards.

        Its observations refer back to it, and that cycle would otherwise await garbage collection.
        """
        vars(self).clear()

    @property
    def frames(self) -> int:
        return self.sent.frames

    @cached_property
    def schedule(self) -> Schedule:
        return schedule_of(self.layout)

    # From the symbols to the samples.

    @cached_property
    def payload(self) -> Payload:
        """The block's symbols and noise, which are drawn when first read."""
        return self.draw_payload(self)

    @property
    def power(self) -> Array:
        """The transmit power per slot in each frame. Shape (frames,)."""
        return self.sent.power

    @property
    def sent_frames(self) -> Array:
        """The number of frames in which each message stream has power. Shape (streams,)."""
        return self.sent.sent_frames

    @cached_property
    def served(self) -> Array:
        """A mask of the users who get a message in this block. Shape (users,)."""
        has_power = self.sent_in_block
        if has_power is None:
            has_power = self.sent_frames > 0
        return served_users(self.layout, self.design.shares, has_power)

    def true_columns(self, user: int) -> list[Column]:
        """Return every stream's effective channel at a user, from the true h."""
        return self.sent.columns(self._beam_gains, user)

    @cached_property
    def _beam_gains(self) -> list[Array]:
        """The true gain h^H w of each beam w that is sent: per slot, (users, beams, frames)."""
        return self.sent.beam_gains(self.channel)

    @cached_property
    def received(self) -> Array:
        """The received samples y = h^H x + n. Shape (slots, users, frames)."""
        if self.stored_samples is not None:
            return self.stored_samples
        samples = self.payload.noise.copy()
        term_values = self.sent.term_values(self.payload.all_symbols)
        # Summing term by term reuses the gains, and x itself is never formed.
        for y, gains, values in zip(samples, self._beam_gains, term_values, strict=True):
            for term, value in enumerate(values):
                y += gains[:, term] * value
        return read_only(samples)

    # From the samples to the observation of each step.

    @cached_property
    def _whiteners(self) -> list[Whitener]:
        """Each user's whitener of the noise that channel estimation adds; none without pilots."""
        if self.training is None:
            return []
        slots = self.layout.slots
        conjugated = [slot in self.sent.conjugated for slot in range(slots)]
        extra_noise = dict(
            error_covariances(self.sent.slots, self.block_starts, conjugated, self.training.errors)
        )
        whiteners = []
        for user in range(self.layout.users):
            covariance = {pair: by_user[user] for pair, by_user in extra_noise.items()}
            whiteners.append(Whitener(covariance, slots, self.frames))
        return whiteners

    @cached_property
    def _known_channel(self) -> Array:
        """The channel as the receivers know it: their estimate with pilots, or else the true h."""
        if self.training is None:
            return self.channel
        return read_only(np.array(self.channel_estimates))

    @cached_property
    def _all_columns(self) -> list[list[Column]]:
        """Each user's effective channel as that user knows it, indexed by user and then stream."""
        if self.training is None:
            return [self.true_columns(user) for user in range(self.layout.users)]
        gains = self.sent.beam_gains(self._known_channel)
        by_user: list[list[Column]] = []
        for user, whitener in enumerate(self._whiteners):
            columns = self.sent.columns(gains, user)
            by_user.append([whitener.whiten(column) for column in columns])
        return by_user

    def _rows(self, step: Step) -> int:
        """Count the samples per frame that a user has in one decoding step.

        There is one for each slot. Private streams also get one for each signal of
        `Frame.multicast`, which arrives too late for the common streams.
        """
        if step.layer is not None:
            return self.layout.slots
        return self.layout.slots + len(self.sent.described)

    def _columns(self, step: Step) -> list[Column]:
        """Return each stream's gains at the user of a decoding step, before any cancellation."""
        columns = self._all_columns[step.user]
        if not self.sent.described:
            return list(columns)
        rows = self._rows(step)
        visible: list[Column] = []
        for column in columns:
            visible.append({row: gain for row, gain in column.items() if row < rows})
        return visible

    def _samples(self, step: Step, decided: Callable[[Step], Array]) -> Array:
        """Compute a user's samples in a decoding step, with its earlier streams cancelled.

        The shape is (rows, frames), and the rows are the user's y and then any multicast signals.
        `decided` gives the symbols to subtract for an earlier step.
        """
        samples = self.received[:, step.user]
        if self.sent.conjugated:
            samples = samples.copy()
            for slot in self.sent.conjugated:
                samples[slot] = samples[slot].conj()
        if self.training:
            by_slot = self._whiteners[step.user].whiten(dict(enumerate(samples)))
            samples = np.array(list(by_slot.values()))
        if self._rows(step) > len(samples):
            descriptions = self.sent.descriptions(self.payload.all_symbols)
            samples = np.concatenate([samples, descriptions + self.payload.quantisation])
        if step.earlier:
            samples = samples.copy()
            columns = self._columns(step)
            for earlier in step.earlier:
                for stream, symbols in zip(earlier.streams, decided(earlier), strict=True):
                    subtract(samples, columns[stream], symbols)
        return read_only(samples)

    def _view(
        self, step: Step, decided: Callable[[Step], Array], lost: Sequence[Array] = ()
    ) -> Observation:
        """Build the `Observation` for a decoding step, with the earlier streams cancelled.

        Args:
            decided: the function that gives the symbols to subtract for an earlier step.
            lost: under a code, a mask for each stream of `step.cancelled`. It marks the frames
                whose codeword failed, and in which the stream therefore still interferes.
        """
        columns = self._columns(step)
        for index, stream in enumerate(step.cancelled):
            columns[stream] = mask_frames(columns[stream], lost[index]) if lost else {}
        rows = self._rows(step)
        layout = self.layout
        if rows > layout.slots:  # to a receiver, a multicast signal is one more slot
            layout = attrs.evolve(layout, slots=rows)
        extra_noise = None
        if self.training:
            extra_noise = read_only(self._whiteners[step.user].variances)
        return Observation(
            user=step.user,
            slots=rows,
            channels=self._known_channel,
            layout=layout,
            design=self.design,
            modulation=self.qam,
            columns=columns,
            receive=partial(self._samples, step, decided),
            own=step.streams,
            path_gain=self.path_gain,
            extra_noise=extra_noise,
        )

    # Detection and decisions.

    @cached_property
    def stages(self) -> dict[Step, Stage]:
        """The receiver at work on each decoding step, with the earlier steps cancelled."""
        common_receiver = self.receiver
        if self.schedule.common and not self.receiver.decodes_common:
            common_receiver = MmseSic()
        stages = {}
        for step in self.schedule.steps:
            stages[step] = Stage(
                view=self._view(step, self._hard_decisions),
                receiver=self.receiver if step.layer is None else common_receiver,
                sent_symbols=partial(self._sent_symbols, step),
                qam=self.qam,
            )
        return stages

    def _sent_symbols(self, step: Step) -> Array:
        """Return the sent symbols of the streams in a decoding step. Shape (streams, frames)."""
        return self.payload.symbols[step.streams.start : step.streams.stop]

    def _hard_decisions(self, step: Step) -> Array:
        """Decide the symbols of the streams in a decoding step. Shape (streams, frames).

        The decisions are the nearest QAM points. Gaussian symbols count as decoded without error.
        """
        if self.qam is None:  # Gaussian symbols stand for codewords that are decoded
            return self._sent_symbols(step)
        return self.qam.points.take(self.qam.decide(self.stages[step].estimates))

    @cached_property
    def decoders(self) -> dict[Step, CodewordSic]:
        """The codeword decoder of each decoding step, after it has decoded the whole block.

        Users cancel whole codewords, and a codeword that is lost remains as interference.
        """
        assert self.codewords is not None
        decoders: dict[Step, CodewordSic] = {}
        for _, same_layer in groupby(self.schedule.steps, lambda step: step.layer):
            steps = list(same_layer)
            for step in steps:
                decoders[step] = self._decoder(step, decoders)
            self.codewords.decode_in_turns([decoders[step] for step in steps])
        return decoders

    def _decoder(self, step: Step, decoders: dict[Step, CodewordSic]) -> CodewordSic:
        """Set up the codeword decoder of a decoding step, given the finished earlier ones."""
        lost: list[Array] = []
        decided = {}
        for earlier in step.earlier:
            lost.extend(decoders[earlier].lost)
            decided[earlier] = decoders[earlier].decided
        # The view must not refer to `decoders`, as that cycle would keep the block in memory.
        view = self._view(step, decided.__getitem__, lost)
        return CodewordSic(view, self.stages[step].receiver, self._sent_symbols(step))
