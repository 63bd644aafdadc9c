"""The arguments of a run, checked."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs

from misolink.components.registry import installed, resolve
from misolink.engine.sweep import sweep_values
from misolink.errors import InputError
from misolink.metrics.metric import Metric
from misolink.metrics.spec import METRICS
from misolink.parsing import SNR_RANGE_DB, choice, number, numbers, plain, whole, words


def _field(parse: Callable[..., object], *limits: object, default: object = attrs.NOTHING) -> Any:
    """A field that holds `parse(value, its name, *limits)`; or None, if that is its default."""

    def convert(value: object, field: "attrs.Attribute[Any]") -> Any:
        return None if value is None and default is None else parse(value, field.name, *limits)

    return attrs.field(default=default, converter=attrs.Converter(convert, takes_field=True))


def _frames(given: object) -> int:
    return whole(given, "frames", 1, 1e15)


def _outage(given: object) -> tuple[float, ...] | None:
    return None if given is None else numbers(given, "outage", 0)


def _metrics(given: object) -> tuple[str, ...]:
    names = words(given)
    chosen = {choice(name, "metric", METRICS) for name in names}
    return tuple(name for name in METRICS if name in chosen)


def metric_entries(given: object) -> list[Any]:
    if isinstance(given, Mapping):
        return [given]
    if isinstance(given, str) and ".py:" in given:  # the path of a file may hold spaces
        return [entry.strip() for entry in given.split(",")]
    return words(given)


def split_metrics(given: object) -> tuple[list[str], list[Metric]]:
    """Separate the names of what is measured per stream from the metrics that are components."""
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
    values, highest = numbers(given, "the SNR in dB"), SNR_RANGE_DB[1]
    if max(values) > highest:
        raise InputError(
            f"the SNR in dB must be from {SNR_RANGE_DB[0]} to {highest}, not {max(values):g}. "
            "If it makes up for a path loss, take that out of the channel: raise its gain_db, "
            "or set normalize = true on matrices from files"
        )
    return tuple(dict.fromkeys(numbers(values, "the SNR in dB", *SNR_RANGE_DB)))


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

    def traced(self, geometry: int, geometries: int, code_symbols: int = 0) -> int:
        """How many of a geometry's first frames are traced; with a code, whole codewords."""
        if isinstance(self.trace_frames, str):
            return self.frames
        unit = code_symbols or 1
        units = -(-self.trace_frames // unit)
        before, after = (-(-g * units // geometries) for g in (geometry, geometry + 1))
        return min((after - before) * unit, self.frames)
