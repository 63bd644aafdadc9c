"""Array types and the few operations that every layer needs."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]


class ArrayProxy:
    """The base of objects that stand in for an array, and must not be converted to one."""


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


def complex_normal(rng: np.random.Generator, *shape: int) -> Array:
    """CN(0, 1) samples. A longer first axis continues a shorter one's draws.

    This is Box and Muller's method, with cosine and sine from the tangent of half the angle.
    NumPy vectorises that, which makes it faster than its own normal generator.
    """
    radius, tangent = rng.random((shape[0], 2, *shape[1:])).swapaxes(0, 1)
    radius = np.subtract(1, radius)
    np.sqrt(np.negative(np.log(radius, out=radius), out=radius), out=radius)
    tangent = tangent * np.pi
    np.tan(tangent, out=tangent)
    scale = np.square(tangent)
    np.divide(radius, np.add(scale, 1, out=scale), out=scale)
    scale += scale  # 2 radius / (1 + tangent^2)
    samples = np.empty(shape, complex)
    np.subtract(scale, radius, out=samples.real)
    np.multiply(scale, tangent, out=samples.imag)
    return samples


def steering(antennas: int, angle_deg: ArrayLike, spacing: float) -> Array:
    """a[m] = exp(-2j pi spacing m sin(angle)), along a new last axis."""
    step = 2 * np.pi * spacing * np.sin(np.radians(angle_deg))
    vectors: Array = np.exp(-1j * np.multiply.outer(step, np.arange(antennas)))
    return vectors


def read_only(values: Array) -> Array:
    """The same array, locked so that a component cannot change what others share."""
    values.flags.writeable = False
    return values


def matrix_power(matrices: Array, exponent: float) -> Array:
    """R^exponent on the range of R, and 0 on its null space. Takes stacks of matrices."""
    values, vectors = np.linalg.eigh(matrices)
    # Eigenvalues at rounding level would leak interference into an exact null at high SNR.
    kept = values > 8 * np.finfo(float).eps * values.shape[-1] * values[..., -1:]
    scale = np.where(kept, values, 1) ** exponent * kept
    power: Array = (vectors * scale[..., None, :]) @ vectors.conj().swapaxes(-1, -2)
    return power


def largest_gain(covariances: Array) -> float:
    """The path gain: the strongest user's mean gain per antenna, and 1 if within rounding of it."""
    gain = float(np.einsum("kmm->km", covariances).real.mean(axis=1).max())
    return 1.0 if abs(gain - 1) < 1e-6 else gain
