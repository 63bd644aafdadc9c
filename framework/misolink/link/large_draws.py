"""Drawing and adjusting the channels of a large block in chunks of frames."""

import math
from collections.abc import Callable
from functools import cache

import attrs
import numpy as np

from misolink.arrays import Array, matrix_power, read_only
from misolink.capacity import require_memory
from misolink.components.channel import FadingModel
from misolink.signals.deferred import DeferredChannels

COMPLEX_BYTES = 16


def require_channels(shape: tuple[int, ...], copies: int = 1) -> None:
    """Refuse channels of shape (instants, users, antennas, frames) that will not fit in memory."""
    instants, users, antennas, frames = shape
    require_memory(
        copies * math.prod(shape) * COMPLEX_BYTES,
        f"the channels of {instants:,} instants, {users:,} users and {antennas:,} antennas in "
        f"{frames:,} frames at once",
        "use fewer slots, history, users or antennas",
    )


def deferred_draws(
    model: FadingModel,
    rng: Callable[[], np.random.Generator],
    starts: tuple[int, ...],
    shape: tuple[int, ...],
) -> DeferredChannels:
    """Return a block's channels as `DeferredChannels`, which draw only the frames that are read.

    Args:
        rng: the function that makes the block's generator. Each chunk needs a fresh one, since it
            goes through all the block's random numbers.
        starts: the start of each instant's fading block.
        shape: the block's shape, (instants, users, antennas, frames).
    """
    distinct, places = np.unique(starts, return_inverse=True)
    # The past is the fading blocks that start before time 0, but never the last block.
    past_blocks = min(int(np.searchsorted(distinct, 0)), len(distinct) - 1)
    split = int(np.searchsorted(places, past_blocks))
    frames = shape[-1]

    def draw(with_past: bool, numbers: Array) -> Array:
        skipped = 0
        wanted = places
        if not with_past:
            skipped = past_blocks
            wanted = places[split:] - past_blocks
        require_channels((len(wanted), *shape[1:3], len(numbers)))
        fading = model.draw_part(rng(), distinct, frames, numbers, skipped)
        if len(fading) != len(wanted):  # some instants share a fading block
            fading = fading[wanted]
        return read_only(fading)

    return DeferredChannels(draw, shape[:-1], split, frames, np.arange(frames))


def adjust_in_chunks(
    sample: DeferredChannels, roots: Array, inverses: Array, by_slot: bool
) -> DeferredChannels:
    """Adjust a deferred sample so that its covariance is exactly R, as `Fading` does a small one.

    A first pass over the chunks measures the covariance. Each chunk is corrected when it is read.

    Args:
        roots, inverses: R^(1/2) and R^(-1/2), shape (users, antennas, antennas).
        by_slot: whether to adjust each instant on its own, or else all instants together.
    """

    @cache
    def correction(with_past: bool) -> Array:
        """Compute the matrices that take the whitened sample to the covariance R."""
        instants, users, antennas = sample.frame_shape
        if by_slot:
            if not with_past:
                instants -= sample.split
            require_channels((instants, users, antennas, antennas), copies=5)
        measured = np.zeros((instants if by_slot else 1, users, antennas, antennas), complex)
        for chunk in sample.chunks(with_past):
            for instant, h in enumerate(chunk):
                white = inverses @ h
                measured[instant if by_slot else 0] += white @ white.conj().swapaxes(1, 2)
        measured /= sample.block_frames * (1 if by_slot else instants)
        matrices: Array = roots @ matrix_power(measured, -0.5)
        return matrices

    def draw(with_past: bool, numbers: Array) -> Array:
        matrices = correction(with_past or not by_slot)
        return read_only(matrices @ (inverses @ sample.draw(with_past, numbers)))

    return attrs.evolve(sample, draw=draw)
