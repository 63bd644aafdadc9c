"""Checks of what parts return."""

from typing import Any

import numpy as np

from misolink.arrays import Array, read_only
from misolink.components.context import Context
from misolink.errors import ComponentError
from misolink.signals.checks import check_shape, numeric
from misolink.signals.layout import Design, Layout


def checked_beams(given: Any, context: Context, source: str) -> Array:
    expected = (context.users, context.antennas, context.layout.beams_per_user)
    beams = numeric(given, complex, source, "beams")
    if expected[2] == 1 and beams.shape == expected[:2]:
        beams = beams[..., None]
    check_shape(beams, expected, source, "beams", "(users, antennas, beams_per_user)")
    for user, own in enumerate(beams):
        _check_norms(own, source, f"user {user}")
    return read_only(beams)


def checked_common(given: Any, context: Context, source: str) -> Array:
    expected = (context.antennas, context.layout.common_streams)
    beams = numeric(given, complex, source, "common beams")
    if expected[1] == 1 and beams.shape == expected[:1]:
        beams = beams[:, None]
    check_shape(beams, expected, source, "common beams", "(antennas, common_streams)")
    _check_norms(beams, source, "the common streams")
    return read_only(beams)


def checked_design(given: Any, context: Context, source: str) -> Design:
    if not isinstance(given, Design):
        raise ComponentError(f"{source} must return a misolink.Design, not {given!r}")
    if (shares := given.shares) is not None:
        check_shape(shares, (context.users,), source, "shares", "(users,)")
        if not (shares >= 0).all() or not abs(shares.sum() - 1) < 1e-6:
            raise ComponentError(f"{source} gave shares that are negative or do not sum to 1")
    return Design(
        checked_beams(given.beams, context, source),
        checked_powers(given.powers, context.layout, source),
        str(given.choice),
        common_beams=checked_common(context.completed(given).common_beams, context, source),
        shares=shares,
    )


def _check_norms(beams: Array, source: str, owner: str) -> None:
    norms = np.linalg.norm(beams, axis=0)
    for beam in np.flatnonzero(abs(norms - 1) > 1e-6):
        raise ComponentError(
            f"{source}: beam {beam} of {owner} has norm {norms[beam]:.6g}; "
            "divide each beam by its norm, and leave power to the allocator"
        )


def checked_powers(given: Any, layout: Layout, source: str) -> Array:
    powers = numeric(given, float, source, "powers")
    names = ", ".join(layout.power_names)
    check_shape(powers, (len(layout.power_names),), source, "powers", f"one each for {names}")
    if (powers < 0).any():
        raise ComponentError(f"{source} gave a negative power: {powers.min():g}")
    return powers
