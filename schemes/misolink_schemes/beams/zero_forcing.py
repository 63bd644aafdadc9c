"""Zero-forcing beams for every frame of a block at once."""

from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import misolink as ml
from misolink_schemes.common import Array, checked_channels

MAX_LOSS = 1e5  # The inverse of the Gram matrix is not trusted above this `_Solution.loss`.
LOST_RANK = 1e-12  # Singular values of normalised channels below this are rounding errors.
FEW_USERS = 4  # Up to this many users, array operations beat one LAPACK call per frame.


def zero_forcing(channels: ArrayLike | Sequence[ArrayLike], regularization: float = 0) -> Array:
    """Compute each frame's zero-forcing beams, with or without regularisation.

    They are the columns of H (H^H H + regularization I)^-1, scaled to norm 1, where H has the
    users' channels h_k as columns. Without regularisation each beam is orthogonal to the other
    users' channels. That is impossible with dependent channels or more users than antennas, and
    the beams are then the least-squares solution for the normalised channels. A user whose channel
    is zero still gets a unit beam, which is orthogonal to the other channels if that is possible.

    Args:
        channels: h, shape (users, antennas, frames), or a list of each user's (antennas, frames).
        regularization: a number in the units of |h|^2. With K users and the budget P, K / P gives
            the regularised zero-forcing of Peel, Hochwald and Swindlehurst (2005).

    Returns:
        The beams, shape (users, antennas, frames).

    >>> h = np.random.default_rng(0).standard_normal((2, 4, 100))
    >>> beams = zero_forcing(h)
    >>> beams.shape, bool(abs((h[0] * beams[1]).sum(axis=0)).max() < 1e-12)
    ((2, 4, 100), True)
    """
    h = checked_channels(channels)
    if not isinstance(regularization, Real) or not 0 <= regularization < np.inf:
        raise ml.InputError(f"regularization must be one number from 0, not {regularization!r}")
    if not np.isfinite(np.vdot(h, h)):
        raise ml.InputError("channels must be finite, but hold NaN or infinity")
    solve = _solve_across_frames if len(h) <= FEW_USERS else _solve_frame_by_frame
    # Frames that overflow or divide by zero are solved again below.
    with np.errstate(all="ignore"):
        beams, lengths, loss = solve(h, regularization)
    is_reliable = (loss > 0.5) & (loss < MAX_LOSS) & (lengths > 0) & (lengths < np.inf)
    needs_svd = ~is_reliable.all(axis=0)
    if needs_svd.any():
        beams[..., needs_svd] = _solve_by_svd(h[..., needs_svd], regularization)
    return beams


class _Solution(NamedTuple):
    """Beams from the inverse of the Gram matrix H^H H, with two measures of their reliability.

    Attributes:
        beams: the beams with norm 1, shape (users, antennas, frames).
        lengths: their norms before they were normalised, shape (users, frames).
        loss: 1 / sin^2 of the angle between each user's channel and the span of the other
            channels, shape (users, frames). It is at least 1 unless the inversion failed.
    """

    beams: Array
    lengths: Array
    loss: Array


def _solve_across_frames(h: Array, regularization: float) -> _Solution:
    """Compute the beams for a few users, with each operation applied to all frames at once."""
    h = np.ascontiguousarray(h)
    users = np.arange(len(h))
    gram = _gram(h)
    gram[users, users] += regularization
    diagonal = gram[users, users].real
    inverse = _invert_in_place(gram)
    beams = _multiply(h, inverse)
    lengths = np.sqrt(_energy(beams))
    beams *= (1 / lengths)[:, None]
    return _Solution(beams, lengths, inverse[users, users].real * diagonal)


def _solve_frame_by_frame(h: Array, regularization: float) -> _Solution:
    """Compute the beams for many users, with LAPACK inverting each frame's Gram matrix."""
    rows = np.ascontiguousarray(h.transpose(2, 0, 1))
    gram = rows @ rows.conj().swapaxes(1, 2)  # This is the transpose of H^H H.
    diagonal = np.einsum("fkk->fk", gram)
    diagonal += regularization
    # A unit diagonal keeps the pivoting from mistaking a weak user for a dependent one.
    scale = 1 / np.sqrt(diagonal.real)
    gram *= scale[:, :, None] * scale[:, None]
    try:
        inverse = np.linalg.inv(gram)
    except np.linalg.LinAlgError:
        # LAPACK refuses all frames if one is singular. This inversion spoils only that frame.
        inverse = _invert_in_place(gram.transpose(1, 2, 0).copy()).transpose(2, 0, 1)
    loss = np.einsum("fkk->fk", inverse).real
    beams = (inverse * scale[:, None]) @ rows
    parts = beams.view(float)
    lengths = np.sqrt(np.einsum("fkm,fkm->fk", parts, parts))
    parts *= (1 / lengths)[..., None]
    return _Solution(beams.transpose(1, 2, 0), lengths.T, loss.T)


