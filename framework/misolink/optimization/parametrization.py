"""The real coordinates in which the optimiser moves a design.

They are scaled so that steps of equal length change the rate by similar amounts.
"""

import copy
from typing import NamedTuple

import numpy as np

from misolink.arrays import Array, ratio, total_gains
from misolink.components.context import Context
from misolink.signals.layout import Design, private_powers, stream_powers

WEAKEST_MODE = 1e-9  # the weakest eigenmode to search in, relative to the strongest
FAINT_POWER = 0.002  # where a power of 0 starts, relative to its usual size; at 0 it would stay
REVIVED_POWER = 0.2  # where a weak stream starts again, relative to the strongest private stream
LARGEST_LEVEL = 60  # the bound on an amplitude's coordinate, which keeps its sinh finite


class Variables(NamedTuple):
    """The numbers of a design that the optimiser varies.

    Attributes:
        beams: all beams as the columns of one matrix, with the private ones first.
        powers: in the order of `Layout.power_names`.
    """

    beams: Array
    powers: Array


class SearchSpace:
    """The set of beams and powers that the optimiser searches, for one variant of a scheme.

    The variant is a `Design.choice`. Beams are confined to the range of the users' covariances.

    Args:
        template: the design that supplies the frame choice, and also the beams if `free` is false.
        gains: the usual size of each power that is a gain, in an array over all `power_names`.
        free: whether the beams are searched as well as the powers.

    Attributes:
        units: the scale of each amplitude; see `Parametrization`. A unit of 0 keeps its power off.
        differentiable: whether a tape can follow the scheme here; None until that is tried.
        modes: an orthonormal basis for the beams, shape (antennas, modes). Set only if `free`.
        snrs: each R_k in that basis, times an equal share of the budget. Set only if `free`.
    """

    def __init__(self, context: Context, template: Design, gains: Array, free: bool) -> None:
        layout = context.layout
        self._template = template
        self._gains = gains
        self._least_snr = 1.0
        self._is_stream = stream_powers(layout)
        self._is_private = private_powers(layout)
        self.differentiable: bool | None = None
        self.free = free and _beam_columns(template).size > 0
        equal_power = context.budget / len(layout.stream_names)
        noise_level = min(equal_power, 1 / context.path_gain)
        self.units = 0.5 * np.sqrt(np.where(self._is_stream, noise_level, gains / 4))
        if self.free:
            covariances = context.covariances
            relative = covariances / total_gains(covariances)[:, None, None]
            strengths, modes = np.linalg.eigh(relative.sum(axis=0))
            self.modes = modes[:, strengths > WEAKEST_MODE * strengths[-1]]
            self.snrs = equal_power * self.modes.conj().T @ covariances @ self.modes

    def start(self, design: Design) -> Variables:
        """Return a design's variables as a starting point, with each power of 0 raised a little."""
        usual = np.where(self._is_stream, design.powers[self._is_stream].max(), self._gains)
        powers = np.where(design.powers > 0, design.powers, FAINT_POWER * usual)
        beams = _beam_columns(design if self.free else self._template)
        return Variables(beams, powers)

    def set_least_snr(self, snr: float) -> None:
        """Set the linear SNR, at first 1, down to which the search moves stream powers in dB."""
        self.units = self.units * np.where(self._is_stream, np.sqrt(snr / self._least_snr), 1)
        self._least_snr = snr

    def without(self, is_off: Array) -> "SearchSpace":
        """Return a copy of this space in which the powers that `is_off` marks stay at 0."""
        subspace = copy.copy(self)
        subspace.units = self.units * ~is_off
        subspace.differentiable = None
        return subspace

    def revive_streams(self, point: Variables) -> Variables:
        """Raise the powers of the weakest streams, which a tiny gradient would leave off."""
        least = REVIVED_POWER * point.powers[self._is_private].max(initial=0)
        powers = np.where(self._is_stream, np.maximum(point.powers, least), point.powers)
        return Variables(point.beams, powers)

    def design(self, point: Variables) -> Design:
        """Turn the search's beams and powers, `point`, into a `Design`."""
        users, antennas, beams_per_user = self._template.beams.shape
        private_count = users * beams_per_user
        private = point.beams[:, :private_count].reshape(antennas, users, beams_per_user)
        return Design(
            private.swapaxes(0, 1),
            point.powers,
            self._template.choice,
            common_beams=point.beams[:, private_count:],
            order=self._template.order,
            weights=self._template.weights,
        )


