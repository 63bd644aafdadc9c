"""The random streams of a run, each keyed by the seed, a geometry, a block and a purpose.

These are streams of random numbers. The results of data streams are in `metrics/streams.py`.
"""

import enum
from typing import NamedTuple

import numpy as np


@enum.unique
class Purpose(enum.IntEnum):
    """The purposes of random generators. Their values enter every seed, and never change."""

    GEOMETRY = 0
    FADING = 1
    NOISE = 2
    SYMBOLS = 3
    DESIGN = 4
    DESIGN_FADING = 5
    FEEDBACK = 6
    CURRENT_CSIT = 7
    DESIGN_FEEDBACK = 8
    DESIGN_CURRENT_CSIT = 9
    QUANTISATION = 10
    MESSAGES = 11
    PILOTS = 12
    DESIGN_PILOTS = 13
    POSTERIOR = 14
    SCRAMBLING = 15
    UPLINK_PILOTS = 20
    DESIGN_UPLINK_PILOTS = 21
    NOISE_STREAMS = 30


class RandomStreams(NamedTuple):
    """The source of all random generators of one geometry, given by the seed and its index."""

    seed: int
    geometry: int

    def rng(self, purpose: Purpose, block: int = 0, *more: int) -> np.random.Generator:
        """Make the generator of a purpose and a block. The same arguments give the same numbers.

        `more` are further parts of the key, such as an instant, for independent generators.
        """
        key = np.random.SeedSequence(self.seed, spawn_key=(self.geometry, block, purpose, *more))
        return np.random.Generator(np.random.SFC64(key))
