"""Extreme eigenvectors that stay well defined for singular matrices and tied eigenvalues."""

import functools
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from misolink_schemes.common import Array

Covariances: TypeAlias = Sequence[ArrayLike] | Array  # as users give them, a matrix each

TIE = 1e-10  # relative; eigenvalues closer than this are equal


def scaled(covariances: Array) -> Array:
    """Each matrix with trace 1, so that a weak user's range counts as much as a strong one's."""
    # A real division by the peak is exact for white fading, so its ties fall alike at every gain.
    peaks = np.einsum("kmm->km", covariances).real.max(axis=1)[:, None, None]
    peaked = covariances.real / peaks + 1j * (covariances.imag / peaks)
    unit: Array = peaked / np.einsum("kmm->k", peaked).real[:, None, None]
    return unit


def joint_range(covariances: Array) -> tuple[Array, Array]:
    """An orthonormal basis of all that any user can hear, and the summed gain along each column."""
    gains, basis = np.linalg.eigh(scaled(covariances).sum(axis=0))
    heard = gains > TIE * gains[-1]
    return basis[:, heard], gains[heard]


def top_space(matrix: Array, basis: Array, scale: float | None = None, tie: float = TIE) -> Array:
    """An orthonormal basis of the vectors `basis @ z` that maximise v^H matrix v over unit z."""
    values, vectors = np.linalg.eigh(basis.conj().T @ matrix @ basis)
    margin = tie * (np.abs(values).max() if scale is None else scale)
    space: Array = np.linalg.qr(basis @ vectors[:, values >= values[-1] - margin])[0]
    return space


def slnr_space(own: Array, others: Array, rho: float, tie: float = TIE) -> Array:
    """The vectors v that maximise v^H own v / v^H (I / rho + others) v."""
    leaks, basis = np.linalg.eigh(others)
    return top_space(own, basis / np.sqrt(1 + rho * leaks.clip(0)), tie=tie)


def best_beam(space: Array, *criteria: Array) -> Array:
    """The unit vector in `space` that maximises the first quadratic form, then among ties the next.

    Any tie that remains goes to the lowest antennas.
    """
    for matrix in (*criteria, -np.diag(np.arange(len(space), dtype=float))):
        if space.shape[1] > 1:
            space = top_space(matrix, space, float(np.abs(matrix).max()))
    return turned(space[:, 0])


def apart_from(beams: Sequence[Array], antennas: int) -> Array:
    """The quadratic form that is largest, 0, on vectors orthogonal to all of `beams`."""
    taken = np.reshape(beams, (-1, antennas))
    form: Array = -taken.T @ taken.conj()
    return form


def turned(beam: Array) -> Array:
    """With unit norm, and its first non-zero entry real and positive."""
    beam = beam / np.linalg.norm(beam)
    first = np.argmax(abs(beam) > 1e-9)
    result: Array = beam * complex(abs(beam[first]) / beam[first])
    result[first] = result[first].real
    return result


def paired(first: Array, second: Array) -> Array:
    """Two beams as the columns of a matrix."""
    return np.column_stack([turned(first), turned(second)])


def remembered(find: Callable[..., Array]) -> Callable[..., Array]:
    """For what depends on the covariances alone, and so is the same at every SNR."""

    @functools.lru_cache(maxsize=2)
    def recall(data: bytes, shape: tuple[int, ...], *options: object) -> Array:
        return find(np.frombuffer(data, complex).reshape(shape), *options)

    @functools.wraps(find)
    def wrapper(covariances: Array, *options: object) -> Array:
        return recall(covariances.tobytes(), covariances.shape, *options).copy()

    return wrapper
