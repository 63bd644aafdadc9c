"""The receivers' channel knowledge: exact, or estimated from downlink pilots."""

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
    """The base of the models of what the receivers know of their channels."""


class ExactCsi(ReceiverCsi):
    """Receivers know every channel exactly, at no cost."""


class Pilots(ReceiverCsi):
    """Receivers know only linear MMSE estimates of the channels, from orthogonal pilots.

    Each user sees z = h + CN(0, s I), with s = M / (tau P). Its estimate R (R + s I)^-1 z has an
    error of covariance C = R - R (R + s I)^-1 R, which adds tr(C X X^H) to the noise of a slot
    whose coefficients are X. Feedback acts on the estimate, and rates lose the share tau / block.
    Taking the error for Gaussian noise gives a lower bound on the rate: see Hassibi and Hochwald,
    "How much training is needed in multiple-antenna wireless links?", 2003.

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
    """Return the channel uses that share one set of pilots, and refuse pilots that do not fit."""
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
    """Refuse pilots that fill a whole block. `name` is the option that gave the block's length."""
    if symbols >= block:
        raise InputError(f"{symbols} pilots leave no room for data in {name} = {block}")


class Estimator:
    """The linear MMSE channel estimator of `Pilots`, for one geometry and power budget.

    Attributes:
        errors: the covariance C of the estimation error, shape (users, antennas, antennas).
    """

    def __init__(self, covariances: Array, symbols: int, budget: float) -> None:
        noise = covariances.shape[1] / (symbols * budget)
        gains, modes = np.linalg.eigh(covariances)
        gains = gains * (gains > 1e-15 * gains[:, -1:])  # smaller eigenvalues are rounding errors
        shrinkage = gains / (gains + noise)
        self._filters = (modes * shrinkage[:, None]) @ modes.conj().swapaxes(1, 2)
        self._noise_deviation = noise**0.5
        self.errors = noise * self._filters

    def estimate(self, h: Array, rng: np.random.Generator) -> Array:
        """Estimate the channels h from noisy pilots. Both have shape (users, antennas, frames)."""
        estimates = np.empty(h.shape, complex)
        for estimate, channel, matrix in zip(estimates, h, self._filters, strict=True):
            observation = complex_normal(rng, *channel.shape)
            observation.view(float)[:] *= self._noise_deviation
            observation += channel
            np.matmul(matrix, observation, out=estimate)
        return read_only(estimates)


def error_covariances(
    slots: Sequence[Sequence[BeamTerm]],
    blocks: Sequence[int],
    conjugated: Sequence[bool],
    errors: Array,
) -> Iterator[tuple[tuple[int, int], Array]]:
    """Yield the covariance between slots of the noise that the channel estimation error causes.

    For slots s >= t with the coefficients X_s and X_t, it is tr(C X_s X_t^H). Only slots that share
    an estimate are correlated, and a conjugated sample is uncorrelated with a plain one. The
    optimiser differentiates this function, so the arrays may be its stand-ins.

    Args:
        slots: the terms that each slot sends.
        blocks: the start of each slot's fading block.
        conjugated: whether each slot sends conjugated symbols.
        errors: C, shape (users, antennas, antennas).

    Yields:
        The pair (s, t) and its covariance, of shape (users, frames) or (users, 1).
    """
    framed = [_with_frame_axis(slot) for slot in slots]
    for first, later in combinations_with_replacement(range(len(slots)), 2):
        if blocks[first] != blocks[later] or conjugated[first] != conjugated[later]:
            continue
        parts = []
        for direction, weights in framed[later]:
            error_direction = errors @ direction
            for first_direction, first_weights in framed[first]:
                shared = [stream for stream in weights if stream in first_weights]
                if not shared:
                    continue
                products = [weights[s] * first_weights[s].conjugate() for s in shared]
                spatial = (error_direction * first_direction.conj()).sum(axis=1)
                parts.append(spatial * sum(products[1:], products[0]))
        if parts:
            covariance = sum(parts[1:], parts[0])
            if conjugated[later]:
                covariance = covariance.conj()
            yield (later, first), covariance


def _with_frame_axis(terms: Sequence[BeamTerm]) -> list[BeamTerm]:
    """Reshape each beam that is the same in all frames from (antennas,) to (antennas, 1)."""
    framed = []
    for direction, weights in terms:
        if direction.ndim == 1:
            direction = direction[:, None]
        framed.append(BeamTerm(direction, weights))
    return framed


class Whitener:
    """The filter that whitens one user's noise, to which the channel estimation error adds.

    With the noise covariance N = I + `extra` = L D L^H, it maps the samples y to D^-1/2 L^-1 y.
    `extra` holds the user's entries of `error_covariances`.

    Attributes:
        variances: the variance that the estimation error adds in each slot, shape (slots, frames).
    """

    def __init__(self, extra: dict[tuple[int, int], Array], slots: int, frames: int) -> None:
        self.variances = np.zeros((slots, frames))
        matrix = {pair: np.broadcast_to(value, frames) for pair, value in extra.items()}
        for slot in range(slots):
            self.variances[slot] = matrix.get((slot, slot), np.zeros(1)).real
            matrix[slot, slot] = 1 + self.variances[slot]
        self._lower = ldl(matrix, range(slots))
        pivots = [matrix[slot, slot] for slot in range(slots)]
        self._scales = [(1 / np.sqrt(pivot)).astype(complex) for pivot in pivots]

    def whiten(self, column: Column) -> dict[int, Array]:
        """Apply the whitening filter to gains or samples that are keyed by slot.

        Rows beyond the slots are multicast signals, which have no estimation error and stay as they
        are.
        """
        rows = dict(column)
        for slot, scale in enumerate(self._scales):
            if slot in rows:
                for later, entry in self._lower[slot].items():
                    rows[later] = rows.get(later, 0) - entry * rows[slot]
                rows[slot] = read_only(rows[slot] * scale)
        return rows
