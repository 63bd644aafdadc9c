"""The constants, input checks and array helpers that the modules of this package share."""

from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

import misolink as ml

Array: TypeAlias = NDArray[Any]
ObjectiveName: TypeAlias = Literal["sum", "max-min", "proportional-fair"]

OBJECTIVES = get_args(ObjectiveName)

# These are the indices of the users in a two-user scheme.
A = 0
B = 1

# These are the names of SAMAT's powers P1 to P10. The gain "relay_A" (P5) scales the interference
# that user A overheard, and "relay_B" (P8) scales what user B overheard.
SAMAT_POWERS = ("A1", "A2", "B1", "B2", "relay_A", "A3", "B3", "relay_B", "A4", "B4")
IS_RELAY = np.array([name.startswith("relay") for name in SAMAT_POWERS])
P1, P2, P3, P4, P5, P6, P7, P8, P9, P10 = range(10)  # Each is its index in an array of powers.


def relative_weights(weights: ArrayLike | None, users: int) -> Array:
    """Check that there is one weight per user, and scale the weights so that the largest is 1.

    None stands for equal weights.
    """
    if weights is None:
        return np.ones(users)
    values = np.array(ml.options.numbers(weights, "weights", 0))
    if not values.any():
        raise ml.InputError("weights must not all be 0")
    if len(values) != users:
        raise ml.InputError(f"there are {users} users, but {len(values)} weights")
    relative: Array = values / values.max()
    return relative


def checked_channels(channels: object, sampled: bool = False) -> Array:
    """Return a caller's channels as a complex array, and refuse a wrong shape.

    The shape must be (users, antennas, frames). With `sampled`, an axis of samples may come first.
    """
    if sampled:
        expected = "channels must be numbers of shape ([samples,] users, antennas, frames)"
        dimensions = [3, 4]
    else:
        expected = "channels must be numbers of shape (users, antennas, frames)"
        dimensions = [3]
    try:
        h = np.asarray(channels, dtype=complex)
    except (TypeError, ValueError):
        raise ml.InputError(f"{expected}, the same for every user") from None
    if h.ndim not in dimensions or 0 in h.shape[:-1]:
        raise ml.InputError(f"{expected}, not {h.shape}; for one frame, pass h[..., None]")
    return h


def abs2(values: Array) -> Array:
    """Return the squared magnitude of each entry."""
    squares: Array = values.real**2 + values.imag**2
    return squares
