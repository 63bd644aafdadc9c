"""The abstract channel."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array
from misolink.components.component import Component
from misolink.errors import ComponentError


class FadingModel(NamedTuple):
    """What a built-in Gaussian model knows of its own draws, so that a run need not measure it.

    Attributes:
        correlation: gives that of the scattered part between two arrays of times, pair by pair.
            Its shape is (users, pairs), with a single row if all users are alike.
        mean: E[h], shape (users, antennas); None for Rayleigh fading.
        misstates_lags: tells whether the spectrum was left to a default that matters at the lags
            among an array of times.
        draw_part: takes the arguments of `draw`, the numbers of some frames, and how many of the
            times before 0 to leave out: none or all. It gives that part of what `draw` gives.
    """

    correlation: Callable[[ArrayLike, ArrayLike], Array]
    mean: Array | None
    misstates_lags: Callable[[Array], bool]
    draw_part: Callable[[np.random.Generator, Array, int, Array, int], Array]


class Channel(Component, ABC, kind="channel"):
    """Gives the long-term statistics and draws the fading. User k hears y = h^H x + n.

    A channel that stands for an average over several geometries sets `geometries` and overrides
    `geometry`, and then needs neither `covariances` nor `draw`.

    Attributes:
        geometries: how many sets of covariances a run averages over.
        random_geometries: whether they are a random sample, so that intervals include the spread
            between them. If it is not set, a run finds out by drawing a geometry twice.
        coherence_slots: T of block fading. `draw` is then asked for the first time of each block.
            It also holds for each channel that `geometry` returns with no memory of its own.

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

    def __fading_model__(self) -> FadingModel | None:
        """Describe the `draw` of the class that defines this method. See `fading_model`."""
        return None


def fading_model(channel: Channel) -> FadingModel | None:
    """Return the model of a channel's fading, or None if a run has to measure the fading.

    A model describes one class's draws. It is void once `draw` or `replay` has been replaced.
    """
    owner = next(base for base in type(channel).__mro__ if "__fading_model__" in vars(base))
    for name in ("draw", "replay"):
        if name in vars(channel) or getattr(type(channel), name) is not getattr(owner, name):
            return None
    return channel.__fading_model__()


def _of_one_geometry(channel: Channel, *_: object) -> NoReturn:
    raise ComponentError(
        f"{type(channel).__name__} has no covariances and draw of its own, so its geometry() must "
        "return a channel that has them"
    )
