"""What a receiver sees, and what it returns."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Protocol

import attrs
import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array, abs2, ratio, read_only
from misolink.errors import ComponentError
from misolink.signals.checks import check_shape
from misolink.signals.factor import Column, Factor
from misolink.signals.layout import Design, Layout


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

    >>> Detection(sinr=np.full((1, 3), 10.0), estimates=np.ones((1, 3), complex)).order is None
    True
    """

    sinr: Array
    weights: Array | None = None
    order: Array | None = None
    estimates: Array | None = None


class Constellation(Protocol):
    """What a receiver uses of a `Qam`."""

    @property
    def bits(self) -> int: ...
    @property
    def points(self) -> Array: ...
    def decide(self, estimates: ArrayLike) -> Array: ...
    def to_bits(self, labels: ArrayLike) -> Array: ...
    def llr(self, estimates: ArrayLike, sinr: ArrayLike) -> Array: ...


class Detector(Protocol):
    def detect(self, view: "Observation") -> Detection: ...


def _locked(columns: Iterable[Column]) -> Sequence[Column]:
    return tuple(MappingProxyType(column) for column in columns)


@attrs.frozen(slots=False, eq=False)
class Observation:
    """One user's view of a block of frames: samples = gains @ symbols + CN(0, I) in each frame.

    All of it is read-only. The layers that the user has decoded are subtracted, so their gains
    are 0. The sample of a slot that sends conjugated symbols is conjugated.

    Attributes:
        user: the user's index.
        own: the indices, among all streams, of those to recover.
        slots, frames: the samples per frame, descriptions included, and the frames in the block.
        channels: every user's h, shape (slots, users, antennas, frames).
        layout, design: the frame's shape, beams and powers.
        modulation: the `Qam`, or None for Gaussian symbols and adaptive modulation.
        columns: `gains` in sparse form; for each stream, its gains by the slots that have any.
        path_gain: the strongest user's mean gain per antenna.
        lost: None without a code. With one, the order of cancellation must be the same in all
            frames, and this marks where an earlier stream's codeword failed and stays as noise.
            Shape (own streams, frames). A common codeword that failed keeps its gains.
        extra_noise: None unless receivers estimate the channels. Then `channels` and the gains are
            estimates, and this is the variance that their error adds to each slot, shape (slots,
            frames). Gains and samples have been whitened for it, so the noise is still CN(0, I).

    >>> import misolink as ml
    >>> class Best(ml.Lmmse):
    ...     def rate(self, view):  # the mutual information, by the sparse factorization
    ...         others = [s for s in range(len(view.columns)) if s not in view.own]
    ...         return view.factor().bits_over(view.factor(others))
    >>> ml.testing.check(Best())
    """

    user: int
    slots: int
    channels: Array
    layout: Layout
    design: Design
    modulation: Constellation | None
    columns: Sequence[Column] = attrs.field(converter=_locked)
    _receive: Callable[[], Array]
    _own: range | None = attrs.field(default=None, kw_only=True)
    path_gain: float = attrs.field(default=1.0, kw_only=True)
    lost: Array | None = attrs.field(default=None, kw_only=True)
    extra_noise: Array | None = attrs.field(default=None, kw_only=True)
    _detections: dict[int, tuple[Detector, Detection]] = attrs.field(factory=dict, init=False)

    @cached_property
    def own(self) -> range:
        return self.layout.streams_of(self.user) if self._own is None else self._own

    @property
    def frames(self) -> int:
        return int(self.channels.shape[-1])

    @cached_property
    def samples(self) -> Array:
        """y, shape (slots, frames)."""
        return self._receive()

    @cached_property
    def gains(self) -> Array:
        """The effective channel of all streams, powers included. Shape (streams, slots, frames)."""
        gains = np.zeros((len(self.columns), self.slots, self.frames), complex)
        for dense, column in zip(gains, self.columns, strict=True):
            for slot, entry in column.items():
                dense[slot] = entry
        return read_only(gains)

    def factor(self, streams: Iterable[int] | None = None) -> Factor:
        """I + the sum of a a^H over some streams' columns a, by default all, factorized."""
        columns = self.columns if streams is None else [self.columns[s] for s in streams]
        return Factor.of_noise(self.slots).plus(columns)

    def combine(self, weights: Array, order: Array | None = None) -> Detection:
        """Detect with combiners of any scale, shape (own streams, slots, frames).

        SINR_s = |w^H a_s|^2 / (||w||^2 + the sum of |w^H a_j|^2 over the other streams j),
        without the streams that come earlier in `order` and are not `lost`.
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
            still_there = order[None] >= order[:, None]
            leaks[:, self.own] *= still_there if self.lost is None else still_there | self.lost
        sinr = ratio(abs2(wanted), leaks.sum(axis=1) + abs2(weights).sum(axis=1))
        return Detection(sinr, weights * ratio(wanted, abs2(wanted))[:, None], order)

    def with_gains(self, gains: Array) -> "Observation":
        """A model with another effective channel, shape (streams, rows, frames), and white noise.

        A receiver uses it to hand a filtered or simplified problem to another receiver.
        """

        def no_samples() -> Array:
            raise ComponentError("a view made by with_gains has no samples")

        gains = np.asarray(gains, dtype=complex)
        heard = np.asarray(gains.any(axis=2)).tolist()
        columns = [
            {row: gains[stream, row] for row, some in enumerate(rows) if some}
            for stream, rows in enumerate(heard)
        ]
        return attrs.evolve(self, slots=gains.shape[1], columns=columns, receive=no_samples)

    def detection(self, receiver: Detector) -> Detection:
        """`receiver.detect`, checked, and run once for both the rate and the estimates."""
        if id(receiver) not in self._detections:
            source = f"{type(receiver).__name__}.detect"
            try:
                found = receiver.detect(self)
            except ComponentError as error:
                raise ComponentError(f"{source}: {error}") from None
            except ValueError as error:
                if "read-only" not in str(error):
                    raise
                raise ComponentError(
                    f"{source} writes to what it is shown, which is read-only; change a .copy()"
                ) from error
            self._check(found, source)
            self._detections[id(receiver)] = receiver, found
        return self._detections[id(receiver)][1]

    def _check(self, found: Detection, source: str) -> None:
        if not isinstance(found, Detection) or (found.weights is None and found.estimates is None):
            raise ComponentError(
                f"{source} must return view.combine(weights) or Detection(sinr, estimates=...)"
            )
        by_frame = (len(self.own), self.frames), "(own streams, frames)"
        by_slot = (len(self.own), self.slots, self.frames), "(own streams, slots, frames)"
        for name in ("sinr", "order", "estimates", "weights"):
            shape, axes = by_slot if name == "weights" else by_frame
            if (values := getattr(found, name)) is not None:
                check_shape(values, shape, source, name, axes)
        if np.iscomplexobj(found.sinr) or not 0 <= found.sinr.min() <= found.sinr.max() < np.inf:
            raise ComponentError(
                f"{source} gave an SINR that is NaN, infinite, negative or complex"
            )
