"""The rates of a frame with one slot, for all users at once.

Such a user has a single sample. So the rate of each step is log2(1 + signal / (noise +
interference)), and needs no factorisation.
"""

import functools
from typing import NamedTuple

import numpy as np

from misolink.arrays import Array
from misolink.link.schedule import Step, schedule_of
from misolink.signals.layout import Layout
from misolink.signals.stream_beams import Gains, StreamBeams


class _Turn(NamedTuple):
    """The steps of one layer, or the private steps: at most one for each user."""

    users: Array | slice
    wanted: Array  # 1 for the streams that each step decodes, (steps, streams)
    interfering: Array  # 1 for those that it neither decodes nor has cancelled


def single_slot_bits(
    layout: Layout, beams: StreamBeams, channels: Array, noise: Array | None
) -> Array:
    """Compute the mutual information of the private steps, and then that of the common ones.

    Args:
        channels: h as the receivers know it, shape (users, antennas, frames).
        noise: its power at each user, shape (users, frames); None if it is 1.

    Returns:
        Bits per frame, shape (users + common steps, frames).
    """
    turns = _turns(layout)
    sinr = np.empty((sum(len(turn.wanted) for turn in turns), channels.shape[2]))
    for gains in beams.gains(channels):
        row = 0
        for turn in turns:
            signal = beams.level * _power(gains, turn.users, turn.wanted)
            rest = beams.level * _power(gains, turn.users, turn.interfering)
            rest += 1 if noise is None else noise[turn.users, gains.frames]
            np.divide(signal, rest, out=sinr[row : row + len(signal), gains.frames])
            row += len(signal)
    sinr += 1
    bits: Array = np.log2(sinr, out=sinr)
    return bits


def _power(gains: Gains, users: Array | slice, streams: Array) -> Array:
    """Add up the streams that each step marks. A difference of totals would lose a deep null."""
    if gains.streams is None:
        return np.asarray(np.einsum("ksf,ks->kf", gains.powers[users], streams))
    return np.asarray(np.einsum("ksf,ksf->kf", gains.powers[users], streams[:, gains.streams]))


@functools.lru_cache(maxsize=16)
def _turns(layout: Layout) -> list[_Turn]:
    schedule = schedule_of(layout)
    streams = len(layout.all_names)
    turns = [_turn(schedule.private, slice(None), streams)]
    for rows in schedule.layer_rows:
        steps = schedule.common[rows]
        turns.append(_turn(steps, np.array([step.user for step in steps]), streams))
    return turns


def _turn(steps: list[Step], users: Array | slice, streams: int) -> _Turn:
    wanted = np.zeros((len(steps), streams))
    interfering = np.ones((len(steps), streams))
    for index, step in enumerate(steps):
        wanted[index, step.streams] = 1
        interfering[index, [*step.streams, *step.cancelled]] = 0
    return _Turn(users, wanted, interfering)
