"""The effective channels and the mean power of a design, in operations that a tape can follow."""

from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from misolink.arrays import Array
from misolink.errors import ComponentError
from misolink.link.schedule import schedule_of
from misolink.link.training import error_covariances
from misolink.optimization.autodiff import rules
from misolink.optimization.autodiff.array import apply
from misolink.optimization.autodiff.tape import Operation
from misolink.optimization.logdet import Pair
from misolink.signals.csit import Csit
from misolink.signals.forms import Weight
from misolink.signals.layout import Design
from misolink.signals.transmitter import Transmitter, terms_of


class Effective(NamedTuple):
    """Each (row, stream) of the users' effective channels; their values, and last the power."""

    pattern: tuple[Pair, ...]
    values: list[Any]


class EffectiveChannels:
    """With pilots, the noise of the estimation error counts as one more stream for each slot."""

    def __init__(self, transmitter: Transmitter, csit: Csit) -> None:
        self._transmitter, self._csit, layout = transmitter, csit, transmitter.layout
        known = [csit.estimate(layout.history + slot) for slot in range(layout.slots)]
        self._adjoint = np.ascontiguousarray(
            np.swapaxes(known, 1, 2)
        ).conj()  # (slots, M, K, frames)

    def of(self, design: Design) -> Effective:
        transmitter, layout = self._transmitter, self._transmitter.layout
        signals = transmitter.run(design, self._csit)
        if signals.descriptions and schedule_of(layout).carrier is None:
            raise ComponentError(
                f"{transmitter.name} multicasts descriptions, and no stream that every user "
                "decodes carries them: declare common_streams = 1"
            )
        slots, entries = list(map(terms_of, signals.slots)), dict[Pair, Any]()
        conjugated = [slot in signals.conjugated for slot in range(layout.slots)]
        sent: dict[Pair, list[tuple[Array, Weight]]] = {}
        for slot, terms in enumerate(slots):
            for direction, weights in terms:
                gain = _heard(direction, self._adjoint[slot])
                for stream, weight in weights.items():
                    entry, key = gain if _is_one(weight) else gain * weight, (slot, stream)
                    entry = entry.conj() if conjugated[slot] else entry
                    entries[key] = entries[key] + entry if key in entries else entry
                    sent.setdefault(key, []).append((direction, weight))
        for row, signal in enumerate(signals.descriptions, start=layout.slots):
            entries |= {(row, stream): weight for stream, weight in signal.weights.items()}
        if training := self._csit.training:
            blocks = transmitter.timing.block_starts[layout.history :]
            root = _cholesky(dict(error_covariances(slots, blocks, conjugated, training.errors)))
            entries |= {(row, len(layout.all_names) + n): v for (row, n), v in root.items()}
        energies = [_mean_energy(terms, self._adjoint.shape[-1]) for terms in sent.values()]
        total = Operation(lambda *each: np.float64(sum(each)), lambda _, slope, *__: slope)
        return Effective(
            tuple(entries), [*entries.values(), apply(total, *energies) / layout.slots]
        )


def _is_one(weight: Weight) -> bool:
    return isinstance(weight, int) and weight == 1


def _heard(direction: Array, adjoint: Array) -> Array:
    """h^H direction of every user, shape (users, frames)."""
    flat = adjoint.reshape(len(adjoint), -1)
    hear = Operation(
        lambda w: (w @ flat).reshape(adjoint.shape[1:]), lambda _, g, *__: flat @ g.ravel()
    )
    gains: Array = (
        (direction[:, None] * adjoint).sum(0) if direction.ndim > 1 else apply(hear, direction)
    )
    return gains


def _mean_energy(terms: list[tuple[Array, Weight]], frames: int) -> Any:
    """||the sum of direction * weight||^2, averaged over the frames."""

    def mean(values: Weight, varies: bool) -> Any:
        energy = apply(rules.ENERGY, values)
        return energy / frames if varies else energy

    (direction, weight), *more = terms
    if not more and _is_one(weight):
        return mean(direction, direction.ndim > 1)
    if not more and (direction.ndim == 1 or np.ndim(weight) == 0):
        return mean(direction, direction.ndim > 1) * mean(weight, np.ndim(weight) > 0)
    wide = [(d if d.ndim > 1 else d[:, None]) * w for d, w in terms]
    total = sum(wide[1:], wide[0])
    return mean(total, total.shape[1] == frames)


def _cholesky(matrix: dict[Pair, Array]) -> dict[Pair, Array]:
    """Of a sparse covariance given by its lower half. A small ridge allows for a singular one."""
    rows = sorted(row for row, column in matrix if row == column)
    matrix |= {(row, row): matrix[row, row].real * (1 + 1e-9) + 1e-30 for row in rows}
    for row in rows:
        matrix[row, row] = np.sqrt(np.maximum(matrix[row, row].real, 1e-30))
        below = [later for later in rows if later > row and (later, row) in matrix]
        matrix |= {(later, row): matrix[later, row] / matrix[row, row] for later in below}
        for first, later in combinations_with_replacement(below, 2):
            taken = matrix[later, row] * matrix[first, row].conj()
            matrix[later, first] = matrix.get((later, first), 0) - taken
    return matrix
