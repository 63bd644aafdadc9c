"""The points of a run, to select from, print and plot."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self, overload

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError
from misolink.parsing import number, unknown
from misolink.plots.kinds import draw
from misolink.results import records, tables
from misolink.results.point import Point
from misolink.storage.trace import Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    """

    _points: Sequence[Point]
    scenario: dict[str, Any]
    versions: dict[str, str]
    traces: Sequence[Trace] = ()
    _absent: int = 0

    @property
    def seed(self) -> int:
        return int(self.scenario["seed"])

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

    def select(self, scheme: str | None = None, snr_db: float | None = None, **sweep: Any) -> Self:
        """The points of a scheme, an SNR or swept values. A dotted name may go by its last part."""
        points = list(self._points)
        if scheme is not None:
            labels = dict.fromkeys(point.scheme for point in points)
            same = [label for label in labels if label.casefold() == str(scheme).casefold()]
            if scheme not in labels and len(same) != 1:
                raise InputError(unknown("scheme", scheme, labels))
            points = [p for p in points if p.scheme == (scheme if scheme in labels else same[0])]
        if snr_db is not None:
            points = _having(points, "SNR", number(snr_db, "snr_db"), [p.snr_db for p in points])
        for name, value in sweep.items():
            swept = points[0].sweep if points else {}
            keys = [name] if name in swept else [k for k in swept if k.endswith(f".{name}")]
            if len(keys) != 1:
                raise InputError(unknown("swept parameter", name, swept))
            points = _having(points, name, value, [point.sweep[keys[0]] for point in points])
        kept = set(points)
        traces = [t for t in self.traces if t.point in kept]
        absent = self._absent if len(points) == len(self) else 0
        return attrs.evolve(self, points=points, traces=traces, absent=absent)

    def point(self, scheme: str | None = None, snr_db: float | None = None, **sweep: Any) -> Point:
        """The one point that matches."""
        points = self.select(scheme, snr_db, **sweep)._points
        _check_one(points, "points")
        return points[0]

    def trace(self, scheme: str | None = None, snr_db: float | None = None, **sweep: Any) -> Trace:
        """The one trace that matches."""
        traces = self.select(scheme, snr_db, **sweep).traces
        if not traces:
            raise InputError("there is no trace: a run keeps them with `out` and trace_frames > 0")
        _check_one([trace.point for trace in traces], "traces")
        return traces[0]

    def array(self, name: str) -> Array:
        """A swept parameter or an attribute of `Point`, such as "ber.rate", by point."""
        values = []
        for point in self:
            value: Any = point.sweep.get(name, point)
            for part in () if name in point.sweep else name.split("."):
                if not hasattr(value, part):
                    raise InputError(
                        unknown("result", name, [n for n in dir(value) if n[0] != "_"])
                    )
                value = getattr(value, part)
            values.append(value)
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
    def power(self) -> Array:
        """Measured, linear, per slot. Shape (points,)."""
        return self.array("power")

    def table(self, streams: bool = False) -> str:
        """The text that `print` shows; with `streams`, a second table by stream."""
        text = tables.summary(self._points, len(self) + self._absent)
        return "\n\n".join([text, *(tables.details(self._points) if streams else ())])

    def records(self) -> list[dict[str, Any]]:
        """One plain dictionary per point, as `misolink show --format json` prints them."""
        return [records.record(point) for point in self]

    def plot(self, kind: str = "rates", *, x: str | None = None) -> "Figure":
        """Draw the points or their trace, and return the matplotlib figure.

        Args:
            kind: "rates", "ber", "beams", or from a trace "constellation", "sinr" or "power".
            x: the horizontal axis of rates and BER: "snr_db" or a swept parameter.
        """
        return draw(self._points, self.traces, kind, x)


def _having(points: list[Point], name: str, wanted: Any, values: list[Any]) -> list[Point]:
    def same(value: Any) -> bool:
        try:
            return np.shape(value) == np.shape(wanted) and np.allclose(value, wanted, 1e-9, 0)
        except TypeError:
            return str(value).casefold() == str(wanted).casefold()

    if not any(matches := [same(value) for value in values]):
        known = ", ".join(dict.fromkeys(map(str, values)))
        raise InputError(f"no point has {name} = {wanted}; there are: {known}")
    return [point for point, match in zip(points, matches, strict=True) if match]


def _check_one(points: Sequence[Point], what: str) -> None:
    if len(points) != 1:
        some = "; ".join(point.name for point in points[:3])
        raise InputError(f"{len(points)} {what} match ({some}; ...): choose a scheme and an SNR")
