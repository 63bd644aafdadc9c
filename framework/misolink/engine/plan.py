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
from misolink.components.code import Code
from misolink.components.registry import short_name
from misolink.components.scheme import Scheme, bound, fitted_layout, parts_of
from misolink.components.spelling import check_spelling
from misolink.engine.case import Case
from misolink.engine.describe import describe
from misolink.engine.labels import in_words, scheme_labels
from misolink.engine.probes import has_random_geometries
from misolink.engine.run_options import RunOptions
from misolink.engine.sweep import Variant, extremes, variants
from misolink.errors import ComponentError, InputError, warn
from misolink.io.runfile.blocks import bytes_per_frame
from misolink.link.fading import Fading
from misolink.link.geometry import CsitModel, Geometry
from misolink.link.training import Pilots, pilot_block
from misolink.metrics.curve import Curve
from misolink.metrics.spec import CurveSpec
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
        for part in (
            base.channel,
            base.feedback,
            base.current_csit,
            base.receiver_csi,
            base.code,
            *parts,
        ):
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
            "receiver_csi": describe(base.receiver_csi),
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

    def _case(self, index: int, swept: dict[str, object], variant: Variant, seed: int) -> Case:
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
        pilots = variant.receiver_csi if isinstance(variant.receiver_csi, Pilots) else None
        csit_model = CsitModel(variant.feedback, variant.current_csit, pilots)
        first = Geometry(channel, seed, 0, csit_model)
        first.check_feedback(10 ** (settings.snr_db[0] / 10))
        fading, geometries = first.fading, _geometries(channel)
        random, serial = has_random_geometries(channel, seed), fading.is_serial
        block = pilot_block(pilots, first.antennas, fading.coherence_slots) if pilots else 0
        if fading.drifts_within_blocks:
            warn(
                f"{type(fading.channel).__name__}.draw changes slowly from slot to slot, but its "
                f"coherence_slots holds each draw for {fading.coherence_slots} slots. If you do "
                "not mean block fading, give that attribute another name"
            )
        if code is not None:
            _check_fades(code, fading, serial)
        parts, setups = [parts_of(scheme) for scheme in variant.schemes], []
        schemes = list(map(bound, variant.schemes, parts))
        for scheme, own, label in zip(schemes, parts, scheme_labels(schemes), strict=True):
            name = f"{type(scheme).__name__}.delay"
            own_delay = delay if scheme.delay is None else whole(scheme.delay, name, 0)
            setups.append(
                CurveSpec(
                    scheme=label,
                    sweep=swept,
                    case=index,
                    layout=fitted_layout(scheme, first.users, first.antennas),
                    antennas=first.antennas,
                    geometries=geometries,
                    random_geometries=random,
                    delay=own_delay,
                    receiver=short_name(own.receiver),
                    achievable=bool(own.receiver.achievable),
                    modulation=modulation,
                    metrics=settings.metrics,
                    outage=settings.outage or (),
                    feedback=in_words(variant.feedback),
                    current_csit=in_words(variant.current_csit),
                    code=in_words(code) if code else "",
                    code_symbols=mcs_table.symbols if mcs_table else 0,
                    code_options={"iterations": code.iterations} if type(code) is LdpcCode else {},
                    seed=seed,
                    spacing=own_delay or delay,
                    coherence_slots=fading.coherence_slots,
                    fades=mcs_table.fades
                    if mcs_table and mcs_table.fades < mcs_table.symbols
                    else 0,
                    serial=serial,
                    pilot_symbols=pilots.symbols if pilots else 0,
                    pilot_block=block,
                    pilots_approximate=pilots is not None and not fading.is_independent_rayleigh,
                )
            )
        case = Case(channel, variant.schemes, parts, setups, delay, seed, csit_model, mcs_table)
        for scheme_index, setup in enumerate(setups):  # a recording that runs out says so now
            fading.scored(setup.timing.times, 0, settings.frames - 1, 1)
            fading.channel._check_lags(np.array(setup.timing.times))
            check_units(case.context(scheme_index, settings.snr_db[0], 0))
        case.release()
        last = Geometry(channel, seed, geometries - 1) if geometries > 1 else first
        if last.covariances.shape != first.covariances.shape:
            raise ComponentError(f"{type(channel).__name__}.geometry must keep users and antennas")
        return case


def _check_fades(code: Code, fading: Fading, serial: bool) -> None:
    if serial and code.fades:
        raise InputError(
            "fades does not go with a recording, whose consecutive frames fill each codeword; "
            "leave it out"
        )
    if not serial and not code.fades and (fading.coherence_slots > 1 or fading.has_memory((0, 1))):
        warn(
            "the channel has memory, but that holds within a frame only, and each symbol of a "
            "codeword sees an independent fade. Give the code `fades`: 1 for a user who stands "
            "still, or as many as its symbols to keep these results"
        )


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
