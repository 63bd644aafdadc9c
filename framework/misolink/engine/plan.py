"""A run's settings, checked, and the cases and empty curves that follow from them."""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import attrs

from misolink.arrays import Array
from misolink.coding.ldpc import LdpcCode
from misolink.coding.mcs import McsTable, checked_mcs_table
from misolink.coding.qam import ADAPTIVE, modulation_name
from misolink.components.channel import Channel
from misolink.components.code import Code
from misolink.components.registry import short_name
from misolink.components.scheme import Parts, Scheme, bound, fitted_layout, innermost, parts_of
from misolink.components.spelling import check_spelling
from misolink.engine.case import Case, RunSize
from misolink.engine.cautions import INDEPENDENT_SYMBOLS, Cautions
from misolink.engine.describe import describe
from misolink.engine.footprint import check_footprint
from misolink.engine.labels import in_words, scheme_labels
from misolink.engine.measuring import Summaries, add_metrics
from misolink.engine.probes import has_random_geometries, is_built_in
from misolink.engine.run_options import RunOptions
from misolink.engine.spare import sets_own_power
from misolink.engine.sweep import Variant, extremes, variants
from misolink.errors import ComponentError, InputError
from misolink.io.runfile.blocks import bytes_per_frame
from misolink.io.runfile.covariances import Covariances, covariance_shape
from misolink.link.fading import Fading
from misolink.link.geometry import CsitModel, Geometry
from misolink.link.training import Pilots, pilot_block
from misolink.metrics.curve import Curve
from misolink.metrics.metric import label_of
from misolink.metrics.spec import CurveSpec
from misolink.optimization.optimized import Optimized, check_free_weights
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
        self.cases = []
        designs = 0
        cautions = Cautions()
        for index, (swept, variant) in enumerate(variants(base, labels, settings.sweep)):
            designs += len(settings.snr_db) * len(base.schemes) * _geometries(variant.channel)
            _check_designs(designs)
            self.cases.append(_case(index, swept, variant, seed, settings, cautions))
            if index.bit_count() == 1:  # a long sweep is refused before all its cases are built
                check_footprint([setup for case in self.cases for setup in case.setups], settings)
        cautions.warn()
        setups = [setup for case in self.cases for setup in case.setups]
        check_footprint(setups, settings)
        self.curves = [Curve.empty(setup, settings.snr_db) for setup in setups]
        self.summaries = Summaries(self.cases, self.curves)
        self._base, self._seed = base, seed

    @cached_property
    def scenario(self) -> dict[str, Any]:
        """All that decides the results, as plain data."""
        base = self._base
        users = self.cases[0].setups[0].layout.users
        fitted = [bound(scheme, parts_of(scheme, users)) for scheme in base.schemes]
        schemes = zip(fitted, scheme_labels(fitted), strict=True)
        metrics = [describe(metric) | {"label": label_of(metric)} for metric in base.metrics]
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
            **({"metric": metrics} if metrics else {}),
        }

    def places(self, case: int) -> list[Place]:
        schemes, snrs = len(self.cases[case].schemes), len(self.settings.snr_db)
        return [Place(case * schemes + s, s, snr) for s in range(schemes) for snr in range(snrs)]

    def covariances(self) -> list[Covariances]:
        """List the covariances of each case, which are computed as they are written."""
        return [
            Covariances(covariance_shape(case.setups[0]), partial(_covariances_of, case))
            for case in self.cases
        ]

    def trace_bytes(self) -> int:
        total = 0
        for curve in self.curves:
            setup, count = curve.setup, curve.setup.geometries
            frames = sum(self.settings.traced(g, count, setup.code_symbols) for g in range(count))
            total += frames * len(curve.snr_db) * bytes_per_frame(setup)
        return total


def _covariances_of(case: Case) -> Iterator[Array]:
    for index in range(case.setups[0].geometries):
        yield case.geometry(index).covariances[None]
    case.release()


def _case(
    index: int,
    swept: dict[str, object],
    variant: Variant,
    seed: int,
    settings: RunOptions,
    cautions: Cautions,
) -> Case:
    """Check one value of the sweep, and build its case."""
    channel = variant.channel
    delay = whole(variant.delay, "delay", 1, 1e9)
    modulation = modulation_name(variant.modulation)
    mcs_table = _mcs_table(variant.code, modulation, settings)
    pilots = variant.receiver_csi if isinstance(variant.receiver_csi, Pilots) else None
    csit_model = CsitModel(variant.feedback, variant.current_csit, pilots)
    first = Geometry(channel, seed, 0, csit_model)
    first.check_feedback(10 ** (settings.snr_db[0] / 10))

    shared = {
        "sweep": swept,
        "case": index,
        "seed": seed,
        "modulation": modulation,
        "metrics": settings.metrics,
        "outage": settings.outage or (),
        **_channel_fields(channel, first, seed),
        **_csi_fields(csit_model, first),
        **_code_fields(variant.code, mcs_table),
    }
    if variant.code is not None:
        _check_fades(variant.code, first.fading, cautions)
    parts = [parts_of(scheme, first.users) for scheme in variant.schemes]
    schemes = list(map(bound, variant.schemes, parts))
    setups = []
    for scheme, own, label in zip(schemes, parts, scheme_labels(schemes), strict=True):
        fields = _scheme_fields(scheme, own, first, delay)
        setups.append(CurveSpec(scheme=label, corrected=True, **shared, **fields))

    check_footprint(setups, settings)  # before any scheme is tried
    case = Case(channel, variant.schemes, parts, setups, delay, seed, csit_model, mcs_table)
    case.run_size = RunSize(settings.frames, settings.snr_db[0])
    _check_schemes(case, first.fading, settings)
    _check_last_geometry(channel, first, seed)
    if variant.metrics:
        add_metrics(case, variant.metrics, settings)
    cautions.examine(case, seed, max(settings.snr_db))
    case.release()
    return case


