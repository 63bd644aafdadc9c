"""Covariance matrices from the arrays in users' files."""

from collections.abc import Sequence

import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError
from misolink.io.readers.columns import Columns
from misolink.io.readers.files import File, Piece, read_pieces
from misolink.io.readers.pairs import is_real, unpacked
from misolink.io.readers.slices import example


def read_covariances(
    files: File | Sequence[File], complex_parts: str | None, columns: Columns
) -> list[Piece]:
    """Read one square matrix per user from the files, without checking that each
    is a covariance.
    """
    pieces = read_pieces(files, complex_parts, columns)
    return [matrix for piece in pieces for matrix in _matrices(piece, complex_parts)]


def _matrices(piece: Piece, complex_parts: str | None) -> list[Piece]:
    """Split an array into square matrices.

    The array is one matrix or a stack of them: (users, M, M), or (M, M, users) as MATLAB keeps it.
    """
    values = piece.values.swapaxes(0, 1) if piece.arranged else piece.values
    values = np.squeeze(values)
    # MATLAB's [real(R) imag(R)] widens the pages, unless the parts have a last axis of their own.
    widened = piece.by_columns and values.ndim == 3 and values.shape[1] == 2 * len(values)
    parts_axis = 1 if widened else -1
    values = np.squeeze(unpacked(values, complex_parts, parts_axis, piece.name))
    if values.size == 1 or (values.ndim == 1 and _has_scalar_matrices(piece.values.shape)):
        values = values.reshape(-1, 1, 1) if values.size > 1 else values.reshape(1, 1)
    elif values.ndim == 3:
        rows, middle, last = values.shape
        if rows == middle and (middle != last or piece.by_columns):
            values = np.moveaxis(values, -1, 0)
    if values.ndim not in (2, 3) or values.shape[-1] != values.shape[-2]:
        raise InputError(
            f"{piece.name} must be a square matrix or a stack of them, but has shape "
            f"{piece.values.shape}. {_shape_advice(piece, values)}"
        )
    if values.ndim == 2:
        return [Piece(f"the matrix in {piece.name}", values)]
    return [Piece(f"matrix {k} in {piece.name}", page) for k, page in enumerate(values, start=1)]


def _has_scalar_matrices(shape: tuple[int, ...]) -> bool:
    """Tell whether a stack holds the 1 x 1 matrices of a single antenna."""
    return len(shape) == 3 and (1, 1) in (shape[:2], shape[1:])


def _shape_advice(piece: Piece, values: Array) -> str:
    """Return the advice for an array that is neither a square matrix nor a stack of them."""
    advice = []
    if values.ndim > 3:
        advice.append(f"Take a slice, such as {example(piece.stem, piece.values.shape, 3)}.")
    elif values.ndim == 2 and max(values.shape) % min(values.shape) == 0:
        size = min(values.shape)
        first = f"{piece.stem}(1:{size},1:{size})"
        advice.append(f"If it joins several matrices, name a slice for each, such as {first}.")
    if is_real(values) and values.ndim > 1 and values.shape[-1] % 2 == 0:
        advice.append(
            'If it holds real and imaginary parts, give complex_parts = "interleaved" or "halves".'
        )
    if values.ndim < 4:
        advice.append('Samples of h are read by the model "recorded".')
    return " ".join(advice)
