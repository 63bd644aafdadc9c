"""AMAT, the alternative form of the scheme of Maddah-Ali and Tse."""

from collections.abc import Iterator

import misolink as ml
from misolink_schemes.common import A, B


class AMAT(ml.Scheme):
    """Alternative MAT, which sends both users' symbols together, then what each overheard.

    x1 = W s_A + Q s_B,  x2 = c e1 h1^H Q s_B,  x3 = c e1 g1^H W s_A.

    W and Q are the beams of users A and B, h1 and g1 their channels in the first slot, and e1 is
    the first antenna. The factor c = 1 / sqrt(path gain) undoes a path loss that the users share.
    The frame is that of Dai and Clerckx, who have c = 1.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> simulator = ml.Simulator(channel, AMAT("opt"), seed=1)
    >>> simulator.run(20, 2000, progress=False).sum_rate.round(1)
    array([6.4])
    """

    __least_antennas__ = 2

    precoder: ml.Spec[ml.Precoder] | None = ml.option(default="org")

    slots = 3
    streams = (2, 2)
    frame_type = "amat"

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        u_a = frame.beams[A] @ frame.symbols[A]
        u_b = frame.beams[B] @ frame.symbols[B]
        relay = frame.antenna(0) / frame.path_gain**0.5
        yield u_a + u_b
        yield relay * frame.heard(A, 0, u_b)
        yield relay * frame.heard(B, 0, u_a)
