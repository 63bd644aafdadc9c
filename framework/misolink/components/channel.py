"""The abstract channel."""

from abc import ABC, abstractmethod

import numpy as np

from misolink.arrays import Array
from misolink.components.component import Component


class Channel(Component, ABC, kind="channel"):
    """Gives the long-term statistics and draws the fading. User k hears y = h^H x + n.

    A channel that stands for an average over several geometries sets `geometries` and overrides
    `geometry`. If those are a random sample, it sets `random_geometries`, so that intervals
    include the spread between them.

    Attributes:
        geometries: how many sets of covariances a run averages over.
        random_geometries: whether they are a random sample.

    >>> import misolink as ml
    >>> class RandomPhases(ml.Channel):
    ...     def covariances(self):
    ...         return np.array([np.eye(4), np.eye(4)])
    ...
    ...     def draw(self, rng, times, frames):
    ...         return np.exp(2j * np.pi * rng.random((len(times), 2, 4, frames)))
    >>> ml.testing.check(RandomPhases())
    >>> RandomPhases().draw(np.random.default_rng(0), np.arange(3), frames=10).shape
    (3, 2, 4, 10)
    """

    geometries = 1
    random_geometries = False

    # Each channel is one of a kind, as comparing or hashing its matrices would be slow.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @abstractmethod
    def covariances(self) -> Array:
        """R_k = E[h h^H] of each user, any mean included. Shape (users, antennas, antennas)."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, times: Array, frames: int) -> Array:
        """h for independent frames, using no randomness but `rng`.

        Args:
            times: increasing instants in slots; 0 is the frame's first slot, and its history
                lies before 0, which a block-fading channel must allow for.

        Returns:
            Shape (len(times), users, antennas, frames).
        """

    def replay(self, rng: np.random.Generator, times: Array, frames: int, start: int) -> Array:
        """The scored frames from number `start` on. Only recorded channels need override it."""
        return self.draw(rng, times, frames)

    def geometry(self, index: int, rng: np.random.Generator) -> "Channel":
        """The channel with the fixed covariances of one geometry."""
        return self
