"""Array types and the few operations that every layer needs."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]

PHASE_STEPS = 2**14
PHASES = np.exp(2j * np.pi / PHASE_STEPS * np.arange(PHASE_STEPS + 1))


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
    """Draw CN(0, 1) samples by the Box-Muller method.

    A longer first axis continues a shorter one's draws.
    """
    return _box_muller(rng.random((shape[0], 2, *shape[1:])))


def normal_frames(rng: np.random.Generator, shape: tuple[int, ...], kept: Array | None) -> Array:
    """Draw `complex_normal(rng, *shape)`, and compute only the `kept` frames, or else all."""
    uniform = rng.random((shape[0], 2, *shape[1:]))
    return _box_muller(uniform if kept is None else uniform.take(kept, axis=-1))


def _box_muller(uniform: Array) -> Array:
    radius = np.subtract(1, uniform[:, 0])
    np.log(radius, out=radius)
    np.negative(radius, out=radius)
    np.sqrt(radius, out=radius)
    return _from_polar(radius, turns=uniform[:, 1])


def _from_polar(radius: Array, turns: Array) -> Array:
    """Compute radius * exp(2j pi turns), for turns from 0 to 1.

    A table gives the nearest phase, and two terms of Taylor's series the rest. That is exact to
    rounding, and several times as fast as NumPy's sine and cosine.
    """
    angle = turns * PHASE_STEPS
    nearest = np.rint(angle)
    angle -= nearest
    angle *= 2 * np.pi / PHASE_STEPS
    series = np.square(angle)
    samples = np.empty(radius.shape, complex)
    series *= -1 / 2
    np.multiply(radius, series + 1, out=samples.real)
    series *= 1 / 3
    series += 1
    series *= angle
    np.multiply(radius, series, out=samples.imag)
    samples *= PHASES.take(nearest.astype(np.intp))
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


def is_diagonal(matrices: Array) -> bool:
    """Tell whether every matrix of a stack is diagonal."""
    if matrices.shape[-1] > 1 and matrices.item(1):  # which settles most cases at little cost
        return False
    diagonals = np.diagonal(matrices, axis1=-2, axis2=-1)
    return bool(np.count_nonzero(matrices) == np.count_nonzero(diagonals))


def matrix_power(matrices: Array, exponent: float) -> Array:
    """Compute R^exponent on the range of R, and 0 on its null space, for a stack of matrices."""
    if is_diagonal(matrices):
        values = np.diagonal(matrices, axis1=-2, axis2=-1).real
        diagonal = np.zeros(matrices.shape, np.result_type(matrices, float))
        np.einsum("...mm->...m", diagonal)[:] = _eigenvalue_power(values, exponent)
        return diagonal
    values, vectors = np.linalg.eigh(matrices)
    scaled = vectors * _eigenvalue_power(values, exponent)[..., None, :]
    power: Array = scaled @ vectors.conj().swapaxes(-1, -2)
    return power


def _eigenvalue_power(values: Array, exponent: float) -> Array:
    # Eigenvalues at rounding level would leak interference into an exact null at high SNR.
    rounding = 8 * np.finfo(float).eps * values.shape[-1] * values.max(axis=-1, keepdims=True)
    kept = values > rounding
    powers: Array = np.where(kept, values, 1) ** exponent * kept
    return powers


def largest_gain(covariances: Array) -> float:
    """The path gain: the strongest user's mean gain per antenna, and 1 if within rounding of it."""
    gain = float(max(np.einsum("kmm->k", covariances).real.tolist()) / covariances.shape[1])
    return 1.0 if abs(gain - 1) < 1e-6 else gain
