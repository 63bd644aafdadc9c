"""Finding the beams and noise streams to which a design gives no power."""

from functools import cache

import attrs
import numpy as np

from misolink.arrays import Array, abs2
from misolink.components.context import Context
from misolink.signals.csit import Csit
from misolink.signals.layout import Design, stream_powers
from misolink.signals.transmitter import Transmitter

FAINT_NOISE = 0.01  # noise streams with a smaller share of the streams' power count as off


def idle_beams(transmitter: Transmitter, design: Design, csit: Csit) -> tuple[Array, bool]:
    """Find the beams of a design that carry no power.

    Only `transmit` knows which streams a beam carries. So it is run on the few frames of `csit`,
    and a beam counts as idle if turning its phase does not change what is sent.

    Returns:
        A mask of the idle private beams, shape (users, beams_per_user), and whether all the common
        beams are idle.
    """
    layout = transmitter.layout
    negligible = min(1e-6 * transmitter.budget, 1e-3)
    symbols = np.exp(1j * np.arange(len(layout.all_names)))[:, None]

    @cache
    def original_signal() -> Array:
        return transmitter.send(design, csit).signal(symbols)

    def sends_the_same(other: Design) -> bool:
        change = original_signal() - transmitter.send(other, csit).signal(symbols)
        return bool(abs2(change).sum(axis=1).mean() <= negligible)

    idle = np.zeros((layout.users, layout.beams_per_user), bool)
    if (design.powers <= negligible).any():
        for user, beam in np.ndindex(idle.shape):
            beams = design.beams.copy()
            beams[user, :, beam] *= 1j
            idle[user, beam] = sends_the_same(attrs.evolve(design, beams=beams))
    if design.common_beams is None or not layout.common_streams:
        return idle, False
    return idle, sends_the_same(attrs.evolve(design, common_beams=1j * design.common_beams))


def check_noise_streams(context: Context, design: Design) -> None:
    """Add a warning to the context if an optimised design has turned the noise streams off."""
    layout = context.layout
    if not layout.noise_streams:
        return
    noise = design.powers[np.isin(layout.power_names, layout.noise_names)].sum()
    if noise < FAINT_NOISE * design.powers[stream_powers(layout)].sum():
        context.warnings.append(
            f"the optimiser has turned off the noise streams of {context.transmitter.name}, "
            "since it counts the users' rates alone, and noise only lowers them. To keep them, "
            "set their share with the allocator fractions, and do not optimise the powers"
        )
