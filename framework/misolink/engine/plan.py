"""The plan of a run: its cases, and the empty curves that its results go into."""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import attrs

from misolink.arrays import Array
from misolink.coding.qam import modulation_name
from misolink.components.scheme import Scheme, bound, parts_of
from misolink.components.spelling import check_spelling
from misolink.engine.building import build_case, geometry_count
from misolink.engine.case import Case
from misolink.engine.cautions import Cautions
from misolink.engine.describe import describe
from misolink.engine.footprint import check_footprint
from misolink.engine.labels import scheme_labels
from misolink.engine.measuring import Summaries
from misolink.engine.run_options import RunOptions
from misolink.engine.sweep import Variant, extremes, variants
from misolink.errors import InputError
from misolink.io.runfile.blocks import bytes_per_frame
from misolink.io.runfile.covariances import Covariances, covariance_shape
from misolink.metrics.curve import Curve
from misolink.metrics.metric import label_of
from misolink.metrics.spec import CurveSpec
from misolink.parsing import MAX_POINTS, whole

MAX_DESIGNS = 2_000_000  # the most points times geometries in one run


class Place(NamedTuple):
    """The indices that locate one point of a run.

    Attributes:
        curve: the index of its curve in the whole run.
        scheme: the index of its scheme within the case.
        snr: the index of its SNR.
    """

    curve: int
    scheme: int
    snr: int


class Plan:
    """Everything that a run will do. Building a plan refuses whatever can be known to fail.

    Args:
        base: the channel, schemes and settings before any swept value is put in.

    Attributes:
        cases: one for each combination of swept values.
        curves: one for each scheme in each case, ordered by case. The run fills them.
        summaries: computes the results of users' metrics from the curves' sums.
    """

    def __init__(self, base: Variant, seed: int, settings: RunOptions) -> None:
        self.settings = settings
        self._base = base
        self._seed = seed
        points_per_case = len(base.schemes) * len(settings.snr_db)
        points = points_per_case * math.prod(len(values) for values in settings.sweep.values())
        if points > MAX_POINTS:
            raise InputError(f"the run has {points:,} points, over the limit of {MAX_POINTS:,}")
        labels = scheme_labels(base.schemes)
        _check_spelling(base)
        # Building every case may take minutes, so a sweep that is too large is refused first.
        _check_designs(points * _least_geometries(base, labels, settings))

        self.cases: list[Case] = []
        setups: list[CurveSpec] = []
        designs = 0
        cautions = Cautions()
        for index, (swept, variant) in enumerate(variants(base, labels, settings.sweep)):
            designs += points_per_case * geometry_count(variant.channel)
            _check_designs(designs)
            case = build_case(index, swept, variant, seed, settings, cautions)
            self.cases.append(case)
            setups.extend(case.setups)
            # Check the memory at each power of two, to refuse a long sweep before it is all built.
            if index.bit_count() == 1:
                check_footprint(setups, settings)
        cautions.warn()
        check_footprint(setups, settings)
        self.curves = [Curve.empty(setup, settings.snr_db) for setup in setups]
        self.summaries = Summaries(self.cases, self.curves)

    @cached_property
    def scenario(self) -> dict[str, Any]:
        """The settings and components that decide the run's results, as data that JSON can hold."""
        base = self._base
        users = self.cases[0].setups[0].layout.users
        fitted = [bound(scheme, parts_of(scheme, users)) for scheme in base.schemes]
        schemes = []
        for scheme, label in zip(fitted, scheme_labels(fitted), strict=True):
            schemes.append(_describe_scheme(scheme) | {"label": label})
        metrics = [describe(metric) | {"label": label_of(metric)} for metric in base.metrics]
        scenario = {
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
            "scheme": schemes,
        }
        if metrics:
            scenario["metric"] = metrics
        return scenario

    def places(self, case: int) -> list[Place]:
        """List the points of one combination of swept values, by scheme and then by SNR."""
        schemes = len(self.cases[case].schemes)
        places = []
        for scheme in range(schemes):
            for snr in range(len(self.settings.snr_db)):
                places.append(Place(case * schemes + scheme, scheme, snr))
        return places

    def covariances(self) -> list[Covariances]:
        """Return for each combination of swept values a lazy source of its channel covariances."""
        return [
            Covariances(covariance_shape(case.setups[0]), partial(_covariances_of, case))
            for case in self.cases
        ]

    def trace_bytes(self) -> int:
        """Estimate the size of all the run's traces on disk."""
        total = 0
        for curve in self.curves:
            setup = curve.setup
            frames = sum(self.settings.traced_frames(setup, g) for g in range(setup.geometries))
            total += frames * len(curve.snr_db) * bytes_per_frame(setup)
        return total


def _covariances_of(case: Case) -> Iterator[Array]:
    """Yield each geometry's covariances, with the shape (1, users, antennas, antennas)."""
    for index in range(case.setups[0].geometries):
        yield case.geometry(index).covariances[None]
    case.release()


def _check_spelling(base: Variant) -> None:
    """Check every component of a run for misspelt attributes and methods."""
    components: list[Any] = [
        base.channel,
        base.feedback,
        base.current_csit,
        base.receiver_csi,
        base.code,
    ]
    for scheme in base.schemes:
        components.append(scheme)
        components.extend(parts_of(scheme))
    for component in components:
        if component is not None:
            check_spelling(component)


def _least_geometries(base: Variant, labels: list[str], settings: RunOptions) -> int:
    """Cheaply estimate from below the number of geometries, averaged over the swept values."""
    counts = [geometry_count(variant.channel) for variant in extremes(base, labels, settings.sweep)]
    for name, values in settings.sweep.items():
        if name.casefold().removeprefix("channel.") == "geometries":
            total = sum(whole(value, name) for value in values)
            counts = [total // len(values)]
    return min(counts)


def _check_designs(count: int) -> None:
    if count > MAX_DESIGNS:
        raise InputError(
            f"points times geometries is {count:,} or more, over the limit of {MAX_DESIGNS:,}"
        )


def _describe_scheme(scheme: Scheme) -> dict[str, Any]:
    """Describe a scheme as plain data, together with its precoder, allocator and receiver."""
    parts = {kind: describe(part) for kind, part in parts_of(scheme)._asdict().items()}
    return {**describe(scheme), **parts}
