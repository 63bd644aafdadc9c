"""Array types and the few operations that every layer needs."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]

# A table of points on the unit circle, which `_from_polar` uses in place of sine and cosine.
PHASE_STEPS = 2**14
PHASES = np.exp(2j * np.pi / PHASE_STEPS * np.arange(PHASE_STEPS + 1))


class ArrayProxy:
    """The base of objects that stand in for an array, and must not be converted to one."""


def abs2(values: Any) -> Array:
    """Compute |z|^2 element by element, without the square root that `abs` takes."""
    squared: Array = (values * np.conj(values)).real
    return squared


def ratio(top: Any, bottom: Any) -> Array:
    """Divide element by element, and give 0 where `bottom` is 0."""
    quotient: Array = top / np.where(bottom == 0, np.inf, bottom)
    return quotient


def decibels(linear: Any) -> Array:
    """Convert a linear power to decibels. A power of 0 becomes minus infinity."""
    with np.errstate(divide="ignore"):
        level: Array = 10 * np.log10(linear)
    return level


def complex_normal(rng: np.random.Generator, *shape: int) -> Array:
    """Draw CN(0, 1) samples of a given shape by the Box-Muller method.

    A draw with a longer first axis begins with the samples of a shorter one. The method is from Box
    and Muller, "A note on the generation of random normal deviates", 1958.
    """
    return _box_muller(rng.random((shape[0], 2, *shape[1:])))


def normal_frames(rng: np.random.Generator, shape: tuple[int, ...], kept: Array | None) -> Array:
    """Return some frames of `complex_normal(rng, *shape)`, without computing the others.

    `kept` holds their indices along the last axis, and None stands for all.
    """
    uniform = rng.random((shape[0], 2, *shape[1:]))
    if kept is not None:
        uniform = uniform.take(kept, axis=-1)
    return _box_muller(uniform)


def _box_muller(uniform: Array) -> Array:
    """Turn pairs of uniform numbers, which lie along axis 1, into CN(0, 1) samples."""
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
    """Compute the steering vectors of a uniform linear array, along a new last axis.

    They are a[m] = exp(-2j pi spacing m sin(angle)), with the spacing in wavelengths.
    """
    step = 2 * np.pi * spacing * np.sin(np.radians(angle_deg))
    vectors: Array = np.exp(-1j * np.multiply.outer(step, np.arange(antennas)))
    return vectors


def read_only(values: Array) -> Array:
    """Lock an array against writing and return it, so that components can safely share it."""
    values.flags.writeable = False
    return values


def is_diagonal(matrices: Array) -> bool:
    """Tell whether every matrix of a stack is diagonal."""
    if matrices.shape[-1] > 1 and matrices.item(1):  # one entry settles most cases at little cost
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
    """Raise eigenvalues to a power, and give 0 for those within rounding of 0."""
    # Eigenvalues at rounding level would leak interference into an exact null at high SNR.
    rounding = 8 * np.finfo(float).eps * values.shape[-1] * values.max(axis=-1, keepdims=True)
    kept = values > rounding
    powers: Array = np.where(kept, values, 1) ** exponent * kept
    return powers


def total_gains(covariances: Array) -> Array:
    """Compute each user's mean gain over all antennas, E||h_k||^2 = Tr R_k. Shape (users,)."""
    traces: Array = np.einsum("kmm->k", covariances).real
    return traces


def largest_gain(covariances: Array) -> float:
    """Compute the path gain, which is the strongest user's mean gain per antenna.

    A gain within rounding of 1 is returned as exactly 1.
    """
    gain = float(max(total_gains(covariances).tolist()) / covariances.shape[1])
    return 1.0 if abs(gain - 1) < 1e-6 else gain
