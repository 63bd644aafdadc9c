"""One block of frames through the channel and the receivers, and what is measured on it."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array, abs2, read_only
from misolink.coding.qam import BIT_COUNT, Qam, constellation
from misolink.errors import ComponentError
from misolink.parts.receiver import Receiver
from misolink.results.curve import Setup
from misolink.signals.checks import check_shape, numeric
from misolink.signals.layout import Design
from misolink.signals.observation import Detection, Observation
from misolink.signals.transmission import Transmission
from misolink.storage.blocks import Block


class Payload(NamedTuple):
    """What is drawn only where errors or traces need it."""

    symbols: Array  # (streams, frames)
    labels: Array | None  # (streams, frames), for QAM
    noise: Array  # (slots, users, frames)


@attrs.define(slots=False, eq=False)
class Link:
    """Each quantity is computed when first asked for. The frame axis is last throughout."""

    setup: Setup
    design: Design
    receiver: Receiver
    sent: Transmission
    channel: Array  # h, (slots, users, antennas, frames)
    draw_payload: Callable[[], Payload]

    @classmethod
    def stored(cls, setup: Setup, design: Design, receiver: Receiver, block: Block) -> "Link":
        """The link of a traced block, with the samples that were received then."""
        labels = None
        if setup.bits:
            labels = np.packbits(block.frames_last("bits"), axis=1)[:, 0] >> (8 - setup.bits)
        payload = Payload(block.frames_last("symbols"), labels, block.frames_last("noise"))
        h = read_only(block.frames_last("channel"))
        link = cls(setup, design, receiver, block.transmission(), h, lambda: payload)
        link.received = read_only(block.frames_last("received"))
        return link

    def traced(self, frames: int, geometry: int) -> Block:
        active = self.sent.active
        arrays = {
            "geometry": np.full(frames, geometry),
            "transmitted": self.sent.signal(self.payload.symbols),
            "noise": self.payload.noise,
            "symbols": self.payload.symbols * active,
            "active": active,
        }
        for name in ("channel", "received", "estimates", "sinr", "noise_gain", "rates", "power"):
            arrays[name] = getattr(self, name)
        if self.qam and (labels := self.payload.labels) is not None:
            arrays["bits"] = self.qam.to_bits(labels * active).swapaxes(1, 2)
            arrays["bit_errors"] = self.bit_errors
        return Block.of(self.setup, arrays, self.sent.head(frames))

    def view(self, user: int) -> Observation:
        return Observation(
            user=user,
            slots=self.setup.layout.slots,
            channels=self.channel,
            layout=self.setup.layout,
            design=self.design,
            modulation=self.qam,
            columns=self.sent.columns(self._beam_gains, user),
            receive=lambda: self.received[:, user],
        )

    def close(self) -> None:
        """Drop the arrays now; the views refer back here, which would keep them until a GC pass."""
        vars(self).clear()

    @property
    def frames(self) -> int:
        return self.sent.frames

    @property
    def qam(self) -> Qam | None:
        return constellation(self.setup.modulation)

    @cached_property
    def payload(self) -> Payload:
        return self.draw_payload()

    @cached_property
    def power(self) -> Array:
        return self.sent.power()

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
        """Per user, in bit/s/Hz per slot."""
        source = f"{type(self.receiver).__name__}.rate"
        rates = np.zeros((self.setup.layout.users, self.sent.frames))
        for view in self._views:
            bits = numeric(self.receiver.rate(view), float, source, "rates")
            check_shape(bits, (view.frames,), source, "rates", "(frames,)")
            if bits.min() < -1e-9:
                raise ComponentError(f"{source} gave a negative rate: {bits.min():g}")
            np.multiply(bits, 1 / view.slots, out=rates[view.user])
        return rates

    @cached_property
    def sinr(self) -> Array:
        return self._by_stream(lambda view, found: found.sinr)

    @cached_property
    def estimates(self) -> Array:
        estimates = self._by_stream(self._estimate)
        if not np.isfinite(estimates.sum()):
            name = type(self.receiver).__name__
            raise ComponentError(f"{name}.detect gave weights or estimates with NaN or infinity")
        return estimates

    @property
    def noise_gain(self) -> Array:
        """||w||^2, the noise in an estimate; NaN from a receiver that has no weights."""
        return self._by_stream(
            lambda view, found: (
                found.sinr * np.nan if found.weights is None else abs2(found.weights).sum(axis=1)
            )
        )

    @cached_property
    def bit_errors(self) -> Array:
        assert self.qam is not None
        return self._if_sent(BIT_COUNT.take(self.qam.decide(self.estimates) ^ self.payload.labels))

    @property
    def evm(self) -> Array:
        return abs2(self.estimates - self.payload.symbols * self.sent.active)

    @property
    def bicm(self) -> Array:
        """With ideal cancellation, as a coded receiver subtracts decoded codewords."""
        assert self.qam is not None and self.payload.labels is not None
        estimates = self._by_stream(partial(self._estimate, ideal=True))
        signs = 2.0 * self.qam.to_bits(self.payload.labels) - 1
        doubt = np.logaddexp(0, signs * self.qam.llr(estimates, self.sinr)).sum(axis=-1)
        return self._if_sent((self.qam.bits - doubt / np.log(2)) / self.setup.layout.slots)

    @cached_property
    def _beam_gains(self) -> list[Array]:
        return self.sent.beam_gains(self.channel)

    @cached_property
    def _views(self) -> list[Observation]:
        return [self.view(user) for user, count in enumerate(self.setup.layout.streams) if count]

    def _by_stream(self, pick: Callable[[Observation, Detection], Array]) -> Array:
        each = [pick(view, view._detected_by(self.receiver)) for view in self._views]
        return self._if_sent(np.concatenate(each))

    @cached_property
    def sent_frames(self) -> Array:
        return np.array([np.count_nonzero(frames) for frames in self.sent.active])

    def _if_sent(self, values: Array) -> Array:
        if self.sent_frames.min() < self.sent.frames:
            values[~self.sent.active] = 0
        return values

    def _estimate(self, view: Observation, found: Detection, ideal: bool = False) -> Array:
        if found.estimates is not None:
            return np.asarray(found.estimates, dtype=complex)
        assert found.weights is not None
        rows = found.weights.conj()
        estimates: Array = (rows * view.samples).sum(axis=1)
        if found.order is None:
            return estimates
        residual = view.samples.copy()
        for turn in range(found.order.min(), found.order.max()):
            if self.qam and not ideal:
                decided = self.qam.points.take(self.qam.decide(estimates))
            else:
                decided = self.payload.symbols[view.own]
            for stream, symbol in zip(view.own, decided * (found.order == turn), strict=True):
                for slot, gain in view._columns[stream].items():
                    residual[slot] -= gain * symbol
            estimates = np.where(found.order > turn, (rows * residual).sum(axis=1), estimates)
        return estimates
