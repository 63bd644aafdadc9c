"""Designs as real vectors, in which like steps change the rate alike."""

import copy
from typing import NamedTuple

import numpy as np

from misolink.arrays import Array, ratio
from misolink.components.context import Context
from misolink.signals.layout import Design, private_powers, stream_powers

HEARD = 1e-9  # the weakest eigenmode to search in, relative to the strongest
FAINT = 0.002  # where a power that is off starts, relative to its kind; at 0 it would stay off
REVIVED = 0.2  # where one starts again, relative to the strongest private stream


class Variables(NamedTuple):
    """A design's numbers: all beams as columns, the private ones first, and the powers."""

    beams: Array
    powers: Array


class SearchSpace:
    """The designs of one choice, with beams in the range of the covariances.

    Args:
        like: a design whose choice is kept, and whose beams are unless they are `free`.
        gains: for each gain among the powers, its usual size.

    Attributes:
        units: of each amplitude. One that is 0 keeps its power off.
        differentiable: whether a tape can follow the scheme here; None until that is tried.
    """

    def __init__(self, context: Context, like: Design, gains: Array, free: bool) -> None:
        layout, covariances = context.layout, context.covariances
        self._like, self._gains = like, gains
        self.differentiable: bool | None = None
        self._level = 1.0
        self._is_stream = stream_powers(layout)
        self._is_private = private_powers(layout)
        self.free = free and _columns(like).size > 0
        each = context.budget / len(layout.stream_names)
        noise = min(each, 1 / context.path_gain)
        self.units = 0.5 * np.sqrt(np.where(self._is_stream, noise, gains / 4))
        if self.free:
            relative = covariances / np.einsum("kmm->k", covariances).real[:, None, None]
            strengths, modes = np.linalg.eigh(relative.sum(axis=0))
            self.modes = modes[:, strengths > HEARD * strengths[-1]]
            self.snrs = each * self.modes.conj().T @ covariances @ self.modes

    def start(self, design: Design) -> Variables:
        """The design, with no power quite off."""
        usual = np.where(self._is_stream, design.powers[self._is_stream].max(), self._gains)
        powers = np.where(design.powers > 0, design.powers, FAINT * usual)
        return Variables(_columns(design if self.free else self._like), powers)

    def refine(self, level: float) -> None:
        """Let the streams' amplitudes move in dB down to this SNR, and not only to the noise."""
        self.units = self.units * np.where(self._is_stream, np.sqrt(level / self._level), 1)
        self._level = level

    def without(self, powers: Array) -> "SearchSpace":
        """The part of it in which the marked powers are off."""
        part = copy.copy(self)
        part.units, part.differentiable = self.units * ~powers, None
        return part

    def revived(self, at: Variables) -> Variables:
        """With the streams that are nearly off turned up, since a climb would barely feel them."""
        floor = REVIVED * at.powers[self._is_private].max(initial=0)
        return Variables(
            at.beams, np.where(self._is_stream, np.maximum(at.powers, floor), at.powers)
        )

    def design(self, at: Variables) -> Design:
        users, antennas, each = self._like.beams.shape
        private = at.beams[:, : users * each].reshape(antennas, users, each).swapaxes(0, 1)
        return Design(
            private,
            at.powers,
            self._like.choice,
            common_beams=at.beams[:, users * each :],
            order=self._like.order,
            weights=self._like.weights,
        )


class Parametrization:
    """Coordinates around a point, which itself has the vector `origin`.

    An amplitude is unit * sinh(x): it moves in dB while it is well above the noise, and linearly
    below, so that it can be turned off and on. A beam is B z over its norm. Near a user's null the
    rate bends sharply, so B whitens the sum of R_k / (w^H R_k w + noise).
    """

    def __init__(self, space: SearchSpace, around: Variables) -> None:
        self._space, self._beams = space, around.beams
        self.origin = np.arcsinh(ratio(np.sqrt(around.powers), space.units)).clip(0.01)
        if space.free:
            w = (space.modes.conj().T @ around.beams).T
            w[~w.any(axis=1)] = 1
            w /= np.linalg.norm(w, axis=1, keepdims=True)
            heard = np.einsum("bm,kmb->bk", w.conj(), space.snrs @ w.T).real.clip(0)
            bend = np.tensordot(1 / (1 + heard), space.snrs, 1) + np.eye(w.shape[1])
            roots = np.linalg.cholesky(bend).conj().swapaxes(1, 2)
            self._bases = np.linalg.inv(roots)
            self.origin = np.append(self.origin, (roots @ w[..., None]).ravel().view(float))

    def point(self, x: Array) -> Variables:
        powers = (self._space.units * np.sinh(self._levels(x))) ** 2
        if not self._space.free:
            return Variables(self._beams, powers)
        beams = self._unscaled(x)
        return Variables(self._space.modes @ (beams / np.linalg.norm(beams, axis=0)), powers)

    def gradient(self, x: Array, at: Variables, slopes: Variables) -> Array:
        """By x, from the slopes by the beams and powers as a tape holds them."""
        by_levels: Array = slopes.powers * self._space.units**2 * np.sinh(2 * self._levels(x))
        if not self._space.free:
            return by_levels
        across = slopes.beams - (slopes.beams * at.beams).sum(axis=0).real * at.beams.conj()
        by_unscaled = self._space.modes.T @ across / np.linalg.norm(self._unscaled(x), axis=0)
        by_z = by_unscaled.T[:, None] @ self._bases
        return np.concatenate([by_levels, by_z.conj().ravel().view(float)])

    def _levels(self, x: Array) -> Array:
        levels: Array = x[: len(self._space.units)].clip(-60, 60)
        return levels

    def _unscaled(self, x: Array) -> Array:
        z = np.ascontiguousarray(x[len(self._space.units) :]).view(complex)
        beams: Array = (self._bases @ z.reshape(len(self._bases), -1, 1))[..., 0].T
        return beams


def _columns(design: Design) -> Array:
    assert design.common_beams is not None
    return np.concatenate([*design.beams, design.common_beams], axis=1)
