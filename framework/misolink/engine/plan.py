"""A run's settings, checked, and the cases and empty curves that follow from them."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.coding.qam import modulation_name
from misolink.design.geometry import Geometry
from misolink.engine.case import Case
from misolink.engine.describe import describe
from misolink.engine.sweep import Variant, sweep_values, variants
from misolink.errors import ComponentError, InputError
from misolink.parsing import (
    MAX_POINTS,
    SNR_RANGE_DB,
    choice,
    number,
    numbers,
    option,
    plain,
    whole,
    words,
)
from misolink.parts.registry import short_name
from misolink.parts.scheme import Scheme, bound, fitted_layout, name_of, parts_of
from misolink.parts.spelling import check_spelling
from misolink.results.curve import METRICS, Curve, Setup
from misolink.storage.blocks import bytes_per_frame

MAX_DESIGNS = 2_000_000


def _metrics(given: Any) -> tuple[str, ...]:
    names = words(given)
    chosen = {choice(name, "metric", METRICS) for name in names}
    return tuple(name for name in METRICS if name in chosen)


def _count_or_all(given: Any, name: str) -> int | str:
    return "all" if plain(given) == "all" else whole(given, name, 0)


def _snrs(given: Any) -> tuple[float, ...]:
    return tuple(dict.fromkeys(numbers(given, "the SNR in dB", *SNR_RANGE_DB)))


@attrs.frozen(kw_only=True)
class Settings:
    """The arguments of `Simulator.run` that decide its results."""

    snr_db: tuple[float, ...] = attrs.field(converter=_snrs)
    frames: int = option(whole, 1, 1e15)
    trace_frames: int | str = option(_count_or_all, default=0)
    metrics: tuple[str, ...] = attrs.field(default=(), converter=_metrics)
    outage: tuple[float, ...] | None = option(numbers, 0, default=None)
    until_ci: float | None = option(number, 1e-12, default=None)
    until_errors: int | None = option(whole, default=None)
    sweep: dict[str, list[Any]] = attrs.field(default=None, converter=sweep_values)

    def traced(self, geometry: int, geometries: int) -> int:
        """How many of a geometry's first frames are traced."""
        if isinstance(self.trace_frames, str):
            return self.frames
        before, after = (-(-g * self.trace_frames // geometries) for g in (geometry, geometry + 1))
        return min(after - before, self.frames)


class Place(NamedTuple):
    """Where a point is: its curve among all, its scheme within the case, and its SNR."""

    curve: int
    scheme: int
    snr: int


class Plan:
    """All that a run will do. Building it refuses whatever can be known to fail."""

    def __init__(self, base: Variant, seed: int, settings: Settings) -> None:
        self.settings = settings
        points = math.prod(map(len, [base.schemes, settings.snr_db, *settings.sweep.values()]))
        if points > MAX_POINTS:
            raise InputError(f"the run has {points:,} points, over the limit of {MAX_POINTS:,}")
        labels = scheme_labels(base.schemes)
        for part in (base.channel, *base.schemes, *(p for s in base.schemes for p in parts_of(s))):
            if part is not None:
                check_spelling(part)
        self.cases = [
            self._case(index, swept, variant, seed)
            for index, (swept, variant) in enumerate(variants(base, labels, settings.sweep))
        ]
        setups = [setup for case in self.cases for setup in case.setups]
        if (designs := len(settings.snr_db) * sum(s.geometries for s in setups)) > MAX_DESIGNS:
            raise InputError(
                f"points times geometries is {designs:,}, over the limit of {MAX_DESIGNS:,}"
            )
        self.curves = [Curve.empty(setup, settings.snr_db) for setup in setups]
        self._base, self._seed = base, seed

    @cached_property
    def scenario(self) -> dict[str, Any]:
        """All that decides the results, as plain data."""
        base = self._base
        schemes = zip(base.schemes, scheme_labels(base.schemes), strict=True)
        return {
            "seed": self._seed,
            **describe(attrs.asdict(self.settings, recurse=False)),
            "sweep_order": list(self.settings.sweep),
            "modulation": modulation_name(base.modulation),
            "delay": base.delay,
            "channel": describe(base.channel),
            "scheme": [_described(scheme) | {"label": label} for scheme, label in schemes],
        }

    def places(self, case: int) -> list[Place]:
        schemes, snrs = len(self.cases[case].schemes), len(self.settings.snr_db)
        return [Place(case * schemes + s, s, snr) for s in range(schemes) for snr in range(snrs)]

    def covariances(self) -> Iterator[Array]:
        """For each case, shape (geometries, users, antennas, antennas)."""
        for case in self.cases:
            count = case.setups[0].geometries
            yield np.array([case.geometry(index).covariances for index in range(count)])
            case.release()

    def trace_bytes(self) -> int:
        asked, total = self.settings.trace_frames, 0
        for curve in self.curves:
            every = self.settings.frames * curve.setup.geometries
            frames = every if isinstance(asked, str) else min(asked, every)
            total += frames * len(curve.snr_db) * bytes_per_frame(curve.setup)
        return total

    def _case(self, index: int, swept: dict[str, Any], variant: Variant, seed: int) -> Case:
        settings, channel = self.settings, variant.channel
        delay, modulation = (
            whole(variant.delay, "delay", 1, 1e9),
            modulation_name(variant.modulation),
        )
        if modulation == "gaussian" and (settings.until_errors or "bicm" in settings.metrics):
            raise InputError("until_errors and the bicm metric need a modulation such as 16qam")
        first = Geometry(channel, seed, 0)
        geometries = whole(channel.geometries, f"{type(channel).__name__}.geometries")
        parts, setups = [parts_of(scheme) for scheme in variant.schemes], []
        schemes = list(map(bound, variant.schemes, parts))
        for scheme, own, label in zip(schemes, parts, scheme_labels(schemes), strict=True):
            own_delay = f"{type(scheme).__name__}.delay"
            setups.append(
                Setup(
                    scheme=label,
                    sweep=swept,
                    case=index,
                    layout=fitted_layout(scheme, first.users, first.antennas),
                    antennas=first.antennas,
                    geometries=geometries,
                    random_geometries=bool(channel.random_geometries),
                    delay=delay if scheme.delay is None else whole(scheme.delay, own_delay, 0),
                    receiver=short_name(own.receiver),
                    achievable=bool(own.receiver.achievable),
                    modulation=modulation,
                    metrics=settings.metrics,
                    outage=settings.outage or (),
                )
            )
        case = Case(channel, variant.schemes, parts, setups, delay, seed)
        for scheme_index in range(len(schemes)):  # a recording that runs out says so now
            first.fading(case.times(scheme_index), 0, settings.frames - 1, 1)
        last = Geometry(channel, seed, geometries - 1) if geometries > 1 else first
        if last.covariances.shape != first.covariances.shape:
            raise ComponentError(f"{type(channel).__name__}.geometry must keep users and antennas")
        return case


def scheme_labels(schemes: Sequence[Scheme]) -> list[str]:
    """Given labels, or class names with the parts that tell schemes of one class apart."""
    unlabelled = {
        i: _part_names(scheme) for i, scheme in enumerate(schemes) if scheme.label is None
    }
    among_twins: defaultdict[tuple[str, int], set[str]] = defaultdict(set)
    for index, names in unlabelled.items():
        for place, name in enumerate(names):
            among_twins[name_of(schemes[index]), place].add(name)
    labels = []
    for index, scheme in enumerate(schemes):
        own, names = name_of(scheme), unlabelled.get(index, [])
        telling = [name for place, name in enumerate(names) if len(among_twins[own, place]) > 1]
        labels.append(scheme.label or (f"{own} ({', '.join(telling)})" if telling else own))
    seen: Counter[str] = Counter()
    for index, label in enumerate(list(labels)):
        seen[label] += 1
        if seen[label] > 1 and schemes[index].label is None:
            labels[index] = f"{label} #{seen[label]}"
    for label, count in Counter(labels).items():
        if count > 1:
            raise InputError(f"two schemes have the label {label!r}")
    return labels


def _part_names(scheme: Scheme) -> list[str]:
    names = ["no precoder" if part is None else short_name(part) for part in parts_of(scheme)]
    return ["fixed powers" if name == "FixedPower" else name for name in names]


def _described(scheme: Scheme) -> dict[str, Any]:
    parts = {kind: describe(part) for kind, part in parts_of(scheme)._asdict().items()}
    return {**describe(bound(scheme)), **parts}
