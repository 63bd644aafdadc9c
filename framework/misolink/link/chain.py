"""One block of frames through the channel and the receivers, and what is measured on it."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array, abs2, read_only
from misolink.coding.qam import BIT_COUNT, Qam
from misolink.components.receiver import Receiver
from misolink.errors import ComponentError
from misolink.link.cancellation import cancelled, check_finite, combined
from misolink.link.mmse import Lmmse, MmseSic
from misolink.signals.checks import check_shape, numeric
from misolink.signals.factor import Column, Factor
from misolink.signals.layout import Design, Layout
from misolink.signals.observation import Detection, Observation
from misolink.signals.transmission import Transmission


class Payload(NamedTuple):
    """What is drawn only where errors or traces need it."""

    symbols: Array  # (streams, frames)
    labels: Array | None  # (streams, frames), for QAM
    noise: Array  # (slots, users, frames)
    quantisation: Array  # (descriptions, frames)


class Stage(NamedTuple):
    """One user decodes its private streams, or before them the common ones."""

    view: Observation
    receiver: Receiver

    def detection(self) -> Detection:
        return self.view.detection(self.receiver)


@attrs.define(slots=False, eq=False)
class Link:
    """Each quantity is computed when first asked for. The frame axis is last throughout.

    What is measured by stream has a row for each of `layout.decodings`.
    """

    layout: Layout
    design: Design
    receiver: Receiver
    qam: Qam | None
    sent: Transmission
    channel: Array  # h, (slots, users, antennas, frames)
    draw_payload: Callable[[], Payload]
    path_gain: float = 1.0

    def close(self) -> None:
        """Drop the arrays now; the views refer back here, which would keep them until a GC pass."""
        vars(self).clear()

    @property
    def frames(self) -> int:
        return self.sent.frames

    @cached_property
    def payload(self) -> Payload:
        return self.draw_payload()

    @cached_property
    def power(self) -> Array:
        return self.sent.power()

    @cached_property
    def sent_frames(self) -> Array:
        """In how many frames each stream has power."""
        return np.array([np.count_nonzero(frames) for frames in self.sent.active])

    @cached_property
    def received(self) -> Array:
        """y = h^H x + n, with x summed term by term."""
        samples = self.payload.noise.copy()
        carried = self.sent.carried(self.payload.symbols)
        for y, gains, values in zip(samples, self._beam_gains, carried, strict=True):
            for term, value in enumerate(values):
                y += gains[:, term] * value
        return read_only(samples)

    @cached_property
    def rates(self) -> Array:
        """Of each user's private streams, in bit/s/Hz per slot."""
        rates = np.zeros((self.layout.users, self.frames))
        for stage in self.private_stages:
            np.multiply(self._bits(stage), 1 / self.layout.slots, out=rates[stage.view.user])
        return rates

    @cached_property
    def common_rates(self) -> Array:
        """(C_k - D_k) / slots: what each user can decode in common, less the descriptions."""
        rates = np.zeros((self.layout.users, self.frames))
        for user, stage in enumerate(self.common_stages):
            rates[user] = self._bits(stage) - self._description_bits(user)
        return rates / self.layout.slots

    @property
    def excess(self) -> int:
        """The frames in which a receiver claims more than the mutual information."""
        above = np.zeros(self.frames, bool)
        for stage in self.stages:
            if stage.receiver.achievable and type(stage.receiver) not in (Lmmse, MmseSic):
                most = MmseSic().rate(stage.view)
                above |= self._bits(stage) > most + 1e-6 * (1 + most)
        return int(np.count_nonzero(above))

    @property
    def undelivered(self) -> int:
        """The frames whose descriptions have no common stream to carry them."""
        return self.frames if self.sent.described and not self.layout.common_streams else 0

    @cached_property
    def sinr(self) -> Array:
        return self._by_decoding(lambda stage: stage.detection().sinr)

    @cached_property
    def estimates(self) -> Array:
        """With QAM, a wrong decision on an earlier stream spoils the later ones."""
        estimates = self._by_decoding(self._estimate)
        check_finite(estimates, self.receiver)
        return estimates

    @property
    def ideal_estimates(self) -> Array:
        """With every cancellation right, as when decoded codewords are subtracted."""
        return self._by_decoding(partial(self._estimate, ideal=True))

    @property
    def noise_gain(self) -> Array:
        """||w||^2, the noise in an estimate; NaN from a receiver that has no weights."""

        def gain(stage: Stage) -> Array:
            found = stage.detection()
            return found.sinr * np.nan if found.weights is None else abs2(found.weights).sum(axis=1)

        return self._by_decoding(gain)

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
        return self._if_sent((self.qam.bits - doubt / np.log(2)) / self.layout.slots)

    def per_decoding(self, by_stream: Array) -> Array:
        """Rows by stream, with each common stream's repeated for every user."""
        if not self.layout.common_streams:
            return by_stream
        return by_stream[[stream for stream, _ in self.layout.decodings]]

    def per_user(self, by_decoding: Array) -> Array:
        """The rows of the common streams, as (common streams, users, frames)."""
        common = by_decoding[self.layout.common.start :]
        return common.reshape(-1, self.layout.users, *common.shape[1:])

    def per_stream(self, by_decoding: Array) -> Array:
        """Rows by stream. A common stream has that of its weakest listener in each frame."""
        if not self.layout.common_streams:
            return by_decoding
        sinr = self.per_user(self.sinr)
        # Rounding must not break a tie, or an audit would look at another user.
        weakest = (sinr <= sinr.min(axis=1, keepdims=True) * (1 + 1e-9)).argmax(axis=1)
        common = np.take_along_axis(self.per_user(by_decoding), weakest[:, None], axis=1)
        return np.concatenate([by_decoding[: self.layout.common.start], common[:, 0]])

    @property
    def stages(self) -> list[Stage]:
        return self.private_stages + self.common_stages

    @cached_property
    def private_stages(self) -> list[Stage]:
        """For each user with private streams: the common ones are gone, descriptions are added."""
        layout, stages = self.layout, []
        for user in np.flatnonzero(layout.streams).tolist():
            columns = self._columns[user][: layout.common.start] + [{}] * layout.common_streams
            rows, samples = layout.slots + len(self.sent.described), partial(self._cleaned, user)
            view = self._view(user, layout.streams_of(user), rows, columns, samples)
            stages.append(Stage(view, self.receiver))
        return stages

    @cached_property
    def common_stages(self) -> list[Stage]:
        """For each user, if there are common streams."""
        layout, stages = self.layout, []
        receiver = self.receiver if self.receiver.decodes_common else MmseSic()
        for user in range(layout.users if layout.common_streams else 0):
            samples = partial(self._samples_of, user)
            view = self._view(user, layout.common, layout.slots, self._on_air(user), samples)
            stages.append(Stage(view, receiver))
        return stages

    def _view(
        self, user: int, own: range, rows: int, columns: list[Column], samples: Callable[[], Array]
    ) -> Observation:
        # To a receiver, a description is one more slot.
        layout = self.layout if rows == self.layout.slots else attrs.evolve(self.layout, slots=rows)
        shown = self.channel, layout, self._locked_design, self.qam
        return Observation(user, rows, *shown, columns, samples, own=own, path_gain=self.path_gain)

    @cached_property
    def _locked_design(self) -> Design:
        design = attrs.evolve(self.design)
        for values in (design.beams, design.powers, design.common_beams, design.shares):
            if values is not None:
                read_only(values)
        return design

    @cached_property
    def _beam_gains(self) -> list[Array]:
        return self.sent.beam_gains(self.channel)

    @cached_property
    def _columns(self) -> list[list[Column]]:
        return [self.sent.columns(self._beam_gains, user) for user in range(self.layout.users)]

    def _on_air(self, user: int) -> list[Column]:
        """A user's columns without the rows of the descriptions."""
        slots = self.layout.slots
        return [
            {row: a for row, a in column.items() if row < slots} for column in self._columns[user]
        ]

    def _samples_of(self, user: int) -> Array:
        return self.received[:, user]

    def _cleaned(self, user: int, ideal: bool = False) -> Array:
        """y and then the descriptions d, less what the user takes the common streams to be."""
        samples = self.received[:, user]
        if not (self.layout.common_streams or self.sent.described):
            return samples
        descriptions = self.sent.descriptions(self.payload.symbols) + self.payload.quantisation
        samples = np.concatenate([samples, descriptions])
        decided = self.payload.symbols[self.layout.common.start :]
        if self.qam and not ideal and self.layout.common_streams:
            decided = self.qam.points.take(
                self.qam.decide(self._estimate(self.common_stages[user]))
            )
        for stream, symbol in zip(self.layout.common, decided, strict=True):
            for row, gain in self._columns[user][stream].items():
                samples[row] -= gain * symbol
        return read_only(samples)

    def _description_bits(self, user: int) -> Array | float:
        """D_k: what the descriptions tell of the private streams, beyond the user's own samples."""
        if not self.sent.described:
            return 0.0
        private = self._columns[user][: self.layout.common.start]
        heard = Factor.of_noise(self.layout.slots + len(self.sent.described)).plus(private)
        return heard.bits(slice(self.layout.slots, None))

    @cached_property
    def _bits_by_view(self) -> dict[Observation, Array]:
        return {}

    def _bits(self, stage: Stage) -> Array:
        """The receiver's rate per frame, checked."""
        if stage.view not in self._bits_by_view:
            source = f"{type(stage.receiver).__name__}.rate"
            bits = numeric(stage.receiver.rate(stage.view), float, source, "rates")
            check_shape(bits, (self.frames,), source, "rates", "(frames,)")
            if bits.min() < -1e-9:
                raise ComponentError(f"{source} gave a negative rate: {bits.min():g}")
            self._bits_by_view[stage.view] = bits
        return self._bits_by_view[stage.view]

    def _by_decoding(self, pick: Callable[[Stage], Array]) -> Array:
        rows = [pick(stage) for stage in self.private_stages]
        if self.common_stages:
            by_user = np.stack([pick(stage) for stage in self.common_stages], axis=1)
            rows.append(by_user.reshape(-1, self.frames))
        return self._if_sent(np.concatenate(rows))

    def _if_sent(self, values: Array) -> Array:
        if self.sent_frames.min() < self.frames:
            values[~self.per_decoding(self.sent.active)] = 0
        return values

    def _estimate(self, stage: Stage, ideal: bool = False) -> Array:
        view, found = stage.view, stage.detection()
        if found.estimates is not None:
            return np.asarray(found.estimates, dtype=complex)
        assert found.weights is not None
        after_common = ideal and view.own != self.layout.common
        samples = self._cleaned(view.user, ideal=True) if after_common else view.samples
        if found.order is None:
            return combined(found.weights, samples)
        known = self.payload.symbols[view.own] if ideal or not self.qam else self.qam
        return cancelled(
            [view.columns[s] for s in view.own], found.weights, found.order, samples, known
        )
