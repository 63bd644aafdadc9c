"""The results of one scheme at one SNR."""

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
        scheme: the scheme's label.
        snr_db: the budget P, in dB.
        sweep: the values of the swept parameters.
        layout: the frame, with the names of users, streams and powers.
        modulation, receiver: the names of the modulation and of the receiver.
        delay: the feedback delay in slots; 0 is current CSIT.
        outage_targets: the rates at which `outage` is measured.
        setup, curve, index: the settings, the stored sums of all SNRs, and the position of this
            SNR among them. These are for misolink's own use.

    >>> import misolink as ml
    >>> channel = ml.ExponentialChannel(4, correlation=(0.95, 0.9), phase=(0.3, 2.4))
    >>> point = ml.Simulator(channel, "sbf", seed=7).run(snr_db=15)[0]
    >>> round(point.sum_rate, 1), point.sum_rate_ci95 < 0.05, point.achievable
    (8.4, True, True)
    """

    _repr_html_: ClassVar[Callable[["Point"], str]]  # set in this package's __init__.py

    def __init__(self, curve: Curve, index: int) -> None:
        setup = curve.setup
        self.curve = curve
        self.index = index
        self._sums = Sums(curve, index)
        self.setup = setup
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
        """The number of frames simulated in each geometry, or the largest if they differ."""
        return int(self.curve.frames[self.index].max())

    @property
    def geometries(self) -> int:
        """The number of geometries, or sets of channel covariances, that were simulated."""
        return len(self._sums.begun)

    @property
    def stopped(self) -> str:
        """Why the simulation ended: "frames", "interval" or "errors"; "partial" if unfinished."""
        return str(self.curve.stopped[self.index]) or "partial"

    @property
    def sum_rate(self) -> float:
        """The ergodic sum rate with Gaussian inputs, private and common, in bit/s/Hz per slot."""
        return rates.sum_rate(self._sums).value

    @property
    def sum_rate_ci95(self) -> float:
        """The half-width of the 95% interval of `sum_rate`."""
        return rates.sum_rate(self._sums).ci95

    @property
    def user_rates(self) -> Array:
        """Each user's private rate plus its shares of the common layers. Shape (users,)."""
        return np.array([rate.value for rate in rates.user_rates(self._sums)])

    @property
    def user_rates_ci95(self) -> Array:
        """The half-widths of the 95% intervals of `user_rates`. Shape (users,)."""
        return np.array([rate.ci95 for rate in rates.user_rates(self._sums)])

    @property
    def geometry_rates(self) -> Array:
        """Each user's rate in each geometry, in bit/s/Hz per slot. Shape (geometries, users)."""
        return np.transpose(
            [total.sums / total.units for total, _ in rates.by_geometry(self._sums)]
        )

    @property
    def private_rates(self) -> Array:
        """The rate of each user's private streams, in bit/s/Hz per slot. Shape (users,)."""
        return self._over_geometries("rate")

    @property
    def common_rate(self) -> float | None:
        """The rate of all common layers together; None without common streams."""
        return rates.common_rate(self._sums).value if self.layout.common_streams else None

    @property
    def common_rate_ci95(self) -> float | None:
        """The half-width of the 95% interval of `common_rate`; None without common streams."""
        return rates.common_rate(self._sums).ci95 if self.layout.common_streams else None

    @property
    def layer_rates(self) -> Array | None:
        """The rate of each layer of common streams, or None if there are none. Shape (layers,).

        In each geometry it is the minimum of E[C_k - D_k] / slots over the layer's served users k.
        C_k is what user k can decode of the layer, and D_k what multicast descriptions use of that.
        """
        if not self.layout.common_streams:
            return None
        return np.array([rate.value for rate in rates.layer_rates(self._sums)])

    @property
    def layer_rates_ci95(self) -> Array | None:
        """The half-widths of the 95% intervals of `layer_rates`; None without common streams."""
        if not self.layout.common_streams:
            return None
        return np.array([rate.ci95 for rate in rates.layer_rates(self._sums)])

    @property
    def decodable_rates(self) -> Array | None:
        """The common rate that each user could decode; None without common streams.

        It is E[C_k - D_k] / slots, as in `layer_rates`, over the user's layers. Shape (users,).
        """
        if not self.layout.common_streams:
            return None
        # Without `commons` there is one layer, whose rows are the users.
        return self._over_geometries("common_rate" if self.layout.commons else "layer_rate")

    @property
    def marks(self) -> tuple[str, ...]:
        """The reasons why the rate cannot be taken at face value; empty if there are none.

        Each is one of "rate expression", "above the mutual information", "descriptions not
        delivered", "throughput above the mutual information", "power does not settle", "over
        budget", "min_rates not met" and "target_bler not met".
        """
        return tuple(map(str, marks_of(self._sums)))

    @property
    def achievable(self) -> bool:
        """Whether a real link can reach the rate at the measured power; `marks` says why not."""
        return all(mark in ACHIEVABLE for mark in self.marks)

    @property
    def budget(self) -> float:
        """The transmit power budget P per slot, which is `snr_db` on a linear scale."""
        return float(10 ** (self.snr_db / 10))

    @property
    def power(self) -> float:
        """The measured power ||x||^2 per slot, linear, averaged over the symbols and channels."""
        return rates.power(self._sums).value

    @property
    def power_ci95(self) -> float:
        """The half-width of the 95% interval of `power`."""
        return rates.power(self._sums).ci95

    @property
    def over_budget(self) -> bool:
        """Whether the power is significantly above the budget, or its mean does not settle."""
        return any(mark in OF_POWER for mark in self.marks)

    @property
    def designs(self) -> list[Design]:
        """The beams and powers of each geometry."""
        return [self.design(geometry) for geometry in self._sums.begun]

    def design(self, geometry: int = 0) -> Design:
        """Return the beams and powers of the geometry with this index."""
        return self.curve.design(self.index, geometry)

    @property
    def powers(self) -> Array | None:
        """The allocated powers, ordered as `layout.power_names`; None with several geometries."""
        return self.designs[0].powers if self.setup.geometries == 1 else None

    @property
    def choices(self) -> dict[str, int]:
        """The number of geometries in which the design made each choice, by the choice's name."""
        counts = Counter(str(name) for name in self._sums.array("choice") if name)
        return dict(sorted(counts.items()))

    @property
    def ber(self) -> ErrorRate:
        """The bit error rate of each stream, before any decoding. Arrays of shape (streams,)."""
        return streams.symbol_errors(self._sums, "bit_errors")

    @property
    def ser(self) -> ErrorRate:
        """The symbol error rate of each stream. Arrays of shape (streams,)."""
        return streams.symbol_errors(self._sums, "symbol_errors")

    @property
    def total_ber(self) -> ErrorRate:
        """The bit error rate over the decisions of all users together. Arrays of shape ()."""
        return streams.all_bit_errors(self._sums)

    @property
    def bler(self) -> ErrorRate:
        """The block error rate of each stream's sent codewords. Arrays of shape (streams,).

        A common codeword counts as an error if it fails at any served user.
        """
        return streams.block_errors(self._sums)

    @property
    def total_bler(self) -> ErrorRate:
        """The block error rate over the codewords of all streams together. Arrays of shape ()."""
        return streams.all_block_errors(self._sums)

    @property
    def throughput(self) -> float | None:
        """The message bits of the correctly decoded codewords, per slot; None without a code."""
        if not self.setup.code:
            return None
        value, _ = streams.throughput(self._sums)
        return value

    @property
    def throughput_ci95(self) -> float | None:
        """The half-width of the 95% interval of `throughput`; None without a code."""
        if not self.setup.code:
            return None
        _, half_width = streams.throughput(self._sums)
        return half_width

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
        """The probability that a user's rate in a frame is below each of `outage_targets`.

        The arrays have shape (targets, users). With successive cancellation, each step up to the
        user's own message must carry the target. Where messages are split, a frame gives a user its
        private rate and its shares of the layers. With pilots, a frame's rate is the generalised
        mutual information.
        """
        return streams.outage(self._sums)

    @property
    def sinr(self) -> Array:
        """The mean SINR of each stream after combining, linear. Shape (streams,)."""
        return streams.mean_when_sent(self._sums, "sinr", np.fmin)

    @property
    def evm(self) -> Array:
        """The error vector magnitude of each stream. Shape (streams,).

        It is sqrt(E|estimate - symbol|^2), for symbols of unit energy.
        """
        root: Array = np.sqrt(streams.mean_when_sent(self._sums, "evm", np.fmax))
        return root

    @property
    def bicm(self) -> Array:
        """The rate of each stream with bit-interleaved coded modulation. Shape (streams,).

        It is the sum over a symbol's bits of 1 - E log2(1 + exp(-+LLR)), per slot, and at least 0.
        Cancellation is ideal here, as when codewords are decoded first. Frames in which the stream
        is silent add 0, so that the rates add up.
        """
        return streams.bicm(self._sums)

    @property
    def name(self) -> str:
        """The point's scheme, SNR and swept values as text, such as "SBF at 10 dB"."""
        swept = "".join(f", {key} = {exact_text(value)}" for key, value in self.sweep.items())
        return f"{self.scheme} at {exact_text(self.snr_db)} dB{swept}"

    def metric(self, label: str) -> MetricResult:
        """Return the `value`, `ci95` and `by_geometry` of the run's `Metric` with this label."""
        return metric_result(self._sums, self._metric_spec(label))

    def difference(self, other: "Point", metric: str | None = None) -> Difference:
        """Subtract another point's sum rate from this point's, and give the 95% interval.

        If the two points share their random draws, the interval uses that, and is usually narrower.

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
        """Find the metric with this label, or the only one that differs in case or hyphens."""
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

    def _over_geometries(self, kind: str) -> Array:
        """Average a stored quantity that has a row per user, such as "rate", over geometries."""
        return np.array([mean_between(row).value for row in self._sums.means(kind).T])


def _mcs_text(choices: list[list[int]], symbols: int) -> str:
    """Name a stream's most frequent modulation and code rate, as in "16qam 0.479 (3 of 4)".

    Args:
        choices: for each geometry, the bits per symbol and the message bits per codeword.
        symbols: the symbols per codeword.
    """
    modulation_names = {bits: name for name, bits in MODULATIONS.items()}
    counts: Counter[str] = Counter()
    for symbol_bits, message_bits in choices:
        if message_bits:
            code_rate = message_bits / (symbol_bits * symbols)
            counts[f"{modulation_names[symbol_bits]} {code_rate:.3f}"] += 1
        else:
            counts["off"] += 1
    most_frequent, count = counts.most_common(1)[0]
    if count == len(choices):
        return most_frequent
    return f"{most_frequent} ({count} of {len(choices)})"
