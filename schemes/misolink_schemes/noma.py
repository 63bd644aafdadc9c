"""Non-orthogonal multiple access."""

from collections.abc import Iterator

import attrs
import numpy as np

import misolink as ml
from misolink_schemes.beams.precoders import slnr_beams
from misolink_schemes.common import Array
from misolink_schemes.tuned import Tuned


class NOMA(Tuned):
    """Non-orthogonal multiple access: superposition coding with SIC, x = the sum of w_k s_k.

    In each geometry the users are ordered by their mean gain, and each decodes the streams of all
    weaker users before its own. So common1 is the weakest user's stream, common2 the next one's,
    and only the strongest user has a private stream. Beams and powers are optimised on the
    statistics. The sum rate is largest with one user alone, unless `min_rates`, `weights` or
    max-min ask for more.

    Args:
        weights, objective, frames, min_rates: as in `misolink.Optimized`.

    >>> channel = ml.ExponentialChannel(4, 0.9, 0.3, gain_db=(-10, 0))
    >>> ml.Simulator(channel, NOMA(min_rates=2), seed=1).run(20)[0].user_rates.round()
    array([2., 5.])
    """

    beams_per_user = 1

    def layout(self, users: int, antennas: int) -> ml.Layout:
        commons = tuple(ml.Common(range(n + 1), owner=n) for n in reversed(range(1, users)))
        layout = ml.Layout(1, (1,) * users, 1, common_streams=len(commons), commons=commons)
        return attrs.evolve(layout, order_by_gain=True)

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        strongest = _strongest(frame.covariances)
        private = frame.beams[strongest] @ frame.symbols[strongest]
        yield private + frame.common_beams @ frame.common if len(frame.common) else private

    def design(self, context: ml.Context) -> ml.Design:
        beams, users = slnr_beams(context.covariances, 0)[..., None], context.users
        alone = np.arange(2 * users - 1) == _strongest(context.covariances)
        return self.tuned(context, [ml.Design(beams, alone)])


def _strongest(covariances: Array) -> int:
    """A tie goes to the first user, as in the order of decoding."""
    return int(np.log(np.einsum("kmm->k", covariances).real).round(9).argmax())
