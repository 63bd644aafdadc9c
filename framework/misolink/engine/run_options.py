"""The arguments of `Simulator.run`, parsed and checked."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs

from misolink.components.registry import installed, resolve
from misolink.engine.sweep import sweep_values
from misolink.errors import InputError
from misolink.metrics.metric import Metric
from misolink.metrics.spec import METRICS, CurveSpec
from misolink.parsing import SNR_RANGE_DB, choice, number, numbers, plain, whole, words
from misolink.results.point import Point


def _field(parse: Callable[..., object], *limits: object, default: object = attrs.NOTHING) -> Any:
    """Make an attrs field whose value is converted by `parse(value, field name, *limits)`.

    If the default is None, then None is also accepted as a value.
    """

    def convert(value: object, field: "attrs.Attribute[Any]") -> Any:
        if value is None and default is None:
            return None
        return parse(value, field.name, *limits)

    return attrs.field(default=default, converter=attrs.Converter(convert, takes_field=True))


def _frames(given: object) -> int:
    return whole(given, "frames", 1, 1e15)


def _outage(given: object) -> tuple[float, ...] | None:
    return None if given is None else numbers(given, "outage", 0)


def _metrics(given: object) -> tuple[str, ...]:
    """Check the names of per-stream metrics, and return them in their standard order."""
    names = words(given)
    chosen = {choice(name, "metric", METRICS) for name in names}
    return tuple(name for name in METRICS if name in chosen)


def metric_entries(given: object) -> list[Any]:
    """Split the `metrics` argument, which may be text with commas, into single metrics."""
    if isinstance(given, Mapping):
        return [given]
    if isinstance(given, str) and ".py:" in given:  # the path of a file may hold spaces
        return [entry.strip() for entry in given.split(",")]
    return words(given)


def split_metrics(given: object) -> tuple[list[str], list[Metric]]:
    """Split the `metrics` argument into the names of per-stream metrics and `Metric` instances."""
    per_stream = []
    components = []
    for entry in metric_entries(given):
        if isinstance(entry, str) and ":" not in entry and not entry.endswith(".py"):
            entry = choice(entry, "metric", [*METRICS, *installed("metric")])
        if isinstance(entry, str) and entry in METRICS:
            per_stream.append(entry)
        else:
            components.append(resolve("metric", Metric, entry))
    return per_stream, components


def _count_or_all(given: object, name: str) -> int | str:
    return "all" if plain(given) == "all" else whole(given, name, 0)


def snrs(given: object) -> tuple[float, ...]:
    """Parse one or more SNRs in dB, check their range, and drop repeated values."""
    values = numbers(given, "the SNR in dB")
    lowest, highest = SNR_RANGE_DB
    if max(values) > highest:
        raise InputError(
            f"the SNR in dB must be from {lowest} to {highest}, not {max(values):g}. "
            "If it makes up for a path loss, take that out of the channel: raise its gain_db, "
            "or set normalize = true on matrices from files"
        )
    return tuple(dict.fromkeys(numbers(values, "the SNR in dB", lowest, highest)))


def ceil_divide(dividend: int, divisor: int) -> int:
    """Divide whole numbers and round up, exactly at any size."""
    return -(-dividend // divisor)


@attrs.frozen(kw_only=True)
class RunOptions:
    """The arguments of `Simulator.run` that decide its results."""

    snr_db: tuple[float, ...] = attrs.field(converter=snrs)
    frames: int = attrs.field(converter=_frames)
    trace_frames: int | str = _field(_count_or_all, default=0)
    metrics: tuple[str, ...] = attrs.field(default=(), converter=_metrics)
    outage: tuple[float, ...] | None = attrs.field(default=None, converter=_outage)
    until_ci: float | None = _field(number, 1e-12, default=None)
    until_errors: int | None = _field(whole, default=None)
    sweep: dict[str, list[Any]] = attrs.field(default=None, converter=sweep_values)

    def traced_frames(self, setup: CurveSpec, geometry: int) -> int:
        """Return how many of the first frames of the geometry with this index are traced.

        `trace_frames` is spread evenly over the geometries, in whole codewords if there is a code.
        """
        if isinstance(self.trace_frames, str):
            return self.frames
        word_frames = setup.code_symbols or 1
        words = ceil_divide(self.trace_frames, word_frames)
        words_before = ceil_divide(geometry * words, setup.geometries)
        words_after = ceil_divide((geometry + 1) * words, setup.geometries)
        return min((words_after - words_before) * word_frames, self.frames)

    def reason_to_stop(self, point: Point) -> str:
        """Return why a point is complete: "errors", "interval" or "frames"; or "" if it is not."""
        if self.until_errors:
            error_rate = point.total_bler if point.setup.code else point.total_ber
            if error_rate.errors >= self.until_errors:
                return "errors"
        if self.until_ci:
            widths = point.sum_rate_ci95, point.throughput_ci95 or 0
            if all(width <= self.until_ci for width in widths):
                return "interval"
        return "frames" if point.frames == self.frames else ""
