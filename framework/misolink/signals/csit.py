"""A block's true channels, with the receivers' estimates and the transmitter's reports of them."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeAlias

from misolink.arrays import Array
from misolink.signals.deferred import Channels, DeferredChannels, of_frames

# A function from an instant's index to what is known of its channels, (users, antennas, frames).
Reporter: TypeAlias = Callable[[int], Array]


class Reported(NamedTuple):
    """A record of which channel report a scheme has read, and in which slot it did so.

    Attributes:
        times: the instants of the frame's history and slots, as in `Timing`.
        instant: the index in `times` of the channel that was reported.
        present: the index in `times` of the slot that is being sent.
        current: whether the report comes from `current_csit` rather than from `feedback`.
    """

    times: tuple[int, ...]
    instant: int
    present: int
    current: bool


# A function of a report, its identity, a number of samples and the power budget. It returns samples
# of the present h, and whether the feedback model could give their distribution.
Posterior: TypeAlias = Callable[[Array, Reported, int, float], tuple[Array, bool]]


class Training(NamedTuple):
    """The estimation error that downlink pilots leave, and the time that they leave for data.

    Attributes:
        errors: the covariance C of h less its estimate, shape (users, antennas, antennas).
        data_share: the fraction of the channel uses that carry data rather than pilots.
    """

    errors: Array
    data_share: float


class Csit:
    """The true channels of a block, with the channel state information (CSI) of both ends.

    The receivers `estimate` the channels, and the transmitter gets a `report` of that estimate.
    `Geometry.csit` builds this object. The scheme's `Frame` reads only the reports, while the
    `Chain` sends the signal through the true channels and detects with the estimates.

    Estimates and reports are drawn when they are first read.

    Args:
        channels: the true h, shape (history + slots, users, antennas, frames).
        late, current: the sources of the reports of `feedback` and of `current_csit`. None
            reports the estimate without further error.
        estimate: the source of the receivers' estimates. None makes them exact.
        training: the error and the overhead of the pilots, if there are any.
        observe: for deferred channels, the function that makes the `Csit` of some of their frames.
    """

    def __init__(
        self,
        channels: Channels,
        late: Reporter | None = None,
        current: Reporter | None = None,
        estimate: Reporter | None = None,
        training: Training | None = None,
        observe: "Callable[[Channels], Csit] | None" = None,
    ) -> None:
        self.channels = channels
        self.training = training
        self.observe = observe
        self.estimate: Reporter = estimate or channels.__getitem__
        self._late: Reporter = cache(late) if late else self.estimate
        self._current: Reporter = cache(current) if current else self.estimate

    @classmethod
    def exact(cls, channels: Channels) -> "Csit":
        """Make the `Csit` of channels that both ends know exactly."""
        if isinstance(channels, DeferredChannels):
            return cls(channels, observe=cls.exact)
        return cls(channels)

    def report(self, index: int, current: bool = False) -> Array:
        """Return the transmitter's report of an instant. Shape (users, antennas, frames).

        The report is the delayed one of `feedback`, or with `current` that of `current_csit`.
        """
        if current:
            return self._current(index)
        return self._late(index)

    def of_frames(self, frames: Array | slice) -> "Csit":
        """Return the `Csit` of some frames, which keep their estimates and reports."""
        channels = of_frames(self.channels, frames)
        if self.observe is not None:
            return self.observe(channels)
        return Csit(
            channels,
            late=lambda index: self.report(index)[..., frames],
            current=lambda index: self.report(index, current=True)[..., frames],
            estimate=lambda index: self.estimate(index)[..., frames],
            training=self.training,
        )
