"""Statistical beamforming."""

from collections.abc import Iterator

import misolink as ml


class _Default(str):
    """A string that marks a precoder's name as the default, rather than the caller's choice."""


class SBF(ml.Scheme):
    """Statistical beamforming, which serves all users on beams from their covariances.

    For two users it sends x = w s_A + q s_B, as in Dai and Clerckx. It reads no feedback. The
    default precoder is "ge" for two users, and "slnr" for any other number.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> simulator = ml.Simulator(channel, SBF(), seed=1)
    >>> simulator.run(20, 2000, progress=False).sum_rate.round(1)
    array([10.1])
    """

    precoder: ml.Spec[ml.Precoder] | None = ml.option(default=_Default("ge"))

    def __precoder_for__(self, users: int) -> ml.Spec[ml.Precoder] | None:
        """Return the precoder to use, once the framework knows the number of users.

        The default, "ge", exists only for two users, and otherwise gives way to "slnr". A precoder
        that the caller chose is never replaced.
        """
        if isinstance(self.precoder, _Default) and users != 2:
            return "slnr"
        return self.precoder

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        yield sum(beam @ symbol for beam, symbol in zip(frame.beams, frame.symbols, strict=True))
