"""Non-orthogonal multiple access."""

from collections.abc import Iterator
from itertools import permutations

import attrs
import numpy as np

import misolink as ml
from misolink_schemes.beams.precoders import slnr_beams
from misolink_schemes.common import Array
from misolink_schemes.tuned import Tuned

ALL_ORDERS_UP_TO = 3  # users


class NOMA(Tuned):
    """Non-orthogonal multiple access: superposition coding with SIC, x = the sum of w_k s_k.

    The users are ranked, and each decodes the streams of all lower ranks before its own. So common1
    is the stream of the last user, common2 that of the one before, and only the first has a private
    stream. The ranks, beams and powers are optimised on the statistics of each geometry, and
    `Design.order` holds the ranks. Up to three users every order is tried. For more, they are
    ranked by mean gain, by the gain of their best beam, and by their weighted rate when alone.

    The sum rate is largest with one user alone, unless `min_rates`, `weights` or max-min ask for
    more.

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
        first = frame.order[0]
        private = frame.beams[first] @ frame.symbols[first]
        yield private + frame.common_beams @ frame.common if len(frame.common) else private

    def design(self, context: ml.Context) -> ml.Design:
        beams = slnr_beams(context.covariances, 0)[..., None]
        starts = []
        for order in self._orders(context):
            first_alone = np.arange(2 * context.users - 1) == order[0]
            names = ", ".join(context.layout.user_names[user] for user in order)
            starts.append(ml.Design(beams, first_alone, f"ranks {names}", order=order))
        return self.tuned(context, starts)

    def _orders(self, context: ml.Context) -> list[tuple[int, ...]]:
        """List the rankings to try. That by mean gain comes first, so that it wins a tie."""
        mean_gains = np.einsum("kmm->k", context.covariances).real
        by_gain = _falling(mean_gains)
        if context.users <= ALL_ORDERS_UP_TO:
            return list(permutations(by_gain))
        beam_gains = np.linalg.eigvalsh(context.covariances)[:, -1]
        weights = np.ones(context.users) if self.weights is None else np.array(self.weights)
        floors = np.zeros(context.users) + (self.min_rates or 0)
        weighted_rates = weights * np.log1p(context.budget * beam_gains)
        orders = [by_gain, _falling(beam_gains), _falling(weighted_rates)]
        # The user who is worth most gets the rate that the others' floors leave.
        best = orders[-1][0]
        orders.append((best, *(user for user in orders[1] if user != best)))
        unserved = (weights == 0) & (floors == 0)
        orders = [tuple(sorted(order, key=unserved.__getitem__)) for order in orders]
        return list(dict.fromkeys(orders))


def _falling(values: Array) -> tuple[int, ...]:
    """Sort the users by falling value. Values that differ only by rounding keep their order."""
    levels = np.log(np.maximum(values, 1e-300)).round(9)
    return tuple(np.argsort(-levels, kind="stable").tolist())