def _mcs_table(code: Code | None, modulation: str, settings: RunOptions) -> McsTable | None:
    """Check that the modulation suits the code and the run, and return the code's table."""
    if modulation == "gaussian" and (settings.until_errors or "bicm" in settings.metrics):
        raise InputError("until_errors and the bicm metric need a modulation such as 16qam")
    mcs_table = checked_mcs_table(code, modulation, settings.frames)
    if modulation == ADAPTIVE and "bicm" in settings.metrics:
        raise InputError("the bicm metric needs one QAM for all streams, such as 16qam")
    return mcs_table


def _channel_fields(channel: Channel, first: Geometry, seed: int) -> dict[str, Any]:
    return {
        "antennas": first.antennas,
        "geometries": _geometries(channel),
        "random_geometries": has_random_geometries(channel, seed),
        "coherence_slots": first.fading.coherence_slots,
        "serial": first.fading.is_serial,
    }


def _csi_fields(model: CsitModel, first: Geometry) -> dict[str, Any]:
    fields: dict[str, Any] = {
        "feedback": in_words(model.feedback),
        "current_csit": in_words(model.current_csit),
    }
    if model.pilots:
        fading = first.fading
        fields["pilot_symbols"] = model.pilots.symbols
        fields["pilot_block"] = pilot_block(model.pilots, first.antennas, fading.coherence_slots)
        fields["pilots_approximate"] = not fading.is_independent_rayleigh
    return fields


def _code_fields(code: Code | None, mcs_table: McsTable | None) -> dict[str, Any]:
    if code is None or mcs_table is None:
        return {}
    return {
        "code": in_words(code),
        "code_symbols": mcs_table.symbols,
        "code_options": {"iterations": code.iterations} if type(code) is LdpcCode else {},
        "fades": mcs_table.fades if mcs_table.fades < mcs_table.symbols else 0,
        "target_bler": mcs_table.target_bler or 0,
    }


def _scheme_fields(scheme: Scheme, parts: Parts, first: Geometry, run_delay: int) -> dict[str, Any]:
    delay = run_delay
    if scheme.delay is not None:
        delay = whole(scheme.delay, f"{type(scheme).__name__}.delay", 0)
    return {
        "layout": fitted_layout(scheme, first.users, first.antennas),
        "delay": delay,
        "spacing": delay or run_delay,
        "receiver": short_name(parts.receiver),
        "achievable": bool(parts.receiver.achievable),
    }


def _check_fades(code: Code, fading: Fading, cautions: Cautions) -> None:
    serial = fading.is_serial
    if serial and code.fades:
        raise InputError(
            "fades does not go with a recording, whose consecutive frames fill each codeword; "
            "leave it out"
        )
    if not serial and not code.fades and (fading.coherence_slots > 1 or fading.has_memory((0, 1))):
        cautions.note(INDEPENDENT_SYMBOLS)


def _check_schemes(case: Case, fading: Fading, settings: RunOptions) -> None:
    for index, setup in enumerate(case.setups):
        # A recording that runs out says so now.
        fading.scored_channels(setup.timing.times, 0, settings.frames - 1, 1)
        scheme = case.scheme(index)
        if isinstance(scheme, Optimized):
            check_free_weights(scheme, case.planning_context(index, settings.snr_db[0]))
        if not is_built_in(innermost(scheme)):
            context = case.planning_context(index, settings.snr_db[0])
            check_units(context, sets_own_power(scheme))


def _check_last_geometry(channel: Channel, first: Geometry, seed: int) -> None:
    count = _geometries(channel)
    last = Geometry(channel, seed, count - 1) if count > 1 else first
    if last.covariances.shape != first.covariances.shape:
        raise ComponentError(f"{type(channel).__name__}.geometry must keep users and antennas")


def _geometries(channel: Channel) -> int:
    return whole(channel.geometries, f"{type(channel).__name__}.geometries")


def _check_designs(count: int) -> None:
    if count > MAX_DESIGNS:
        raise InputError(
            f"points times geometries is {count:,} or more, over the limit of {MAX_DESIGNS:,}"
        )


def _described(scheme: Scheme) -> dict[str, Any]:
    parts = {kind: describe(part) for kind, part in parts_of(scheme)._asdict().items()}
    return {**describe(scheme), **parts}
