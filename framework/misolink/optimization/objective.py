"""A scheme's ergodic rates on one sample of channels, with their gradient through `transmit`."""

from typing import Any, NamedTuple, cast

import numpy as np

from misolink.arrays import Array
from misolink.components.context import Context
from misolink.errors import InputError
from misolink.link.mmse import Lmmse
from misolink.link.schedule import schedule_of
from misolink.optimization.autodiff.array import NotDifferentiableError, TapedArray
from misolink.optimization.autodiff.tape import Tape
from misolink.optimization.determinants import rate_determinants
from misolink.optimization.effective import Effective, EffectiveChannels
from misolink.optimization.logdet import LogDets, Pair
from misolink.optimization.parametrization import Parametrization, SearchSpace, Variables
from misolink.optimization.utility import Smoothing, Utility, soft_minimum
from misolink.signals.csit import Csit

MOST_DIFFERENCES = 150  # the most real parameters for which finite differences may be used
DIFFERENCE_STEP = 1e-6
INFEASIBLE_VALUE = -1e3  # the objective at a point where the scheme cannot run

# The places of the variables on a tape, in the order in which they are recorded.
BEAMS_PLACE = 0
POWERS_PLACE = 1


class _Evaluation(NamedTuple):
    """The objective's value at one point, with what its gradient needs.

    Attributes:
        log_dets: the log-determinants as last computed; None if the scheme could not run.
        weights: the derivative of the value by each log-determinant of one frame.
        scale: the factor by which the powers were multiplied to spend the budget.
    """

    value: float
    log_dets: LogDets | None = None
    weights: Array = np.zeros(0)
    scale: float = 0


