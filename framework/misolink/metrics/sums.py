"""The sums that a curve holds for one point, and the variances that follow from them."""

import attrs
import numpy as np

from misolink.arrays import Array, ratio
from misolink.errors import InputError
from misolink.metrics.batches import batch_residuals, independent_groups, join_batches
from misolink.metrics.curve import Curve
from misolink.metrics.intervals import Z95, Mean, Total
from misolink.metrics.spec import CurveSpec

# The kinds of quantity that are counted once in each codeword, and not in each frame.
PER_CODEWORD = ("block_errors", "all_block_errors", "lost_bits", "sent_words", "delivered_bits")


@attrs.frozen
class Sums:
    """A view of a curve's sums at the SNR with the index `snr`.

    The first axis of every array is that of the geometries that have frames so far. A `kind` is a
    key of `CurveSpec.kinds`, such as "rate", which has a row for each user.
    """

    curve: Curve
    snr: int

    @property
    def setup(self) -> CurveSpec:
        return self.curve.setup

    @property
    def begun(self) -> Array:
        """The indices of the geometries that have frames so far."""
        return np.flatnonzero(self.curve.frames[self.snr])

    @property
    def frames(self) -> Array:
        """The number of frames in each geometry."""
        return self.array("frames")

    def array(self, name: str) -> Array:
        """Read the `Curve` array of this name, at this SNR and for the geometries with frames."""
        values: Array = getattr(self.curve, name)[self.snr, self.begun]
        return values

    @property
    def decoded(self) -> Array:
        """The number of frames in which each user had to decode each of its streams.

        The stream must have power in the frame, and the user must be served. The shape is
        (geometries, decodings), in the order of `Layout.decodings`.
        """
        layout = self.setup.layout
        streams = [stream for stream, _ in layout.decodings]
        frames: Array = self.array("active")[:, streams]
        if self.setup.corrected:
            frames[:, layout.common.start :] = self.array("decoded")
        return frames

    def means(self, kind: str) -> Array:
        """Return the mean per frame of a quantity such as "rate". Shape (geometries, rows)."""
        means: Array = self.array("sums")[:, self._rows(kind)] / self.frames[:, None]
        return means

    def totals(self, kind: str, units: Array | None = None) -> list[Total]:
        """Return the sum over frames, with its variance, of each row of a quantity like "rate".

        Args:
            units: the number of frames or codewords that each sum is over, of shape
                (geometries, rows or 1). The default is all frames.
        """
        rows = self._rows(kind)
        sums = self.array("sums")[:, rows]
        squares = self.array("squares")[:, rows]
        if units is None:
            units = self.frames[:, None]
        units = np.broadcast_to(units, sums.shape)
        variances = sum_variance(sums, squares, units)
        units_per_draw = 1.0
        if self.setup.serial or (self.setup.fades and kind not in PER_CODEWORD):
            frames_per_unit = self.setup.code_symbols if kind in PER_CODEWORD else 1
            units_per_draw = max(self.frames_per_draw / frames_per_unit, 1)
            if self.is_batched:
                variances = np.square(self.batch_errors(kind)).sum(axis=1)
            else:
                variances = units_per_draw * variances
        totals = []
        for row in range(len(rows)):
            totals.append(Total(sums[:, row], variances[:, row], units[:, row], units_per_draw))
        return totals

    @property
    def is_batched(self) -> bool:
        """Whether the point's variances come from batch means, as its frames are dependent."""
        return self.setup.dependent and self.setup.batches > 0 and len(self.begun) > 0

    @property
    def groups(self) -> int:
        """The number of nearly independent groups of frames in a recording; 0 for a model."""
        return independent_groups(self.array("batches")) if self.setup.serial else 0

    def batches(self, groups: int) -> Array:
        """Return the sums over each batch, joined into `groups` batches unless that is 0.

        The shape is (geometries, batches, fields), with the fields of `CurveSpec.batch_fields`.
        """
        batches = self.array("batches")
        return join_batches(batches, groups) if groups else batches

    def fields(self, kind: str) -> list[int]:
        """Return the positions of a quantity, such as "rate", on the last axis of `batches`."""
        return [self.setup.batch_fields.index(name) for name in self.setup.names(kind)]

    def batch_errors(self, kind: str) -> Array:
        """Compute each batch's contribution to the error in the sums of a quantity like "rate".

        The shape is (geometries, batches, rows). The product of two rows, summed over the batches,
        estimates the covariance of their sums. The errors are enlarged by the ratio of Student's
        quantile to the normal one, since there are few batches however many frames there are.
        """
        batches = self.batches(self.groups)
        filled = np.count_nonzero(batches[..., 0], axis=1)[:, None, None]
        freedom = max((filled - 1).sum(), 1)
        student_factor = Mean(value=0, variance=1, freedom=freedom).half_width() / Z95
        scale = student_factor * np.sqrt(filled / np.where(filled > 1, filled - 1, np.nan))
        errors: Array = scale * batch_residuals(batches)[..., self.fields(kind)]
        return errors

    @property
    def frames_per_draw(self) -> float:
        """The number of frames that hold as much information as one independent channel draw.

        For a recorded channel it is the variance of the sum rate by batch means, divided by the
        variance that independent frames would give.
        """
        if not (self.setup.serial and self.is_batched):
            return self.setup.code_symbols / self.setup.fades if self.setup.fades else 1.0
        rows = self._rows("sum_rate")
        sums = self.array("sums")[:, rows]
        squares = self.array("squares")[:, rows]
        if_independent = sum_variance(sums, squares, self.frames[:, None]).sum()
        by_batches = np.square(self.batch_errors("sum_rate")).sum()
        inflation = np.nan_to_num(ratio(by_batches, if_independent))
        return float(np.clip(inflation, 1, self.frames.min()))

    def _rows(self, kind: str) -> list[int]:
        """Return the positions of a quantity in `Curve.sums`, and refuse an unmeasured one."""
        if kind not in self.curve.rows:
            raise InputError(f"{kind} was not measured; run with metrics=['{kind}']")
        return self.curve.rows[kind]


def sum_variance(sums: Array, squares: Array, units: Array) -> Array:
    """Estimate the variance of a sum of `units` independent values, given their summed squares.

    A single value shows no spread, so its square is taken as its variance.
    """
    scatter = np.maximum(squares - sums * ratio(sums, units), 0)
    sample_variance = scatter / np.maximum(units - 1, 1)
    return np.where(units > 1, units * sample_variance, squares)
