"""Checks of what parts return."""

from typing import Any

import numpy as np

from misolink.arrays import Array, read_only
from misolink.errors import ComponentError
from misolink.parts.context import Context
from misolink.signals.checks import check_shape, numeric
from misolink.signals.layout import Layout


def checked_beams(given: Any, context: Context, source: str) -> Array:
    expected = (context.users, context.antennas, context.layout.beams_per_user)
    beams = numeric(given, complex, source, "beams")
    if expected[2] == 1 and beams.shape == expected[:2]:
        beams = beams[..., None]
    check_shape(beams, expected, source, "beams", "(users, antennas, beams_per_user)")
    norms = np.linalg.norm(beams, axis=1)
    for user, beam in np.argwhere(abs(norms - 1) > 1e-6):
        raise ComponentError(
            f"{source}: beam {beam} of user {user} has norm {norms[user, beam]:.6g}; "
            "divide each beam by its norm, and leave power to the allocator"
        )
    return read_only(beams)


def checked_powers(given: Any, layout: Layout, source: str) -> Array:
    powers = numeric(given, float, source, "powers")
    names = ", ".join(layout.power_names)
    check_shape(powers, (len(layout.power_names),), source, "powers", f"one each for {names}")
    if (powers < 0).any():
        raise ComponentError(f"{source} gave a negative power: {powers.min():g}")
    return powers
