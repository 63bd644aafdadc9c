"""Checks of the beams, powers and designs that precoders, allocators and schemes return.

Each function takes a `source`, such as "MyPrecoder.beams", which its errors name as the cause.
"""

import numpy as np

from misolink.arrays import Array, abs2, read_only
from misolink.components.context import Context
from misolink.errors import ComponentError
from misolink.signals.checks import check_shape, numeric
from misolink.signals.layout import Design, Layout, layer_shares

ENERGY_TOLERANCE = 2e-6  # how far a beam's squared norm may be from 1


def checked_beams(given: object, context: Context, source: str) -> Array:
    """Check private beams, and return them read-only. Shape (users, antennas, beams_per_user)."""
    expected = (context.users, context.antennas, context.layout.beams_per_user)
    beams = numeric(given, complex, source, "beams")
    if context.layout.beams_per_user == 1 and beams.shape == expected[:2]:
        beams = beams[..., None]
    check_shape(beams, expected, source, "beams", "(users, antennas, beams_per_user)")
    _check_norms(beams, source)
    return read_only(beams)


def checked_common(given: object, context: Context, source: str) -> Array:
    """Check common beams, and return them read-only. Shape (antennas, common_streams)."""
    expected = (context.antennas, context.layout.common_streams)
    beams = numeric(given, complex, source, "common beams")
    if context.layout.common_streams == 1 and beams.shape == (context.antennas,):
        beams = beams[:, None]
    check_shape(beams, expected, source, "common beams", "(antennas, common_streams)")
    _check_norms(beams, source)
    return read_only(beams)


def checked_design(given: object, context: Context, source: str) -> Design:
    """Check every field of a design, and return it with the default common beams filled in."""
    if not isinstance(given, Design):
        raise ComponentError(f"{source} must return a misolink.Design, not {given!r}")
    if given.order is not None:
        _check_order(given.order, context, source)
        context = context.in_order(given.order)
    shares = given.shares
    if shares is not None or context.layout.commons:
        shares = _checked_shares(shares, context.layout, source)
    common = context.common_beams if given.common_beams is None else given.common_beams
    if context.layout.common_streams or np.size(common):
        common = checked_common(common, context, source)
    beams = checked_beams(given.beams, context, source)
    powers = checked_powers(given.powers, context.layout, source)
    if given.weights is not None:
        _check_weights(given.weights, context, source)
    return Design(
        beams,
        powers,
        str(given.choice),
        common_beams=common,
        shares=shares,
        order=given.order,
        weights=given.weights,
    )


def _check_weights(weights: Array, context: Context, source: str) -> None:
    check_shape(weights, (context.users,), source, "weights", "one for each user")
    if not np.isfinite(weights).all() or (weights < 0).any() or not weights.any():
        raise ComponentError(f"{source} gave weights that are negative, not finite or all 0")


def _check_order(order: tuple[int, ...], context: Context, source: str) -> None:
    if not context.declared_layout.order_by_gain:
        raise ComponentError(f"{source} gave an order, which needs order_by_gain = True")
    whole_numbers = all(isinstance(user, int) for user in order)
    if not whole_numbers or sorted(order) != list(range(context.users)):
        raise ComponentError(
            f"{source} gave the order {order}, which must hold each user's index from 0 to "
            f"{context.users - 1} once"
        )


def _checked_shares(given: Array | None, layout: Layout, source: str) -> Array:
    """Check the users' shares of the common rate, and return them shaped as `Design.shares`."""
    usual = layer_shares(layout, None) if layout.common_streams else np.ones((1, layout.users))
    shares = usual if given is None else np.atleast_2d(given)
    check_shape(shares, usual.shape, source, "shares", "(layers, users), or (users,) for one layer")
    if not (shares >= 0).all() or not (abs(shares.sum(axis=1) - 1) < 1e-6).all():
        raise ComponentError(f"{source} gave shares that are negative or do not sum to 1")
    if shares[usual == 0].any():
        raise ComponentError(f"{source} gave a share to a user whom the layer does not serve")
    return design_shares(layout, shares)


def design_shares(layout: Layout, shares: Array) -> Array:
    """Convert shares of shape (layers, users) to the shape that `Design.shares` has.

    That is (users,) if the scheme only counts its common streams, without naming who decodes them.
    """
    return shares if layout.commons else shares[0]


def _check_norms(beams: Array, source: str) -> None:
    """Refuse beams whose norm is not 1. Shape (users, antennas, beams) or (antennas, beams)."""
    energies = abs2(beams).sum(axis=-2)
    errors = abs(energies - 1)
    if errors.max(initial=0) > ENERGY_TOLERANCE:
        index = tuple(np.argwhere(errors > ENERGY_TOLERANCE)[0])
        owner = f"user {index[0]}" if beams.ndim == 3 else "the common streams"
        raise ComponentError(
            f"{source}: beam {index[-1]} of {owner} has norm {energies[index] ** 0.5:.6g}; "
            "divide each beam by its norm, and leave power to the allocator"
        )


def checked_powers(given: object, layout: Layout, source: str) -> Array:
    """Check that there is one non-negative power for each of `power_names`, and return them."""
    powers = numeric(given, float, source, "powers")
    names = ", ".join(layout.power_names)
    check_shape(powers, (len(layout.power_names),), source, "powers", f"one each for {names}")
    if (powers < 0).any():
        raise ComponentError(f"{source} gave a negative power: {powers.min():g}")
    return powers
