"""A scheme's ergodic rates on one sample of channels, with their gradient through `transmit`."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from misolink.arrays import Array
from misolink.components.context import Context
from misolink.errors import ComponentError, InputError
from misolink.link.mmse import Lmmse
from misolink.link.schedule import schedule_of
from misolink.optimization.autodiff import rules
from misolink.optimization.autodiff.array import NotDifferentiableError, TapedArray, applied
from misolink.optimization.autodiff.tape import Step, Tape
from misolink.optimization.logdet import LogDets, Pair
from misolink.optimization.parametrization import Parametrization, SearchSpace, Variables
from misolink.optimization.utility import Utility
from misolink.signals.csit import Csit
from misolink.signals.frame import SentSignals
from misolink.signals.layout import Layout

MOST_DIFFERENCES = 150  # real parameters, for a transmit that cannot be differentiated
OUTSIDE = -1e3  # the value where a scheme cannot run; finite, so that a line search steps back


class Objective:
    """The smoothed goal at the points of a `SearchSpace`, with the frame scaled to its budget.

    `transmit` is run once, on a tape that is then replayed. If the tape cannot follow it, it is
    run at every point, and the gradient comes from differences.

    Attributes:
        softness, margin: as in `Utility.smoothed`.
        spread: the largest standard deviation of a user's common rate, at the last point.
    """

    def __init__(
        self, context: Context, csit: Csit, space: SearchSpace, utility: Utility, at: Variables
    ) -> None:
        self.space, self.softness, self.margin, self.spread = space, 1.0, 0.0, 0.0
        self._transmitter, self._csit, self._utility = context.transmitter, csit, utility
        self._frames = csit.channels.shape[-1]
        now = csit.channels[context.layout.history :]
        self._adjoint = np.ascontiguousarray(now.swapaxes(1, 2)).conj()  # (slots, M, users, frames)
        self._columns, self._described, self._rates = _determinants(
            context.layout, isinstance(context.receiver, Lmmse)
        )
        self._log_dets: dict[tuple[Pair, ...], LogDets] = {}
        self._tape: Tape | None = None
        plain = self._sent(at)
        try:
            self._record(at, plain)
        except Exception as error:  # the plain run went well, so this is the tape's doing
            if (count := len(Parametrization(space, at).origin)) > MOST_DIFFERENCES:
                raise InputError(
                    f"cannot optimise {count} parameters through "
                    f"{self._transmitter.place_of(error)}: {error}. Keep to NumPy's arithmetic "
                    'and indexing, with np.stack for np.array, or set free = "powers"'
                ) from None

    @property
    def differentiated(self) -> bool:
        return self._tape is not None

    def value(self, at: Variables) -> float:
        return self._forward(at)[0]

    def with_gradient(self, coordinates: Parametrization, x: Array) -> tuple[float, Array]:
        at = coordinates.point(x)
        value, log_dets, weights, scale = self._forward(at)
        if log_dets is None:
            return value, np.zeros(len(x))
        if self._tape is None:
            nudged = [self.value(coordinates.point(x + step)) for step in 1e-6 * np.eye(len(x))]
            return value, (np.array(nudged) - value) / 1e-6
        by_entries, by_scale = log_dets.backward(weights)
        by_power = np.float64(-by_scale * scale**2 / self._transmitter.budget)
        pairs = zip(self._outputs, [*by_entries, by_power], strict=True)
        found = self._tape.pull_back(
            [(out.place, g) for out, g in pairs if isinstance(out, TapedArray)]
        )
        slopes = Variables(*(found.get(place, 0 * values) for place, values in enumerate(at)))
        return value, coordinates.gradient(x, at, slopes)

    def _record(self, at: Variables, plain: tuple[tuple[Pair, ...], list[Any]]) -> None:
        tape = Tape()
        leaves: list[Any] = [TapedArray(tape, tape.keep(values)) for values in at]
        tuned = Variables(leaves[0] if self.space.free else at.beams, leaves[1])
        self._pattern, self._outputs = self._sent(tuned)
        recorded = dict(zip([*self._pattern, None], self._values(tape), strict=True))
        for entry, value in zip([*plain[0], None], plain[1], strict=True):
            if not np.allclose(recorded[entry], value, 1e-6, 1e-9 * np.abs(value).max()):
                raise NotDifferentiableError("it changes its beams in place")
        tape.prune([out.place for out in self._outputs if isinstance(out, TapedArray)])
        self._tape = tape

    def _values(self, tape: Tape) -> list[Any]:
        return [
            tape.values[out.place] if isinstance(out, TapedArray) else out for out in self._outputs
        ]

    def _forward(self, at: Variables) -> tuple[float, LogDets | None, Array, float]:
        """The value; and for the gradient the determinants, their weights and the scale."""
        if self._tape is None:
            try:
                pattern, (*entries, spent) = self._sent(at)
            except (ArithmeticError, ValueError):  # such as math.sqrt(1 - gain**2) at a trial point
                return OUTSIDE, None, np.zeros(0), 0.0
        else:
            self._tape.replay(dict(enumerate(at)))
            pattern, (*entries, spent) = self._pattern, self._values(self._tape)
        if not 0 < spent < np.inf:
            return OUTSIDE, None, np.zeros(0), 0.0
        layout, scale = self._transmitter.layout, self._transmitter.budget / float(spent)
        rows = max(row for row, _ in pattern) + 1
        if pattern not in self._log_dets:
            counted = (np.arange(rows) < layout.slots) | self._described[:, None]
            self._log_dets[pattern] = LogDets(pattern, self._columns, counted)
        log_dets = self._log_dets[pattern]
        nats = log_dets.forward(entries, scale, self._frames)
        private, common = np.split(np.tensordot(self._rates, nats.mean(axis=-1)), [layout.users])
        describes = rows > layout.slots
        if describes:
            self.spread = float(np.tensordot(self._rates[layout.users :], nats).std(axis=-1).max())
        margin = self.margin if describes else None
        value, *slopes = self._utility.smoothed(private, common, margin, self.softness)
        weights = np.tensordot(np.concatenate(slopes), self._rates, 1)
        return value, log_dets, weights / self._frames, scale

    def _sent(self, at: Variables) -> tuple[tuple[Pair, ...], list[Any]]:
        """Each (row, stream) of the effective channels; their values, and last the mean power."""
        sent_signals = self._transmitter.run(self.space.design(at), self._csit)
        if sent_signals.descriptions and not self._transmitter.layout.common_streams:
            raise ComponentError(
                f"{self._transmitter.name} multicasts descriptions, and no stream carries them: "
                "declare common_streams = 1"
            )
        entries: dict[Pair, Any] = {}
        sent: dict[Pair, list[tuple[Any, Any]]] = {}
        for slot, direction, weights in _terms(sent_signals):
            gain = _heard(direction, self._adjoint[slot])
            for stream, weight in weights.items():
                entry = gain if weight is None else gain * weight
                key = slot, stream
                entries[key] = entries[key] + entry if key in entries else entry
                sent.setdefault(key, []).append((direction, weight))
        for row, signal in enumerate(sent_signals.descriptions, start=len(sent_signals.slots)):
            entries |= {(row, stream): weight for stream, weight in signal.weights.items()}
        energies = [_mean_energy(terms, self._frames) for terms in sent.values()]
        total = Step(lambda *each: np.float64(sum(each)), lambda _, slope, *__: slope)
        return tuple(entries), [
            *entries.values(),
            applied(total, *energies) / len(sent_signals.slots),
        ]


def _terms(sent_signals: SentSignals) -> Iterator[tuple[int, Any, dict[int, Any]]]:
    """Slot, direction and weights; None for a weight that was folded into the direction."""
    for slot, x in enumerate(sent_signals.slots):
        for direction, signal in x.terms:
            (stream, weight), *more = signal.weights.items()
            if not more and np.ndim(weight) == 0 and direction.ndim == 1:
                yield slot, direction * weight, {stream: None}
            else:
                yield slot, direction, signal.weights


def _heard(direction: Any, adjoint: Array) -> Any:
    """h^H direction of every user, shape (users, frames)."""
    if direction.ndim > 1:
        return (direction[:, None] * adjoint).sum(axis=0)
    flat = adjoint.reshape(len(adjoint), -1)
    hear = Step(lambda w: (w @ flat).reshape(adjoint.shape[1:]), lambda _, g, *__: flat @ g.ravel())
    return applied(hear, direction)


def _mean_energy(terms: list[tuple[Any, Any]], frames: int) -> Any:
    """||the sum of direction * weight||^2, averaged over the frames."""

    def mean(values: Any, varies: bool) -> Any:
        energy = applied(rules.ENERGY, values)
        return energy / frames if varies else energy

    (direction, weight), *more = terms
    if not more and weight is None:
        return mean(direction, False)
    if not more and (direction.ndim == 1 or np.ndim(weight) == 0):
        return mean(direction, direction.ndim > 1) * mean(weight, np.ndim(weight) > 0)
    wide = [(d if d.ndim > 1 else d[:, None]) * (1 if w is None else w) for d, w in terms]
    total = sum(wide[1:], wide[0])
    return mean(total, total.shape[1] == frames)


def _determinants(layout: Layout, linear: bool) -> tuple[Array, Array, Array]:
    """Each step's rate as a sum of log-determinants L of sets of streams.

    MMSE-SIC gets L(heard) - L(heard, less the step's streams), and linear MMSE the sum of that
    over the streams one at a time. The private streams are heard with the descriptions, and one
    layer pays for those.

    Returns:
        The sets, (users, determinants, streams); whether each has the descriptions' rows; and
        the bits per slot of a nat of each, (private steps + common steps, users, determinants).
    """
    schedule, every = schedule_of(layout), frozenset(range(len(layout.stream_names)))
    steps = [*schedule.private, *schedule.common]
    terms: list[Counter[tuple[frozenset[int], bool]]] = [Counter() for _ in steps]
    for step, own in zip(steps, terms, strict=True):
        heard, described = every.difference(step.cancelled), step.layer is None
        for group in [[stream] for stream in step.streams] if linear else [step.streams]:
            own[heard, described] += 1
            own[heard.difference(group), described] -= 1
        if step.layer is not None and step.layer == schedule.carrier:
            left = every.difference(schedule.private[step.user].cancelled)
            own[left, True] -= 1
            own[left, False] += 1
    # A determinant's place has or lacks the descriptions for all users alike.
    places = {flag: [dict[frozenset[int], int]() for _ in layout.streams] for flag in (True, False)}
    for step, own in zip(steps, terms, strict=True):
        for (streams, flag), count in own.items():
            if count:
                places[flag][step.user].setdefault(streams, len(places[flag][step.user]))
    with_rows, without = (max(map(len, places[flag])) for flag in (True, False))
    sets = np.zeros((layout.users, with_rows + without, len(every)), bool)
    rates = np.zeros((len(steps), *sets.shape[:2]))
    for row, step, own in zip(rates, steps, terms, strict=True):
        for (streams, flag), count in own.items():
            if count:
                place = places[flag][step.user][streams] + (0 if flag else with_rows)
                sets[step.user, place, list(streams)], row[step.user, place] = True, count
    return sets, np.arange(with_rows + without) < with_rows, rates / (np.log(2) * layout.slots)
