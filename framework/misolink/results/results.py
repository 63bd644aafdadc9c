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

# The attributes of `Point` that may be None, which `Results.array` gives as NaN.
OPTIONAL_NUMBERS = ("common_rate", "common_rate_ci95", "throughput", "throughput_ci95")


@attrs.frozen(eq=False, repr=False)
class Results:
    """The points of a run, in scenario order: by sweep value, then scheme, then SNR.

    `results["SAMAT"]` selects a scheme, and `results[0]` is a `Point`. Points that have not
    started are absent.

    Attributes:
        scenario: all the settings of the run, with the defaults filled in.
        versions: the versions of the packages that computed the run.
        traces: the traces that the run's file holds.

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
    _absent: int = 0  # how many points of the run have not started
    _against: comparing.Comparisons | None = attrs.field(default=None, kw_only=True)

    @property
    def seed(self) -> int:
        """The seed of the run, given or drawn. Runs combined from several seeds have none."""
        seed = self.scenario["seed"]
        if isinstance(seed, list):
            raise InputError(f"these results combine runs with the seeds {seed}")
        return int(seed)

    @property
    def complete(self) -> bool:
        """Whether every point of the run is finished."""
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
        if isinstance(key, str):
            return self.select(key)
        return self._points[key]

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return sheet_html(self._sheet())

    def select(self, scheme: Labels = None, snr_db: Snrs = None, **sweep: object) -> Self:
        """Return the results of only some schemes, SNRs or swept values.

        Args:
            scheme: a label or several; by default all.
            snr_db: an SNR in dB or several; by default all.
            sweep: the values of swept parameters. The end of a dotted name is enough, such as
                `antennas=4` for "channel.antennas".
        """
        points = selecting.select_points(self._points, scheme, snr_db, sweep)
        kept = set(points)
        traces = [trace for trace in self.traces if trace.point in kept]
        absent = self._absent if len(points) == len(self) else 0
        return attrs.evolve(self, points=points, traces=traces, absent=absent)

    def point(
        self, scheme: str | None = None, snr_db: float | None = None, **sweep: object
    ) -> Point:
        """Return the one point with this scheme, SNR and swept values, given as for `select`."""
        points = self.select(scheme, snr_db, **sweep)._points
        selecting.check_exactly_one(points, "points")
        return points[0]

    def trace(
        self, scheme: str | None = None, snr_db: float | None = None, **sweep: object
    ) -> Trace:
        """Return the one trace with this scheme, SNR and swept values, given as for `select`."""
        traces = self.select(scheme, snr_db, **sweep).traces
        if not traces:
            raise InputError("there is no trace: a run keeps them with `out` and trace_frames > 0")
        selecting.check_exactly_one([trace.point for trace in traces], "traces")
        return traces[0]

    def array(self, name: str) -> Array:
        """Collect one quantity from all points in an array, with the points on the first axis.

        Args:
            name: an attribute of `Point`, such as "sum_rate" or "ber.rate"; a swept parameter; or
                the label of a metric, followed by "_ci95" for its half-width. After `against`, it
                may also be "difference", "difference_ci95", "paired", "gain_db", "gain_is_rough",
                "slope" or "slope_ci95".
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
        if name in OPTIONAL_NUMBERS:
            return np.array(values, dtype=float)
        if len({np.shape(value) for value in values}) > 1:
            raise InputError(f"{name} differs in shape between the points; select a scheme first")
        return np.array(values)

    @property
    def snr_db(self) -> Array:
        """The SNR of each point, in dB. Shape (points,)."""
        return self.array("snr_db")

    @property
    def sum_rate(self) -> Array:
        """The ergodic sum rate of each point, in bit/s/Hz per slot. Shape (points,)."""
        return self.array("sum_rate")

    @property
    def sum_rate_ci95(self) -> Array:
        """The half-widths of the 95% intervals of `sum_rate`. Shape (points,)."""
        return self.array("sum_rate_ci95")

    @property
    def user_rates(self) -> Array:
        """Each user's rate at each point, in bit/s/Hz per slot. Shape (points, users)."""
        return self.array("user_rates")

    @property
    def throughput(self) -> Array:
        """Each point's throughput in bit/s/Hz per slot, or NaN without a code. Shape (points,)."""
        return self.array("throughput")

    @property
    def power(self) -> Array:
        """The measured transmit power per slot at each point, linear. Shape (points,)."""
        return self.array("power")

    def combine(self, *others: "Results", names: Sequence[str] | None = None) -> Self:
        """Join these results with those of other runs, whatever their seeds and sweeps.

        Runs that only add SNRs or swept values to a scheme continue its curve. Where one label
        means different things, it gains the name of each run, as in "SBF [1]" and "SBF [2]".

        Args:
            names: a name for each run, this one first; by default the runs are numbered.
        """
        every: list[Results] = [self, *others]
        if not all(isinstance(run, Results) for run in every):
            raise InputError("combine takes results, as in first.combine(second, ml.load(path))")
        runs = [
            Run(list(run), run.scenario, run.versions, list(run.traces), run._absent, [])
            for run in every
        ]
        whole = combining.combine_runs(runs, names)
        return type(self)(whole.points, whole.scenario, whole.versions, whole.traces, whole.absent)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write these points and their traces to a file that `load` opens.

        Args:
            force: whether to replace a file that exists.
        """
        save_points(path, self._points, self.scenario, self.versions, self.traces, force=force)

    def against(self, baseline: str, measure: str = "rate") -> Self:
        """Return these results with each point compared to a baseline scheme.

        Their tables, records and `array` also hold `difference` (of the sum rates at the same SNR
        and swept values), `gain_db` (how much more SNR the baseline needs to do as well) and
        `slope` (from the next lower SNR). These are NaN where the baseline was not run that far.

        Args:
            baseline: a scheme's label.
            measure: what the gain holds equal: "rate", "throughput", "ber" or "bler". With
                the label of a metric, the differences are that metric's too.
        """
        label = selecting.find_label(self._points, baseline)
        comparisons = comparing.compare(self._points, label, measure_named(measure, self))
        return attrs.evolve(self, against=comparisons)

    def gain_db(self, scheme: str, baseline: str, **level: float) -> float:
        """Return how much more SNR `baseline` needs than `scheme` to reach a level, in dB.

        Each curve is interpolated between its points by monotone cubics, and never extrapolated.

        Args:
            scheme, baseline: the labels of two schemes.
            level: one of `rate`, `throughput`, `ber` and `bler`, as in `ber=1e-3`; or a metric.
        """
        if len(level) != 1:
            raise InputError("a gain needs one level, such as rate=8, ber=1e-3 or bler=0.1")
        name, value = level.popitem()
        scheme_points = self[scheme]._points
        baseline_points = self[baseline]._points
        measure = measure_named(name, self)
        lowest = -np.inf if measure.metric else 0  # only a metric can be negative
        value = number(value, name, lowest)
        return comparing.gain_db(scheme_points, baseline_points, measure, value)

    def slope(self, scheme: str | None = None) -> float:
        """Estimate a scheme's degrees of freedom from its sum rates R at the two highest SNRs.

        The estimate is (R(P2) - R(P1)) / log2(P2 / P1). With only one scheme, no label is needed.
        """
        return comparing.slope(self.select(scheme)._points)

    def table(self, streams: bool = False) -> str:
        """Return the table that `print` shows, with one row per point.

        Args:
            streams: whether to add the tables by stream, by user and by layer.
        """
        sheets = [self._sheet()]
        if streams:
            sheets += tables.details(self._points)
        return Table.of(sheets)

    def side_by_side(self, measure: str | None = None, *, latex: bool = False) -> str:
        """Return a table of one measure, with a row for each SNR and a column for each scheme.

        Args:
            measure: "rate", "throughput", "ber", "bler" or the label of a metric; by default that
                of `against`, or "rate".
            latex: whether to write LaTeX, sized for one column of a two-column page.
        """
        default = "rate" if self._against is None else self._against.measure.name
        chosen = measure_named(measure or default, self)
        sheet = comparison_tables.side_by_side(self._points, chosen, self._against)
        sheet = self._add_run_notes(sheet)
        return as_latex(sheet) if latex else Table.of([sheet])

    def records(self) -> list[dict[str, Any]]:
        """Return a plain dictionary for each point, as `misolink show --format json` prints."""
        if self._against is None:
            return [records.record(point) for point in self]
        return [records.record(point, self._against.record(point)) for point in self]

    def to_pandas(self) -> "pandas.DataFrame":
        """Return a pandas table with one row per point. This needs pandas.

        The columns are those of `misolink show --format csv`.
        """
        return views.to_pandas(self.records())

    def to_xarray(self) -> "xarray.Dataset":
        """Return the results as an xarray dataset. This needs xarray.

        The axes are the scheme, the swept parameters and snr_db, and then the user or stream.
        """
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
        """Build the table that `print` shows: the summary, or the comparison after `against`."""
        if self._against is None:
            return self._add_run_notes(tables.summary(self._points, self.complete))
        return self._add_run_notes(comparison_tables.against_baseline(self._points, self._against))

    def _add_run_notes(self, sheet: Sheet) -> Sheet:
        """Add the footnotes on the whole run, which say that it is combined or unfinished."""
        notes = list(sheet.notes)
        differing = combining.differing_settings(self.scenario)
        if differing:
            notes.append(f"The combined runs differ in: {', '.join(differing)}.")
        releases = self.versions.get("misolink", "")
        if "," in releases:  # runs of several releases were combined
            notes.append(f"Runs of misolink {releases}: schemes whose code differs stay apart.")
        if not self.complete:
            finished = sum(point.stopped != "partial" for point in self)
            notes.append(f"PARTIAL: {finished} of {len(self) + self._absent} points are finished.")
        return sheet._replace(notes=notes)
