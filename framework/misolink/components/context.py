"""The context of a design: what a precoder, an allocator or a scheme's `design` may know."""

import copy
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import attrs
import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array
from misolink.components.common_beams import default_common_beams
from misolink.components.component import Component, own_state
from misolink.components.receiver import Receiver
from misolink.errors import ComponentError
from misolink.signals.csit import Csit
from misolink.signals.frame import Frame
from misolink.signals.layout import Design, Layout, in_geometry
from misolink.signals.transmitter import Allowance, Transmitter

# How `Context.spent` measures the power.
SMALL_SAMPLE_FRAMES = 256
LARGE_SAMPLE_VALUES = 32_768  # frames times antennas
MIN_LARGE_SAMPLES = 8
MAX_LARGE_SAMPLES = 32
POWER_PRECISION = 3e-4  # the relative standard error at which the measurement stops

# The options that every scheme has. They shape its design and its results, but not its frame.
PART_OPTIONS = frozenset({"precoder", "allocator", "powers", "receiver", "label"})


class Statistics(Protocol):
    """The source of one geometry's covariances, and of sample channels to design with."""

    covariances: Array

    def design_rng(self) -> np.random.Generator: ...

    def design_csit(
        self, times: tuple[int, ...], frames: int, batch: int, budget: float, by_slot: bool = False
    ) -> Csit: ...

    def real_csit(
        self, times: tuple[int, ...], frames: int, batch: int, budget: float, run: int
    ) -> Csit: ...


class SteadyPower(NamedTuple):
    """The transmit power of a scheme that spends the same in every frame, in the first geometry."""

    value: float
    varies_with_geometry: bool


class Sends(Protocol):
    """Any object with a scheme's `transmit` method, since `Scheme` cannot be imported here."""

    @property
    def transmit(self) -> Callable[[Frame], Iterable[Any]]: ...


