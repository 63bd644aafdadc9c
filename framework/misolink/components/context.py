"""What a precoder, an allocator or a scheme's design step may know."""

import copy
import dis
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache, partial
from types import FunctionType
from typing import Any, NamedTuple, Protocol

import attrs
import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array
from misolink.components.common_beams import shared_beams
from misolink.components.receiver import Receiver
from misolink.errors import ComponentError
from misolink.signals.allowance import Allowance
from misolink.signals.csit import Csit
from misolink.signals.frame import Frame
from misolink.signals.layout import Design, Layout, in_geometry
from misolink.signals.transmitter import Transmitter

POWER_SAMPLES = 32  # the most over which `Context.spent` averages
POWER_VALUES = 32_768  # frames times antennas in each of them


class Statistics(Protocol):
    """Covariances, and samples of the channel that are apart from the scored frames."""

    covariances: Array

    def design_rng(self) -> np.random.Generator: ...

    def design_csit(
        self, times: tuple[int, ...], frames: int, batch: int, budget: float, by_slot: bool = False
    ) -> Csit: ...

    def real_csit(
        self, times: tuple[int, ...], frames: int, batch: int, budget: float, run: int
    ) -> Csit: ...


class SteadyPower(NamedTuple):
    """The power that a scheme spends in every frame alike, as measured in the first geometry."""

    value: float
    varies_with_geometry: bool


class Sends(Protocol):
    @property
    def transmit(self) -> Callable[[Frame], Iterable[Any]]: ...


class Context:
    """The statistics and the budget for one geometry and SNR.

    Attributes:
        covariances: R_k, shape (users, antennas, antennas).
        users, antennas: K and M.
        budget: P, the mean total power per slot, linear and relative to the noise.
        path_gain: g, the strongest user's mean gain per antenna, max Tr R_k / M.
        layout: the scheme's frame.
        receiver: the scheme's.
        shares: of the common rate, if the allocator sets them; see `Design`.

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
        self.declared_layout = declared_layout or sender.layout  # its users may still be ranks
        self.receiver = receiver
        self.transmitter = sender  # like `sample` and `completed`, for the framework's own use
        self.tuned_for: dict[str, Any] = {}  # the goal of the latest search, which a wrapper keeps
        self.shares: Array | None = None
        self.keeps_powers = False  # a search of the weights must not rescale them
        self.rough_power = False  # `spent` takes one small sample, as a search will rescale
        self._geometry = geometry
        self._times = times
        self._designer = designer
        self.floors: tuple[Array, Array] | None = None  # a search's `min_rates`, and its shortfalls
        self.warnings: list[str] = []  # for the run to give, as a design may be made on a worker
        self.rescaled_by = ""  # the allocator, if it has changed the power of unit symbols
        # Given the allocated powers, what every frame spends, if that is the same in all.
        self.steady_power: Callable[[tuple[float, ...]], SteadyPower | None] | None = None

    @cached_property
    def rng(self) -> np.random.Generator:
        """A seeded generator, the same at every SNR."""
        return self._geometry.design_rng()

    @cached_property
    def common_beams(self) -> Array:
        """The beams of the common streams, shape (antennas, common_streams).

        They are the precoder's once it has run. By default the first beam maximises the product
        of the users' gains w^H R_k w, and further beams of a slot do so orthogonally to it.
        """
        return shared_beams(self.covariances, self.layout)

    def draw(self, frames: int, batch: int = 0) -> Array:
        """Design channels h, independent of the frames that are scored.

        Each `batch` is another fixed sample. From 2 * antennas frames on, the sample is adjusted
        so that its covariance is exactly R_k: in each slot, or with memory over all slots.

        Returns:
            Shape (history + slots, users, antennas, frames).
        """
        return np.asarray(self.sample(frames, batch).channels)

    def sample(self, frames: int, batch: int = 0) -> Csit:
        """The channels of `draw`, with the reports that the transmitter would get of them."""
        return self._geometry.design_csit(self._times, frames, batch, self.budget)

    def real_sample(self, frames: int, batch: int, run: int = 64) -> Csit:
        """Like `sample`, but not adjusted. A recording gives its own frames, `run` in a row."""
        return self._geometry.real_csit(self._times, frames, batch, self.budget, run)

    def design_of(self, scheme: Sends) -> Design:
        """The design that another scheme has in this geometry, as a start or a rival for `tune`."""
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
        vars(reordered).pop("common_beams", None)  # each serves the users of its layer
        return reordered

    def limited_to(self, frames: int | None) -> "Context":
        """Return the context whose transmitter runs so many frames at most; None sets no limit."""
        if frames is None:
            return self
        limited = copy.copy(self)
        limited.transmitter = attrs.evolve(self.transmitter, allowance=Allowance(frames))
        return limited

    def completed(self, design: Design) -> Design:
        """The design with `common_beams` where it has none."""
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
        """E||x||^2 per slot, relays included, found by running the scheme on design channels.

        It is exact where the power is quadratic in single channels, as for one relay hop on exact
        feedback. Otherwise it averages until the standard error is 0.03%, or over 32 large samples.
        """
        common_beams = self.common_beams if common_beams is None else common_beams
        design = Design(beams, powers, choice, common_beams=common_beams)
        return self.spent_by(design)

    def spent_by(self, design: Design) -> float:
        """Return `spent` for a whole design. It is for the framework's own use."""

        def sample(frames: int, batch: int) -> Csit:
            size, by_slot = max(frames, 2 * self.antennas), batch < 2
            return self._geometry.design_csit(self._times, size, batch, self.budget, by_slot)

        mean_power = partial(self.transmitter.mean_power, design)
        unit, level = self.transmitter.at_unit_power(design, sample(256, 0))
        first = level * unit.mean_power
        if self.rough_power:
            return first
        if unit.is_constant or not abs(first - mean_power(sample(256, 1))) > 1e-9 * first:
            return first
        means: list[float] = []
        for batch in range(2, 2 + POWER_SAMPLES):
            means.append(mean_power(sample(POWER_VALUES // self.antennas, batch)))
            if len(means) >= 8 and np.std(means) < 3e-4 * np.mean(means) * len(means) ** 0.5:
                break
        return float(np.mean(means))

    def sends_as(self, scheme: Sends, beams: ArrayLike, powers: ArrayLike) -> bool:
        """Whether the scheme at hand sends what another would, given these beams and powers.

        An allocator that is made for one frame tells by it whether a subclass has changed that.
        """
        function = getattr(self.transmitter.transmit, "__func__", None)
        if function is getattr(scheme.transmit, "__func__", 0) and not _reads_self(function):
            return True
        design, sample = self.completed(Design(beams, powers)), self.sample(2 * self.antennas)
        sent = self.transmitter.send(design, sample)
        try:
            other = attrs.evolve(self.transmitter, transmit=scheme.transmit).send(design, sample)
        except (ComponentError, ValueError, IndexError):  # it does not even fit this layout
            return False
        return sent.equals(other)


@lru_cache(maxsize=64)
def _reads_self(method: FunctionType) -> bool:
    code = method.__code__
    return "__class__" in code.co_freevars or any(
        code.co_varnames[0] in step.argrepr for step in dis.get_instructions(code)
    )
