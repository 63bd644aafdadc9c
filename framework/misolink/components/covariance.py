"""Checking covariance matrices, singular ones included."""

import itertools
from typing import Any

import numpy as np

from misolink.arrays import Array, is_diagonal, matrix_power, ratio, read_only
from misolink.errors import InputError
from misolink.parsing import antenna_count
from misolink.signals.users import user_name

FOUR_DIGITS = 5e-4  # the largest relative error of a number printed to four digits
FOUR_DECIMALS = 7.1e-5  # the largest error of a complex number printed to four decimals
MAX_USERS = 1024
MAX_ENTRIES = 2**26  # 1 GiB of complex numbers: the limit for covariances and for files
LARGEST = 1e150  # the largest entry that is accepted; its square does not overflow


def check_dimensions(users: int, antennas: int) -> None:
    """Refuse covariances that are too many or too large, before any is built."""
    antenna_count(antennas)
    if users > MAX_USERS:
        raise InputError(f"there are more users than the limit of {MAX_USERS:,}")
    if users * antennas**2 > MAX_ENTRIES:
        raise InputError(
            f"{users:,} users are too many for {antennas:,} antennas, where the limit is "
            f"{MAX_ENTRIES // antennas**2:,}: their covariances would take more than 1 GiB"
        )


def checked_covariances(matrices: Any) -> Array:
    """Check that there is one Hermitian, positive semidefinite matrix per user, and stack them.

    The result is read-only and has shape (users, antennas, antennas).
    """
    try:
        arrays = [np.asarray(matrix) for matrix in itertools.islice(matrices, MAX_USERS + 1)]
        square_sizes = [len(m) for m in arrays if m.ndim == 2 and m.shape[0] == m.shape[1]]
        if square_sizes:
            check_dimensions(len(arrays), max(square_sizes))
        arrays = [np.asarray(matrix, dtype=complex) for matrix in arrays]
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError("covariances must be a list of numeric matrices, one per user") from None
    if not arrays:
        raise InputError("covariances must hold one matrix per user, and there is none")
    if arrays[0].ndim == 2 and arrays[0].shape[0] == len(arrays) != arrays[0].shape[1]:
        raise InputError(
            f"covariances must be square matrices, one per user, but have shape "
            f"{(len(arrays), *arrays[0].shape)}; if the users come last, give np.moveaxis(R, -1, 0)"
        )
    if len({matrix.shape for matrix in arrays}) == 1:
        stack = np.array(arrays)
        if _is_sound(stack):
            return read_only((stack + stack.conj().swapaxes(1, 2)) / 2)
    for user, matrix in enumerate(arrays):
        arrays[user] = checked_covariance(matrix, f"the covariance of user {user_name(user)}")
    if len({matrix.shape for matrix in arrays}) > 1:
        sizes = ", ".join(f"{len(matrix)}x{len(matrix)}" for matrix in arrays)
        raise InputError(f"the users' covariances differ in size: {sizes}")
    return read_only(np.array(arrays))


def _is_sound(stack: Array) -> bool:
    """Tell whether all matrices of a stack are valid covariances that need no repair.

    This is the usual case, and is much faster than checking each matrix.
    """
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2] or not stack.size:
        return False
    gains = np.einsum("kmm->km", stack).real
    largest = gains.max(axis=1)[:, None, None]
    if not ((largest > 0) & (largest < LARGEST)).all():
        return False
    floor = 1e-12 * largest
    with np.errstate(all="ignore"):  # an entry that is not finite fails the comparison
        skew = (stack - stack.conj().swapaxes(1, 2)).view(float)
    if not (abs(skew) <= floor).all():
        return False
    if is_diagonal(stack):
        return bool(gains.min() >= 0)
    return _is_definite(stack + floor * np.eye(stack.shape[1]))


def checked_covariance(matrix: Array, name: str) -> Array:
    """Check one covariance matrix, and repair it if rounding to four digits explains its faults.

    The result is Hermitian and positive semidefinite. `name` is what an error calls the matrix.
    """
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be a square matrix, but has shape {matrix.shape}")
    antenna_count(len(matrix))
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0] + 1
        raise InputError(f"{name} holds NaN or infinity in row {row}, column {column}")
    if max(np.abs(matrix.real).max(), np.abs(matrix.imag).max()) > LARGEST:
        raise InputError(f"{name} holds values above {LARGEST:g}; scale it down")
    largest = np.abs(matrix).max()
    if largest == 0:
        raise InputError(f"{name} is all zeros")
    # What rounding explains depends on each entry's own row and column, not on the largest.
    gains = np.abs(matrix.diagonal())
    floor = 1e-12 * largest
    scale = np.sqrt(np.outer(gains, gains))
    four_decimals = np.abs(matrix - matrix.round(4)).max() <= 1e-12
    decimal_error = min(FOUR_DECIMALS, 0.01 * largest) if four_decimals else 0
    skew = np.abs(matrix - matrix.conj().T) - 2 * (FOUR_DIGITS * scale + decimal_error + floor)
    if skew.max() > 0:
        row, column = np.unravel_index(skew.argmax(), skew.shape)
        mirror = f"its mirror is {matrix[column, row]:.4g}"
        raise InputError(
            f"{name} is not Hermitian: row {row + 1}, column {column + 1} is "
            f"{matrix[row, column]:.4g}, but {'a diagonal is real' if row == column else mirror}"
        )
    matrix = (matrix + matrix.conj().T) / 2
    if _is_definite(matrix + floor * np.eye(len(matrix))):
        return np.asarray(matrix)
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest >= -floor:
        return np.asarray(matrix)
    # The slack bounds how far rounding can have moved the eigenvalues.
    slack = FOUR_DIGITS * np.linalg.norm(ratio(abs(matrix), scale).clip(max=1)) * gains
    slack += min(decimal_error * len(matrix), 0.01 * largest) + floor
    if np.linalg.eigvalsh(matrix + np.diag(slack))[0] < 0 or matrix.diagonal().real.min() < -floor:
        raise InputError(
            f"{name} is indefinite: it has the eigenvalue {smallest:.3g}, "
            "which rounding does not explain"
        )
    root = matrix_power(matrix, 0.5)  # drops the negative eigenvalues
    repaired: Array = root @ root
    return repaired


def _is_definite(matrix: Array) -> bool:
    """Tell whether matrices are positive definite, by Cholesky, which is
    faster than eigenvalues.
    """
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
