"""What a curve is of, and so which quantities are summed for it."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import attrs

from misolink.coding.qam import ADAPTIVE, MODULATIONS
from misolink.metrics.batches import SERIAL_EDGES
from misolink.signals.layout import Layout, as_tuple
from misolink.signals.timing import Timing

METRICS = ("sinr", "evm", "bicm")
BATCHES, FEWEST_BATCHES = 64, 4  # of a point, and of each of its geometries
DOUBLINGS = 34  # of a recording's frames


@attrs.frozen
class MetricSpec:
    """The shape of a `Metric` on one scheme.

    Attributes:
        rows: how many values it has in each frame.
        names: of its results, which are the users' or else numbers; empty for a single number.
    """

    label: str
    rows: int
    names: tuple[str, ...] = attrs.field(converter=as_tuple)
    has_summary: bool

    @property
    def results(self) -> int:
        return len(self.names) or 1

    @property
    def axis(self) -> str:
        """What its `names` are of."""
        return "row" if self.names[0].isdigit() else "user"


class MetricPlace(NamedTuple):
    """Where a metric's rows and results are among those of all metrics."""

    rows: slice
    results: slice


def _metric_specs(given: Iterable[Any]) -> tuple[MetricSpec, ...]:
    return tuple(MetricSpec(**each) if isinstance(each, dict) else each for each in given)