class Context:
    """The statistics and the power budget from which a scheme is designed, at one geometry and SNR.

    The public interface is the attributes below, with `rng`, `common_beams`, `draw`, `sample`,
    `real_sample`, `spent`, `design_of` and `sends_as`. The rest is for the framework's own use.

    Attributes:
        covariances: R_k, shape (users, antennas, antennas).
        users, antennas: K and M.
        budget: P, the mean total power per slot, linear and relative to the noise.
        path_gain: g, the strongest user's mean gain per antenna, max Tr R_k / M.
        layout: the scheme's frame.
        receiver: the scheme's receiver.
        shares: the users' shares of the common rate, which an allocator may set; see `Design`.
        warnings: messages for the run to show. Append to this list instead of warning directly,
            since a design may be made in a worker process.

    >>> import misolink as ml
    >>> class Half(ml.PowerAllocator):
    ...     def powers(self, context, beams):
    ...         ones = np.ones(len(context.layout.power_names))
    ...         return ones * context.budget / 2 / context.spent(beams, ones)
    >>> ml.design({"type": "sbf", "allocator": Half()}, ml.ExponentialChannel(2, 0.5), 20).powers
    array([25., 25.])
    """

    def __init__(
        self,
        geometry: Statistics,
        sender: Transmitter,
        times: tuple[int, ...],
        receiver: Receiver | None = None,
        *,
        designer: Callable[[Any], Design] | None = None,
        declared_layout: Layout | None = None,
    ) -> None:
        self.covariances = geometry.covariances
        self.users, self.antennas = geometry.covariances.shape[:2]
        self.budget = sender.budget
        self.path_gain = sender.path_gain
        self.layout = sender.layout
        self.receiver = receiver
        self.shares: Array | None = None
        self.warnings: list[str] = []

        # Internal: what the engine provides.
        # The scheme's `transmit`, ready to run in this geometry.
        self.transmitter = sender
        # The layout before `order_by_gain` has replaced the ranks A, B, ... by users.
        self.declared_layout = declared_layout or sender.layout
        # A function from the allocated powers to the power of a frame, if all frames spend alike.
        self.steady_power: Callable[[tuple[float, ...]], SteadyPower | None] | None = None
        self._geometry = geometry
        self._times = times
        self._designer = designer

        # Internal: what one step of a design tells the next, or the engine.
        # The goal of the latest `tune`, which gives the defaults of an enclosing `Optimized`.
        self.tuned_for: dict[str, Any] = {}
        # The `min_rates` of the latest `tune`, and how far each user falls short of them.
        self.floors: tuple[Array, Array] | None = None
        # Whether the scheme sets its own power, which a search of the weights must not rescale.
        self.keeps_powers = False
        # Whether `spent` may use one small sample, because a search will rescale the design.
        self.rough_power = False
        # The name of the allocator, if it had to rescale the powers noticeably to meet the budget.
        self.rescaled_by = ""

    @cached_property
    def rng(self) -> np.random.Generator:
        """A seeded random generator for the design, which gives the same draws at every SNR."""
        return self._geometry.design_rng()

    @cached_property
    def common_beams(self) -> Array:
        """The beams of the common streams, shape (antennas, common_streams).

        Once the precoder has run, these are its beams. By default the first beam maximises the
        product of the users' gains w^H R_k w, and further beams of a slot do so orthogonally to it.
        """
        return default_common_beams(self.covariances, self.layout)

    def draw(self, frames: int, batch: int = 0) -> Array:
        """Draw channels h to design with, which are independent of the frames that are scored.

        Each `batch` is another fixed sample. From 2 * antennas frames on, the sample is adjusted
        so that its covariance is exactly R_k: in each slot, or with memory over all slots.

        Returns:
            Shape (history + slots, users, antennas, frames).
        """
        return np.asarray(self.sample(frames, batch).channels)

    def sample(self, frames: int, batch: int = 0) -> Csit:
        """Return the channels of `draw`, with the reports that the transmitter would get."""
        return self._geometry.design_csit(self._times, frames, batch, self.budget)

    def real_sample(self, frames: int, batch: int, run: int = 64) -> Csit:
        """Return channels and reports as `sample` does, but without adjusting their covariance.

        A recorded channel gives its own frames, in stretches of `run` consecutive ones.
        """
        return self._geometry.real_csit(self._times, frames, batch, self.budget, run)

    def design_of(self, scheme: Sends) -> Design:
        """Design another scheme in this geometry, for use as a start or a rival in `tune`."""
        assert self._designer is not None
        return self._designer(scheme)

    def in_order(self, order: tuple[int, ...] | None) -> "Context":
        """Return the context in which the users are ranked as in `Design.order`."""
        if order == self.transmitter.order:
            return self
        layout = in_geometry(self.declared_layout, self.covariances, order)
        reordered = copy.copy(self)
        reordered.layout = layout
        reordered.transmitter = attrs.evolve(self.transmitter, layout=layout, order=order)
        vars(reordered).pop("common_beams", None)  # the cached beams aim at the old layers' users
        return reordered

    def limited_to(self, frames: int | None) -> "Context":
        """Return a context whose transmitter may run at most `frames` frames, or any if None."""
        if frames is None:
            return self
        limited = copy.copy(self)
        limited.transmitter = attrs.evolve(self.transmitter, allowance=Allowance(frames))
        return limited

    def completed(self, design: Design) -> Design:
        """Return the design, with this context's `common_beams` if it has none of its own."""
        if design.common_beams is not None:
            return design
        return attrs.evolve(design, common_beams=self.common_beams)

    def spent(
        self,
        beams: ArrayLike,
        powers: ArrayLike,
        choice: str = "",
        common_beams: ArrayLike | None = None,
    ) -> float:
        """Measure the mean power per slot, E||x||^2, that the scheme sends with this design.

        The scheme is run on design channels, so what it relays counts too. The result is exact
        where the power is quadratic in single channels, as for one relay hop on exact feedback.
        Otherwise it is averaged until its standard error is 0.03%, or over 32 large samples.

        Args:
            beams, powers, choice, common_beams: as in `Design`.
        """
        if common_beams is None:
            common_beams = self.common_beams
        design = Design(beams, powers, choice, common_beams=common_beams)
        return self.spent_by(design)

    def spent_by(self, design: Design) -> float:
        """Measure the mean power per slot of a whole `Design`, as `spent` does."""

        def sample(frames: int, batch: int, by_slot: bool) -> Csit:
            size = max(frames, 2 * self.antennas)
            return self._geometry.design_csit(self._times, size, batch, self.budget, by_slot)

        first_sample = sample(SMALL_SAMPLE_FRAMES, 0, by_slot=True)
        unit, level = self.transmitter.at_unit_power(design, first_sample)
        first = level * unit.mean_power
        if self.rough_power or unit.is_constant:
            return first
        # Both small samples have exactly the covariances R_k, so they agree on a quadratic power.
        second = self.transmitter.mean_power(design, sample(SMALL_SAMPLE_FRAMES, 1, by_slot=True))
        if not abs(first - second) > 1e-9 * first:
            return first
        means: list[float] = []
        for batch in range(2, 2 + MAX_LARGE_SAMPLES):
            large_sample = sample(LARGE_SAMPLE_VALUES // self.antennas, batch, by_slot=False)
            means.append(self.transmitter.mean_power(design, large_sample))
            if len(means) < MIN_LARGE_SAMPLES:
                continue
            if np.std(means) < POWER_PRECISION * np.mean(means) * len(means) ** 0.5:
                break
        return float(np.mean(means))

    def sends_as(self, scheme: Sends, beams: ArrayLike, powers: ArrayLike) -> bool:
        """Tell whether the scheme being designed sends the same signals as `scheme`.

        Both are run on a few frames with these beams and powers. An allocator that is made for
        one frame can thus notice a subclass that has changed the frame.
        """
        designed = getattr(self.transmitter.transmit, "__self__", None)
        if _differ_only_in_parts(designed, scheme):  # the usual case, which needs no run
            return True
        design = self.completed(Design(beams, powers))
        sample = self.sample(2 * self.antennas)
        sent = self.transmitter.send(design, sample)
        other_transmitter = attrs.evolve(self.transmitter, transmit=scheme.transmit)
        try:
            sent_by_other = other_transmitter.send(design, sample)
        except (ComponentError, ValueError, IndexError):  # the other does not fit this layout
            return False
        return sent.equals(sent_by_other)


def _differ_only_in_parts(first: object, second: object) -> bool:
    """Tell whether two schemes of one class hold no option that could change what they send.

    Options such as the precoder and the receiver, listed in `PART_OPTIONS`, may differ.
    """
    if not isinstance(first, Component) or not isinstance(second, Component):
        return False
    attributes = own_state(first).keys() | own_state(second).keys()
    return type(first) is type(second) and attributes <= PART_OPTIONS
