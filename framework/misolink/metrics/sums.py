"""One point's share of a curve's arrays, with the variances that follow from them."""

import attrs
import numpy as np

from misolink.arrays import Array, ratio
from misolink.errors import InputError
from misolink.metrics.batches import grouped, independent_groups, residuals
from misolink.metrics.curve import Curve
from misolink.metrics.intervals import Z95, Mean, Total
from misolink.metrics.spec import CurveSpec

PER_CODEWORD = ("block_errors", "all_block_errors", "lost_bits", "sent_words", "delivered_bits")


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

    @property
    def decoded(self) -> Array:
        """In how many frames each of `Layout.decodings` counts. Shape (geometries, decodings).

        The stream must have power in the frame, and the user must be served.
        """
        layout = self.setup.layout
        frames: Array = self.array("active")[:, [stream for stream, _ in layout.decodings]]
        if self.setup.corrected:
            frames[:, layout.common.start :] = self.array("decoded")
        return frames

    def means(self, kind: str) -> Array:
        """Per frame. Shape (geometries, rows)."""
        means: Array = self.array("sums")[:, self._rows(kind)] / self.frames[:, None]
        return means

    def totals(self, kind: str, units: Array | None = None) -> list[Total]:
        """For each row of a kind, its sum over `units` frames or codewords: by default all frames.

        `units` has shape (geometries, rows or 1).
        """
        sums, squares = (self.array(name)[:, self._rows(kind)] for name in ("sums", "squares"))
        units = np.broadcast_to(self.frames[:, None] if units is None else units, sums.shape)
        variances, shared = sum_variance(sums, squares, units), 1.0
        if self.setup.serial or (self.setup.fades and kind not in PER_CODEWORD):
            length = self.setup.code_symbols if kind in PER_CODEWORD else 1
            shared = max(self.frames_per_draw / length, 1)
            variances = (
                np.square(self.errors(kind)).sum(axis=1) if self.is_batched else shared * variances
            )
        return [Total(*each, shared) for each in zip(sums.T, variances.T, units.T, strict=True)]

    @property
    def is_batched(self) -> bool:
        """Whether its variances come from batch means."""
        return self.setup.dependent and self.setup.batches > 0 and len(self.begun) > 0

    @property
    def groups(self) -> int:
        return independent_groups(self.array("batches")) if self.setup.serial else 0

    def batches(self, groups: int) -> Array:
        """Shape (geometries, batches, batch fields). A recording's are joined into `groups`."""
        return grouped(self.array("batches"), groups) if groups else self.array("batches")

    def fields(self, kind: str) -> list[int]:
        return [self.setup.batch_fields.index(name) for name in self.setup.names(kind)]

    def errors(self, kind: str) -> Array:
        """Shape (geometries, batches, rows). Summed over batches, their products are covariances.

        They are enlarged by Student's factor, since there are few batches however many frames.
        """
        batches = self.batches(self.groups)
        filled = np.count_nonzero(batches[..., 0], axis=1)[:, None, None]
        student = Mean(0, 1, max((filled - 1).sum(), 1)).half_width() / Z95
        scale = student * np.sqrt(filled / np.where(filled > 1, filled - 1, np.nan))
        errors: Array = scale * residuals(batches)[..., self.fields(kind)]
        return errors

    @property
    def frames_per_draw(self) -> float:
        """How many frames tell as much as one independent draw of the channel."""
        if not (self.setup.serial and self.is_batched):
            return self.setup.code_symbols / self.setup.fades if self.setup.fades else 1.0
        rows = self._rows("sum_rate")
        alone = sum_variance(
            self.array("sums")[:, rows], self.array("squares")[:, rows], self.frames[:, None]
        )
        excess = ratio(np.square(self.errors("sum_rate")).sum(), alone.sum())
        return float(np.clip(np.nan_to_num(excess), 1, self.frames.min()))

    def _rows(self, kind: str) -> list[int]:
        if kind not in self.curve.rows:
            raise InputError(f"{kind} was not measured; run with metrics=['{kind}']")
        return self.curve.rows[kind]


def sum_variance(sums: Array, squares: Array, units: Array) -> Array:
    """Of a sum of independent values. A single count is its own variance."""
    spread = np.maximum(squares - sums * ratio(sums, units), 0) / np.maximum(units - 1, 1)
    return np.where(units > 1, units * spread, squares)