@attrs.frozen(slots=False)
class CurveSpec:
    """What a curve is of. It is plain data, and a file stores it as JSON."""

    scheme: str
    sweep: dict[str, Any]
    case: int  # which value of the sweep, and so which covariances
    layout: Layout
    antennas: int
    geometries: int
    random_geometries: bool
    delay: int
    receiver: str
    achievable: bool
    modulation: str
    metrics: tuple[str, ...] = attrs.field(converter=as_tuple)
    outage: tuple[float, ...] = attrs.field(converter=as_tuple)
    feedback: str = "exact"  # what arrives late, in words
    current_csit: str = "exact"  # what is known of the present slot, where the delay is 0
    code: str = ""  # in words; empty without one
    code_symbols: int = 0  # the frames of a codeword
    code_options: dict[str, Any] = attrs.field(factory=dict)  # from which it is built again
    seed: int | None = None  # tells which curves share their draws; format 1 lacks it
    spacing: int = 1  # between slots, unless the layout has `slot_times`
    coherence_slots: int = 1
    fades: int = 0  # of a codeword; 0 if each frame has its own
    target_bler: float = 0  # of link adaptation; 0 without one
    serial: bool = False  # whether a frame may depend on the one before, as in a recording
    pilot_symbols: int = 0  # 0 if the receivers know the channels
    pilot_block: int = 0
    pilots_approximate: bool = False  # the fading is not known to be independent Rayleigh blocks
    # Whether the counts follow today's rules for unsent codewords, unserved users and outage.
    # Those of formats 1 to 3 do not.
    corrected: bool = False
    own_metrics: tuple[MetricSpec, ...] = attrs.field(default=(), converter=_metric_specs)

    @cached_property
    def timing(self) -> Timing:
        return Timing.of(self.layout, self.spacing, self.coherence_slots)

    @property
    def data_share(self) -> float:
        """Of the channel uses, beside the pilots."""
        return 1 - self.pilot_symbols / self.pilot_block if self.pilot_symbols else 1.0

    @property
    def receiver_csi(self) -> str:
        pilots = f"pilots (symbols={self.pilot_symbols}, block={self.pilot_block})"
        return pilots if self.pilot_symbols else "exact"

    @property
    def dependent(self) -> bool:
        """Whether frames depend on each other, so that variances must come from batch means."""
        return self.serial or self.fades > 0

    @property
    def bits(self) -> int:
        """Per symbol; 0 for Gaussian symbols, and where each stream has its own modulation."""
        return 0 if self.modulation == ADAPTIVE else MODULATIONS[self.modulation]

    @property
    def batches(self) -> int:
        """Per geometry. Random geometries need none, as they are compared one by one."""
        if self.random_geometries:
            return 0
        return len(SERIAL_EDGES) if self.serial else max(FEWEST_BATCHES, BATCHES // self.geometries)

    @property
    def metric_batches(self) -> int:
        """Per geometry. Random geometries need them only for the bias of a summary."""
        if not self.own_metrics:
            return 0
        if self.batches:
            return self.batches
        return DOUBLINGS if self.serial else max(2, BATCHES // self.geometries)

    @cached_property
    def metric_specs(self) -> dict[str, MetricSpec]:
        return {spec.label: spec for spec in self.own_metrics}

    @cached_property
    def metric_places(self) -> dict[str, MetricPlace]:
        places = {}
        rows = results = slice(0, 0)
        for spec in self.own_metrics:
            rows = slice(rows.stop, rows.stop + spec.rows)
            results = slice(results.stop, results.stop + spec.results)
            places[spec.label] = MetricPlace(rows, results)
        return places

    @cached_property
    def metric_rows(self) -> list[str]:
        return [f"{spec.label}/{row}" for spec in self.own_metrics for row in range(spec.rows)]

    @cached_property
    def metric_results(self) -> list[str]:
        results = []
        for spec in self.own_metrics:
            results += [f"{spec.label}/{name}" for name in spec.names] or [spec.label]
        return results

    @cached_property
    def kinds(self) -> dict[str, list[str]]:
        """What is summed over frames or codewords: each kind, with the names of its rows.

        `sum_rate` and `rate` are of the private streams. What is measured on a common stream has a
        row for each user who decodes it.
        """
        layout, whole = self.layout, [""]
        users, streams = list(layout.user_names), list(layout.stream_names)
        decodings = [
            f"{streams[stream]}/{users[user]}" if stream in layout.common else streams[stream]
            for stream, user in layout.decodings
        ]
        kinds = {"sum_rate": whole, "power": whole, "rate": users}
        if layout.commons:
            kinds["common_rate"] = users
        if layout.common_streams:
            layers = enumerate(layout.layers, start=1)
            kinds["layer_rate"] = [f"{n}/{users[k]}" for n, layer in layers for k in layer.users]
        if self.outage:
            kinds["outage"] = [f"{rate}/{user}" for rate in self.outage for user in users]
        if self.bits:
            kinds |= {"all_bit_errors": whole, "bit_errors": decodings, "symbol_errors": decodings}
        kinds |= dict.fromkeys(self.metrics, decodings)
        if self.code:
            kinds |= {"all_block_errors": whole, "lost_bits": whole, "block_errors": streams}
        if self.code and self.corrected:
            kinds |= {"sent_words": streams, "delivered_bits": whole}
        return kinds

    def names(self, *kinds: str) -> list[str]:
        """List the labels that a file gives to the rows of some kinds: "kind" or "kind/row"."""
        labels = []
        for kind in kinds:
            rows = self.kinds.get(kind, [])
            if kind == "layer_rate" and rows and not self.layout.commons:
                # A file labels the one layer that all users share by user alone.
                labels += [f"common_rate/{user}" for user in self.layout.user_names]
            else:
                labels += [f"{kind}/{row}".rstrip("/") for row in rows]
        return labels

    @cached_property
    def quantities(self) -> list[str]:
        return self.names(*self.kinds)

    @cached_property
    def batch_fields(self) -> list[str]:
        """What is summed over each batch."""
        return ["frames", *self.names(*self.batch_kinds)]

    @property
    def batch_kinds(self) -> list[str]:
        kinds = self.kinds if self.dependent else ("sum_rate", "layer_rate")
        return [kind for kind in kinds if kind in self.kinds]

    @cached_property
    def factors(self) -> list[str]:
        """The quantities by which each common rate is multiplied, for their covariance."""
        if not self.layout.common_streams or self.has_layer_products:
            return []
        return self.names("rate", "layer_rate")

    @cached_property
    def has_layer_products(self) -> bool:
        """Whether products are summed within each layer only, and not for all pairs of rates.

        All pairs grow as users^4 in NOMA, and serve only the variance of a sum over layers within
        a geometry. No user's rate is such a sum if each layer has its own owner. The intervals of
        other sums do not need that variance if they come from random geometries or from batches.
        """
        owners = [layer.owner for layer in self.layout.layers]
        is_owned = bool(owners) and None not in owners and len(set(owners)) == len(owners)
        return self.corrected and is_owned and (self.random_geometries or self.dependent)

    @cached_property
    def layer_pairs(self) -> list[int]:
        """Count each layer's products: the pairs among its owner's private rate and its rows."""
        if not self.has_layer_products:
            return []
        sizes = [1 + len(layer.users) for layer in self.layout.layers]
        return [size * (size + 1) // 2 for size in sizes]
