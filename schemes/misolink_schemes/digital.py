"""Digital relays: what was overheard is quantised and multicast."""

from collections.abc import Iterator

import attrs
import numpy as np

import misolink as ml
from misolink_schemes.beams.precoders import slnr_beams
from misolink_schemes.common import A, B
from misolink_schemes.tuned import Tuned

RELAYS, RSMA = "relays", "rsma"


class Digital(Tuned):
    """Rate splitting, whose common streams also describe what each user overheard.

    x = W s_A + Q s_B + W_c s_c, and then both users get the descriptions
    d_A = sqrt(fine_A) g^H W s_A + CN(0, 1) and d_B = sqrt(fine_B) h^H Q s_B + CN(0, 1).

    Its rate assumes ideal codes and quantisers, so QAM is refused. Its choice is "relays", or
    "rsma" where they do not pay.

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
        u_a, u_b = frame.beams[A] @ frame.symbols[A], frame.beams[B] @ frame.symbols[B]
        yield u_a + u_b + frame.common_beams @ frame.common
        if frame.choice != RSMA:
            frame.multicast(frame.gain("fine_A") * frame.heard(B, 0, u_a))
            frame.multicast(frame.gain("fine_B") * frame.heard(A, 0, u_b))

    def design(self, context: ml.Context) -> ml.Design:
        pair = [slnr_beams(context.covariances, rho) for rho in (context.budget / 2, 0)]
        beams, snr = np.stack(pair, axis=2), max(context.budget * context.path_gain, 1)
        # For the slope 4/3 the private streams have about the cube root of the power.
        private, weak = snr ** (-2 / 3), 0.01 * snr ** (-2 / 3)
        starts = [
            ml.Design(beams, [1, 0, 1, 0, 0, 0, 0, 0], RSMA),
            ml.Design(beams, [10 * private, weak, 10 * private, weak, 1, 0.1, 0.5, 0.5], RELAYS),
        ]
        best = self.tuned(context, starts)
        if best.choice == RELAYS and best.powers[-2:].any():
            return best
        return attrs.evolve(best, powers=[*best.powers[:-2], 0, 0], choice=RSMA)
