"""Summing a trace again, to hold it against the summary that its run stored."""

import numpy as np

from misolink.arrays import Array
from misolink.io.runfile.blocks import Block
from misolink.link.measurement import Link
from misolink.metrics.curve import Curve
from misolink.metrics.tally import tally
from misolink.results.point import Point

TOLERANCE = 1e-7  # of a sum; for a count of up to ten million, less than one


class Recount:
    """The sums of one point, made again from all of its frames.

    Args:
        repeatable: whether the links have the run's receiver. Without it the BICM rates, which
            no dataset holds, cannot be made again.
    """

    def __init__(self, point: Point, repeatable: bool) -> None:
        self._point = point
        self._curve = Curve.empty(point.setup, (point.snr_db,))
        self._skipped = () if repeatable else ("bicm",)

    def add(self, link: Link, block: Block) -> None:
        """Add the next block. Its stored values count, so that rounding moves no decision."""
        _take_stored_values(link, block)
        start = int(self._curve.frames[0, block.geometry])
        self._curve.add(0, block.geometry, tally(self._point.setup, link, start))

    def disagreement(self) -> str | None:
        """Describe the first stored sum that is not that of the frames."""
        setup, stored = self._point.setup, self._point.curve
        names = {
            "frames": ("number of", ["frames"]),
            "active": ("number of frames with", setup.layout.stream_names),
            "sums": ("sum of", setup.quantities),
            "squares": ("sum of squares of", setup.quantities),
            "batches": ("sum over a batch of", setup.batch_fields),
            "products": ("product of a common rate with", setup.factors),
            "layer_products": ("product of layer rates", _numbers(sum(setup.layer_pairs))),
        }
        for array, (words, columns) in names.items():
            then = getattr(stored, array)[self._point.index]
            if not then.size or (array in ("batches", "products") and not then.any()):
                continue  # format 1 has neither
            then = then.reshape(setup.geometries, -1, len(columns))
            now = getattr(self._curve, array).reshape(then.shape)
            compared = [name.partition("/")[0] not in self._skipped for name in columns]
            wrong = ~np.isclose(then, now, rtol=TOLERANCE, atol=TOLERANCE) & compared
            if wrong.any():
                place = tuple(np.argwhere(wrong)[0])
                where = f" in geometry {place[0]}" if setup.geometries > 1 else ""
                return (
                    f"the summary's {words} {columns[place[-1]]}{where} is {then[place]:.9g}, "
                    f"but the trace gives {now[place]:.9g}"
                )
        return None


def _numbers(count: int) -> list[str]:
    return [f"number {number}" for number in range(count)]


def _take_stored_values(link: Link, block: Block) -> None:
    """Replace what a link's receiver found by what the run's receiver did."""
    link.rates = block.frames_last("rates")
    link.sinr = _by_decoding(link, block, "sinr")
    link.estimates = _by_decoding(link, block, "estimates")
    if link.layout.commons:
        by_layer = block.frames_last("layer_rates")
        rows = [by_layer[step.layer, step.user] for step in link.schedule.common]
        link.layer_rates = np.array(rows)
    elif link.layout.common_streams:
        link.layer_rates = block.frames_last("common_rates")
    if "user_rates" in block.arrays:
        link.user_rates = block.frames_last("user_rates")


def _by_decoding(link: Link, block: Block, name: str) -> Array:
    """Read a dataset by stream with a row for each of `layout.decodings`."""
    first = link.layout.common.start
    private = block.frames_last(name)[:first]
    if not link.layout.common_streams:
        return private
    streams, users = np.transpose(link.layout.decodings[first:])
    return np.concatenate([private, block.frames_last(f"common_{name}")[streams - first, users]])
