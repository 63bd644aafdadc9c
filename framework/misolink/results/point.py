"""One scheme at one SNR."""

from typing import Any

import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError
from misolink.results.curve import Curve
from misolink.results.intervals import ErrorRate, error_rate, mean_and_interval
from misolink.signals.layout import Design, Layout


class Point:
    """What was measured for one scheme at one SNR. Rates are in bit/s/Hz per slot.

    A name that ends in `_ci95` is the half-width of a 95% interval. A stream without power is NaN
    in arrays over streams, and counts in no average.

    Attributes:
        scheme: its label.
        snr_db: the budget P, in dB.
        sweep: the values of the swept parameters.
        layout: the frame, with the names of users, streams and powers.
        modulation, receiver: their names.
        achievable: False where the rate is an expression that no receiver need reach.
        delay: the feedback delay in slots; 0 is perfect current CSIT.
        outage_targets: the rates at which `outage` is measured.
    """

    def __init__(self, curve: Curve, index: int) -> None:
        self._curve, self._index = curve, index
        self.setup = setup = curve.setup
        self.scheme: str = setup.scheme
        self.snr_db = float(curve.snr_db[index])
        self.sweep: dict[str, Any] = setup.sweep
        self.layout: Layout = setup.layout
        self.modulation: str = setup.modulation
        self.receiver: str = setup.receiver
        self.achievable: bool = setup.achievable
        self.delay: int = setup.delay
        self.outage_targets: tuple[float, ...] = setup.outage

    def __eq__(self, other: object) -> bool:
        same_curve = isinstance(other, Point) and other._curve is self._curve
        return same_curve and other._index == self._index  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return hash((id(self._curve), self._index))

    def __repr__(self) -> str:
        return f"<Point {self.name}: {self.sum_rate:.3f} bit/s/Hz>"

    @property
    def frames(self) -> int:
        """Frames per geometry."""
        return int(self._curve.frames[self._index].max())

    @property
    def geometries(self) -> int:
        return len(self._begun)

    @property
    def stopped(self) -> str:
        """Why it ended: "frames", "interval" or "errors"; or "partial" if it has not."""
        return str(self._curve.stopped[self._index]) or "partial"

    @property
    def sum_rate(self) -> float:
        """The ergodic sum rate with Gaussian inputs."""
        return float(self._means("sum_rate")[0, 0])

    @property
    def sum_rate_ci95(self) -> float:
        return float(self._means("sum_rate")[0, 1])

    @property
    def user_rates(self) -> Array:
        """Shape (users,)."""
        return self._means("rate")[:, 0]

    @property
    def user_rates_ci95(self) -> Array:
        return self._means("rate")[:, 1]

    @property
    def budget(self) -> float:
        """P, linear."""
        return float(10 ** (self.snr_db / 10))

    @property
    def power(self) -> float:
        """Measured ||x||^2 per slot, linear: the mean over the symbols and the drawn channels."""
        return float(self._means("power")[0, 0])

    @property
    def power_ci95(self) -> float:
        return float(self._means("power")[0, 1])

    @property
    def over_budget(self) -> bool:
        """Whether the power exceeds the budget by 0.5% and twice its interval."""
        return bool(self.power > 1.005 * self.budget + 2 * self.power_ci95)

    @property
    def designs(self) -> list[Design]:
        """The beams and powers of each geometry."""
        return [self._curve.design(self._index, geometry) for geometry in self._begun]

    def design(self, geometry: int = 0) -> Design:
        """The beams and powers of one geometry."""
        return self._curve.design(self._index, geometry)

    @property
    def powers(self) -> Array | None:
        """As allocated, in the order of `layout.power_names`; None with several geometries."""
        return self.designs[0].powers if self.setup.geometries == 1 else None

    @property
    def choices(self) -> dict[str, int]:
        """What the design chose, and in how many geometries."""
        names = [str(name) for name in self._curve.choice[self._index, self._begun] if name]
        return {name: names.count(name) for name in sorted(set(names))}

    @property
    def ber(self) -> ErrorRate:
        """Bit errors per stream. Arrays of shape (streams,)."""
        return self._errors("bit_errors", self._bits, by_stream=True)

    @property
    def ser(self) -> ErrorRate:
        """Symbol errors per stream. Arrays of shape (streams,)."""
        return self._errors("symbol_errors", min(self._bits, 1), by_stream=True)

    @property
    def total_ber(self) -> ErrorRate:
        """Bit errors of all streams together. Arrays of shape ()."""
        per_frame = (
            self._bits * self._active.sum(axis=1) / self._curve.frames[self._index, self._begun]
        )
        return self._errors("all_bit_errors", per_frame, shape=())

    @property
    def outage(self) -> ErrorRate:
        """Frames whose rate is below each of `outage_targets`. Arrays of shape (targets, users)."""
        shape = len(self.outage_targets), self.layout.users
        if not self.outage_targets:
            raise InputError("outage was not measured; run with outage=[rate, ...]")
        return self._errors("outage", 1, shape=shape)

    @property
    def sinr(self) -> Array:
        """The mean SINR after combining, linear. Shape (streams,)."""
        return self._stream_means("sinr")

    @property
    def evm(self) -> Array:
        """sqrt(E|estimate - symbol|^2), for symbols of unit energy. Shape (streams,)."""
        root: Array = np.sqrt(self._stream_means("evm"))
        return root

    @property
    def bicm(self) -> Array:
        """The sum over a symbol's bits of 1 - E log2(1 + exp(-+LLR)), per slot, and at least 0.

        Shape (streams,). Cancellation is ideal here, as when codewords are decoded first.
        Frames in which the stream is silent add 0, so that the rates add up.
        """
        rates = np.maximum(self._means("bicm")[:, 0], 0)
        return np.where(self._active.any(axis=0), rates, np.nan)

    @property
    def name(self) -> str:
        """Its scheme, SNR and swept values, for people to read."""
        swept = "".join(f", {key} = {swept_text(value)}" for key, value in self.sweep.items())
        return f"{self.scheme} at {self.snr_db:g} dB{swept}"

    @property
    def _begun(self) -> Array:
        """The geometries that have frames."""
        return np.flatnonzero(self._curve.frames[self._index])

    @property
    def _bits(self) -> int:
        if not self.setup.bits:
            raise InputError("Gaussian symbols carry no bits; run with a modulation such as 16qam")
        return self.setup.bits

    @property
    def _active(self) -> Array:
        active: Array = self._curve.active[self._index, self._begun]
        return active

    def _sums(self, kind: str) -> list[tuple[Array, Array, Array]]:
        """Frames, sums and squares by geometry, for each quantity of a kind."""
        if kind not in self._curve.rows:
            raise InputError(f"{kind} was not measured; run with metrics=['{kind}']")
        cells = self._index, self._begun
        frames, sums, squares = (
            getattr(self._curve, n)[cells] for n in ("frames", "sums", "squares")
        )
        return [(frames, sums[:, row], squares[:, row]) for row in self._curve.rows[kind]]

    def _means(self, kind: str) -> Array:
        random = self.setup.random_geometries
        return np.array([mean_and_interval(*sums, random) for sums in self._sums(kind)])

    def _stream_means(self, kind: str) -> Array:
        sent = self._active.sum(axis=0)
        totals = np.array([sums.sum() for _, sums, _ in self._sums(kind)])
        means: Array = totals / np.where(sent, sent, np.nan)
        return means

    def _errors(
        self, kind: str, trials: Any, by_stream: bool = False, shape: tuple[int, ...] = (-1,)
    ) -> ErrorRate:
        """`trials` is per frame. A stream's own count rests on the frames in which it was sent."""
        random, each = self.setup.random_geometries, []
        for index, (frames, sums, squares) in enumerate(self._sums(kind)):
            sent = self._active[:, index] if by_stream else frames
            each.append(error_rate(trials, sent, sums, squares, random))
        return ErrorRate(*(np.reshape(field, shape) for field in zip(*each, strict=True)))


def swept_text(value: Any) -> str:
    """A swept value for people to read."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)
