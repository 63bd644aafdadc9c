"""Non-orthogonal multiple access."""

from collections.abc import Iterator
from itertools import permutations

import attrs
import numpy as np

import misolink as ml
from misolink_schemes.beams.precoders import slnr_beams
from misolink_schemes.common import Array
from misolink_schemes.tuned import Tuned

ALL_ORDERS_UP_TO = 3  # With at most this many users, every decoding order is tried.


class NOMA(Tuned):
    """Non-orthogonal multiple access, by superposition coding and successive cancellation.

    It sends x = the sum of w_k s_k. The users are ranked, and each decodes the streams of all users
    ranked below it before its own. So only the first user has a private stream. The last user's
    stream is common1, that of the user before it is common2, and so on. For the principle, see
    Saito et al., "Non-orthogonal multiple access (NOMA) for cellular future radio access", 2013.

    The ranks, beams and powers are optimised on the statistics of each geometry, and `Design.order`
    holds the ranks. Up to three users, every order is tried. More users are ranked by their mean
    gain, by the gain of their best beam, and by the weighted rate that each would have alone.

    The sum rate is largest with one user alone, so the others are served only if `min_rates`,
    `weights` or the objective ask for it.

    Args:
        weights, objective, frames, min_rates: as in `misolink.Optimized`.

    >>> channel = ml.ExponentialChannel(4, 0.9, 0.3, gain_db=(-10, 0))
    >>> ml.Simulator(channel, NOMA(min_rates=2), seed=1).run(20)[0].user_rates.round()
    array([2., 5.])
    """

    beams_per_user = 1

    def layout(self, users: int, antennas: int) -> ml.Layout:
        commons = []
        for rank in reversed(range(1, users)):
            commons.append(ml.Common(range(rank + 1), owner=rank))
        layout = ml.Layout(
            slots=1,
            streams=(1,) * users,
            beams_per_user=1,
            common_streams=len(commons),
            commons=tuple(commons),
        )
        return attrs.evolve(layout, order_by_gain=True)

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        first = frame.order[0]
        private = frame.beams[first] @ frame.symbols[first]
        if len(frame.common):
            yield private + frame.common_beams @ frame.common
        else:
            yield private

    def design(self, context: ml.Context) -> ml.Design:
        beams = slnr_beams(context.covariances, 0)[..., None]
        streams = 2 * context.users - 1  # The layout has K private streams and K - 1 common ones.
        starts = []
        for order in self._orders(context):
            first_alone = np.arange(streams) == order[0]
            names = ", ".join(context.layout.user_names[user] for user in order)
            starts.append(ml.Design(beams, first_alone, f"ranks {names}", order=order))
        return self.tuned(context, starts)

    def _orders(self, context: ml.Context) -> list[tuple[int, ...]]:
        """List the orders of the users to try, each from the first rank to the last.

        The order by mean gain comes first, so that it wins a tie.
        """
        mean_gains = np.einsum("kmm->k", context.covariances).real
        by_mean_gain = _descending_order(mean_gains)
        if context.users <= ALL_ORDERS_UP_TO:
            return list(permutations(by_mean_gain))
        beam_gains = np.linalg.eigvalsh(context.covariances)[:, -1]
        weights = np.ones(context.users) if self.weights is None else np.array(self.weights)
        min_rates = np.zeros(context.users) + (self.min_rates or 0)
        by_beam_gain = _descending_order(beam_gains)
        by_weighted_rate = _descending_order(weights * np.log1p(context.budget * beam_gains))
        # The user with the best weighted rate gets what the others' minimum rates leave over.
        best = by_weighted_rate[0]
        rest = [user for user in by_beam_gain if user != best]
        is_unserved = (weights == 0) & (min_rates == 0)
        orders = []
        for candidate in (by_mean_gain, by_beam_gain, by_weighted_rate, (best, *rest)):
            # Users who need no rate go last, so that they limit the rate of no other stream.
            order = tuple(sorted(candidate, key=lambda user: is_unserved[user]))
            if order not in orders:
                orders.append(order)
        return orders


def _descending_order(values: Array) -> tuple[int, ...]:
    """List the users from the largest value down. A tie, up to rounding, goes to the first user."""
    levels = np.log(np.maximum(values, 1e-300)).round(9)
    return tuple(np.argsort(-levels, kind="stable").tolist())
