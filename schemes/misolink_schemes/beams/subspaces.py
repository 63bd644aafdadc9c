"""Tools that find extreme eigenvectors, also for singular matrices and tied eigenvalues."""

import functools
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from misolink_schemes.common import Array

Covariances: TypeAlias = Sequence[ArrayLike] | Array  # one matrix per user, as callers give them

TIE = 1e-10  # Eigenvalues whose relative difference is below this count as equal.


def unit_trace(covariances: Array) -> Array:
    """Scale each covariance to trace 1, so that a weak user counts as much as a strong one."""
    # Dividing real numbers by the largest diagonal entry is exact for i.i.d. fading. Ties between
    # eigenvalues are then broken in the same way at every path gain.
    peaks = np.einsum("kmm->km", covariances).real.max(axis=1)[:, None, None]
    unit_peak = covariances.real / peaks + 1j * (covariances.imag / peaks)
    traces = np.einsum("kmm->k", unit_peak).real
    normalized: Array = unit_peak / traces[:, None, None]
    return normalized


def joint_range(covariances: Array) -> tuple[Array, Array]:
    """Find the range of the summed covariances: the directions that reach at least one user.

    Returns:
        An orthonormal basis, shape (antennas, rank), and the eigenvalue of each column. The
        covariances are scaled to trace 1 before they are summed.
    """
    eigenvalues, basis = np.linalg.eigh(unit_trace(covariances).sum(axis=0))
    is_nonzero = eigenvalues > TIE * eigenvalues[-1]
    return basis[:, is_nonzero], eigenvalues[is_nonzero]


def top_space(matrix: Array, basis: Array, scale: float | None = None, tie: float = TIE) -> Array:
    """Return an orthonormal basis of the v = basis @ z that maximise v^H matrix v over unit z.

    The result has several columns if the largest eigenvalue is tied.

    Args:
        scale, tie: eigenvalues within tie * scale of the largest count as tied. By default the
            scale is the largest magnitude of an eigenvalue.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(basis.conj().T @ matrix @ basis)
    if scale is None:
        scale = np.abs(eigenvalues).max()
    is_top = eigenvalues >= eigenvalues[-1] - tie * scale
    space: Array = np.linalg.qr(basis @ eigenvectors[:, is_top])[0]
    return space


def slnr_space(signal: Array, leakage: Array, rho: float, tie: float = TIE) -> Array:
    """Return an orthonormal basis of the beams v with the best signal-to-leakage-and-noise ratio.

    The ratio is v^H signal v / v^H (I / rho + leakage) v.

    Args:
        signal: the covariance of the user whom the beam serves.
        leakage: the sum of the other users' covariances.
        rho: the beam's power, relative to the noise.
        tie: ratios within this fraction of the best count as equal to it.
    """
    eigenvalues, basis = np.linalg.eigh(leakage)
    whitener = basis / np.sqrt(1 + rho * eigenvalues.clip(0))
    return top_space(signal, whitener, tie=tie)


def best_beam(space: Array, *criteria: Array) -> Array:
    """Return the unit beam v in the span of `space` that maximises v^H C v for a matrix C.

    C is the first of `criteria`, and each further matrix breaks the ties that remain. The last
    ties go to the beam that is concentrated on the first antennas.
    """
    favour_first_antennas = -np.diag(np.arange(len(space), dtype=float))
    for matrix in (*criteria, favour_first_antennas):
        if space.shape[1] > 1:
            space = top_space(matrix, space, scale=float(np.abs(matrix).max()))
    return normalize_beam(space[:, 0])


def overlap_penalty(beams: Sequence[Array], antennas: int) -> Array:
    """Return the matrix C for which v^H C v is minus the sum of |b^H v|^2 over the `beams` b.

    As a criterion of `best_beam`, it favours a beam that is orthogonal to all of `beams`.
    """
    rows = np.reshape(beams, (-1, antennas))
    penalty: Array = -rows.T @ rows.conj()
    return penalty


def normalize_beam(beam: Array) -> Array:
    """Scale a beam to norm 1, and rotate it so that its first non-zero entry is positive."""
    beam = beam / np.linalg.norm(beam)
    first = np.argmax(abs(beam) > 1e-9)
    result: Array = beam * complex(abs(beam[first]) / beam[first])
    result[first] = result[first].real
    return result


def beam_pair(first: Array, second: Array) -> Array:
    """Normalise two beams, and return them as the columns of a matrix."""
    return np.column_stack([normalize_beam(first), normalize_beam(second)])


def cache_by_covariances(function: Callable[..., Array]) -> Callable[..., Array]:
    """Cache the latest results of a function whose first argument is the users' covariances.

    A run asks for the same beams at every SNR, and an array cannot be a key of `lru_cache`.
    """

    @functools.lru_cache(maxsize=2)
    def from_bytes(data: bytes, shape: tuple[int, ...], *options: object) -> Array:
        covariances = np.frombuffer(data, complex).reshape(shape)
        return function(covariances, *options)

    @functools.wraps(function)
    def wrapper(covariances: Array, *options: object) -> Array:
        return from_bytes(covariances.tobytes(), covariances.shape, *options).copy()

    return wrapper
