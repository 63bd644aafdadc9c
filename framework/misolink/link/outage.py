"""The rate that each user gets from a frame taken alone, which decides its outage."""

from typing import NamedTuple

import numpy as np

from misolink.arrays import Array
from misolink.link.schedule import schedule_of
from misolink.signals.layout import Layout


class FrameRates(NamedTuple):
    """The rate that each step of the decoding schedule carries per frame, in bit/s/Hz per slot."""

    private: Array  # (users, frames)
    common: Array  # (steps of `Schedule.common`, frames)


def shared_rates(layout: Layout, rates: FrameRates, shares: Array, served: Array) -> Array:
    """Add to each user's private rate its shares of the common rates. Shape (users, frames).

    A layer carries what the weakest of its served users can decode in that frame.

    Args:
        shares: each user's part of each layer, shape (layers, users).
        served: whether each user gets any message, shape (users,).
    """
    schedule = schedule_of(layout)
    limiting = schedule.limiting(served)
    layer_rates = []
    for rows in schedule.layer_rows:
        decodable = rates.common[rows]
        layer_rates.append(decodable[limiting[rows]].min(axis=0))
    totals: Array = rates.private + shares.T @ np.array(layer_rates)
    return totals


def sic_rates(layout: Layout, rates: FrameRates, active: Array) -> Array:
    """Find the highest target rate that each user's successive cancellation supports, by frame.

    Every message is sent at the target rate, so a user needs that rate in each step up to its own
    message. This holds in the frames that `split_frames` does not mark. Shape (users, frames).

    Args:
        active: whether each stream has power in each frame, shape (streams, frames).
    """
    schedule = schedule_of(layout)
    weakest_step = np.full(rates.private.shape, np.inf)
    supported = np.zeros(rates.private.shape)
    for step, rate in zip(schedule.common, rates.common, strict=True):
        assert step.layer is not None
        sent = active[step.streams].any(axis=0)
        weakest_so_far = weakest_step[step.user]
        np.minimum(weakest_so_far, rate, out=weakest_so_far, where=sent)
        if layout.layers[step.layer].payees == [step.user]:
            np.copyto(supported[step.user], weakest_so_far, where=sent)
    for step, rate in zip(schedule.private, rates.private, strict=True):
        sent = active[step.streams].any(axis=0)
        np.minimum(weakest_step[step.user], rate, out=supported[step.user], where=sent)
    return supported


def split_frames(layout: Layout, active: Array) -> Array:
    """Mark the frames in which users share a common rate, or a message is sent in parts.

    A part is the user's private streams, or a layer whose whole rate goes to that user. `active`
    tells whether each stream has power, shape (streams, frames). The result has shape (frames,).
    """
    parts = np.zeros((layout.users, active.shape[1]), int)
    for user in range(layout.users):
        parts[user] = active[layout.streams_of(user)].any(axis=0)
    split = np.zeros(active.shape[1], bool)
    for layer in layout.layers:
        sent = active[layer.streams].any(axis=0)
        if len(layer.payees) > 1:
            split |= sent
        else:
            parts[layer.payees] += sent
    split |= (parts > 1).any(axis=0)
    return split
