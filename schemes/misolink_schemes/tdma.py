"""Time-division multiple access."""

from collections.abc import Iterator

import attrs

import misolink as ml


class TDMA(ml.Scheme):
    """Time-division multiple access, in which the users take turns at full power.

    Slot k sends x_k = w_k s_k. By default w_k is the dominant eigenvector of user k's covariance.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> simulator = ml.Simulator(channel, TDMA(), seed=1)
    >>> simulator.run(20, 2000, progress=False).sum_rate.round(1)
    array([7.7])
    """

    precoder: ml.Spec[ml.Precoder] | None = ml.option(default="dominant")

    def layout(self, users: int, antennas: int) -> ml.Layout:
        return attrs.evolve(super().layout(users, antennas), slots=users)

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        for beam, symbol in zip(frame.beams, frame.symbols, strict=True):
            yield beam @ symbol
