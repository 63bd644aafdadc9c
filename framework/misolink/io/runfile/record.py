"""The state of a running simulation that is saved to its file, with what an extension needs.

When `frames` is not a multiple of the block size, a point's last block is short. The draws of a
block depend on its length, and a floating-point sum cannot be undone exactly. So a run keeps a
"rewind": the sums as they stood before the short block. An extension to more frames returns to
those sums, and simulates only that one block again.
"""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.metrics.curve import SUMMED, Curve

# A curve's sums before its short block, by their names in `SUMMED`. They are 0 where none is short.
Rewind = dict[str, Array]


@attrs.frozen
class Record:
    """Everything that a run saves, apart from its covariances and traces.

    Attributes:
        recipes: for each curve, a 64-bit digest of all the settings that decide its blocks.
        rewinds: the sums from before a short last block, by the index of the curve.
        summarize: brings the results of users' metrics up to date. It is called before each save.
    """

    scenario: dict[str, Any]
    versions: dict[str, str]
    curves: list[Curve]
    recipes: list[int]
    rewinds: dict[int, Rewind]
    summarize: Callable[[], None] = lambda: None

    def rewind(self, curve: int) -> Rewind:
        """Return the sums that a curve had before its incomplete last blocks; zeros at first."""
        if curve not in self.rewinds:
            zeros = {}
            for name in SUMMED:
                sums = getattr(self.curves[curve], name)
                if sums.size:
                    zeros[name] = np.zeros(sums.shape, sums.dtype)
            self.rewinds[curve] = zeros
        return self.rewinds[curve]

    def keep_sums(self, curve: int, snr: int, geometry: int) -> None:
        """Copy the present sums of one SNR and geometry, for an extension to return to."""
        for name, kept in self.rewind(curve).items():
            kept[snr, geometry] = getattr(self.curves[curve], name)[snr, geometry]
