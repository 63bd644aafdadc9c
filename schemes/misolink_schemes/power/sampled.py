"""The true ergodic rate of a three-slot frame on design channels, and its optimisation.

A frame is ten complex vectors, each a beam times its amplitude, with shape (2, 5, antennas). A
user has two for its main symbols, two for its extra symbols, and last the one that relays what
the other user overheard of the main symbols.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from misolink_schemes.common import A, Array, B

# Where each of the ten vectors stands among P1..P10.
POWER_INDEX = np.array([[0, 1, 5, 8, 7], [2, 3, 6, 9, 4]])
RELAY = 4


class Shape(NamedTuple):
    """The slot of each vector, and the one slot in which both users' main symbols are heard."""

    name: str
    slots: tuple[tuple[int, ...], tuple[int, ...]]
    shared: int


SAMAT_SHAPE = Shape("SAMAT frame", ((0, 0, 1, 2, 2), (0, 0, 1, 2, 1)), shared=0)
VMAT_SHAPE = Shape("VMAT frame", ((0, 0, 1, 2, 2), (1, 1, 0, 2, 2)), shared=2)


def _abs2(values: Array) -> Array:
    squared: Array = (values * values.conj()).real
    return squared


class SampledRate:
    """The weighted sum over users of log2 det(I + A A^H) - log2 det(I + A_other A_other^H).

    It is the mean per slot over `channels`, shape (3, 2, antennas, frames), after the symbols
    have been scaled so that the frame spends `total`.
    """

    def __init__(
        self,
        channels: Array,
        covariances: Array,
        total: float,
        weights: Sequence[float],
    ) -> None:
        self._covariances = covariances
        self._total = total
        self._frames = channels.shape[-1]
        # Both listeners side by side on the frame axis, so that one product serves them.
        self._adjoint = np.concatenate([channels[:, A], channels[:, B]], axis=-1)
        np.conjugate(self._adjoint, out=self._adjoint)
        self._weights = np.array(weights) / np.mean(weights) / (3 * np.log(2) * self._frames)

    def spending(self, vectors: Array) -> Array:
        """The same frame with its symbols scaled to the budget."""
        scaled = vectors.copy()
        scaled[:, :RELAY] *= np.sqrt(self._total / self._cost(vectors)[0])
        return scaled

    def value(self, shape: Shape, vectors: Array) -> float:
        return self._rate(shape, self.spending(vectors), gradient=False)[0]

    def with_gradient(self, shape: Shape, vectors: Array) -> tuple[float, Array]:
        """The rate, and its derivative by the conjugate of each vector."""
        cost, cost_slope = self._cost(vectors)
        factor = np.append(np.full(RELAY, np.sqrt(self._total / cost)), 1)[:, None]
        rate, slope = self._rate(shape, vectors * factor, gradient=True)
        slope *= factor
        price = np.vdot(slope[:, :RELAY], vectors[:, :RELAY]).real / cost
        return rate, slope - price * cost_slope

    def _cost(self, vectors: Array) -> tuple[float, Array]:
        main, relay = vectors[:, :2], vectors[:, RELAY]
        leaked = main @ self._covariances[::-1].swapaxes(1, 2)
        overheard = (main.conj() * leaked).real.sum(axis=(1, 2)).clip(0)
        gain = _abs2(relay).sum(axis=1)
        slope = vectors.copy()
        slope[:, :2] += gain[:, None, None] * leaked
        slope[:, RELAY] *= overheard[:, None]
        return float(_abs2(vectors[:, :RELAY]).sum() + gain @ overheard), slope

    def _rate(self, shape: Shape, vectors: Array, gradient: bool) -> tuple[float, Array]:
        """Arrays run over (owner, vector, listener, frame).

        Each owner's main symbols tie the shared slot to one other slot and nothing else couples
        slots, so the covariance is an arrow matrix, with a determinant and inverse in closed form.
        """
        slots, shared, frames = np.array(shape.slots), shape.shared, self._frames
        gains: Array = np.empty((2, 5, 2 * frames), complex)
        for slot, rows in enumerate(self._adjoint):
            gains[slots == slot] = vectors[slots == slot] @ rows
        gains = gains.reshape(2, 5, 2, frames)
        overheard = np.stack([gains[A, :2, B], gains[B, :2, A]])[:, :, None]
        direct, relayed = gains[:, :2], overheard * gains[:, RELAY:]
        hub, leaf = (direct, relayed) if slots[A, 0] == shared else (relayed, direct)
        leaves = [slots[owner, 0] + slots[owner, RELAY] - shared for owner in (A, B)]

        heard = np.zeros((2, 3, 2, frames))  # by owner and slot
        heard[:, shared] = _abs2(hub).sum(axis=1)
        heard[(A, B), leaves] = _abs2(leaf).sum(axis=1)
        heard[[[A], [B]], slots[:, 2:RELAY]] += _abs2(gains[:, 2:RELAY])
        ties = (leaf * hub.conj()).sum(axis=1)

        # All symbols count for a listener's rate, and the other owner's once more against it.
        total = _arrow(1 + heard[A] + heard[B], ties, shared, leaves)
        other = 1 - np.eye(2)[:, :, None]
        alone = 1 + np.stack([heard[B, :, A], heard[A, :, B]], axis=1)
        interference = _arrow(alone, ties * other, shared, leaves)
        rate = float(np.log(total[0] / interference[0]).sum(axis=1) @ self._weights)
        if not gradient:
            return rate, vectors

        # d log det(I + A A^H) / d conj(A) = (I + A A^H)^-1 A
        weights = self._weights[:, None]
        diagonal = (total[1] - other[:, None] * interference[1]) * weights
        corner = ((total[2] - interference[2]) * weights)[:, None]
        by_hub = diagonal[:, shared, None] * hub + corner.conj() * leaf
        by_leaf = diagonal[(A, B), leaves][:, None] * leaf + corner * hub
        by_direct, by_relayed = (by_hub, by_leaf) if hub is direct else (by_leaf, by_hub)
        slopes: Array = np.empty_like(gains)
        slopes[:, :2] = by_direct
        slopes[:, 2:RELAY] = diagonal[[[A], [B]], slots[:, 2:RELAY]] * gains[:, 2:RELAY]
        slopes[:, RELAY] = (by_relayed * overheard.conj()).sum(axis=1)
        by_overheard = (by_relayed * gains[:, RELAY:].conj()).sum(axis=2)
        slopes[A, :2, B] += by_overheard[A]
        slopes[B, :2, A] += by_overheard[B]
        slopes, slope = slopes.reshape(2, 5, -1), np.empty(vectors.shape, complex)
        for slot, rows in enumerate(self._adjoint):
            slope[slots == slot] = (slopes[slots == slot].conj() @ rows.T).conj()
        return rate, slope