class Objective:
    """The function that the search maximises: the smoothed utility of a sample's mean rates.

    At each point of the `SearchSpace`, the powers are first scaled to spend the budget. `transmit`
    is run once, on a tape that is then replayed. If the tape cannot follow `transmit`, it is run
    at every point, and the gradient comes from finite differences.

    Args:
        csit: the sample of channels and reports.
        start: the point at which the tape is recorded.

    Attributes:
        smoothing: how the utility's corners and constraints are softened.
        spread: the largest standard deviation over frames of a user's rate in the layer that
            carries descriptions, as of the last call of `value`.
    """

    def __init__(
        self, context: Context, csit: Csit, space: SearchSpace, utility: Utility, start: Variables
    ) -> None:
        layout = context.layout
        self.space = space
        self.smoothing = Smoothing(softness=1.0)
        self.spread = 0.0
        self._transmitter = context.transmitter
        self._utility = utility
        self._channels = EffectiveChannels(context.transmitter, csit)
        self._frames = csit.channels.shape[-1]
        self._schedule = schedule_of(layout)
        # A user without weight or floor will not be served, and then limits no layer.
        self._limiting = self._schedule.limiting((utility.weights > 0) | (utility.floors > 0))
        determinants = rate_determinants(layout, linear=isinstance(context.receiver, Lmmse))
        # With pilots, each slot's estimation error is one more stream in every determinant.
        padding = [(0, 0), (0, 0), (0, layout.slots)]
        self._streams = np.pad(determinants.streams, padding, constant_values=True)
        self._has_descriptions = determinants.has_descriptions
        data_share = csit.training.data_share if csit.training else 1
        self._coefficients = determinants.coefficients * data_share
        self._log_dets: dict[tuple[Pair, ...], LogDets] = {}
        self._tape: Tape | None = None
        if space.differentiable:
            self._record(start)
        elif space.differentiable is None:
            space.differentiable = self._tape_follows(start)

    def value(self, point: Variables) -> float:
        """Return the objective for these beams and powers, and update the attribute `spread`."""
        return self._evaluate(point, with_spread=True).value

    def with_gradient(self, coordinates: Parametrization, x: Array) -> tuple[float, Array]:
        """Return the objective at the coordinates x, and its gradient by x."""
        point = coordinates.point(x)
        evaluation = self._evaluate(point)
        if evaluation.log_dets is None:
            return evaluation.value, np.zeros(len(x))
        if self._tape is not None:
            gradient = coordinates.gradient(x, point, self._gradients(evaluation, point))
            if np.isfinite(gradient).all():
                return evaluation.value, gradient
        steps = DIFFERENCE_STEP * np.eye(len(x))
        nudged = [self.value(coordinates.point(x + step)) for step in steps]
        return evaluation.value, (np.array(nudged) - evaluation.value) / DIFFERENCE_STEP

    def _tape_follows(self, start: Variables) -> bool:
        """Record `transmit` on a tape, and tell whether replaying the tape reproduces it.

        The two are compared at the start and at one generic point nearby.
        """
        coordinates = Parametrization(self.space, start)
        references = [(start, self._run_scheme(start))]
        direction = np.random.default_rng(0).uniform(0.5, 1, len(coordinates.origin))
        for size in (0.3, -0.3, 0.01, -0.01):
            try:
                point = coordinates.point(coordinates.origin + size * direction)
                effective = self._run_scheme(point)
            except (ArithmeticError, ValueError):  # the point is outside of what the scheme allows
                continue
            if 0 < effective.power < np.inf:
                references.append((point, effective))
                break
        try:
            self._record(start)
            for point, effective in references:
                self._check_replay(point, effective)
        except Exception as error:  # the plain run went well, so the fault lies with the tape
            self._tape = None
            if len(direction) > MOST_DIFFERENCES:
                raise InputError(
                    f"cannot optimise {len(direction)} parameters through "
                    f"{self._transmitter.place_of(error)}: {error}. Keep to NumPy's arithmetic "
                    'and indexing, with np.stack for np.array, or set free = "powers"'
                ) from None
        return self._tape is not None

    def _check_replay(self, point: Variables, reference: Effective) -> None:
        """Raise an error unless the tape gives the `reference` channels and a finite gradient."""
        evaluation = self._evaluate(point)
        replayed = self._read_tape()
        replayed_entries = dict(zip(replayed.pattern, replayed.entries, strict=True))
        outputs = [replayed_entries[entry] for entry in reference.pattern] + [replayed.power]
        for output, expected in zip(outputs, reference.outputs, strict=True):
            if not np.allclose(output, expected, rtol=1e-6, atol=1e-9 * np.abs(expected).max()):
                raise NotDifferentiableError(
                    "it changes an array in place, or reads its memory order"
                )
        if evaluation.log_dets is None:
            return
        if not all(np.isfinite(gradient).all() for gradient in self._gradients(evaluation, point)):
            raise NotDifferentiableError("its gradient is NaN, as from an infinity within np.where")

    @property
    def _infeasible_value(self) -> float:
        """The objective at a point where the scheme cannot run.

        It is finite, so that a line search steps back, and below any penalty for missing floors.
        """
        floor_count = int(np.count_nonzero(self._utility.floors))
        return INFEASIBLE_VALUE - floor_count * self.smoothing.scale**2 / self.smoothing.softness

    def _run_scheme(self, point: Variables) -> Effective:
        """Run the scheme's `transmit` at a point, and return the effective channels."""
        return self._channels.of(self.space.design(point))

    def _record(self, point: Variables) -> None:
        """Run the scheme on a new tape, whose first two values are the beams and the powers."""
        tape = Tape()
        taped_beams = cast(Array, TapedArray(tape, tape.keep(point.beams)))
        taped_powers = cast(Array, TapedArray(tape, tape.keep(point.powers)))
        beams = taped_beams if self.space.free else point.beams
        self._recorded = self._run_scheme(Variables(beams, taped_powers))
        tape.prune([out.place for out in self._recorded.outputs if isinstance(out, TapedArray)])
        self._tape = tape

    def _read_tape(self) -> Effective:
        """Return the effective channels that the tape's last replay has computed."""
        entries = [_current_value(entry) for entry in self._recorded.entries]
        return Effective(self._recorded.pattern, entries, _current_value(self._recorded.power))

    def _gradients(self, evaluation: _Evaluation, point: Variables) -> Variables:
        """Return the gradients of the last evaluation by the beams and by the powers."""
        assert self._tape is not None and evaluation.log_dets is not None
        by_entries, by_scale = evaluation.log_dets.backward(evaluation.weights)
        by_power = np.float64(-by_scale * evaluation.scale**2 / self._transmitter.budget)
        seeds = []
        for output, gradient in zip(self._recorded.outputs, [*by_entries, by_power], strict=True):
            if isinstance(output, TapedArray):
                seeds.append((output.place, gradient))
        gradients = self._tape.pull_back(seeds)
        return Variables(
            beams=gradients.get(BEAMS_PLACE, 0 * point.beams),
            powers=gradients.get(POWERS_PLACE, 0 * point.powers),
        )

    def _evaluate(self, point: Variables, with_spread: bool = False) -> _Evaluation:
        """Compute the objective at a point, by replaying the tape or else by running the scheme."""
        if self._tape is None:
            try:
                effective = self._run_scheme(point)
            except (ArithmeticError, ValueError):  # such as math.sqrt(1 - gain**2) at a trial point
                return _Evaluation(self._infeasible_value)
        else:
            self._tape.replay({BEAMS_PLACE: point.beams, POWERS_PLACE: point.powers})
            effective = self._read_tape()
        if not 0 < effective.power < np.inf:
            return _Evaluation(self._infeasible_value)

        layout = self._transmitter.layout
        scale = self._transmitter.budget / float(effective.power)
        rows = max(row for row, _ in effective.pattern) + 1
        log_dets = self._log_dets_for(effective.pattern, rows)
        nats = log_dets.forward(effective.entries, scale, self._frames)
        by_step = self._coefficients.reshape(len(self._coefficients), -1)
        rates = by_step @ (nats.sum(axis=-1).ravel() / self._frames)
        carrier = self._schedule.carrier if rows > layout.slots else None
        if with_spread and carrier is not None:
            carrier_steps = by_step[layout.users :][self._schedule.layer_rows[carrier]]
            carrier_rates = carrier_steps @ nats.reshape(-1, self._frames)
            self.spread = float(carrier_rates.std(axis=-1).max())
        value, by_rates = self._utility_of(rates, carrier)
        weights = (by_rates @ by_step).reshape(nats.shape[:2])
        return _Evaluation(value, log_dets, weights / self._frames, scale)

    def _log_dets_for(self, pattern: tuple[Pair, ...], rows: int) -> LogDets:
        """Return the cached `LogDets` for effective channels with the non-zeros in `pattern`."""
        if pattern not in self._log_dets:
            is_slot = np.arange(rows) < self._transmitter.layout.slots
            counted_rows = is_slot | self._has_descriptions[:, None]
            self._log_dets[pattern] = LogDets(pattern, self._streams, counted_rows)
        return self._log_dets[pattern]

    def _utility_of(self, rates: Array, carrier: int | None) -> tuple[float, Array]:
        """Return the smoothed utility of the decoding steps' mean rates, and its gradient by them.

        Args:
            rates: each user's private rate, and then the rate of each common step.
            carrier: the layer that carries descriptions, if there are any.
        """
        users = self._transmitter.layout.users
        layer_rates = []
        layer_gradients = []
        for rows in self._schedule.layer_rows:
            rate, gradient = self._layer_rate(rates[users:], rows)
            layer_rates.append(rate)
            layer_gradients.append(gradient)
        value, by_private, by_layers = self._utility.smoothed(
            rates[:users], np.array(layer_rates), self.smoothing, carrier
        )
        by_rates = [by_private]
        for by_layer, gradient in zip(by_layers, layer_gradients, strict=True):
            by_rates.append(by_layer * gradient)
        return value, np.concatenate(by_rates)

    def _layer_rate(self, common: Array, rows: slice) -> tuple[float, Array]:
        """Return a common layer's rate, the soft minimum over its users, and its gradient."""
        limiting = self._limiting[rows]
        gradient = np.zeros(len(limiting))
        rate, gradient[limiting] = soft_minimum(common[rows][limiting], self.smoothing.softness)
        return rate, gradient


def _current_value(output: Any) -> Any:
    """Return the value that a taped array now has on its tape, or a constant as it is."""
    return output.tape.values[output.place] if isinstance(output, TapedArray) else output
