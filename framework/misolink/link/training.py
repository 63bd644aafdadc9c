"""What receivers know of their channels: everything, or estimates from pilots."""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement

import numpy as np

from misolink.arrays import Array, complex_normal, read_only
from misolink.components.component import Component
from misolink.errors import InputError
from misolink.options import option, whole
from misolink.signals.factor import Column, ldl
from misolink.signals.transmission import BeamTerm


class ReceiverCsi(Component, kind="receiver_csi"):
    """What the receivers know of the channels."""


class ExactCsi(ReceiverCsi):
    """Receivers know every channel exactly, at no cost."""


class Pilots(ReceiverCsi):
    """Receivers know only linear MMSE estimates of the channels, from orthogonal pilots.

    Each user sees z = h + CN(0, s I), with s = M / (tau P). Its estimate R (R + s I)^-1 z has an
    error of covariance C = R - R (R + s I)^-1 R, which adds tr(C X X^H) to the noise of a slot
    whose coefficients are X. Feedback acts on the estimate, and rates lose the share tau / block.

    Args:
        symbols: tau, the pilots of a block, sent at power P. There must be at least M.
        block: the channel uses that share them; by default the channel's `coherence_slots`.

    >>> import misolink as ml
    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> simulator = ml.Simulator(channel, "sbf", seed=1, receiver_csi=Pilots(4, block=100))
    >>> round(simulator.run(10)[0].sum_rate, 1)
    5.3
    """

    symbols: int = option(whole, 1, 10**12)
    block: int | None = option(whole, 1, 10**15, default=None)

    def __post_init__(self) -> None:
        if self.block is not None:
            _check_room(self.symbols, self.block, "block")


def pilot_block(pilots: Pilots, antennas: int, coherence_slots: int) -> int:
    """The length of a block, after checking that the pilots fit the channel."""
    if pilots.symbols < antennas:
        raise InputError(
            f"{antennas} antennas need at least {antennas} pilots, but receiver_csi has "
            f"symbols = {pilots.symbols}"
        )
    if pilots.block is None and coherence_slots == 1:
        raise InputError(
            "pilots need the length of a block: give receiver_csi a block, such as block = 100, "
            "or give the channel coherence_slots"
        )
    if pilots.block is None:
        _check_room(pilots.symbols, coherence_slots, "coherence_slots")
    return pilots.block or coherence_slots


def _check_room(symbols: int, block: int, name: str) -> None:
    if symbols >= block:
        raise InputError(f"{symbols} pilots leave no room for data in {name} = {block}")


class Estimator:
    """The linear MMSE estimator of `Pilots`. `errors` is C, shape (users, antennas, antennas)."""

    def __init__(self, covariances: Array, symbols: int, budget: float) -> None:
        noise = covariances.shape[1] / (symbols * budget)
        gains, modes = np.linalg.eigh(covariances)
        gains = gains * (gains > 1e-15 * gains[:, -1:])
        self._filter = modes * (gains / (gains + noise))[:, None] @ modes.conj().swapaxes(1, 2)
        self._deviation, self.errors = noise**0.5, noise * self._filter

    def estimate(self, h: Array, rng: np.random.Generator) -> Array:
        """Of one instant's channels, shape (users, antennas, frames)."""
        estimates = np.empty(h.shape, complex)
        for estimate, own, matrix in zip(estimates, h, self._filter, strict=True):
            heard = complex_normal(rng, *own.shape)
            heard.view(float)[:] *= self._deviation
            np.matmul(matrix, np.add(heard, own, out=heard), out=estimate)
        return read_only(estimates)


def error_covariances(
    slots: Sequence[Sequence[BeamTerm]],
    blocks: Sequence[int],
    conjugated: Sequence[bool],
    errors: Array,
) -> Iterator[tuple[tuple[int, int], Array]]:
    """tr(C X_s X_t^H) for the slots s >= t that share an estimate, shape (users, frames or 1).

    A conjugated sample is uncorrelated with a plain one. The optimiser differentiates this too.
    """
    wide = [[(d if d.ndim > 1 else d[:, None], weights) for d, weights in slot] for slot in slots]
    for first, later in combinations_with_replacement(range(len(slots)), 2):
        if (blocks[first], conjugated[first]) != (blocks[later], conjugated[later]):
            continue
        terms = []
        for direction, weights in wide[later]:
            shaped = errors @ direction
            for other, others in wide[first]:
                if shared := [weights[s] * others[s].conjugate() for s in weights if s in others]:
                    terms.append((shaped * other.conj()).sum(axis=1) * sum(shared[1:], shared[0]))
        if terms:
            total = sum(terms[1:], terms[0])
            yield (later, first), total.conj() if conjugated[later] else total


class Whitener:
    """Takes one user's samples, whose noise has the covariance N = L D L^H, to D^-1/2 L^-1 y."""

    def __init__(self, extra: dict[tuple[int, int], Array], slots: int, frames: int) -> None:
        self.variances = np.zeros((slots, frames))
        matrix = {pair: np.broadcast_to(value, frames) for pair, value in extra.items()}
        for slot in range(slots):
            self.variances[slot] = matrix.get((slot, slot), np.zeros(1)).real
            matrix[slot, slot] = 1 + self.variances[slot]
        self._lower = ldl(matrix, range(slots))
        self._scales = [(1 / np.sqrt(matrix[s, s])).astype(complex) for s in range(slots)]

    def whiten(self, column: Column) -> dict[int, Array]:
        """Rows beyond the slots are descriptions, which have no such noise."""
        rows = dict(column)
        for slot, scale in enumerate(self._scales):
            if slot in rows:
                for later, entry in self._lower[slot].items():
                    rows[later] = rows.get(later, 0) - entry * rows[slot]
                rows[slot] = read_only(rows[slot] * scale)
        return rows