def _arrow(diagonal: Array, ties: Array, shared: int, leaves: list[int]) -> tuple[Array, ...]:
    """The determinant, the inverse's diagonal, and its entries where the ties are."""
    inverse = 1 / diagonal
    leaning = ties * inverse[leaves]
    # The noise keeps the Schur complement at 1 or more; only rounding could take it lower.
    rest = np.maximum(diagonal[shared] - (leaning * ties.conj()).real.sum(axis=0), 1)
    inverse[shared] = 1 / rest
    inverse[leaves] += _abs2(leaning) * inverse[shared]
    return diagonal[leaves[0]] * diagonal[leaves[1]] * rest, inverse, leaning * -inverse[shared]


def ascend(objective: Callable[[Array], tuple[float, Array]], start: Array, steps: int) -> Array:
    """L-BFGS on a real array, for an objective that gives its value and gradient."""
    from scipy.optimize import minimize

    scale = min(max(objective(start)[0], 1e-300), 1)  # at low SNR the rates are tiny

    def loss(flat: Array) -> tuple[float, Array]:
        value, gradient = objective(flat.reshape(start.shape))
        return -value / scale, gradient.ravel() / -scale

    options = {"maxiter": steps, "maxfun": steps + steps // 4 + 5, "ftol": 1e-7, "maxcor": 20}
    found: Array = minimize(loss, start.ravel(), jac=True, method="L-BFGS-B", options=options).x
    return found.reshape(start.shape) if np.isfinite(found).all() else start


def pruned(rate: SampledRate, shape: Shape, vectors: Array) -> Array:
    """The frame at its budget, with the symbols that are nearly off turned off."""
    vectors = rate.spending(vectors)
    best = rate.value(shape, vectors)
    powers = _abs2(vectors[:, :RELAY]).sum(axis=2)
    for index in zip(*np.nonzero((powers > 0) & (powers < 0.01 * powers.max())), strict=True):
        trial = vectors.copy()
        trial[index] = 0
        if (value := rate.value(shape, trial)) >= best * (1 - 1e-6):
            vectors, best = trial, value
    vectors[~vectors[:, :2].any(axis=(1, 2)), RELAY] = 0
    return rate.spending(vectors)


def samat_vectors(beams: Array, powers: Array) -> Array:
    """SAMAT's frame, with its relays on the first antenna, from beams (2, antennas, 3)."""
    first = np.broadcast_to(np.eye(beams.shape[1], 1, dtype=complex), (2, beams.shape[1], 1))
    directions = np.concatenate([beams[..., [0, 1, 2, 2]], first], axis=2).swapaxes(1, 2)
    vectors: Array = directions * np.sqrt(powers[POWER_INDEX])[..., None]
    return vectors


def powers_of(vectors: Array) -> Array:
    """P1 to P10."""
    powers = np.empty(10)
    powers[POWER_INDEX] = _abs2(vectors).sum(axis=2)
    return powers
