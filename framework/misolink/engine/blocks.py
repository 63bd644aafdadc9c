"""Which blocks a point has behind it, and which of them are traced."""

import functools
from collections.abc import Callable

import numpy as np

from misolink.arrays import Array
from misolink.engine.case import block_size
from misolink.engine.run_options import RunOptions
from misolink.metrics.curve import Curve


def blocks_done(curve: Curve, snr: int) -> Array:
    """Shape (geometries,)."""
    done: Array = -(-curve.frames[snr] // block_size(curve.setup))
    return done


def traced_blocks(settings: RunOptions) -> Callable[[Curve, int], Array]:
    """For a curve and an SNR, the trace so far: a row (block, geometry, frames) for each block."""

    @functools.cache
    def quotas(geometries: int, code_symbols: int) -> Array:
        return np.array([settings.traced(g, geometries, code_symbols) for g in range(geometries)])

    def rows(curve: Curve, snr: int) -> Array:
        size = block_size(curve.setup)
        wanted = quotas(curve.setup.geometries, curve.setup.code_symbols)
        traced = np.minimum(wanted, curve.frames[snr])
        starts = np.arange(0, traced.max(), size)
        frames = np.minimum(traced - starts[:, None], size)
        return np.column_stack([np.argwhere(frames > 0), frames[frames > 0]])

    return rows
