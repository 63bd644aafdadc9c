"""One block of frames from symbols to decisions. The frame axis is last throughout.

    symbols -> `sent` (the scheme's coefficients) -> `received` (the channel and the noise)
            -> for each step of the decoding schedule: cancel the earlier steps, detect, decide

Each quantity is computed when it is first asked for, so a run that needs only rates draws no
symbols. `measurement.Link` adds the rates and the errors.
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
    """What is drawn only where errors or traces need it."""

    symbols: Array  # (streams, frames)
    labels: Array | None  # (streams, frames), for QAM
    noise: Array  # (slots, users, frames)
    quantisation: Array  # (descriptions, frames)
    noise_symbols: Array | None = None  # (noise streams, frames)

    @property
    def all_symbols(self) -> Array:
        """The symbols that carry messages, and then those of the noise streams."""
        if self.noise_symbols is None:
            return self.symbols
        return np.concatenate([self.symbols, self.noise_symbols])


def _design_payload(link: "Chain") -> Payload:
    """For a receiver that looks at its samples while a design or an MCS is chosen."""
    rng, layout = np.random.default_rng(0), link.layout
    shapes = (link.sent.streams,), (layout.slots, layout.users), (len(link.sent.described) + 1,)
    symbols, noise, errors = (complex_normal(rng, *shape, link.frames) for shape in shapes)
    messages, noise_symbols = np.split(symbols, [layout.noise.start])
    return Payload(messages, None, noise, errors[1:], noise_symbols)


@attrs.define(slots=False, eq=False, kw_only=True)
class Chain:
    """What is sent, received and decided in one block of frames.

    Attributes:
        channel: the true h, shape (slots, users, antennas, frames).
        draw_payload: gives the symbols and the noise, when they are first needed.
        codewords: with a code, the messages and their decoder.
        training: with pilots, what they leave unknown and what they cost.
        channel_estimates, block_starts: with pilots, each slot's estimate of h, and the start of
            the fading block that the slot lies in.
        phases: those by which the symbols are scrambled, which `sent` includes.
        stored_samples: y as a trace holds it, in place of the samples that would be computed.
        sent_in_block: for a chunk of a block, marks the streams that have power in the block.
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
        """Run a scheme on a block of channels.

        Args:
            streams: marks those that are sent, if not all are.
            fades: for each frame, which of the channels it has, if frames share them.
            phases: scrambles each symbol, shape (streams, frames).
            chunk: the frames that the link is for, if not all. `phases` has only these.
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
        instants = range(layout.history, layout.history + layout.slots)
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
            channel_estimates=[csit.estimate(index) for index in instants] if csit.training else (),
            block_starts=transmitter.timing.block_starts[layout.history :],
            sent_in_block=sent_in_block,
        )

    def __attrs_post_init__(self) -> None:
        design = self.design  # receivers see it
        for values in (design.beams, design.powers, design.common_beams, design.shares):
            if values is not None:
                read_only(values)

    def close(self) -> None:
        """Drop the arrays now; the views refer back here, which would keep them until a GC pass."""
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
        return self.draw_payload(self)

    @property
    def power(self) -> Array:
        return self.sent.power

    @property
    def sent_frames(self) -> Array:
        return self.sent.sent_frames

    @cached_property
    def served(self) -> Array:
        """Whether each user gets a message in this block. Shape (users,)."""
        sent = self.sent_frames > 0 if self.sent_in_block is None else self.sent_in_block
        return served_users(self.layout, self.design.shares, sent)

    def true_columns(self, user: int) -> list[Column]:
        """Return every stream's effective channel at a user, from the true h."""
        return self.sent.columns(self._beam_gains, user)

    @cached_property
    def _beam_gains(self) -> list[Array]:
        return self.sent.beam_gains(self.channel)

    @cached_property
    def received(self) -> Array:
        """y = h^H x + n, with x summed term by term."""
        if self.stored_samples is not None:
            return self.stored_samples
        samples = self.payload.noise.copy()
        carried = self.sent.term_values(self.payload.all_symbols)
        for y, gains, values in zip(samples, self._beam_gains, carried, strict=True):
            for term, value in enumerate(values):
                y += gains[:, term] * value
        return read_only(samples)

    # What a user works on in each step.

    @cached_property
    def _whiteners(self) -> list[Whitener]:
        """The estimation error is extra noise, which each user whitens for its receiver."""
        if self.training is None:
            return []
        slots, users = self.layout.slots, range(self.layout.users)
        conjugated = [slot in self.sent.conjugated for slot in range(slots)]
        extra = dict(
            error_covariances(self.sent.slots, self.block_starts, conjugated, self.training.errors)
        )
        return [Whitener({at: n[k] for at, n in extra.items()}, slots, self.frames) for k in users]

    @cached_property
    def _known_channel(self) -> Array:
        return read_only(np.array(self.channel_estimates)) if self.training else self.channel

    @cached_property
    def _all_columns(self) -> list[list[Column]]:
        """Each user's effective channel, as it knows it."""
        gains = self.sent.beam_gains(self._known_channel) if self.training else self._beam_gains
        columns = [self.sent.columns(gains, user) for user in range(self.layout.users)]
        for own, whitener in zip(columns, self._whiteners, strict=False):
            own[:] = map(whitener.whiten, own)
        return columns

    def _rows(self, step: Step) -> int:
        """Descriptions arrive in later frames, so only the private streams can use them."""
        return self.layout.slots + len(self.sent.described) * (step.layer is None)

    def _columns(self, step: Step) -> list[Column]:
        """The effective channel of every stream, before any is cancelled."""
        columns, rows = self._all_columns[step.user], self._rows(step)
        if not self.sent.described:
            return list(columns)
        return [{row: a for row, a in column.items() if row < rows} for column in columns]

    def _samples(self, step: Step, decided: Callable[[Step], Array]) -> Array:
        """y and then any descriptions, less the symbols that were `decided` in earlier steps."""
        samples = self.received[:, step.user]
        if conjugated := self.sent.conjugated:
            samples = np.array([y.conj() if t in conjugated else y for t, y in enumerate(samples)])
        if self.training:
            samples = np.array(
                [*self._whiteners[step.user].whiten(dict(enumerate(samples))).values()]
            )
        if self._rows(step) > len(samples):
            described = self.sent.descriptions(self.payload.all_symbols)
            descriptions = described + self.payload.quantisation
            samples = np.concatenate([samples, descriptions])
        if step.earlier:
            samples, columns = samples.copy(), self._columns(step)
        for earlier in step.earlier:
            for stream, symbols in zip(earlier.streams, decided(earlier), strict=True):
                subtract(samples, columns[stream], symbols)
        return read_only(samples)

    def _view(
        self, step: Step, decided: Callable[[Step], Array], lost: Sequence[Array] = ()
    ) -> Observation:
        """An earlier stream is gone, except in the frames where its codeword was `lost`."""
        columns, rows, layout = self._columns(step), self._rows(step), self.layout
        for index, stream in enumerate(step.cancelled):
            columns[stream] = mask_frames(columns[stream], lost[index]) if lost else {}
        if rows > layout.slots:  # to a receiver, a description is one more slot
            layout = attrs.evolve(layout, slots=rows)
        shown = self._known_channel, layout, self.design, self.qam, columns
        samples = partial(self._samples, step, decided)
        extra = read_only(self._whiteners[step.user].variances) if self.training else None
        return Observation(
            step.user,
            rows,
            *shown,
            samples,
            own=step.streams,
            path_gain=self.path_gain,
            extra_noise=extra,
        )

    # Detection and decisions.

    @cached_property
    def stages(self) -> dict[Step, Stage]:
        """Each step's receiver, which takes it that the earlier steps went well."""
        for_layers = self.receiver
        if self.schedule.common and not for_layers.decodes_common:
            for_layers = MmseSic()
        return {
            step: Stage(
                self._view(step, self._hard_decisions),
                self.receiver if step.layer is None else for_layers,
                partial(self._sent_symbols, step),
                self.qam,
            )
            for step in self.schedule.steps
        }

    def _sent_symbols(self, step: Step) -> Array:
        return self.payload.symbols[step.streams.start : step.streams.stop]

    def _hard_decisions(self, step: Step) -> Array:
        if self.qam is None:  # Gaussian symbols stand for codewords that are decoded
            return self._sent_symbols(step)
        return self.qam.points.take(self.qam.decide(self.stages[step].estimates))

    @cached_property
    def decoders(self) -> dict[Step, CodewordSic]:
        """With a code, users cancel whole codewords, and one that is lost stays as noise."""
        assert self.codewords is not None
        done: dict[Step, CodewordSic] = {}
        for _, same_layer in groupby(self.schedule.steps, lambda step: step.layer):
            steps = list(same_layer)
            for step in steps:
                lost = [frames for earlier in step.earlier for frames in done[earlier].lost]
                # A view that held `done` would keep the block's arrays until a GC pass.
                decided = {earlier: done[earlier].decided for earlier in step.earlier}
                view = self._view(step, decided.__getitem__, lost)
                done[step] = CodewordSic(view, self.stages[step].receiver, self._sent_symbols(step))
            self.codewords.decode_in_turns([done[step] for step in steps])
        return done
