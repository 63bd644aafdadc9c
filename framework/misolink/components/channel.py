"""The abstract channel."""

from abc import ABC, abstractmethod
from typing import NoReturn

import numpy as np

from misolink.arrays import Array
from misolink.components.component import Component
from misolink.errors import ComponentError


class Channel(Component, ABC, kind="channel"):
    """Gives the long-term statistics and draws the fading. User k hears y = h^H x + n.

    A channel that stands for an average over several geometries sets `geometries` and overrides
    `geometry`, and then needs neither `covariances` nor `draw`.

    Attributes:
        geometries: how many sets of covariances a run averages over.
        random_geometries: whether they are a random sample, so that intervals include the spread
            between them. If it is not set, a run finds out by drawing a geometry twice.
        coherence_slots: T of block fading. `draw` is then asked for the first time of each block.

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
    coherence_slots = 1
    _has_mean = False

    # Each channel is one of a kind, as comparing or hashing its matrices would be slow.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __init_subclass__(cls, **keywords: str) -> None:
        super().__init_subclass__(**keywords)
        for name in ("covariances", "draw") if cls.geometry is not Channel.geometry else ():
            if getattr(cls, name) is getattr(Channel, name):
                setattr(cls, name, _of_one_geometry)

    @abstractmethod
    def covariances(self) -> Array:
        """R_k = E[h h^H] of each user, any mean included. Shape (users, antennas, antennas)."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, times: Array, frames: int) -> Array:
        """h for independent frames, using no randomness but `rng`.

        Args:
            times: increasing instants in slots. A frame starts at 0, and its history lies before.

        Returns:
            Shape (len(times), users, antennas, frames).
        """

    def replay(self, rng: np.random.Generator, times: Array, frames: int, start: int) -> Array:
        """The scored frames from number `start` on. Only recorded channels need override it."""
        return self.draw(rng, times, frames)

    def geometry(self, index: int, rng: np.random.Generator) -> "Channel":
        """The channel with the fixed covariances of one geometry."""
        return self

    def _slot_correlation(self, times: Array) -> Array | None:
        """Between each two of `times`, if the model knows it. Otherwise a run measures it."""
        return None

    def _check_lags(self, times: Array) -> None:
        """Warn of options that may not give what was meant at these times."""


def _of_one_geometry(channel: Channel, *_: object) -> NoReturn:
    raise ComponentError(
        f"{type(channel).__name__} has no covariances and draw of its own, so its geometry() must "
        "return a channel that has them"
    )
