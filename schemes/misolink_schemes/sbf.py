"""Statistical beamforming."""

from collections.abc import Iterator

import misolink as ml


class SBF(ml.Scheme):
    """Statistical beamforming, in one slot: x = w s_A + q s_B.

    The beams w and q follow from the covariances alone. With a precoder that allows it ("slnr",
    "dominant") it serves any number of users.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> simulator = ml.Simulator(channel, SBF(), seed=1)
    >>> simulator.run(20, 2000, progress=False).sum_rate.round(1)
    array([10.1])
    """

    precoder: ml.Spec[ml.Precoder] | None = ml.option(default="ge")

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        yield sum(beam @ symbol for beam, symbol in zip(frame.beams, frame.symbols, strict=True))
