"""A run's metrics: adding them to its cases, and keeping their results up to date."""

from collections.abc import Sequence
from functools import partial

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.engine.case import Case, Job
from misolink.engine.metric_checks import check_labels, metric_specs
from misolink.engine.probes import PROBE_FRAMES
from misolink.engine.run_options import RunOptions
from misolink.link.measurement import Link
from misolink.metrics.curve import Curve
from misolink.metrics.metric import Metric
from misolink.metrics.summaries import check_finite, summarize


def add_metrics(case: Case, metrics: Sequence[Metric], settings: RunOptions) -> None:
    """Try the metrics on each scheme, and make room for them in its setup."""
    check_labels(metrics)
    snr_db = settings.snr_db[0]
    setups = []
    for scheme, setup in enumerate(case.setups):
        frames = setup.code_symbols or min(PROBE_FRAMES, settings.frames)
        real_link = partial(_first_link, case, scheme, snr_db, frames)
        specs = metric_specs(metrics, setup, case.geometry(0), 10 ** (snr_db / 10), real_link)
        setups.append(attrs.evolve(setup, own_metrics=specs))
    case.setups = setups
    case.metrics = metrics


def _first_link(case: Case, scheme: int, snr_db: float, frames: int) -> Link:
    case = attrs.evolve(case)  # the run's own case has yet to make its checks, and to warn
    designed = case.designed(scheme, snr_db, 0)
    job = Job(scheme, snr_db, designed.design, designed.mcs, designed.scrambled)
    link = case.link(job, frames)
    return link


class Summaries:
    """Applies the summaries of metrics when a point ends or the run is saved, not in each block."""

    def __init__(self, cases: Sequence[Case], curves: Sequence[Curve]) -> None:
        self._cases = cases
        self._curves = curves
        self._frames: dict[tuple[int, int], Array] = {}  # by curve and SNR, at the last summary

    def update(self) -> None:
        for index, curve in enumerate(self._curves):
            if curve.setup.own_metrics:
                for snr in range(len(curve.snr_db)):
                    self._update(index, snr)

    def finish(self, index: int, snr: int) -> None:
        """Summarise a point that has all its frames, and so must have finite results."""
        curve = self._curves[index]
        if curve.setup.own_metrics:
            self._update(index, snr)
            check_finite(self._cases[curve.setup.case].metrics, curve, snr)

    def _update(self, index: int, snr: int) -> None:
        curve = self._curves[index]
        changed = np.flatnonzero(curve.frames[snr] != self._frames.get((index, snr), 0))
        if len(changed):
            summarize(self._cases[curve.setup.case].metrics, curve, snr, changed)
            self._frames[index, snr] = curve.frames[snr].copy()
