"""`Case`, the channel and the schemes of a run at one combination of swept values."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs

from misolink.coding.mcs import McsTable
from misolink.components.channel import Channel
from misolink.components.context import SteadyPower
from misolink.components.scheme import Parts, Scheme, bound, name_of
from misolink.link.geometry import CsitModel, Geometry
from misolink.metrics.metric import Metric
from misolink.metrics.spec import CurveSpec
from misolink.signals.layout import in_geometry
from misolink.signals.transmitter import SentCache, Transmitter

KEPT_ENTRIES = 2**21  # the most covariance entries in a case's cache of geometries
LEAST_ENTRIES = 4096  # a small geometry counts as this many entries, for its other data


class RunSize(NamedTuple):
    """The size of a run, which limits how many frames the probes of a scheme may use.

    Attributes:
        frames: the frames of each point in each geometry.
        first_snr_db: the run's first SNR, at which the probes get some extra frames.
    """

    frames: int
    first_snr_db: float


@attrs.define(slots=False, eq=False)
class Case:
    """The channel and the schemes of a run at one combination of swept values.

    A case is sent to the workers, and holds all that they need for `designing.design_point` and
    `blocks.simulate_block`. Those functions refer to schemes and geometries by their indices.

    Attributes:
        parts: each scheme's precoder, allocator and receiver, so that workers look up no names.
        setups: the description of each scheme's curve.
        delay: the run's feedback delay in slots, which a scheme may override.
        mcs_table: the table of modulation and coding schemes; None without a code.
        run_size: the size of the run; None leaves the probes unlimited.
        steady_powers: the results of `probes.steady_power`, by scheme, SNR in dB and powers.
        checked_frames: the schemes and their frame choices that this process has checked.
    """

    channel: Channel
    schemes: Sequence[Scheme]
    parts: Sequence[Parts]
    setups: Sequence[CurveSpec]
    delay: int
    seed: int
    csit_model: CsitModel
    mcs_table: McsTable | None = None
    run_size: RunSize | None = None
    metrics: Sequence[Metric] = ()
    steady_powers: dict[tuple[int, float, tuple[float, ...]], SteadyPower | None] = attrs.field(
        factory=dict, init=False
    )
    checked_frames: set[tuple[int, str]] = attrs.field(factory=set, init=False)
    _geometries: dict[int, Geometry] = attrs.field(factory=dict, init=False)
    _bound: dict[int, Scheme] = attrs.field(factory=dict, init=False)
    _sent: SentCache = attrs.field(factory=SentCache, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_geometries": {}, "_bound": {}}

    def scheme(self, index: int) -> Scheme:
        """Return a scheme whose precoder, allocator and receiver are instances, not names."""
        if index not in self._bound:
            self._bound[index] = bound(self.schemes[index], self.parts[index])
        return self._bound[index]

    def geometry(self, index: int) -> Geometry:
        """Return a geometry, from a cache of those that were used most recently.

        A geometry is designed some time before its blocks are simulated, so it is needed twice.
        Only the latest one keeps its design channels, which take much more memory.
        """
        cache = self._geometries
        if cache:
            latest = next(reversed(cache))
            if latest != index:
                cache[latest].forget_samples()
        geometry = cache.pop(index, None)
        if geometry is None:
            geometry = Geometry(self.channel, self.seed, index, self.csit_model)
        while len(cache) * max(geometry.covariances.size, LEAST_ENTRIES) > KEPT_ENTRIES:
            oldest = next(iter(cache))
            del cache[oldest]
        cache[index] = geometry
        return geometry

    def release(self) -> None:
        """Forget the cached geometries."""
        self._geometries = {}

    def transmitter(
        self,
        scheme: Scheme,
        setup: CurveSpec,
        snr_db: float,
        geometry: Geometry,
        order: tuple[int, ...] | None = None,
    ) -> Transmitter:
        """Build the transmitter that runs a scheme at one SNR in one geometry.

        `order` is the design's ranking of the users, if the design has one.
        """
        return Transmitter(
            name=name_of(scheme),
            transmit=scheme.transmit,
            layout=in_geometry(setup.layout, geometry.covariances, order),
            covariances=geometry.covariances,
            budget=10 ** (snr_db / 10),
            delay=setup.delay,
            path_gain=geometry.fading.path_gain,
            timing=setup.timing,
            posterior=geometry.posterior,
            cache=self._sent,
            order=order,
        )
