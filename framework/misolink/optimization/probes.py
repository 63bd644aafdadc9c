"""Finding out about a scheme by running it: its units, and whether its power has a mean."""

import itertools

import attrs
import numpy as np

from misolink.arrays import Array, complex_normal, decibels
from misolink.components.context import Context
from misolink.errors import warn
from misolink.signals.csit import Csit
from misolink.signals.layout import Design, stream_powers

FAR_DB = 9.5  # of a path gain from 1
MOST_MIXED_GAINS = 8
SETTLING_INDEX = 1.25  # five standard errors of its estimate above 1, where the mean ends


def relay_gains(context: Context, design: Design) -> Array | None:
    """Which powers must go as 1 / path gain, for a shared path loss only to shift the SNR.

    Those are the gains of relays, which send what has passed the channel already. It is None if
    there is no such choice, as the scheme itself depends on the units.
    """
    layout, gain, here = context.layout, context.path_gain, context.transmitter
    is_stream = stream_powers(layout)
    if gain == 1:
        return np.zeros_like(is_stream)
    here = attrs.evolve(here, posterior=lambda report, *_: (report[None], True))  # exact reports
    there = attrs.evolve(
        here, covariances=here.covariances / gain, budget=here.budget * gain, path_gain=1.0
    )
    design, h = context.completed(design), context.draw(2 * context.antennas)
    sent, gains = here.send(design, Csit(h)), np.flatnonzero(~is_stream)
    choices = [(False,) * len(gains), (True,) * len(gains)]
    if len(gains) <= MOST_MIXED_GAINS:
        choices += itertools.product((False, True), repeat=len(gains))
    for chosen in dict.fromkeys(choices):
        relays = np.zeros_like(is_stream)
        relays[gains] = chosen
        shifted = attrs.evolve(design, powers=design.powers * gain ** (is_stream | relays))
        if sent.equals(there.send(shifted, Csit(h / np.sqrt(gain))), scale=np.sqrt(gain)):
            return relays
    return None


def check_units(context: Context) -> None:
    """Warn of a scheme that a path loss does more to than shift its SNR, where there is one."""
    if abs(level := float(decibels(context.path_gain))) < FAR_DB:
        return
    shape = context.users, context.antennas, context.layout.beams_per_user
    beams = complex_normal(context.rng, *shape)
    design = Design(
        beams / np.linalg.norm(beams, axis=1, keepdims=True),
        np.ones(len(context.layout.power_names)),
    )
    try:
        depends = relay_gains(context, design) is None
    except Exception:  # it needs a design of its own; if it is at fault, the run will say so
        return
    if depends:
        warn(
            f"what {context.transmitter.name} sends depends on the channel's units, and the path "
            f"gain is {level:.0f} dB. Divide what was heard by frame.path_gain**0.5 before you "
            "send it again, or bring the gain to 0 dB with gain_db or normalize"
        )


def power_settles(context: Context, design: Design) -> bool:
    """Whether the mean of a frame's power is finite, judged by its tail.

    Where P(power > t) falls as t^-a, the mean needs a > 1; channel inversion has a = 1. Small
    samples clear most schemes, and only a doubtful one is run at length.
    """

    def powers(frames: int, batch: int) -> Array:
        return context.transmitter.send(design, context.sample(frames, batch)).power

    size = max(2 * context.antennas, min(4096, 65_536 // context.antennas))
    if _tail_index(powers(size, 100), size // 64) > 2:
        return True
    many = np.concatenate([powers(size, batch) for batch in range(101, 165)])
    return _tail_index(many, 400) > SETTLING_INDEX


def _tail_index(values: Array, count: int) -> float:
    """Hill's estimate from the `count` largest values."""
    floor, *_ = top = np.sort(values[values > 0])[-count - 1 :].tolist() or [1.0]
    spread = float(np.mean(np.log(np.array(top) / floor)))
    return 1 / spread if spread > 0 else np.inf
