"""What the parts of this package share: checks of input, and SAMAT's order of powers."""

from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

import misolink as ml

Array: TypeAlias = NDArray[Any]
ObjectiveName: TypeAlias = Literal["sum", "max-min", "proportional-fair"]

OBJECTIVES = get_args(ObjectiveName)
A, B = 0, 1

# P1 to P10. "relay_A" (P5) scales what user A overheard, and "relay_B" (P8) what B did.
SAMAT_POWERS = ("A1", "A2", "B1", "B2", "relay_A", "A3", "B3", "relay_B", "A4", "B4")
IS_RELAY = np.array([name.startswith("relay") for name in SAMAT_POWERS])
P1, P2, P3, P4, P5, P6, P7, P8, P9, P10 = range(10)  # indices into SAMAT's powers


def relative_weights(weights: ArrayLike | None, users: int) -> Array:
    """One weight per user, scaled so that the largest is 1."""
    if weights is None:
        return np.ones(users)
    values = np.array(ml.options.numbers(weights, "weights", 0))
    if not values.any():
        raise ml.InputError("weights must not all be 0")
    if len(values) != users:
        raise ml.InputError(f"there are {users} users, but {len(values)} weights")
    scaled: Array = values / values.max()
    return scaled


def checked_channels(channels: object, sampled: bool = False) -> Array:
    """Shape (users, antennas, frames), which if `sampled` may have an axis of samples in front."""
    shape = f"({'[samples,] ' * sampled}users, antennas, frames)"
    expected = f"channels must be numbers of shape {shape}"
    try:
        h = np.asarray(channels, dtype=complex)
    except (TypeError, ValueError):
        raise ml.InputError(f"{expected}, the same for every user") from None
    if h.ndim not in (3, 3 + sampled) or 0 in h.shape[:-1]:
        raise ml.InputError(f"{expected}, not {h.shape}; for one frame, pass h[..., None]")
    return h


def abs2(values: Array) -> Array:
    """Return the squared magnitude of each entry."""
    squares: Array = values.real**2 + values.imag**2
    return squares
