"""The input and the output of a receiver: `Observation` and `Detection`."""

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
    """A receiver's result: the SINR of each of its streams, and the way to estimate the symbols.

    `Observation.combine` builds one from combiners.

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
    """The part of the interface of `Qam` that a receiver uses."""

    @property
    def bits(self) -> int: ...
    @property
    def points(self) -> Array: ...
    def decide(self, estimates: ArrayLike) -> Array: ...
    def to_bits(self, labels: ArrayLike) -> Array: ...
    def llr(self, estimates: ArrayLike, sinr: ArrayLike) -> Array: ...


class Detector(Protocol):
    """The part of the interface of `Receiver` that an `Observation` calls."""

    def detect(self, view: "Observation") -> Detection: ...


def _read_only_columns(columns: Iterable[Column]) -> Sequence[Column]:
    return tuple(MappingProxyType(column) for column in columns)


@attrs.frozen(slots=False, eq=False)
class Observation:
    """One user's view of a block of frames: samples = gains @ symbols + CN(0, I) in each frame.

    All of it is read-only. The common streams that the user has decoded are subtracted, so their
    gains are 0. The sample of a slot that sends conjugated symbols is conjugated.

    Attributes:
        user: the user's index.
        own: the indices of the streams that the receiver must recover.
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
    columns: Sequence[Column] = attrs.field(converter=_read_only_columns)
    _receive: Callable[[], Array]
    _own: range | None = attrs.field(default=None, kw_only=True)
    path_gain: float = attrs.field(default=1.0, kw_only=True)
    lost: Array | None = attrs.field(default=None, kw_only=True)
    extra_noise: Array | None = attrs.field(default=None, kw_only=True)
    _detections: dict[int, tuple[Detector, Detection]] = attrs.field(factory=dict, init=False)

    @cached_property
    def own(self) -> range:
        """The indices of the streams to recover; by default the user's private streams."""
        return self.layout.streams_of(self.user) if self._own is None else self._own

    @property
    def frames(self) -> int:
        return int(self.channels.shape[-1])

    @cached_property
    def samples(self) -> Array:
        """The received samples y. Shape (slots, frames)."""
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
        """Factorize the covariance I + the sum of a a^H over the columns a of some streams.

        By default all streams are included, which gives the covariance of the samples.
        """
        columns = self.columns
        if streams is not None:
            columns = [columns[stream] for stream in streams]
        return Factor.of_noise(self.slots).plus(columns)

    def combine(self, weights: Array, order: Array | None = None) -> Detection:
        """Build the `Detection` of linear combiners w of any scale, shape (own streams, slots,
        frames).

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
            uncancelled = order[None] >= order[:, None]
            if self.lost is not None:
                uncancelled = uncancelled | self.lost
            leaks[:, self.own] *= uncancelled
        signal = abs2(wanted)
        sinr = ratio(signal, leaks.sum(axis=1) + abs2(weights).sum(axis=1))
        unbiased = weights * ratio(wanted, signal)[:, None]
        return Detection(sinr, unbiased, order)

    def with_gains(self, gains: Array) -> "Observation":
        """Return a view with another effective channel, white noise and no samples.

        A receiver uses it to hand a filtered or simplified problem to another receiver.

        Args:
            gains: the new effective channel, shape (streams, rows, frames).
        """

        def no_samples() -> Array:
            raise ComponentError("a view made by with_gains has no samples")

        gains = np.asarray(gains, dtype=complex)
        heard = np.asarray(gains.any(axis=2)).tolist()
        columns = []
        for stream, rows in enumerate(heard):
            column = {row: gains[stream, row] for row, is_heard in enumerate(rows) if is_heard}
            columns.append(column)
        return attrs.evolve(self, slots=gains.shape[1], columns=columns, receive=no_samples)

    def detection(self, receiver: Detector) -> Detection:
        """Return the checked result of `receiver.detect` on this view.

        The result is kept, so a receiver runs once for both its rate and its estimates.
        """
        if id(receiver) not in self._detections:
            source = f"{type(receiver).__name__}.detect"
            try:
                detection = receiver.detect(self)
            except ComponentError as error:
                raise ComponentError(f"{source}: {error}") from None
            except ValueError as error:
                if "read-only" not in str(error):
                    raise
                raise ComponentError(
                    f"{source} writes to what it is shown, which is read-only; change a .copy()"
                ) from error
            self._check(detection, source)
            # Holding the receiver keeps its id from being given to another object.
            self._detections[id(receiver)] = receiver, detection
        _, detection = self._detections[id(receiver)]
        return detection

    def _check(self, detection: Detection, source: str) -> None:
        """Refuse a detection of the wrong type or shape, or with an impossible SINR."""
        if not isinstance(detection, Detection) or (
            detection.weights is None and detection.estimates is None
        ):
            raise ComponentError(
                f"{source} must return view.combine(weights) or Detection(sinr, estimates=...)"
            )
        streams = len(self.own)
        for name in ("sinr", "order", "estimates"):
            values = getattr(detection, name)
            if values is not None:
                check_shape(values, (streams, self.frames), source, name, "(own streams, frames)")
        if detection.weights is not None:
            shape = (streams, self.slots, self.frames)
            check_shape(detection.weights, shape, source, "weights", "(own streams, slots, frames)")
        sinr = detection.sinr
        if np.iscomplexobj(sinr) or not 0 <= sinr.min() <= sinr.max() < np.inf:
            raise ComponentError(
                f"{source} gave an SINR that is NaN, infinite, negative or complex"
            )