def _energy(vectors: Array) -> Array:
    """Return the squared norms of vectors (users, antennas, frames), shape (users, frames)."""
    parts = np.ascontiguousarray(vectors).view(float)
    squares = np.einsum("kmf,kmf->kf", parts, parts)
    energy: Array = squares[:, ::2] + squares[:, 1::2]
    return energy


def _gram(h: Array) -> Array:
    """Return each frame's Gram matrix H^H H, shape (users, users, frames)."""
    gram = np.empty((len(h), len(h), h.shape[2]), complex)
    for user, energy in enumerate(_energy(h)):
        gram[user, user] = energy
        for other in range(user):
            gram[user, other] = (h[user].conj() * h[other]).sum(axis=0)
            gram[other, user] = gram[user, other].conj()
    return gram


def _invert_in_place(matrices: Array) -> Array:
    """Invert positive definite matrices of shape (n, n, frames) by Gauss-Jordan elimination.

    Such matrices need no pivoting, however their rows are scaled.
    """
    for index, row in enumerate(matrices):
        scale = 1 / row[index].real
        row[index] = 1
        row *= scale
        for other in (*matrices[:index], *matrices[index + 1 :]):
            factor = other[index].copy()
            other[index] = 0
            other -= factor * row
    return matrices


def _multiply(h: Array, weights: Array) -> Array:
    """Return the columns of H @ weights in each frame, shape (users, antennas, frames)."""
    beams: Array = h[0] * weights[0, :, None]
    for channel, row in zip(h[1:], weights[1:], strict=True):
        for beam, weight in zip(beams, row, strict=True):
            beam += channel * weight
    return beams


def _solve_by_svd(h: Array, regularization: float) -> Array:
    """Compute the beams from the pseudo-inverse of H stacked on sqrt(regularization) I.

    This is slower than inverting the Gram matrix, but it also works for dependent channels.
    """
    users, antennas, frames = h.shape
    columns = h.transpose(2, 1, 0)
    stacked = columns
    if regularization:
        ridge = np.broadcast_to(np.sqrt(regularization) * np.eye(users), (frames, users, users))
        stacked = np.concatenate([columns, ridge], axis=1)
    # The columns are normalised, so that a weak user is not mistaken for a lost rank.
    inverse = np.linalg.pinv(_normalize_columns(stacked), LOST_RANK)
    beams = _normalize_columns(inverse.conj().swapaxes(1, 2)[:, :antennas])
    has_channel = _normalize_columns(columns).any(axis=1)
    lacks_beam: Array = np.asarray(~(has_channel & beams.any(axis=1)))
    affected = lacks_beam.any(axis=1)
    if affected.any():
        substitutes = _null_space_beams(columns[affected])
        beams[affected] = np.where(lacks_beam[affected, None], substitutes, beams[affected])
    return beams.transpose(2, 1, 0)


def _null_space_beams(columns: Array) -> Array:
    """Return a unit beam for each user that is orthogonal to all channels, if there is such a beam.

    The beam is one antenna, projected onto the null space of the channels. If that space is empty,
    it is the antenna itself. `columns` and the result have the shape (frames, antennas, users).
    """
    antennas, users = columns.shape[1:]
    own_antenna = np.eye(antennas)[:, np.arange(users) % antennas]
    directions = _normalize_columns(columns)
    if not directions.any():
        return np.broadcast_to(own_antenna, columns.shape)
    projector = np.eye(antennas) - directions @ np.linalg.pinv(directions, LOST_RANK)
    null_share = np.einsum("fmm->fm", projector).real[..., None]
    # A user keeps its own antenna, unless another has twice the share in the null space.
    antenna = (null_share * (1 + own_antenna)).argmax(axis=1)
    beams = _normalize_columns(np.take_along_axis(projector, antenna[:, None], axis=2))
    has_null_space = null_share.sum(axis=1, keepdims=True) > 0.5
    return np.where(has_null_space, beams, own_antenna)


def _normalize_columns(columns: Array) -> Array:
    """Scale the columns of each frame's matrix to norm 1. A column of zeros stays as it is."""
    lengths = np.linalg.norm(columns, axis=1, keepdims=True)
    normalized: Array = columns / np.where(lengths > 0, lengths, np.inf)
    return normalized
