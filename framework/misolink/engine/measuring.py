"""Adding users' metrics to a run, and keeping their results up to date."""

from collections.abc import Sequence
from functools import partial

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.engine.blocks import Job, first_link
from misolink.engine.case import Case
from misolink.engine.designing import design_point
from misolink.engine.metric_checks import check_labels, metric_specs
from misolink.engine.probes import PROBE_FRAMES
from misolink.engine.run_options import RunOptions
from misolink.link.measurement import Link
from misolink.metrics.curve import Curve
from misolink.metrics.metric import Metric
from misolink.metrics.summaries import check_finite, summarize


def add_metrics(case: Case, metrics: Sequence[Metric], settings: RunOptions) -> None:
    """Try users' metrics on each scheme, and register them with the shapes of their results.

    This changes `case`, which holds the schemes at one combination of swept values.
    """
    check_labels(metrics)
    snr_db = settings.snr_db[0]
    setups = []
    for scheme, setup in enumerate(case.setups):
        frames = setup.code_symbols or min(PROBE_FRAMES, settings.frames)
        real_link = partial(_designed_link, case, scheme, snr_db, frames)
        specs = metric_specs(metrics, setup, case.geometry(0), 10 ** (snr_db / 10), real_link)
        setups.append(attrs.evolve(setup, own_metrics=specs))
    case.setups = setups
    case.metrics = metrics


def _designed_link(case: Case, scheme: int, snr_db: float, frames: int) -> Link:
    """Design a scheme in the first geometry, and build the link of its first frames."""
    # Work on a copy, so that the run still makes its own checks and gives their warnings.
    case = attrs.evolve(case)
    designed = design_point(case, scheme, snr_db, 0)
    job = Job(scheme, snr_db, designed.design, designed.mcs, designed.scrambled)
    return first_link(case, job, frames)


class Summaries:
    """The object that applies each metric's `summary` to the sums that a run has so far.

    A metric's `summary` is applied when a point ends or the run is saved, and not after each block.
    """

    def __init__(self, cases: Sequence[Case], curves: Sequence[Curve]) -> None:
        self._cases = cases
        self._curves = curves
        # For each curve and SNR, the frames that each geometry had at the last update.
        self._frames: dict[tuple[int, int], Array] = {}

    def update(self) -> None:
        """Bring the metrics' results up to date at every point."""
        for index, curve in enumerate(self._curves):
            if curve.setup.own_metrics:
                for snr in range(len(curve.snr_db)):
                    self._update(index, snr)

    def finish(self, index: int, snr: int) -> None:
        """Compute the final metrics of the curve `index` at one SNR, and require finite ones."""
        curve = self._curves[index]
        if curve.setup.own_metrics:
            self._update(index, snr)
            check_finite(self._cases[curve.setup.case].metrics, curve, snr)

    def _update(self, index: int, snr: int) -> None:
        """Update one point's results, in the geometries that have gained frames since last time."""
        curve = self._curves[index]
        changed = np.flatnonzero(curve.frames[snr] != self._frames.get((index, snr), 0))
        if len(changed):
            summarize(self._cases[curve.setup.case].metrics, curve, snr, changed)
            self._frames[index, snr] = curve.frames[snr].copy()
