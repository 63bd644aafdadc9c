"""A run's settings, checked, and the cases and empty curves that follow from them."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.coding.ldpc import LdpcCode
from misolink.coding.mcs import checked_mcs_table
from misolink.coding.qam import ADAPTIVE, modulation_name
from misolink.components.channel import Channel
from misolink.components.context import Context
from misolink.components.registry import short_name
from misolink.components.scheme import Scheme, bound, fitted_layout, parts_of
from misolink.components.spelling import check_spelling
from misolink.engine.case import Case
from misolink.engine.describe import describe
from misolink.engine.labels import in_words, scheme_labels
from misolink.engine.run_options import RunOptions
from misolink.engine.sweep import Variant, extremes, variants
from misolink.errors import ComponentError, InputError
from misolink.io.runfile.blocks import bytes_per_frame
from misolink.link.geometry import CsitModel, Geometry
from misolink.metrics.curve import Curve, CurveSpec
from misolink.optimization.probes import check_units
from misolink.parsing import (
    MAX_POINTS,
    whole,
)

MAX_DESIGNS = 2_000_000


class Place(NamedTuple):
    """Where a point is: its curve among all, its scheme within the case, and its SNR."""

    curve: int
    scheme: int
    snr: int


class Plan:
    """All that a run will do. Building it refuses whatever can be known to fail."""

    def __init__(self, base: Variant, seed: int, settings: RunOptions) -> None:
        self.settings = settings
        points = math.prod(map(len, [base.schemes, settings.snr_db, *settings.sweep.values()]))
        if points > MAX_POINTS:
            raise InputError(f"the run has {points:,} points, over the limit of {MAX_POINTS:,}")
        labels = scheme_labels(base.schemes)
        parts = [part for scheme in base.schemes for part in (scheme, *parts_of(scheme))]
        for part in (base.channel, base.feedback, base.current_csit, base.code, *parts):
            if part is not None:
                check_spelling(part)
        # Building every case may take minutes, so what the extremes can tell comes first.
        counts = [_geometries(each.channel) for each in extremes(base, labels, settings.sweep)]
        for name, values in settings.sweep.items():
            if name.casefold().removeprefix("channel.") == "geometries":
                counts = [sum(whole(value, name) for value in values) // len(values)]
        _check_designs(points * min(counts))
        self.cases, designs = [], 0
        for index, (swept, variant) in enumerate(variants(base, labels, settings.sweep)):
            designs += len(settings.snr_db) * len(base.schemes) * _geometries(variant.channel)
            _check_designs(designs)
            self.cases.append(self._case(index, swept, variant, seed))
        setups = [setup for case in self.cases for setup in case.setups]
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
            "feedback": describe(base.feedback),
            "current_csit": describe(base.current_csit),
            "code": describe(base.code),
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
        total = 0
        for curve in self.curves:
            setup, count = curve.setup, curve.setup.geometries
            frames = sum(self.settings.traced(g, count, setup.code_symbols) for g in range(count))
            total += frames * len(curve.snr_db) * bytes_per_frame(setup)
        return total

    def _case(self, index: int, swept: dict[str, Any], variant: Variant, seed: int) -> Case:
        settings, channel, code = self.settings, variant.channel, variant.code
        delay, modulation = (
            whole(variant.delay, "delay", 1, 1e9),
            modulation_name(variant.modulation),
        )
        if modulation == "gaussian" and (settings.until_errors or "bicm" in settings.metrics):
            raise InputError("until_errors and the bicm metric need a modulation such as 16qam")
        mcs_table = checked_mcs_table(variant.code, modulation, settings.frames)
        if modulation == ADAPTIVE and "bicm" in settings.metrics:
            raise InputError("the bicm metric needs one QAM for all streams, such as 16qam")
        csit_model = CsitModel(variant.feedback, variant.current_csit)
        first = Geometry(channel, seed, 0, csit_model)
        first.check_feedback(10 ** (settings.snr_db[0] / 10))
        geometries = _geometries(channel)
        parts, setups = [parts_of(scheme) for scheme in variant.schemes], []
        schemes = list(map(bound, variant.schemes, parts))
        for scheme, own, label in zip(schemes, parts, scheme_labels(schemes), strict=True):
            own_delay = f"{type(scheme).__name__}.delay"
            setups.append(
                CurveSpec(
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
                    feedback=in_words(variant.feedback),
                    current_csit=in_words(variant.current_csit),
                    code=in_words(variant.code) if variant.code else "",
                    code_symbols=mcs_table.symbols if mcs_table else 0,
                    code_options={"iterations": code.iterations} if type(code) is LdpcCode else {},
                    seed=seed,
                )
            )
        case = Case(
            channel,
            variant.schemes,
            parts,
            setups,
            delay,
            seed,
            csit_model,
            mcs_table,
        )
        for scheme_index in range(len(schemes)):  # a recording that runs out says so now
            first.fading(case.times(scheme_index), 0, settings.frames - 1, 1)
            transmitter = case.transmitter(scheme_index, settings.snr_db[0], first)
            check_units(Context(first, transmitter, case.times(scheme_index)))
        last = Geometry(channel, seed, geometries - 1) if geometries > 1 else first
        if last.covariances.shape != first.covariances.shape:
            raise ComponentError(f"{type(channel).__name__}.geometry must keep users and antennas")
        return case


def _geometries(channel: Channel) -> int:
    return whole(channel.geometries, f"{type(channel).__name__}.geometries")


def _check_designs(count: int) -> None:
    if count > MAX_DESIGNS:
        raise InputError(
            f"points times geometries is {count:,} or more, over the limit of {MAX_DESIGNS:,}"
        )


def _described(scheme: Scheme) -> dict[str, Any]:
    parts = {kind: describe(part) for kind, part in parts_of(scheme)._asdict().items()}
    return {**describe(bound(scheme)), **parts}
