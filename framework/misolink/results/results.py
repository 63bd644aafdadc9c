"""The points of a run, to select from, print and plot."""

import os
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self, overload

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError
from misolink.parsing import number
from misolink.results import (
    combining,
    comparing,
    comparison_tables,
    records,
    selecting,
    tables,
    views,
)
from misolink.results.html import Table, sheet_html
from misolink.results.latex import latex as as_latex
from misolink.results.measures import measure_named, metric_labels
from misolink.results.point import Point
from misolink.results.run import Run
from misolink.results.saving import save_points
from misolink.results.selecting import Labels, Snrs
from misolink.results.sheets import Sheet
from misolink.results.trace import Trace

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NUMBERS_OR_NONE = ("common_rate", "common_rate_ci95", "throughput", "throughput_ci95")


@attrs.frozen(eq=False, repr=False)
class Results:
    """The points of a run, in scenario order: by sweep value, then scheme, then SNR.

    `results["SAMAT"]` selects a scheme, and `results[0]` is a `Point`. Points that have not
    started are absent.

    Attributes:
        scenario: all that the run was given, resolved.
        seed: the seed, given or drawn.
        versions: of the packages that computed it.
        traces: the traces in its file.

    >>> import misolink as ml
    >>> channel = ml.ExponentialChannel(4, correlation=(0.95, 0.9), phase=(0.3, 2.4))
    >>> results = ml.Simulator(channel, ["amat", "vmat"], seed=7).run("30:10:60", frames=2000)
    >>> round(results.slope("VMAT"), 2), round(results.gain_db("VMAT", "AMAT", rate=16))
    (1.33, 3)
    """

    _points: Sequence[Point]
    scenario: dict[str, Any]
    versions: dict[str, str]
    traces: Sequence[Trace] = ()
    _absent: int = 0
    _against: comparing.Comparisons | None = attrs.field(default=None, kw_only=True)

    @property
    def seed(self) -> int:
        if isinstance(seed := self.scenario["seed"], list):
            raise InputError(f"these results combine runs with the seeds {seed}")
        return int(seed)

    @property
    def complete(self) -> bool:
        return not self._absent and all(point.stopped != "partial" for point in self)

    def __len__(self) -> int:
        return len(self._points)

    def __iter__(self) -> Iterator[Point]:
        return iter(self._points)

    @overload
    def __getitem__(self, key: int) -> Point: ...
    @overload
    def __getitem__(self, key: str) -> Self: ...
    def __getitem__(self, key: int | str) -> Point | Self:
        return self.select(key) if isinstance(key, str) else self._points[key]

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return sheet_html(self._sheet())

    def select(self, scheme: Labels = None, snr_db: Snrs = None, **sweep: object) -> Self:
        """The points of some schemes, SNRs or swept values; a dotted name may go by its end."""
        points = selecting.selected(self._points, scheme, snr_db, sweep)
        kept = set(points)
        traces = [t for t in self.traces if t.point in kept]
        absent = self._absent if len(points) == len(self) else 0
        return attrs.evolve(self, points=points, traces=traces, absent=absent)

    def point(
        self, scheme: str | None = None, snr_db: float | None = None, **sweep: object
    ) -> Point:
        """The one point that matches."""
        points = self.select(scheme, snr_db, **sweep)._points
        selecting.check_one(points, "points")
        return points[0]

    def trace(
        self, scheme: str | None = None, snr_db: float | None = None, **sweep: object
    ) -> Trace:
        """The one trace that matches."""
        traces = self.select(scheme, snr_db, **sweep).traces
        if not traces:
            raise InputError("there is no trace: a run keeps them with `out` and trace_frames > 0")
        selecting.check_one([trace.point for trace in traces], "traces")
        return traces[0]

    def array(self, name: str) -> Array:
        """A swept parameter, a metric or an attribute of `Point`, such as "ber.rate", by point.

        A metric goes by its label, and its half-width by the label and "_ci95".
        After `against` there are also "difference", "gain_db", "slope" and their kin.
        """
        values: list[Any]
        if any(name in point.sweep for point in self):
            values = [point.sweep.get(name) for point in self]
        elif name in metric_labels(self):
            values = selecting.metric_values(self._points, name, "value")
        elif name.removesuffix("_ci95") in metric_labels(self):
            values = selecting.metric_values(self._points, name.removesuffix("_ci95"), "ci95")
        elif self._against is not None and name in comparing.Comparison._fields:
            values = [getattr(self._against.by_point[point], name) for point in self]
        elif name in comparing.Comparison._fields:
            raise InputError(f"{name} needs a baseline; take it from results.against(LABEL)")
        else:
            values = [selecting.attribute(point, name) for point in self]
        if name in NUMBERS_OR_NONE:
            return np.array(values, dtype=float)
        if len({np.shape(value) for value in values}) > 1:
            raise InputError(f"{name} differs in shape between the points; select a scheme first")
        return np.array(values)

    @property
    def snr_db(self) -> Array:
        """Shape (points,)."""
        return self.array("snr_db")

    @property
    def sum_rate(self) -> Array:
        """In bit/s/Hz per slot. Shape (points,)."""
        return self.array("sum_rate")

    @property
    def sum_rate_ci95(self) -> Array:
        """Half-widths. Shape (points,)."""
        return self.array("sum_rate_ci95")

    @property
    def user_rates(self) -> Array:
        """In bit/s/Hz per slot. Shape (points, users)."""
        return self.array("user_rates")

    @property
    def throughput(self) -> Array:
        """In bit/s/Hz per slot; NaN without a code. Shape (points,)."""
        return self.array("throughput")

    @property
    def power(self) -> Array:
        """Measured, linear, per slot. Shape (points,)."""
        return self.array("power")

    def combine(self, *others: "Results", names: Sequence[str] | None = None) -> Self:
        """These points and those of other runs, whatever their seeds and sweeps.

        Runs that only add SNRs or swept values to a scheme continue its curve. Where one label
        means different things, it gains the name of each run, as in "SBF [1]" and "SBF [2]".

        Args:
            names: one for each run, this one first; by default their numbers.
        """
        every: list[Results] = [self, *others]
        if not all(isinstance(run, Results) for run in every):
            raise InputError("combine takes results, as in first.combine(second, ml.load(path))")
        runs = [
            Run(list(run), run.scenario, run.versions, list(run.traces), run._absent, [])
            for run in every
        ]
        whole = combining.combined(runs, names)
        return type(self)(whole.points, whole.scenario, whole.versions, whole.traces, whole.absent)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write these points and their traces to a file that `load` opens. `force` replaces one."""
        save_points(path, self._points, self.scenario, self.versions, self.traces, force=force)

    def against(self, baseline: str, measure: str = "rate") -> Self:
        """The same points, each compared with one scheme at the same swept values.

        Its tables, records and `array` also hold `difference` (of the sum rates at the same SNR),
        `gain_db` (how much more SNR the baseline needs to do as well) and `slope` (from the SNR
        below). They are NaN where the baseline was not run that far.

        Args:
            baseline: a scheme's label.
            measure: what the gain holds equal: "rate", "throughput", "ber" or "bler". With
                the label of a metric, the differences are that metric's too.
        """
        label = selecting.label_of(self._points, baseline)
        found = comparing.compare(self._points, label, measure_named(measure, self))
        return attrs.evolve(self, against=found)

    def gain_db(self, scheme: str, baseline: str, **level: float) -> float:
        """The SNR that `baseline` needs to reach a level, less what `scheme` needs, in dB.

        Args:
            level: one of `rate`, `throughput`, `ber` and `bler`, as in `ber=1e-3`; or a metric.
        """
        if len(level) != 1:
            raise InputError("a gain needs one level, such as rate=8, ber=1e-3 or bler=0.1")
        ((name, value),) = level.items()
        own, other = self[scheme]._points, self[baseline]._points
        measure = measure_named(name, self)
        value = number(value, name) if measure.metric else number(value, name, 0)
        return comparing.gain_db(own, other, measure, value)

    def slope(self, scheme: str | None = None) -> float:
        """(R(P2) - R(P1)) / log2(P2 / P1) at the two highest SNRs: the degrees of freedom."""
        return comparing.slope(self.select(scheme)._points)

    def table(self, streams: bool = False) -> str:
        """The text that `print` shows; with `streams`, further tables by stream, user and layer."""
        details = tables.details(self._points) if streams else []
        return Table.of(self._sheet(), *details)

    def side_by_side(self, measure: str | None = None, *, latex: bool = False) -> str:
        """A table with one row per SNR and one column per scheme.

        Args:
            measure: "rate", "throughput", "ber", "bler" or the label of a metric; by default that
                of `against`, or "rate".
            latex: LaTeX in place of plain text, sized for one column of a two-column page.
        """
        usual = "rate" if self._against is None else self._against.measure.name
        chosen = measure_named(measure or usual, self)
        sheet = comparison_tables.side_by_side(self._points, chosen, self._against)
        return as_latex(self._annotated(sheet)) if latex else Table.of(self._annotated(sheet))

    def records(self) -> list[dict[str, Any]]:
        """One plain dictionary per point, as `misolink show --format json` prints them."""
        against = self._against
        return [records.record(p, against.record(p) if against else {}) for p in self]

    def to_pandas(self) -> "pandas.DataFrame":
        """One row per point, with the columns of `misolink show --format csv`. Needs pandas."""
        return views.to_pandas(self.records())

    def to_xarray(self) -> "xarray.Dataset":
        """Arrays over scheme, swept parameters and snr_db, then user or stream. Needs xarray."""
        return views.to_xarray(self.records())

    def plot(
        self, kind: str = "rates", *, x: str | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the points or their trace, and return the matplotlib figure.

        Args:
            kind: the curves "rates", "user-rates", "outage", "ber", "bler", "throughput" or the
                label of a metric; the "cdf" of the users' rates over the geometries; a point's
                "beams"; or from a trace "constellation", "sinr" or "power".
            x: the horizontal axis of curves: "snr_db" or a swept parameter. For a "cdf", the label
                of a metric to show in place of the rates.
            ax: axes to draw into, in place of a new figure.
        """
        from misolink.plots.kinds import draw  # the plots are built on points and traces

        return draw(self._points, self.traces, kind, x, ax)

    def _sheet(self) -> Sheet:
        if self._against is None:
            return self._annotated(tables.summary(self._points, self.complete))
        return self._annotated(comparison_tables.against_baseline(self._points, self._against))

    def _annotated(self, sheet: Sheet) -> Sheet:
        """With the notes that concern the whole run."""
        notes = list(sheet.notes)
        if differing := combining.differing(self.scenario):
            notes.append(f"The combined runs differ in: {', '.join(differing)}.")
        if "," in (releases := self.versions.get("misolink", "")):
            notes.append(f"Runs of misolink {releases}: schemes whose code differs stay apart.")
        if not self.complete:
            finished = sum(point.stopped != "partial" for point in self)
            notes.append(f"PARTIAL: {finished} of {len(self) + self._absent} points are finished.")
        return sheet._replace(notes=notes)
