"""Batch means: cutting a point's frames into batches, whose spread tells the error of a mean."""

import functools

import numpy as np

from misolink.arrays import Array, read_only

MOST_GROUPS, FEWEST_GROUPS = 32, 4


def _growing_edges() -> Array:
    edges = [0]
    while edges[-1] < 2**32:
        edges.append(edges[-1] + max(1, edges[-1] // 48))
    return np.array(edges)


# Where the batches of a recording start. They grow with its length, so however many frames a run
# has, it can join them into about equal groups.
SERIAL_EDGES = _growing_edges()


@functools.lru_cache(maxsize=64)
def equal_runs(frames: int, count: int) -> Array:
    """The starts of up to `count` equal runs of a block's frames.

    Batch b of a point holds run b of each of its blocks. All schemes cut their frames into the
    same blocks, so a batch holds the same draws in each, whoever computed it and whenever.
    """
    return read_only(np.arange(filled := min(frames, count)) * frames // filled)


def grouped(batches: Array, groups: int) -> Array:
    """Neighbouring batches joined into groups of about equal frames, which are their field 0."""
    frames = batches[..., 0].sum(axis=0)
    middles = (frames.cumsum() - frames / 2) / max(frames.sum(), 1)
    member = np.minimum(middles * groups, groups - 1).astype(int) == np.arange(groups)[:, None]
    joined: Array = member @ batches
    return joined


def residuals(batches: Array) -> Array:
    """Each batch's sums, less what its frames would have at the geometry's mean."""
    totals = batches.sum(axis=1, keepdims=True)
    left: Array = batches - batches[..., :1] * totals / totals[..., :1]
    return left


def independent_groups(batches: Array) -> int:
    """The most groups whose neighbours are hardly correlated in field 1, the sum rate."""
    groups = MOST_GROUPS
    while groups > FEWEST_GROUPS:
        rates = residuals(grouped(batches, groups))[..., 1]
        if (rates[:, 1:] * rates[:, :-1]).sum() <= 0.15 * np.square(rates).sum():
            break
        groups //= 2
    return groups
