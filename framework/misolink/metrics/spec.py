"""The settings of a curve, and the quantities that a run sums for those settings."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.coding.qam import ADAPTIVE, MODULATIONS
from misolink.metrics.batches import SERIAL_EDGES
from misolink.signals.layout import Layout, as_tuple
from misolink.signals.timing import Timing

METRICS = ("sinr", "evm", "bicm")  # the built-in metrics, which are measured for each stream
BATCHES = 64  # the batches of a point, which its geometries share out
FEWEST_BATCHES = 4  # the fewest batches that a geometry gets
DOUBLING_BATCHES = 34  # enough for any recording, if each batch doubles the frames so far


@attrs.frozen
class MetricSpec:
    """The label of a `Metric`, and the shapes of its values and results on one scheme.

    Attributes:
        rows: how many values the metric has in each frame.
        names: the names of its results, which are users' names or row numbers. They are empty if
            the result is a single number.
    """

    label: str
    rows: int
    names: tuple[str, ...] = attrs.field(converter=as_tuple)
    has_summary: bool

    @property
    def results(self) -> int:
        """The number of values in the metric's result."""
        return len(self.names) or 1

    @property
    def axis(self) -> str:
        """The word for what the metric's results belong to, which is `user` or `row`."""
        return "row" if self.names[0].isdigit() else "user"


class MetricPlace(NamedTuple):
    """The positions of one metric's rows and results in the arrays that all metrics share."""

    rows: slice
    results: slice


def _metric_specs(given: Iterable[Any]) -> tuple[MetricSpec, ...]:
    """Turn the dictionaries that a file's JSON holds back into `MetricSpec` objects."""
    specs = []
    for spec in given:
        specs.append(MetricSpec(**spec) if isinstance(spec, dict) else spec)
    return tuple(specs)


