"""The method of batch means, which finds the error of a mean from the spread among its batches.

Arrays of batches have the shape (geometries, batches, fields). Field 0 is the number of frames in
the batch, and the other fields are sums over those frames.

See B. Schmeiser, "Batch size effects in the analysis of simulation output", Operations Research,
1982.
"""

import functools

import numpy as np

from misolink.arrays import Array, read_only

# The batches of a recording are joined into groups that are long enough to be nearly independent.
MOST_GROUPS = 32
FEWEST_GROUPS = 4
MAX_GROUP_CORRELATION = 0.15


def _growing_edges() -> Array:
    """List the first frame of each batch, for batches that grow by about 1/48 each."""
    edges = [0]
    while edges[-1] < 2**32:
        edges.append(edges[-1] + max(1, edges[-1] // 48))
    return np.array(edges)


# The first frame, or codeword, of each batch of a recorded channel. The batches grow along the
# recording, so a run of any length can join them into about equal groups.
SERIAL_EDGES = _growing_edges()


@functools.lru_cache(maxsize=64)
def batch_starts(frames: int, count: int) -> Array:
    """Cut a block's frames into at most `count` equal runs, and return the first frame of each.

    Batch b of a point holds run b of each of its blocks. All schemes cut their frames into the
    same blocks, so a batch holds the same draws in each scheme, on any number of workers.
    """
    runs = min(frames, count)
    return read_only(np.arange(runs) * frames // runs)


def join_batches(batches: Array, groups: int) -> Array:
    """Add up neighbouring batches, to make `groups` longer ones with about equally many frames."""
    frames = batches[..., 0].sum(axis=0)
    middles = (frames.cumsum() - frames / 2) / max(frames.sum(), 1)
    group_of_batch = np.minimum(middles * groups, groups - 1).astype(int)
    is_member = group_of_batch == np.arange(groups)[:, None]
    joined: Array = is_member @ batches
    return joined


def batch_residuals(batches: Array) -> Array:
    """Subtract from each batch's sums its number of frames times the mean of its geometry."""
    totals = batches.sum(axis=1, keepdims=True)
    residuals: Array = batches - batches[..., :1] * totals / totals[..., :1]
    return residuals


def independent_groups(batches: Array) -> int:
    """Choose into how many groups to join batches, so that neighbouring groups hardly correlate.

    The number is halved until the correlation of field 1, usually the sum rate, is small.
    """
    groups = MOST_GROUPS
    while groups > FEWEST_GROUPS:
        residuals = batch_residuals(join_batches(batches, groups))[..., 1]
        neighbour_products = (residuals[:, 1:] * residuals[:, :-1]).sum()
        if neighbour_products <= MAX_GROUP_CORRELATION * np.square(residuals).sum():
            break
        groups //= 2
    return groups
