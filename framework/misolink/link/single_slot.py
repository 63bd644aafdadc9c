"""The rates of a frame with one slot, in closed form and for all users at once.

In such a frame each user has a single sample. So the rate of each step of the decoding schedule is
log2(1 + signal / (noise + interference)), and needs no factorization.
"""

import functools
from typing import NamedTuple

import numpy as np

from misolink.arrays import Array
from misolink.link.schedule import Step, schedule_of
from misolink.signals.layout import Layout
from misolink.signals.stream_beams import Gains, StreamBeams


class _StepGroup(NamedTuple):
    """Decoding steps that are computed together: those of one common layer, or the private ones.

    Attributes:
        users: the user of each step.
        wanted: 1 for the streams that each step decodes, and else 0. Shape (steps, streams).
        interfering: likewise, 1 for the streams that a step neither decodes nor has cancelled.
    """

    users: Array | slice
    wanted: Array
    interfering: Array


def single_slot_bits(
    layout: Layout, beams: StreamBeams, channels: Array, noise: Array | None
) -> Array:
    """Compute log2(1 + SINR) for each user's private streams, and then for its common layers.

    Args:
        channels: h as the receivers know it, shape (users, antennas, frames).
        noise: the noise power at each user, shape (users, frames); None if it is 1.

    Returns:
        Bits per frame, shape (users + common steps, frames).
    """
    groups = _step_groups(layout)
    sinr = np.empty((sum(len(group.wanted) for group in groups), channels.shape[2]))
    for gains in beams.gains(channels):
        row = 0
        for group in groups:
            signal = beams.level * _received_power(gains, group.users, group.wanted)
            disturbance = beams.level * _received_power(gains, group.users, group.interfering)
            disturbance += 1 if noise is None else noise[group.users, gains.frames]
            np.divide(signal, disturbance, out=sinr[row : row + len(signal), gains.frames])
            row += len(signal)
    sinr += 1
    bits: Array = np.log2(sinr, out=sinr)
    return bits


def _received_power(gains: Gains, users: Array | slice, streams: Array) -> Array:
    """Sum the power at which each user receives a chosen set of streams. Shape (steps, frames).

    Interference is summed like this too, since the total less the signal would lose a deep null.

    Args:
        users: the user of each step.
        streams: 1 for the marked streams and 0 for the others, shape (steps, streams).
    """
    if gains.streams is None:
        return np.asarray(np.einsum("ksf,ks->kf", gains.powers[users], streams))
    return np.asarray(np.einsum("ksf,ksf->kf", gains.powers[users], streams[:, gains.streams]))


@functools.lru_cache(maxsize=16)
def _step_groups(layout: Layout) -> list[_StepGroup]:
    """Group a layout's decoding steps: first the private ones, then those of each common layer."""
    schedule = schedule_of(layout)
    streams = len(layout.all_names)
    groups = [_step_group(schedule.private, slice(None), streams)]
    for rows in schedule.layer_rows:
        steps = schedule.common[rows]
        groups.append(_step_group(steps, np.array([step.user for step in steps]), streams))
    return groups


def _step_group(steps: list[Step], users: Array | slice, streams: int) -> _StepGroup:
    """Mark the wanted and the interfering streams of each decoding step, among `streams`."""
    wanted = np.zeros((len(steps), streams))
    interfering = np.ones((len(steps), streams))
    for index, step in enumerate(steps):
        wanted[index, step.streams] = 1
        interfering[index, [*step.streams, *step.cancelled]] = 0
    return _StepGroup(users, wanted, interfering)