@attrs.frozen(slots=False)
class CurveSpec:
    """The settings of a curve, which is one scheme at one value of a sweep, over all SNRs.

    They are plain data, and a file stores them as JSON under the name `setup`.
    """

    scheme: str
    sweep: dict[str, Any]
    case: int  # the index of the swept value, which also selects the covariances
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
    feedback: str = "exact"  # the model of the delayed feedback, in words
    current_csit: str = "exact"  # the model of the present slot's CSIT, in words
    code: str = ""  # the channel code, in words; empty without one
    code_symbols: int = 0  # the number of frames that a codeword spans
    code_options: dict[str, Any] = attrs.field(factory=dict)  # enough to rebuild the code
    seed: int | None = None  # tells which curves share their draws; format 1 lacks it
    spacing: int = 1  # the channel uses from slot to slot, unless the layout has `slot_times`
    coherence_slots: int = 1
    fades: int = 0  # the channel draws per codeword; 0 if each frame has its own
    target_bler: float = 0  # the BLER at which link adaptation aims; 0 without a target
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
        """The times of the frame's slots and of the channels that are fed back."""
        return Timing.of(self.layout, self.spacing, self.coherence_slots)

    @property
    def data_share(self) -> float:
        """The fraction of the channel uses that carries data, and not pilots."""
        return 1 - self.pilot_symbols / self.pilot_block if self.pilot_symbols else 1.0

    @property
    def receiver_csi(self) -> str:
        """A short text that says how the receivers learn their channels."""
        if not self.pilot_symbols:
            return "exact"
        return f"pilots (symbols={self.pilot_symbols}, block={self.pilot_block})"

    @property
    def dependent(self) -> bool:
        """Whether frames depend on each other, so that variances must come from batch means."""
        return self.serial or self.fades > 0

    @property
    def bits(self) -> int:
        """The bits per symbol. It is 0 for Gaussian symbols and for adaptive modulation."""
        return 0 if self.modulation == ADAPTIVE else MODULATIONS[self.modulation]

    @property
    def batches(self) -> int:
        """The number of batches into which each geometry's frames are summed.

        Random geometries need none, as the geometries themselves are the independent samples.
        """
        if self.random_geometries:
            return 0
        if self.serial:
            return len(SERIAL_EDGES)
        return max(FEWEST_BATCHES, BATCHES // self.geometries)

    def dependent_batches(self, frames: Array, batches: int) -> Array:
        """Assign frames, by their numbers, to batches that keep dependent frames together.

        A recording is cut at `SERIAL_EDGES`, between codewords. Otherwise the fades are dealt in
        turn to the `batches`. Either way, frames that share a fade share a batch.
        """
        frames_per_word = self.code_symbols or 1
        if self.serial:
            return np.searchsorted(SERIAL_EDGES, frames // frames_per_word, side="right") - 1
        fades: Array = frames * self.fades // frames_per_word
        return fades % batches

    @property
    def metric_batches(self) -> int:
        """The number of batches into which each geometry's values of users' metrics are summed.

        Random geometries need them only to estimate the bias of a summary.
        """
        if not self.own_metrics:
            return 0
        if self.batches:
            return self.batches
        return DOUBLING_BATCHES if self.serial else max(2, BATCHES // self.geometries)

    @cached_property
    def metric_specs(self) -> dict[str, MetricSpec]:
        """The `MetricSpec` of each of the user's metrics, by its label."""
        return {spec.label: spec for spec in self.own_metrics}

    @cached_property
    def metric_places(self) -> dict[str, MetricPlace]:
        """The positions of each metric's rows and results among all metrics', by its label."""
        places = {}
        rows = slice(0, 0)
        results = slice(0, 0)
        for spec in self.own_metrics:
            rows = slice(rows.stop, rows.stop + spec.rows)
            results = slice(results.stop, results.stop + spec.results)
            places[spec.label] = MetricPlace(rows, results)
        return places

    @cached_property
    def metric_rows(self) -> list[str]:
        """The labels of the per-frame values of all the user's metrics, as label/row."""
        labels = []
        for spec in self.own_metrics:
            labels += [f"{spec.label}/{row}" for row in range(spec.rows)]
        return labels

    @cached_property
    def metric_results(self) -> list[str]:
        """The labels of the results of all the user's metrics, as label or label/name."""
        labels = []
        for spec in self.own_metrics:
            if spec.names:
                labels += [f"{spec.label}/{name}" for name in spec.names]
            else:
                labels.append(spec.label)
        return labels

    @cached_property
    def kinds(self) -> dict[str, list[str]]:
        """The quantities that are summed over frames, such as "rate", with their rows' names.

        `sum_rate` and `rate` cover the private streams. `layer_rate` has a row for each user of
        each layer, and `common_rate` is its sum over the layers that a user decodes. What is
        measured on a common stream has a row for each user who decodes it.
        """
        layout = self.layout
        users = list(layout.user_names)
        streams = list(layout.stream_names)
        single_row = [""]
        decodings = []
        for stream, user in layout.decodings:
            if stream in layout.common:
                decodings.append(f"{streams[stream]}/{users[user]}")
            else:
                decodings.append(streams[stream])

        kinds = {"sum_rate": single_row, "power": single_row, "rate": users}
        if layout.commons:  # otherwise it would repeat the rows of the only layer
            kinds["common_rate"] = users
        if layout.common_streams:
            kinds["layer_rate"] = []
            for number, layer in enumerate(layout.layers, start=1):
                kinds["layer_rate"] += [f"{number}/{users[user]}" for user in layer.users]
        if self.outage:
            kinds["outage"] = []
            for target in self.outage:
                kinds["outage"] += [f"{target}/{user}" for user in users]
        if self.bits:
            kinds["all_bit_errors"] = single_row
            kinds["bit_errors"] = decodings
            kinds["symbol_errors"] = decodings
        for metric in self.metrics:
            kinds[metric] = decodings
        if self.code:
            kinds["all_block_errors"] = single_row
            kinds["lost_bits"] = single_row
            kinds["block_errors"] = streams
        if self.code and self.corrected:
            kinds["sent_words"] = streams
            kinds["delivered_bits"] = single_row
        return kinds

    def names(self, *kinds: str) -> list[str]:
        """List the stored labels of quantities such as "rate": "rate/A", "rate/B" and so on."""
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
        """The labels of all the quantities that are summed, in the order of `Curve.sums`."""
        return self.names(*self.kinds)

    @cached_property
    def batch_fields(self) -> list[str]:
        """The labels of what is stored per batch: its number of frames, and then its sums."""
        return ["frames", *self.names(*self.batch_kinds)]

    @property
    def batch_kinds(self) -> list[str]:
        """The quantities, such as "sum_rate", that are also summed over each batch of frames.

        Independent frames need batches only for paired differences of sum rates.
        """
        if self.dependent:
            return list(self.kinds)
        return [kind for kind in ("sum_rate", "layer_rate") if kind in self.kinds]

    @cached_property
    def factors(self) -> list[str]:
        """The labels of the rates whose products with the common rates `Curve.products` holds."""
        if not self.layout.common_streams or self.has_layer_products:
            return []
        return self.names("rate", "layer_rate")

    @cached_property
    def has_layer_products(self) -> bool:
        """Whether products of rates, for covariances, are summed only within each layer.

        The alternative is to sum the products of all pairs of rates, whose number grows as users^4
        in NOMA. Pairs across layers serve only the variance of a sum over layers within a geometry.
        No user's rate is such a sum if each layer has its own owner. The intervals of other sums
        do not need that variance if they come from random geometries or from batches.
        """
        owners = [layer.owner for layer in self.layout.layers]
        is_owned = bool(owners) and None not in owners and len(set(owners)) == len(owners)
        return self.corrected and is_owned and (self.random_geometries or self.dependent)

    @cached_property
    def layer_pairs(self) -> list[int]:
        """The number of summed products of rates that are stored for each common layer.

        There is one for each pair among the owner's private rate and the users' rates of the layer.
        """
        if not self.has_layer_products:
            return []
        sizes = [1 + len(layer.users) for layer in self.layout.layers]
        return [size * (size + 1) // 2 for size in sizes]
