"""Which of a design's beams carry no power."""

import attrs
import numpy as np

from misolink.arrays import Array, abs2
from misolink.signals.csit import Csit
from misolink.signals.layout import Design
from misolink.signals.transmitter import Transmitter


def idle_beams(transmitter: Transmitter, design: Design, csit: Csit) -> Array:
    """Those whose phase makes no difference to what is sent. Shape (users, beams_per_user).

    Only `transmit` knows which streams a beam carries, so it is asked, on a few frames.
    """
    users, _, count = design.beams.shape
    idle, negligible = np.zeros((users, count), bool), min(1e-6 * transmitter.budget, 1e-3)
    if (design.powers > negligible).all():
        return idle
    symbols = np.exp(1j * np.arange(len(transmitter.layout.stream_names)))[:, None]
    usual = transmitter.send(design, csit).signal(symbols)
    for user, beam in np.ndindex(idle.shape):
        beams = design.beams.copy()
        beams[user, :, beam] *= 1j
        turned = transmitter.send(attrs.evolve(design, beams=beams), csit).signal(symbols)
        idle[user, beam] = abs2(turned - usual).sum(axis=1).mean() <= negligible
    return idle
