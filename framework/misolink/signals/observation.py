"""The abstract receiver, what it sees, and what it returns."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from misolink.arrays import Array, abs2, ratio
from misolink.coding.qam import Qam
from misolink.errors import ComponentError
from misolink.signals.checks import check_shape
from misolink.signals.layout import Design, Layout
from misolink.signals.transmission import Column


@attrs.frozen(eq=False)
class Detection:
    """How a receiver recovers its user's streams. `Observation.combine` builds one.

    Attributes:
        sinr: linear, shape (own streams, frames).
        weights: unbiased combiners w, with estimate = w^H y. Shape (own streams, slots, frames).
        order: for successive cancellation, each stream's turn from 0, shape (own streams, frames).
            Decisions on earlier turns are subtracted from y; Gaussian symbols cancel ideally.
        estimates: in place of weights, from a receiver that is not linear.
            Shape (own streams, frames).
    """

    sinr: Array
    weights: Array | None = None
    order: Array | None = None
    estimates: Array | None = None


@attrs.define(slots=False, eq=False)
class Observation:
    """One user's view of a block of frames: samples = gains @ symbols + CN(0, I) in each frame.

    Attributes:
        user: the user's index.
        own: the indices of its streams among all streams.
        slots, frames: the samples per frame, and the frames in the block.
        channels: every user's h, shape (slots, users, antennas, frames).
        layout, design: the frame's shape, beams and powers.
        modulation: the constellation, or None for Gaussian symbols.
    """

    user: int
    slots: int
    channels: Array
    layout: Layout
    design: Design
    modulation: Qam | None
    _columns: list[Column]
    _receive: Callable[[], Array]
    _detections: dict[int, tuple[Any, Detection]] = attrs.field(factory=dict, init=False)

    @property
    def own(self) -> range:
        return self.layout.streams_of(self.user)

    @property
    def frames(self) -> int:
        return int(self.channels.shape[-1])

    @property
    def samples(self) -> Array:
        """y, shape (slots, frames)."""
        return self._receive()

    @cached_property
    def gains(self) -> Array:
        """The effective channel of all streams, powers included. Shape (streams, slots, frames)."""
        gains = np.zeros((len(self._columns), self.slots, self.frames), complex)
        for dense, column in zip(gains, self._columns, strict=True):
            for slot, entry in column.items():
                dense[slot] = entry
        return gains

    def combine(self, weights: Array, order: Array | None = None) -> Detection:
        """Detect with combiners of any scale, shape (own streams, slots, frames).

        SINR_s = |w^H a_s|^2 / (||w||^2 + the sum of |w^H a_j|^2 over the other streams j),
        without the streams that come earlier in `order`.
        """
        own = len(self.own)
        expected = (own, self.slots, self.frames)
        check_shape(weights, expected, "it", "weights", "(own streams, slots, frames)")
        responses = np.einsum("stf,jtf->sjf", np.conj(weights), self.gains)
        wanted = responses[range(own), self.own]
        leaks = abs2(responses)
        leaks[range(own), self.own] = 0
        if order is not None:
            check_shape(order, (own, self.frames), "it", "an order", "(own streams, frames)")
            leaks[:, self.own] *= order[None] >= order[:, None]
        sinr = ratio(abs2(wanted), leaks.sum(axis=1) + abs2(weights).sum(axis=1))
        return Detection(sinr, weights * ratio(wanted, abs2(wanted))[:, None], order)

    def with_gains(self, gains: Array) -> "Observation":
        """A model with another effective channel, shape (streams, rows, frames), and white noise.

        A receiver uses it to hand a filtered or simplified problem to another receiver.
        """

        def no_samples() -> Array:
            raise ComponentError("a view made by with_gains has no samples")

        gains = np.asarray(gains, dtype=complex)
        columns = [{row: gain for row, gain in enumerate(rows) if gain.any()} for rows in gains]
        return attrs.evolve(self, slots=gains.shape[1], columns=columns, receive=no_samples)

    def _detected_by(self, receiver: Any) -> Detection:
        """`receiver.detect`, checked, and run once for both the rate and the estimates."""
        if id(receiver) not in self._detections:
            source = f"{type(receiver).__name__}.detect"
            try:
                found = receiver.detect(self)
            except ComponentError as error:
                raise ComponentError(f"{source}: {error}") from None
            self._check(found, source)
            self._detections[id(receiver)] = receiver, found
        return self._detections[id(receiver)][1]

    def _check(self, found: Detection, source: str) -> None:
        if not isinstance(found, Detection) or (found.weights is None and found.estimates is None):
            raise ComponentError(
                f"{source} must return view.combine(weights) or Detection(sinr, estimates=...)"
            )
        for name in ("sinr", "order", "estimates", "weights"):
            if (values := getattr(found, name)) is not None:
                middle = (self.slots,) if name == "weights" else ()
                axes = f"(own streams, {'slots, ' * len(middle)}frames)"
                check_shape(values, (len(self.own), *middle, self.frames), source, name, axes)
        if np.iscomplexobj(found.sinr) or not 0 <= found.sinr.min() <= found.sinr.max() < np.inf:
            raise ComponentError(
                f"{source} gave an SINR that is NaN, infinite, negative or complex"
            )
