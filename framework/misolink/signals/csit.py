"""A block's channels, with what the transmitter is told of them."""

from collections.abc import Callable
from typing import TypeAlias

from misolink.arrays import Array
from misolink.signals.transmission import Transmission

Reporter: TypeAlias = Callable[[int], Array]  # an instant's index -> (users, antennas, frames)


class Csit:
    """Each report is drawn when it is first read, and then kept. Without a reporter it is exact.

    Attributes:
        channels: the true h, shape (history + slots, users, antennas, frames).
    """

    def __init__(
        self, channels: Array, late: Reporter | None = None, current: Reporter | None = None
    ) -> None:
        self.channels = channels
        self.last_sent: tuple[object, Transmission] | None = None  # kept by `Transmitter.send`
        self._reporters = {False: late, True: current}
        self._reports: dict[tuple[int, bool], Array] = {}

    def report(self, index: int, current: bool = False) -> Array:
        """What is fed back of an instant; or with `current`, what is known of it at the time."""
        if (index, current) not in self._reports:
            reporter = self._reporters[current]
            self._reports[index, current] = reporter(index) if reporter else self.channels[index]
        return self._reports[index, current]

    def of_frames(self, frames: Array | slice) -> "Csit":
        """Some of the frames, with the same reports."""
        return Csit(
            self.channels[..., frames],
            lambda index: self.report(index)[..., frames],
            lambda index: self.report(index, current=True)[..., frames],
        )
