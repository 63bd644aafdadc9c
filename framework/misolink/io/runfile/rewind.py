"""A curve's sums as they stood before its last block, where that block was cut short.

The draws of a block depend on its length, and a sum cannot be undone to the last bit. So these
are kept, and a run that is given more frames simulates only the short block again.
"""

import numpy as np

from misolink.arrays import Array
from misolink.metrics.curve import SUMMED, Curve

Rewind = dict[str, Array]  # by name in `SUMMED`; zero where no block was cut short


def blank(curve: Curve) -> Rewind:
    arrays = {name: getattr(curve, name) for name in SUMMED}
    return {
        name: np.zeros(values.shape, values.dtype) for name, values in arrays.items() if values.size
    }


def remember(rewind: Rewind, curve: Curve, snr: int, geometry: int) -> None:
    for name, kept in rewind.items():
        kept[snr, geometry] = getattr(curve, name)[snr, geometry]
