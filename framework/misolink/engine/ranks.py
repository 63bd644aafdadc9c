"""The check that a scheme's private streams follow its ranking of the users."""

from misolink.errors import InputError
from misolink.signals.layout import Design, Layout, gain_order
from misolink.signals.transmitter import Transmitter
from misolink.signals.users import user_name


def check_ranked_streams(transmitter: Transmitter, declared: Layout, design: Design) -> None:
    """Refuse `streams` that were written for ranks, where the ranks are not the users' places.

    `order_by_gain` renames the users of the common streams only. So `streams = (1, 0, 0)` gives
    the private stream to the first user, and leaves the strongest without any message.
    """
    if not declared.order_by_gain:
        return
    payees = {user for layer in declared.layers for user in layer.payees}
    order = design.order or gain_order(transmitter.covariances)
    for rank, user in enumerate(order):
        if declared.streams[rank] and not declared.streams[user] and rank not in payees:
            raise InputError(
                f"{transmitter.name} has streams = {declared.streams}, which counts the users as "
                f"they are listed, while order_by_gain ranks them. In this geometry user "
                f"{user_name(user)} has rank {user_name(rank)} and would get no message. Set "
                f"streams = 1, and send the private stream of the user frame.order[{rank}]"
            )
