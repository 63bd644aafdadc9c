"""One point's share of a curve's arrays."""

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError
from misolink.metrics.curve import Curve, CurveSpec


@attrs.frozen
class Sums:
    """The sums at one SNR. The first axis of each array is the geometries that have frames."""

    curve: Curve
    snr: int

    @property
    def setup(self) -> CurveSpec:
        return self.curve.setup

    @property
    def begun(self) -> Array:
        return np.flatnonzero(self.curve.frames[self.snr])

    @property
    def frames(self) -> Array:
        return self.array("frames")

    def array(self, name: str) -> Array:
        """One of the curve's arrays by geometry."""
        values: Array = getattr(self.curve, name)[self.snr, self.begun]
        return values

    def moments(self, kind: str) -> tuple[Array, Array]:
        """The sums and squares of a kind of quantity. Shapes (geometries, rows)."""
        if kind not in self.curve.rows:
            raise InputError(f"{kind} was not measured; run with metrics=['{kind}']")
        rows = self.curve.rows[kind]
        return self.array("sums")[:, rows], self.array("squares")[:, rows]

    def each(self, kind: str) -> list[tuple[Array, Array]]:
        """The sums and squares of each row of a kind."""
        sums, squares = self.moments(kind)
        return list(zip(sums.T, squares.T, strict=True))

    def means(self, kind: str) -> Array:
        """Per frame. Shape (geometries, rows)."""
        means: Array = self.moments(kind)[0] / self.frames[:, None]
        return means
