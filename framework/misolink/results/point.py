"""One scheme at one SNR."""

from collections import Counter
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from misolink.arrays import Array
from misolink.coding.qam import MODULATIONS
from misolink.errors import InputError
from misolink.metrics import rates, streams
from misolink.metrics.curve import Curve
from misolink.metrics.differences import Difference, difference
from misolink.metrics.estimates import MetricResult, metric_difference, metric_result
from misolink.metrics.intervals import ErrorRate, mean_between
from misolink.metrics.marks import ACHIEVABLE, OF_POWER, marks_of
from misolink.metrics.spec import METRICS, MetricSpec
from misolink.metrics.sums import Sums
from misolink.parsing import exact_text, plain, unknown
from misolink.signals.layout import Design, Layout


class Point:
    """What was measured for one scheme at one SNR. Rates are in bit/s/Hz per slot.

    A name that ends in `_ci95` is the half-width of a 95% interval. A stream without power is NaN
    in arrays over streams, and counts in no average. A common stream shows its worst user there.

    Attributes:
        scheme: its label.
        snr_db: the budget P, in dB.
        sweep: the values of the swept parameters.
        layout: the frame, with the names of users, streams and powers.
        modulation, receiver: their names.
        delay: the feedback delay in slots; 0 is current CSIT.
        outage_targets: the rates at which `outage` is measured.
        setup, curve, index: what it is of, and where its sums are kept; for misolink's own use.

    >>> import misolink as ml
    >>> channel = ml.ExponentialChannel(4, correlation=(0.95, 0.9), phase=(0.3, 2.4))
    >>> point = ml.Simulator(channel, "sbf", seed=7).run(snr_db=15)[0]
    >>> round(point.sum_rate, 1), point.sum_rate_ci95 < 0.05, point.achievable
    (8.4, True, True)
    """

    _repr_html_: ClassVar[Callable[["Point"], str]]  # set in this package's __init__.py

    def __init__(self, curve: Curve, index: int) -> None:
        self.curve, self.index = curve, index
        self._sums = Sums(curve, index)
        self.setup = setup = curve.setup
        self.scheme: str = setup.scheme
        self.snr_db = float(curve.snr_db[index])
        self.sweep: dict[str, Any] = setup.sweep
        self.layout: Layout = setup.layout
        self.modulation: str = setup.modulation
        self.receiver: str = setup.receiver
        self.delay: int = setup.delay
        self.outage_targets: tuple[float, ...] = setup.outage

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Point) and other._sums == self._sums

    def __hash__(self) -> int:
        return hash(self._sums)

    def __repr__(self) -> str:
        return f"<Point {self.name}: {self.sum_rate:.3f} bit/s/Hz>"

    @property
    def frames(self) -> int:
        """Frames per geometry."""
        return int(self.curve.frames[self.index].max())

    @property
    def geometries(self) -> int:
        return len(self._sums.begun)

    @property
    def stopped(self) -> str:
        """Why it ended: "frames", "interval" or "errors"; or "partial" if it has not."""
        return str(self.curve.stopped[self.index]) or "partial"

    @property
    def sum_rate(self) -> float:
        """The ergodic sum rate with Gaussian inputs: the private rates and the common rate."""
        return rates.sum_rate(self._sums).value

    @property
    def sum_rate_ci95(self) -> float:
        return rates.sum_rate(self._sums).ci95

    @property
    def user_rates(self) -> Array:
        """Each user's private rate and its shares of the common layers. Shape (users,)."""
        return np.array([rate.value for rate in rates.user_rates(self._sums)])

    @property
    def user_rates_ci95(self) -> Array:
        return np.array([rate.ci95 for rate in rates.user_rates(self._sums)])

    @property
    def geometry_rates(self) -> Array:
        """The `user_rates` of each geometry. Shape (geometries, users)."""
        return np.transpose(
            [total.sums / total.units for total, _ in rates.by_geometry(self._sums)]
        )

    @property
    def private_rates(self) -> Array:
        """Shape (users,)."""
        return self._over_geometries("rate")

    @property
    def common_rate(self) -> float | None:
        """The sum of `layer_rates`; None without common streams."""
        return rates.common_rate(self._sums).value if self.layout.common_streams else None

    @property
    def common_rate_ci95(self) -> float | None:
        return rates.common_rate(self._sums).ci95 if self.layout.common_streams else None

    @property
    def layer_rates(self) -> Array | None:
        """For each of `layout.layers`, min over its served users k of E[C_k - D_k] / slots.

        The minimum is taken in each geometry. It is None without common streams.
        """
        return self._of_layers("value")

    @property
    def layer_rates_ci95(self) -> Array | None:
        return self._of_layers("ci95")

    @property
    def decodable_rates(self) -> Array | None:
        """E[C_k - D_k] / slots, what each user could decode of its layers. Shape (users,)."""
        if not self.layout.common_streams:
            return None
        # Without `commons` there is one layer, whose rows are the users.
        return self._over_geometries("common_rate" if self.layout.commons else "layer_rate")

    @property
    def marks(self) -> tuple[str, ...]:
        """Why the rate cannot be taken at face value; empty for a sound point.

        Any of "rate expression", "above the mutual information", "descriptions not delivered",
        "throughput above the mutual information", "power does not settle", "over budget",
        "min_rates not met" and "target_bler not met".
        """
        return tuple(map(str, marks_of(self._sums)))

    @property
    def achievable(self) -> bool:
        """Whether a real link can reach the rate at the measured power; `marks` says why not."""
        return all(mark in ACHIEVABLE for mark in self.marks)

    @property
    def budget(self) -> float:
        """P, linear."""
        return float(10 ** (self.snr_db / 10))

    @property
    def power(self) -> float:
        """Measured ||x||^2 per slot, linear: the mean over the symbols and the drawn channels."""
        return rates.power(self._sums).value

    @property
    def power_ci95(self) -> float:
        return rates.power(self._sums).ci95

    @property
    def over_budget(self) -> bool:
        """Whether the power exceeds the budget by more than chance explains, or has no mean."""
        return any(mark in OF_POWER for mark in self.marks)

    @property
    def designs(self) -> list[Design]:
        """The beams and powers of each geometry."""
        return [self.design(geometry) for geometry in self._sums.begun]

    def design(self, geometry: int = 0) -> Design:
        """The beams and powers of one geometry."""
        return self.curve.design(self.index, geometry)

    @property
    def powers(self) -> Array | None:
        """As allocated, in the order of `layout.power_names`; None with several geometries."""
        return self.designs[0].powers if self.setup.geometries == 1 else None

    @property
    def choices(self) -> dict[str, int]:
        """What the design chose, and in how many geometries."""
        counts = Counter(str(name) for name in self._sums.array("choice") if name)
        return dict(sorted(counts.items()))

    @property
    def ber(self) -> ErrorRate:
        """Bit errors per stream, before any decoding. Arrays of shape (streams,)."""
        return streams.symbol_errors(self._sums, "bit_errors")

    @property
    def ser(self) -> ErrorRate:
        """Symbol errors per stream. Arrays of shape (streams,)."""
        return streams.symbol_errors(self._sums, "symbol_errors")

    @property
    def total_ber(self) -> ErrorRate:
        """Bit errors among the decisions of all users. Arrays of shape ()."""
        return streams.all_bit_errors(self._sums)

    @property
    def bler(self) -> ErrorRate:
        """Sent codewords that failed, a common one at any served user. Shape (streams,)."""
        return streams.block_errors(self._sums)

    @property
    def total_bler(self) -> ErrorRate:
        """Failed codewords of all streams together. Arrays of shape ()."""
        return streams.all_block_errors(self._sums)

    @property
    def throughput(self) -> float | None:
        """The message bits of the codewords that arrive, per slot; None without a code."""
        return streams.throughput(self._sums)[0] if self.setup.code else None

    @property
    def throughput_ci95(self) -> float | None:
        return streams.throughput(self._sums)[1] if self.setup.code else None

    @property
    def mcs(self) -> list[str] | None:
        """Each stream's modulation and code rate, such as "16qam 0.479"; None without a code.

        Where geometries differ, it gives the most frequent choice, and in how many it was made.
        """
        if not self.setup.code:
            return None
        by_stream = self._sums.array("mcs").swapaxes(0, 1).tolist()
        return [_mcs_text(choices, self.setup.code_symbols) for choices in by_stream]

    @property
    def outage(self) -> ErrorRate:
        """Frames whose rate is below each of `outage_targets`. Arrays of shape (targets, users).

        With successive cancellation, each step up to the user's own message must carry the target.
        Where messages are split, a frame gives a user its private rate and its shares of the
        layers. With pilots, a frame's rate is the generalised mutual information.
        """
        return streams.outage(self._sums)

    @property
    def sinr(self) -> Array:
        """The mean SINR after combining, linear. Shape (streams,)."""
        return streams.mean_when_sent(self._sums, "sinr", np.fmin)

    @property
    def evm(self) -> Array:
        """sqrt(E|estimate - symbol|^2), for symbols of unit energy. Shape (streams,)."""
        root: Array = np.sqrt(streams.mean_when_sent(self._sums, "evm", np.fmax))
        return root

    @property
    def bicm(self) -> Array:
        """The sum over a symbol's bits of 1 - E log2(1 + exp(-+LLR)), per slot, and at least 0.

        Shape (streams,). Cancellation is ideal here, as when codewords are decoded first.
        Frames in which the stream is silent add 0, so that the rates add up.
        """
        return streams.bicm(self._sums)

    @property
    def name(self) -> str:
        """Its scheme, SNR and swept values, for people to read."""
        swept = "".join(f", {key} = {exact_text(value)}" for key, value in self.sweep.items())
        return f"{self.scheme} at {exact_text(self.snr_db)} dB{swept}"

    def metric(self, label: str) -> MetricResult:
        """Return the `value`, `ci95` and `by_geometry` of the run's `Metric` with this label."""
        return metric_result(self._sums, self._metric_spec(label))

    def difference(self, other: "Point", metric: str | None = None) -> Difference:
        """This sum rate minus another's, with an interval that gains from their shared draws.

        Args:
            metric: the label of a metric to compare in place of the sum rate.
        """
        if not isinstance(other, Point):
            raise InputError("a difference is of two points; take one with results.point(...)")
        if metric is None:
            return difference(self._sums, other._sums)
        spec = self._metric_spec(metric)
        if other._metric_spec(spec.label).names != spec.names:
            raise InputError(f"{spec.label} differs in shape between {self.name} and {other.name}")
        return metric_difference(self._sums, other._sums, spec.label)

    def _metric_spec(self, label: str) -> MetricSpec:
        specs = self.setup.metric_specs
        if label in specs:
            return specs[label]
        alike = [spec for known, spec in specs.items() if plain(known) == plain(label)]
        if len(alike) == 1:
            return alike[0]
        if plain(label) in METRICS:
            raise InputError(f"{label} is measured per stream; read it as point.{plain(label)}")
        if not specs:
            raise InputError(f"{self.name} has no metric {label!r}; run with metrics=[...]")
        raise InputError(unknown("metric", label, specs))

    def _of_layers(self, field: str) -> Array | None:
        if not self.layout.common_streams:
            return None
        return np.array([getattr(rate, field) for rate in rates.layer_rates(self._sums)])

    def _over_geometries(self, kind: str) -> Array:
        return np.array([mean_between(row).value for row in self._sums.means(kind).T])


def _mcs_text(choices: list[list[int]], symbols: int) -> str:
    """From each geometry's bits per symbol and per message."""
    names = {bits: name for name, bits in MODULATIONS.items()}
    counts = Counter(f"{names[q]} {k / (q * symbols):.3f}" if k else "off" for q, k in choices)
    ((usual, count),) = counts.most_common(1)
    return usual if count == len(choices) else f"{usual} ({count} of {len(choices)})"