class Parametrization:
    """A map from a real vector x to the beams and powers near one point of a `SearchSpace`.

    x holds a level for each power, and then the real and imaginary parts of a vector z for each
    beam. An amplitude is unit * sinh(level): it moves in dB while it is well above the noise, and
    linearly below, so that it can be turned off and on. A beam w is B z over its norm. The rate
    bends sharply near a user's null, so B whitens the sum of R_k / (w^H R_k w + noise).

    Attributes:
        origin: the x of the point `around`.
    """

    def __init__(self, space: SearchSpace, around: Variables) -> None:
        self._space = space
        self._beams = around.beams
        self.origin = np.arcsinh(ratio(np.sqrt(around.powers), space.units)).clip(0.01)
        if space.free:
            w = (space.modes.conj().T @ around.beams).T
            w[~w.any(axis=1)] = 1  # a beam that no user receives gets some direction
            w /= np.linalg.norm(w, axis=1, keepdims=True)
            received = np.einsum("bm,kmb->bk", w.conj(), space.snrs @ w.T).real.clip(0)
            curvature = np.tensordot(1 / (1 + received), space.snrs, 1) + np.eye(w.shape[1])
            roots = np.linalg.cholesky(curvature).conj().swapaxes(1, 2)
            self._bases = np.linalg.inv(roots)
            z = roots @ w[..., None]
            self.origin = np.append(self.origin, z.ravel().view(float))

    def point(self, x: Array) -> Variables:
        """Return the beams and powers at the coordinates x."""
        powers = (self._space.units * np.sinh(self._levels(x))) ** 2
        if not self._space.free:
            return Variables(self._beams, powers)
        beams = self._unnormalized_beams(x)
        return Variables(self._space.modes @ (beams / np.linalg.norm(beams, axis=0)), powers)

    def gradient(self, x: Array, point: Variables, gradients: Variables) -> Array:
        """Convert the gradients by the beams and powers into the gradient by x.

        Args:
            point: the beams and powers at x.
            gradients: the gradients by those, in the convention of `Tape`.
        """
        by_levels: Array = gradients.powers * self._space.units**2 * np.sinh(2 * self._levels(x))
        if not self._space.free:
            return by_levels
        # Beams are normalised, so the part of a gradient along its own beam has no effect.
        radial = (gradients.beams * point.beams).sum(axis=0).real
        tangential = gradients.beams - radial * point.beams.conj()
        norms = np.linalg.norm(self._unnormalized_beams(x), axis=0)
        by_unnormalized = self._space.modes.T @ tangential / norms
        by_z = by_unnormalized.T[:, None] @ self._bases
        return np.concatenate([by_levels, by_z.conj().ravel().view(float)])

    def _levels(self, x: Array) -> Array:
        """Return the leading entries of the search's vector x, which set the powers."""
        levels: Array = x[: len(self._space.units)].clip(-LARGEST_LEVEL, LARGEST_LEVEL)
        return levels

    def _unnormalized_beams(self, x: Array) -> Array:
        """Return the beams at x before they are scaled to norm 1. Shape (modes, beams).

        They are expressed in the basis `SearchSpace.modes`.
        """
        z = np.ascontiguousarray(x[len(self._space.units) :]).view(complex)
        beams: Array = (self._bases @ z.reshape(len(self._bases), -1, 1))[..., 0].T
        return beams


def _beam_columns(design: Design) -> Array:
    """Return a design's private and then its common beams, as the columns of one matrix."""
    assert design.common_beams is not None
    return np.concatenate([*design.beams, design.common_beams], axis=1)
