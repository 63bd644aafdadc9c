"""A scheme that quantises the overheard interference and multicasts it to both users."""

from collections.abc import Iterator

import attrs
import numpy as np

import misolink as ml
from misolink_schemes.beams.precoders import slnr_beams
from misolink_schemes.common import A, B
from misolink_schemes.tuned import Tuned

# These are the two values of `Design.choice`: with the descriptions, and without them.
RELAYS = "relays"
RSMA = "rsma"


class Digital(Tuned):
    """Rate splitting whose common streams also carry the overheard interference, quantised.

    It sends x = W s_A + Q s_B + W_c s_c. Both users then get the quantised copies, or descriptions,
    d_A = sqrt(fine_A) g^H W s_A + CN(0, 1) and d_B = sqrt(fine_B) h^H Q s_B + CN(0, 1). The gains
    fine_A and fine_B set how fine the quantisation is.

    The rate assumes ideal codes and quantisers, so QAM is refused. The design's `choice` is
    "relays", or "rsma" if the descriptions do not pay and are left out.

    Args:
        weights, objective, frames, min_rates: as in `misolink.Optimized`.

    >>> channel = ml.ExponentialChannel(2, 0)
    >>> point = ml.Simulator(channel, Digital(), seed=1).run(30)[0]
    >>> round(point.sum_rate), point.choices
    (11, {'relays': 1})
    """

    __least_antennas__ = 2

    streams = (2, 2)
    common_streams = 2
    beams_per_user = 2
    power_names = ("A1", "A2", "B1", "B2", "common1", "common2", "fine_A", "fine_B")

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        u_a = frame.beams[A] @ frame.symbols[A]
        u_b = frame.beams[B] @ frame.symbols[B]
        yield u_a + u_b + frame.common_beams @ frame.common
        if frame.choice != RSMA:
            frame.multicast(frame.gain("fine_A") * frame.heard(B, 0, u_a))
            frame.multicast(frame.gain("fine_B") * frame.heard(A, 0, u_b))

    def design(self, context: ml.Context) -> ml.Design:
        slnr = slnr_beams(context.covariances, context.budget / 2)
        dominant = slnr_beams(context.covariances, 0)
        beams = np.stack([slnr, dominant], axis=2)
        snr = max(context.budget * context.path_gain, 1)
        # For 4/3 degrees of freedom, the private streams need about the cube root of the power.
        private = snr ** (-2 / 3)
        strong = 10 * private
        weak = 0.01 * private
        starts = [
            ml.Design(beams, [1, 0, 1, 0, 0, 0, 0, 0], RSMA),
            ml.Design(beams, [strong, weak, strong, weak, 1, 0.1, 0.5, 0.5], RELAYS),
        ]
        best = self.tuned(context, starts)
        *stream_powers, fine_a, fine_b = best.powers
        if best.choice == RELAYS and (fine_a or fine_b):
            return best
        return attrs.evolve(best, powers=[*stream_powers, 0, 0], choice=RSMA)
