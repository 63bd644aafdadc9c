"""VMAT, the scheme of Maddah-Ali and Tse with statistical beams."""

from collections.abc import Iterator

import misolink as ml
from misolink_schemes.common import A, B


class VMAT(ml.Scheme):
    """MAT with statistical beams, which serves each user, then resends the overheard sum.

    x1 = W s_A,  x2 = Q s_B,  x3 = c e1 (g1^H W s_A + h2^H Q s_B), in the notation of `AMAT`.

    This is a reconstruction: Dai and Clerckx compare with VMAT, but do not define it.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> simulator = ml.Simulator(channel, VMAT(), seed=1)
    >>> simulator.run(20, 2000, progress=False).sum_rate.round(1)
    array([6.8])
    """

    __least_antennas__ = 2

    precoder: ml.Spec[ml.Precoder] | None = ml.option(default="opt")

    slots = 3
    streams = (2, 2)

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        relay = frame.antenna(0) / frame.path_gain**0.5
        yield frame.beams[A] @ frame.symbols[A]
        yield frame.beams[B] @ frame.symbols[B]
        yield relay * (frame.heard(B, 0) + frame.heard(A, 1))
