"""A scheme's ergodic rates on one sample of channels, with their gradient through `transmit`."""

import functools
from collections import Counter
from typing import NamedTuple, cast

import numpy as np

from misolink.arrays import Array
from misolink.components.context import Context
from misolink.errors import InputError
from misolink.link.mmse import Lmmse
from misolink.link.schedule import schedule_of
from misolink.optimization.autodiff.array import NotDifferentiableError, TapedArray
from misolink.optimization.autodiff.tape import Tape
from misolink.optimization.effective import Effective, EffectiveChannels
from misolink.optimization.logdet import LogDets, Pair
from misolink.optimization.parametrization import Parametrization, SearchSpace, Variables
from misolink.optimization.utility import Smoothing, Utility, soft_minimum
from misolink.signals.csit import Csit
from misolink.signals.layout import Layout

MOST_DIFFERENCES = 150  # real parameters, for a transmit that cannot be differentiated
OUTSIDE = -1e3  # the value where a scheme cannot run


class _Forward(NamedTuple):
    value: float
    log_dets: LogDets | None = None  # the rest is for the gradient
    weights: Array = np.zeros(0)
    scale: float = 0


class Objective:
    """The smoothed utility at the points of a `SearchSpace`, with the frame scaled to its budget.

    `transmit` is run once, on a tape that is then replayed. If the tape cannot follow it, it is
    run at every point, and the gradient comes from finite differences.

    Attributes:
        smoothing: of the utility.
        spread: the largest standard deviation of a user's common rate, in the last `value`.
    """

    def __init__(
        self, context: Context, csit: Csit, space: SearchSpace, utility: Utility, at: Variables
    ) -> None:
        self.space, self.smoothing, self.spread = space, Smoothing(1.0), 0.0
        self._transmitter, self._utility, layout = context.transmitter, utility, context.layout
        self._channels, self._frames = (
            EffectiveChannels(context.transmitter, csit),
            csit.channels.shape[-1],
        )
        self._schedule = schedule_of(layout)
        # A user without weight or floor will not be served, and then limits no layer.
        self._limiting = self._schedule.limiting((utility.weights > 0) | (utility.floors > 0))
        sets, self._described, rates = _determinants(layout, isinstance(context.receiver, Lmmse))
        self._sets = np.pad(sets, [(0, 0), (0, 0), (0, layout.slots)], constant_values=True)
        self._rates = rates * (csit.training.data_share if csit.training else 1)
        self._log_dets: dict[tuple[Pair, ...], LogDets] = {}
        self._tape: Tape | None = None
        if space.differentiable:
            self._record(at)
        elif space.differentiable is None:
            space.differentiable = self._tape_follows(at)

    def value(self, at: Variables) -> float:
        return self._forward(at, with_spread=True).value

    def with_gradient(self, coordinates: Parametrization, x: Array) -> tuple[float, Array]:
        forward = self._forward(at := coordinates.point(x))
        if forward.log_dets is None:
            return forward.value, np.zeros(len(x))
        if self._tape is not None:
            gradient = coordinates.gradient(x, at, self._slopes(forward, at))
            if np.isfinite(gradient).all():
                return forward.value, gradient
        nudged = [self.value(coordinates.point(x + step)) for step in 1e-6 * np.eye(len(x))]
        return forward.value, (np.array(nudged) - forward.value) / 1e-6

    def _tape_follows(self, at: Variables) -> bool:
        """Record at the start, and compare with `transmit` there and at a generic point too."""
        coordinates, plain = Parametrization(self.space, at), [(at, self._sent(at))]
        step = np.random.default_rng(0).uniform(0.5, 1, len(coordinates.origin))
        for size in (0.3, -0.3, 0.01, -0.01):
            try:
                point = coordinates.point(coordinates.origin + size * step)
                sent = self._sent(point)
            except (ArithmeticError, ValueError):  # the point is outside of what the scheme allows
                continue
            if 0 < sent.values[-1] < np.inf:
                plain.append((point, sent))
                break
        try:
            self._record(at)
            for point, sent in plain:
                self._compare(point, sent)
        except Exception as error:  # the plain run went well, so this is the tape's doing
            self._tape = None
            if len(step) > MOST_DIFFERENCES:
                raise InputError(
                    f"cannot optimise {len(step)} parameters through "
                    f"{self._transmitter.place_of(error)}: {error}. Keep to NumPy's arithmetic "
                    'and indexing, with np.stack for np.array, or set free = "powers"'
                ) from None
        return self._tape is not None

    def _compare(self, at: Variables, plain: Effective) -> None:
        forward = self._forward(at)
        recorded = dict(zip([*self._recorded.pattern, None], self._replayed().values, strict=True))
        for entry, value in zip([*plain.pattern, None], plain.values, strict=True):
            if not np.allclose(recorded[entry], value, 1e-6, 1e-9 * np.abs(value).max()):
                raise NotDifferentiableError(
                    "it changes an array in place, or reads its memory order"
                )
        if forward.log_dets and not all(np.isfinite(s).all() for s in self._slopes(forward, at)):
            raise NotDifferentiableError("its gradient is NaN, as from an infinity within np.where")

    @property
    def _outside(self) -> float:
        """Finite, so that a line search steps back, and below any price of missing the floors."""
        softness, scale = self.smoothing[:2]
        return OUTSIDE - int(np.count_nonzero(self._utility.floors)) * scale**2 / softness

    def _sent(self, at: Variables) -> Effective:
        return self._channels.of(self.space.design(at))

    def _record(self, at: Variables) -> None:
        tape = Tape()
        beams, powers = (cast(Array, TapedArray(tape, tape.keep(values))) for values in at)
        self._recorded = self._sent(Variables(beams if self.space.free else at.beams, powers))
        tape.prune([out.place for out in self._recorded.values if isinstance(out, TapedArray)])
        self._tape = tape

    def _replayed(self) -> Effective:
        pattern, outputs = self._recorded
        values = [
            out.tape.values[out.place] if isinstance(out, TapedArray) else out for out in outputs
        ]
        return Effective(pattern, values)

    def _slopes(self, forward: _Forward, at: Variables) -> Variables:
        assert self._tape is not None and forward.log_dets is not None
        by_entries, by_scale = forward.log_dets.backward(forward.weights)
        by_power = np.float64(-by_scale * forward.scale**2 / self._transmitter.budget)
        pairs = zip(self._recorded.values, [*by_entries, by_power], strict=True)
        found = self._tape.pull_back(
            [(out.place, g) for out, g in pairs if isinstance(out, TapedArray)]
        )
        return Variables(*(found.get(place, 0 * values) for place, values in enumerate(at)))

    def _forward(self, at: Variables, with_spread: bool = False) -> _Forward:
        if self._tape is None:
            try:
                pattern, (*entries, spent) = self._sent(at)
            except (ArithmeticError, ValueError):  # such as math.sqrt(1 - gain**2) at a trial point
                return _Forward(self._outside)
        else:
            self._tape.replay(dict(enumerate(at)))
            pattern, (*entries, spent) = self._replayed()
        if not 0 < spent < np.inf:
            return _Forward(self._outside)
        layout, scale = self._transmitter.layout, self._transmitter.budget / float(spent)
        rows = max(row for row, _ in pattern) + 1
        if pattern not in self._log_dets:
            counted = (np.arange(rows) < layout.slots) | self._described[:, None]
            self._log_dets[pattern] = LogDets(pattern, self._sets, counted)
        nats = (log_dets := self._log_dets[pattern]).forward(entries, scale, self._frames)
        by_step = self._rates.reshape(len(self._rates), -1)
        rates = by_step @ (nats.sum(axis=-1).ravel() / self._frames)
        private, common = rates[: layout.users], rates[layout.users :]
        carrier = self._schedule.carrier if rows > layout.slots else None
        if with_spread and carrier is not None:
            own = by_step[layout.users :][self._schedule.layer_rows[carrier]]
            self.spread = float((own @ nats.reshape(-1, self._frames)).std(axis=-1).max())
        layers = [self._layer_rate(common, rows) for rows in self._schedule.layer_rows]
        least = np.array([rate for rate, _ in layers])
        value, by_private, prices = self._utility.smoothed(private, least, self.smoothing, carrier)
        by_common = (price * parts for price, (_, parts) in zip(prices, layers, strict=True))
        weights = (np.concatenate([by_private, *by_common]) @ by_step).reshape(nats.shape[:2])
        return _Forward(value, log_dets, weights / self._frames, scale)

    def _layer_rate(self, common: Array, rows: slice) -> tuple[float, Array]:
        """Return the soft minimum over a layer's users, and its gradient by their rates."""
        limiting = self._limiting[rows]
        gradient = np.zeros(len(limiting))
        rate, gradient[limiting] = soft_minimum(common[rows][limiting], self.smoothing.softness)
        return rate, gradient


@functools.lru_cache(maxsize=16)
def _determinants(layout: Layout, linear: bool) -> tuple[Array, Array, Array]:
    """Each step's rate as a sum of log-determinants L of sets of streams.

    MMSE-SIC gets L(heard) - L(heard, less the step's streams), and linear MMSE the sum of that
    over the streams one at a time. The private streams are heard with the descriptions, and one
    layer pays for those.

    Returns:
        The sets, (users, determinants, streams); whether each has the descriptions' rows; and
        the bits per slot of a nat of each, (private steps + common steps, users, determinants).
    """
    schedule, every = schedule_of(layout), frozenset(range(len(layout.all_names)))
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
