"""Zero-forcing beams for every frame of a block at once."""

from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import misolink as ml
from misolink_schemes.common import Array, checked_channels

MAX_LOSS = 1e5  # the largest 1 / sin^2 between a user and the rest that elimination is trusted at
LOST_RANK = 1e-12  # singular values below this, of unit channels, are rounding
FEW_USERS = 4  # up to here, passes over the frame axis beat a library call per frame


def zero_forcing(channels: ArrayLike | Sequence[ArrayLike], regularization: float = 0) -> Array:
    """Each frame's unit beams: the columns of H (H^H H + regularization I)^-1, with H = [h_k].

    Without regularization each beam is orthogonal to the other users' channels. Where that cannot
    be, with dependent channels or more users than antennas, the beams are the least-squares ones
    of the channels' directions. A user whose channel is all zero still gets a unit beam, which the
    others do not hear if there is one.

    Args:
        channels: h, shape (users, antennas, frames), or a list of each user's (antennas, frames).
        regularization: in the units of |h|^2. K / P gives the usual regularised zero-forcing.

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
    solve = _across_frames if len(h) <= FEW_USERS else _frame_by_frame
    with np.errstate(all="ignore"):  # frames that break down are done again below
        beams, lengths, loss = solve(h, regularization)
    sound = (loss > 0.5) & (loss < MAX_LOSS) & (lengths > 0) & (lengths < np.inf)
    hard = ~sound.all(axis=0)
    if hard.any():
        beams[..., hard] = _by_singular_values(h[..., hard], regularization)
    return beams


class _Solution(NamedTuple):
    """Beams from the inverse of the Gram matrix, with what shows whether they can be trusted."""

    beams: Array  # of unit norm, (users, antennas, frames)
    lengths: Array  # their norms before that, (users, frames)
    loss: Array  # 1 / sin^2 of the angle between each user and the rest, (users, frames)


def _across_frames(h: Array, regularization: float) -> _Solution:
    """Solve for a few users, with each operation applied to all frames at once."""
    h = np.ascontiguousarray(h)
    users = np.arange(len(h))
    gram = _gram(h)
    gram[users, users] += regularization
    diagonal = gram[users, users].real
    inverse = _inverted(gram)
    beams = _combined(h, inverse)
    lengths = np.sqrt(_energy(beams))
    beams *= (1 / lengths)[:, None]
    return _Solution(beams, lengths, inverse[users, users].real * diagonal)


def _frame_by_frame(h: Array, regularization: float) -> _Solution:
    """Solve for many users, by LAPACK on the stacked frames."""
    rows = np.ascontiguousarray(h.transpose(2, 0, 1))
    gram = rows @ rows.conj().swapaxes(1, 2)  # the transpose of H^H H
    diagonal = np.einsum("fkk->fk", gram)
    diagonal += regularization
    # A unit diagonal keeps the pivoting from mistaking a weak user for a dependent one.
    scale = 1 / np.sqrt(diagonal.real)
    gram *= scale[:, :, None] * scale[:, None]
    try:
        inverse = np.linalg.inv(gram)
    except np.linalg.LinAlgError:  # some frame is singular, and this leaves NaN in it alone
        inverse = _inverted(gram.transpose(1, 2, 0).copy()).transpose(2, 0, 1)
    loss = np.einsum("fkk->fk", inverse).real
    beams = (inverse * scale[:, None]) @ rows
    parts = beams.view(float)
    lengths = np.sqrt(np.einsum("fkm,fkm->fk", parts, parts))
    parts *= (1 / lengths)[..., None]
    return _Solution(beams.transpose(1, 2, 0), lengths.T, loss.T)


def _energy(vectors: Array) -> Array:
    """The squared norms along the antenna axis, shape (users, frames)."""
    parts = np.ascontiguousarray(vectors).view(float)
    squares = np.einsum("kmf,kmf->kf", parts, parts)
    energy: Array = squares[:, ::2] + squares[:, 1::2]
    return energy


def _gram(h: Array) -> Array:
    """H^H H, shape (users, users, frames)."""
    gram = np.empty((len(h), len(h), h.shape[2]), complex)
    for user, energy in enumerate(_energy(h)):
        gram[user, user] = energy
        for other in range(user):
            gram[user, other] = (h[user].conj() * h[other]).sum(axis=0)
            gram[other, user] = gram[user, other].conj()
    return gram


def _inverted(matrices: Array) -> Array:
    """Gauss-Jordan in place. A positive definite matrix needs no pivoting, at any row's scale."""
    for index, row in enumerate(matrices):
        scale = 1 / row[index].real
        row[index] = 1
        row *= scale
        for other in (*matrices[:index], *matrices[index + 1 :]):
            factor = other[index].copy()
            other[index] = 0
            other -= factor * row
    return matrices


def _combined(h: Array, weights: Array) -> Array:
    """H @ weights in each frame, with the columns on the first axis."""
    beams: Array = h[0] * weights[0, :, None]
    for channel, row in zip(h[1:], weights[1:], strict=True):
        for beam, weight in zip(beams, row, strict=True):
            beam += channel * weight
    return beams


def _by_singular_values(h: Array, regularization: float) -> Array:
    """The same beams from the pseudo-inverse of [H; sqrt(regularization) I], a frame at a time."""
    users, antennas, frames = h.shape
    columns = h.transpose(2, 1, 0)
    ridge = np.broadcast_to(np.sqrt(regularization) * np.eye(users), (frames, users, users))
    # Unit columns, so that a weak user is not mistaken for a lost rank.
    stacked = _unit(np.concatenate([columns, ridge], axis=1) if regularization else columns)
    beams = _unit(np.linalg.pinv(stacked, LOST_RANK).conj().swapaxes(1, 2)[:, :antennas])
    silent: Array = np.asarray(~(_unit(columns).any(axis=1) & beams.any(axis=1)))
    if (some := silent.any(axis=1)).any():
        beams[some] = np.where(silent[some, None], _unheard(columns[some]), beams[some])
    return beams.transpose(2, 1, 0)


def _unheard(columns: Array) -> Array:
    """For each user an antenna of its own, less what anyone hears of it. (frames, M, users)."""
    antennas, users = columns.shape[1:]
    own = np.eye(antennas)[:, np.arange(users) % antennas]
    unit = _unit(columns)
    if not unit.any():
        return np.broadcast_to(own, columns.shape)
    null = np.eye(antennas) - unit @ np.linalg.pinv(unit, LOST_RANK)
    room = np.einsum("fmm->fm", null).real[..., None]
    best = (room * (1 + own)).argmax(axis=1)  # its own antenna, unless another is far less heard
    beams = _unit(np.take_along_axis(null, best[:, None], axis=2))
    return np.where(room.sum(axis=1, keepdims=True) > 0.5, beams, own)


def _unit(columns: Array) -> Array:
    lengths = np.linalg.norm(columns, axis=1, keepdims=True)
    unit: Array = columns / np.where(lengths > 0, lengths, np.inf)
    return unit
