"""Designs as real vectors, in which like steps change the rate alike."""

from typing import NamedTuple

import numpy as np

from misolink.arrays import Array, ratio
from misolink.parts.context import Context
from misolink.signals.layout import Design

HEARD = 1e-9  # the weakest eigenmode to search in, relative to the strongest
FAINT = 0.002  # where a power that is off starts, relative to its kind; at 0 it would stay off


class Point(NamedTuple):
    """What a vector stands for: all beams as columns, the private ones first, and the powers."""

    beams: Array
    powers: Array


class Space:
    """A beam is basis @ z over its norm, for z within the range of the covariances.

    An amplitude is unit * sinh(x): it moves in dB while it is well above the noise, and linearly
    below, so that it can be turned off and on.

    Args:
        like: a design whose choice is kept, and whose beams are unless they are `free`.
        gains: for each gain among the powers, its usual size.
    """

    def __init__(self, context: Context, like: Design, gains: Array, free: bool) -> None:
        layout = context.layout
        self._like, self._shape = like, like.beams.shape
        self.free = free and self._columns(like).size > 0
        noise = min(context.budget / len(layout.stream_names), 1 / context.path_gain)
        self._is_stream, self._gains = np.isin(layout.power_names, layout.stream_names), gains
        self._units = 0.5 * np.sqrt(np.where(self._is_stream, noise, gains / 4))
        relative = (
            context.covariances / np.einsum("kmm->k", context.covariances).real[:, None, None]
        )
        strengths, modes = np.linalg.eigh(relative.sum(axis=0))
        heard = strengths > HEARD * strengths[-1]
        # Interference bends the rate most along strong modes, so steps along them are shorter.
        snr = context.budget * context.path_gain * context.antennas
        self._lengths = (1 + snr * strengths[heard]) ** -GAMMA
        self._modes = modes[:, heard]
        self._basis = self._modes * self._lengths

    def vector(self, design: Design) -> Array:
        usual = np.where(self._is_stream, design.powers[self._is_stream].max(), self._gains)
        powers = np.where(design.powers > 0, design.powers, FAINT * usual)
        amplitudes = np.arcsinh(np.sqrt(powers) / self._units).clip(0.01)
        if not self.free:
            return amplitudes
        z = (self._modes.conj().T @ self._columns(design)) / self._lengths[:, None]
        z[:, ~z.any(axis=0)] = 1
        z *= SIZE / np.linalg.norm(z, axis=0)
        return np.concatenate([amplitudes, z.ravel().view(float)])

    def point(self, x: Array) -> Point:
        powers = (self._units * np.sinh(x[: len(self._units)].clip(-60, 60))) ** 2
        if not self.free:
            return Point(self._columns(self._like), powers)
        beams = self._unscaled(x)
        return Point(beams / np.linalg.norm(beams, axis=0), powers)

    def gradient(self, x: Array, at: Point, slopes: Point) -> Array:
        """By x, from the slopes by the beams and powers as a tape holds them."""
        by_x = slopes.powers * self._units**2 * np.sinh(2 * x[: len(self._units)].clip(-60, 60))
        if not self.free:
            return by_x
        across = slopes.beams - (slopes.beams * at.beams).sum(axis=0).real * at.beams.conj()
        by_z = self._basis.T @ ratio(across, np.linalg.norm(self._unscaled(x), axis=0))
        return np.concatenate([by_x, by_z.conj().ravel().view(float)])

    def design(self, at: Point) -> Design:
        users, antennas, each = self._shape
        private = at.beams[:, : users * each].reshape(antennas, users, each).swapaxes(0, 1)
        return Design(
            private, at.powers, self._like.choice, common_beams=at.beams[:, users * each :]
        )

    def _unscaled(self, x: Array) -> Array:
        z = np.ascontiguousarray(x[len(self._units) :]).view(complex)
        beams: Array = self._basis @ z.reshape(len(self._lengths), -1)
        return beams

    def _columns(self, design: Design) -> Array:
        assert design.common_beams is not None
        return np.concatenate([*design.beams, design.common_beams], axis=1)


GAMMA, SIZE = 0.25, 1.0
