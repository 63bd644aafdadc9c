"""Array types and the few operations that every layer needs."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]


def abs2(values: Any) -> Array:
    """|z|^2, element by element, without the square root that `abs` takes."""
    squared: Array = (values * np.conj(values)).real
    return squared


def ratio(top: Any, bottom: Any) -> Array:
    """top / bottom, and 0 where bottom is 0."""
    quotient: Array = top / np.where(bottom == 0, np.inf, bottom)
    return quotient


def decibels(linear: Any) -> Array:
    """10 log10 of a power; 0 becomes minus infinity."""
    with np.errstate(divide="ignore"):
        level: Array = 10 * np.log10(linear)
    return level


def normal_pairs(rng: np.random.Generator, *shape: int) -> Array:
    """CN(0, 2) samples. Callers fold the 1/sqrt(2) into a product that they need anyway."""
    return rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0]


def steering(antennas: int, angle_deg: ArrayLike, spacing: float) -> Array:
    """a[m] = exp(-2j pi spacing m sin(angle)), along a new last axis."""
    step = 2 * np.pi * spacing * np.sin(np.radians(angle_deg))
    vectors: Array = np.exp(-1j * np.multiply.outer(step, np.arange(antennas)))
    return vectors


def read_only(values: Array) -> Array:
    """The same array, locked so that a component cannot change what others share."""
    values.flags.writeable = False
    return values
