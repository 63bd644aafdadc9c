"""Which of a design's beams carry no power."""

from functools import cache

import attrs
import numpy as np

from misolink.arrays import Array, abs2
from misolink.signals.csit import Csit
from misolink.signals.layout import Design
from misolink.signals.transmitter import Transmitter


def idle_beams(transmitter: Transmitter, design: Design, csit: Csit) -> tuple[Array, bool]:
    """Those whose phase makes no difference to what is sent.

    Only `transmit` knows which streams a beam carries, so it is asked, on a few frames.

    Returns:
        The private ones, shape (users, beams_per_user), and whether all common ones are.
    """
    layout, negligible = transmitter.layout, min(1e-6 * transmitter.budget, 1e-3)
    symbols = np.exp(1j * np.arange(len(layout.stream_names)))[:, None]

    @cache
    def usual() -> Array:
        return transmitter.send(design, csit).signal(symbols)

    def sends_the_same(other: Design) -> bool:
        change = usual() - transmitter.send(other, csit).signal(symbols)
        return bool(abs2(change).sum(axis=1).mean() <= negligible)

    idle = np.zeros((layout.users, layout.beams_per_user), bool)
    for user, beam in np.ndindex(idle.shape) if (design.powers <= negligible).any() else ():
        beams = design.beams.copy()
        beams[user, :, beam] *= 1j
        idle[user, beam] = sends_the_same(attrs.evolve(design, beams=beams))
    if design.common_beams is None or not layout.common_streams:
        return idle, False
    return idle, sends_the_same(attrs.evolve(design, common_beams=1j * design.common_beams))
