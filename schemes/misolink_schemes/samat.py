"""Statistical AMAT, the scheme of Dai and Clerckx."""

from collections.abc import Iterator

import misolink as ml
from misolink_schemes.common import SAMAT_POWERS, A, B


class SAMAT(ml.Scheme):
    """Statistical AMAT, which adds statistically beamformed symbols to slots 2 and 3.

    x1 = W s_A + Q s_B,
    x2 = sqrt(P5) e1 h1^H Q s_B + w3 s_A3 + q3 s_B3,
    x3 = sqrt(P8) e1 g1^H W s_A + w3 s_A4 + q3 s_B4.

    This is the scheme of Dai and Clerckx, in the notation of `AMAT`. `powers` are their P1 to P10,
    used as given. The relay gains P5 and P8 multiply what a user overheard, so the allocators raise
    them to make up for a path loss. The precoder "we" is the paper's case 1, and "ge" its case 2.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> simulator = ml.Simulator(channel, SAMAT(), seed=1)
    >>> simulator.run(30, 2000, progress=False).sum_rate.round(1)
    array([12.])
    """

    __least_antennas__ = 2

    precoder: ml.Spec[ml.Precoder] | None = ml.option(default="ge")
    allocator: ml.Spec[ml.PowerAllocator] | None = ml.option(default="sqp", kw_only=True)

    slots = 3
    streams = (4, 4)
    beams_per_user = 3
    power_names = SAMAT_POWERS
    frame_type = "samat"

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        (w1, w2, w3), (q1, q2, q3) = frame.beams.swapaxes(1, 2)
        (a1, a2, a3, a4), (b1, b2, b3, b4) = frame.symbols
        u_a = w1 * a1 + w2 * a2
        u_b = q1 * b1 + q2 * b2
        e1 = frame.antenna(0)
        yield u_a + u_b
        yield frame.gain("relay_A") * e1 * frame.heard(A, 0, u_b) + w3 * a3 + q3 * b3
        yield frame.gain("relay_B") * e1 * frame.heard(B, 0, u_a) + w3 * a4 + q3 * b4
