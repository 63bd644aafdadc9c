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
    """The users' sparse effective channels under one design, and the power that it spends.

    Attributes:
        pattern: the (row, stream) of each entry. A row is a slot or a description.
        entries: their values, each of which broadcasts to (users, frames).
        power: the mean transmit power per slot.
    """

    pattern: tuple[Pair, ...]
    entries: list[Any]
    power: Any

    @property
    def outputs(self) -> list[Any]:
        """All values that depend on the design: the effective channels' entries, then the power."""
        return [*self.entries, self.power]


class EffectiveChannels:
    """The effective channels of one scheme on one sample of frames, as a function of the design.

    With pilots, the noise of the estimation error counts as one more stream for each slot.
    """

    def __init__(self, transmitter: Transmitter, csit: Csit) -> None:
        self._transmitter = transmitter
        self._csit = csit
        layout = transmitter.layout
        estimates = [csit.estimate(layout.history + slot) for slot in range(layout.slots)]
        # h^H as the receivers know it, shape (slots, antennas, users, frames).
        self._adjoint = np.ascontiguousarray(np.swapaxes(estimates, 1, 2)).conj()

    def of(self, design: Design) -> Effective:
        """Run the scheme's `transmit` with a design, whose beams and powers may be on a tape."""
        transmitter = self._transmitter
        layout = transmitter.layout
        signals = transmitter.run(design, self._csit)
        if signals.descriptions and schedule_of(layout).carrier is None:
            raise ComponentError(
                f"{transmitter.name} multicasts descriptions, and no stream that every user "
                "decodes carries them: declare common_streams = 1"
            )
        slots = [terms_of(signal) for signal in signals.slots]
        conjugated = [slot in signals.conjugated for slot in range(layout.slots)]
        entries: dict[Pair, Any] = {}
        sent: dict[Pair, list[tuple[Array, Weight]]] = {}  # the terms of each stream in each slot
        for slot, terms in enumerate(slots):
            for direction, weights in terms:
                gain = _received_gains(direction, self._adjoint[slot])
                for stream, weight in weights.items():
                    entry = gain if _is_one(weight) else gain * weight
                    if conjugated[slot]:
                        entry = entry.conj()
                    if (slot, stream) in entries:
                        entry = entries[slot, stream] + entry
                    entries[slot, stream] = entry
                    sent.setdefault((slot, stream), []).append((direction, weight))
        for row, signal in enumerate(signals.descriptions, start=layout.slots):
            for stream, weight in signal.weights.items():
                entries[row, stream] = weight
        training = self._csit.training
        if training:
            blocks = transmitter.timing.block_starts[layout.history :]
            root = _cholesky(dict(error_covariances(slots, blocks, conjugated, training.errors)))
            for (row, column), value in root.items():
                entries[row, len(layout.all_names) + column] = value
        energies = [_mean_energy(terms, self._adjoint.shape[-1]) for terms in sent.values()]
        power = apply(_SUM, *energies) / layout.slots
        return Effective(tuple(entries), list(entries.values()), power)


# The sum of any number of real scalars, as a single step of a tape.
_SUM = Operation(lambda *terms: np.float64(sum(terms)), lambda _, gradient, *__: gradient)


def _is_one(weight: Weight) -> bool:
    return isinstance(weight, int) and weight == 1


def _received_gains(direction: Array, adjoint: Array) -> Any:
    """Return every user's gain h^H direction. Shape (users, frames).

    Args:
        direction: a beam of shape (antennas,), or one for each frame, (antennas, frames).
        adjoint: h^H, shape (antennas, users, frames).
    """
    if direction.ndim > 1:
        return (direction[:, None] * adjoint).sum(0)
    flat = adjoint.reshape(len(adjoint), -1)
    receive = Operation(
        lambda beam: (beam @ flat).reshape(adjoint.shape[1:]),
        lambda _, gradient, *__: flat @ gradient.ravel(),
    )
    return apply(receive, direction)


def _mean_energy(terms: list[tuple[Array, Weight]], frames: int) -> Any:
    """Return the squared norm of the sum of direction * weight, averaged over the frames."""

    def mean(values: Weight, varies: bool) -> Any:
        energy = apply(rules.ENERGY, values)
        return energy / frames if varies else energy

    if len(terms) == 1:
        direction, weight = terms[0]
        direction_varies = direction.ndim > 1
        if _is_one(weight):
            return mean(direction, direction_varies)
        weight_varies = np.ndim(weight) > 0
        if not (direction_varies and weight_varies):
            return mean(direction, direction_varies) * mean(weight, weight_varies)
    vectors = []
    for direction, weight in terms:
        columns = direction if direction.ndim > 1 else direction[:, None]
        vectors.append(columns * weight)
    total = sum(vectors[1:], vectors[0])
    return mean(total, total.shape[1] == frames)


def _cholesky(matrix: dict[Pair, Array]) -> dict[Pair, Array]:
    """Replace the lower half of a sparse covariance by its Cholesky factor, and return it."""
    rows = sorted(row for row, column in matrix if row == column)
    for row in rows:  # a small ridge allows for a singular covariance
        matrix[row, row] = matrix[row, row].real * (1 + 1e-9) + 1e-30
    for row in rows:
        matrix[row, row] = np.sqrt(np.maximum(matrix[row, row].real, 1e-30))
        below = [later for later in rows if later > row and (later, row) in matrix]
        for later in below:
            matrix[later, row] = matrix[later, row] / matrix[row, row]
        for earlier, later in combinations_with_replacement(below, 2):
            explained = matrix[later, row] * matrix[earlier, row].conj()
            matrix[later, earlier] = matrix.get((later, earlier), 0) - explained
    return matrix
