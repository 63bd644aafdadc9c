"""A block's channels, with what the receivers and the transmitter know of them."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeAlias

from misolink.arrays import Array
from misolink.signals.deferred import Channels, DeferredChannels, of_frames

Reporter: TypeAlias = Callable[[int], Array]  # an instant's index -> (users, antennas, frames)


class Reported(NamedTuple):
    """Says which report a scheme has read, and when."""

    times: tuple[int, ...]  # of the frame's history and slots
    instant: int  # the place among them of the reported channel
    present: int  # and that of the slot being sent
    current: bool  # whether the report is `current_csit`, or else `feedback`


# (report, which one it is, count, budget) -> samples of the present h, and whether the feedback
# could give their distribution
Posterior: TypeAlias = Callable[[Array, Reported, int, float], tuple[Array, bool]]


class Training(NamedTuple):
    """What pilots leave unknown, and what they cost."""

    errors: Array  # C, the covariance of h less its estimate, (users, antennas, antennas)
    data_share: float  # of the channel uses


class Csit:
    """Estimates and reports are drawn when first read. Without a source for one, it is exact.

    Attributes:
        channels: the true h, shape (history + slots, users, antennas, frames).
        estimate: the receivers' estimate at an instant, on which the feedback acts.
        observe: for deferred channels, makes the estimates and reports of some of their frames.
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
        self.channels, self.training = channels, training
        self.observe = observe
        self.estimate: Reporter = estimate or channels.__getitem__
        self._reporters = [cache(each) if each else self.estimate for each in (late, current)]

    @classmethod
    def exact(cls, channels: Channels) -> "Csit":
        """Make the CSIT of channels that are known exactly, and may be deferred."""
        return cls(channels, observe=cls.exact if isinstance(channels, DeferredChannels) else None)

    def report(self, index: int, current: bool = False) -> Array:
        """What is fed back of an instant; or with `current`, what is known of it at the time."""
        return self._reporters[current](index)

    def of_frames(self, frames: Array | slice) -> "Csit":
        """Some of the frames, with the same estimates and reports."""
        channels = of_frames(self.channels, frames)
        if self.observe is not None:
            return self.observe(channels)
        return Csit(
            channels,
            lambda index: self.report(index)[..., frames],
            lambda index: self.report(index, current=True)[..., frames],
            lambda index: self.estimate(index)[..., frames],
            self.training,
        )
