"""The part of an audit that sums a trace's frames and compares them with the stored summary."""

import numpy as np

from misolink.arrays import Array
from misolink.io.runfile.blocks import Block
from misolink.link.measurement import Link
from misolink.metrics.curve import Curve
from misolink.metrics.tally import tally
from misolink.results.point import Point

TOLERANCE = 1e-7  # This relative tolerance still notices one error in a count of ten million.


class Recount:
    """The sums in one point's summary, recomputed from all frames of its trace.

    Args:
        repeatable: whether the links that are added have the run's receiver. If not, the BICM
            rates are left out, since no dataset holds them.
    """

    def __init__(self, point: Point, repeatable: bool) -> None:
        self._point = point
        self._curve = Curve.empty(point.setup, (point.snr_db,))
        self._skipped = () if repeatable else ("bicm",)

    def add(self, link: Link, block: Block) -> None:
        """Add the frames of the next block to the sums.

        The block's stored results are used, so that different rounding cannot change a decision.
        """
        _take_stored_values(link, block)
        start = int(self._curve.frames[0, block.geometry])
        self._curve.add(0, block.geometry, tally(self._point.setup, link, start))

    def disagreement(self) -> str | None:
        """Describe the first stored sum that differs from the recomputed one, or return None."""
        setup = self._point.setup
        # Each array of a curve has a phrase for the message, and a name for each of its columns.
        arrays = {
            "frames": ("number of", ["frames"]),
            "active": ("number of frames with", setup.layout.stream_names),
            "sums": ("sum of", setup.quantities),
            "squares": ("sum of squares of", setup.quantities),
            "batches": ("sum over a batch of", setup.batch_fields),
            "products": ("product of a common rate with", setup.factors),
            "layer_products": ("product of layer rates", _numbered_names(sum(setup.layer_pairs))),
        }
        for array, (phrase, columns) in arrays.items():
            stored = getattr(self._point.curve, array)[self._point.index]
            # Files of format 1 have neither batches nor products, which are then read as zeros.
            if not stored.size or (array in ("batches", "products") and not stored.any()):
                continue
            stored = stored.reshape(setup.geometries, -1, len(columns))
            recomputed = getattr(self._curve, array).reshape(stored.shape)
            is_compared = [name.partition("/")[0] not in self._skipped for name in columns]
            wrong = ~np.isclose(stored, recomputed, rtol=TOLERANCE, atol=TOLERANCE) & is_compared
            if wrong.any():
                entry = tuple(np.argwhere(wrong)[0])
                geometry, _, column = entry
                location = f" in geometry {geometry}" if setup.geometries > 1 else ""
                return (
                    f"the summary's {phrase} {columns[column]}{location} is {stored[entry]:.9g}, "
                    f"but the trace gives {recomputed[entry]:.9g}"
                )
        return None


def _numbered_names(count: int) -> list[str]:
    return [f"number {number}" for number in range(count)]


def _take_stored_values(link: Link, block: Block) -> None:
    """Overwrite a link's rates, SINRs and estimates with those that the block has stored."""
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
    """Read the stored SINRs or estimates, with one row for each pair in `layout.decodings`.

    The private streams come first, and then each common stream at each user who decodes it.
    """
    first_common = link.layout.common.start
    private = block.frames_last(name)[:first_common]
    if not link.layout.common_streams:
        return private
    streams, users = np.transpose(link.layout.decodings[first_common:])
    common = block.frames_last(f"common_{name}")[streams - first_common, users]
    return np.concatenate([private, common])
