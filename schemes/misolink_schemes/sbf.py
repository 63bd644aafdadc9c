"""Statistical beamforming."""

from collections.abc import Iterator

import misolink as ml


class _Default(str):
    """A precoder's name that the user has not chosen."""


class SBF(ml.Scheme):
    """Statistical beamforming, in one slot: x = w s_A + q s_B.

    The beams w and q follow from the covariances alone. The default precoder is "ge" for two
    users, and "slnr" for any other number.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> simulator = ml.Simulator(channel, SBF(), seed=1)
    >>> simulator.run(20, 2000, progress=False).sum_rate.round(1)
    array([10.1])
    """

    precoder: ml.Spec[ml.Precoder] | None = ml.option(default=_Default("ge"))

    def __precoder_for__(self, users: int) -> ml.Spec[ml.Precoder] | None:
        return "slnr" if isinstance(self.precoder, _Default) and users != 2 else self.precoder

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        yield sum(beam @ symbol for beam, symbol in zip(frame.beams, frame.symbols, strict=True))
