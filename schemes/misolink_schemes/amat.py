"""Alternative MAT."""

from collections.abc import Iterator

import misolink as ml
from misolink_schemes.common import A, B


class AMAT(ml.Scheme):
    """Alternative MAT: both users' symbols at once, then what each user overheard.

    x1 = W s_A + Q s_B,  x2 = c e1 h1^H Q s_B,  x3 = c e1 g1^H W s_A.

    W and Q are the beams of users A and B, h and g their channels, and e1 the first antenna.
    c = 1 / sqrt(path gain) is 1 in the paper, and undoes a path loss that the users share.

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
        u_a, u_b = frame.beams[A] @ frame.symbols[A], frame.beams[B] @ frame.symbols[B]
        relay = frame.antenna(0) / frame.path_gain**0.5
        yield u_a + u_b
        yield relay * frame.heard(A, 0, u_b)
        yield relay * frame.heard(B, 0, u_a)
