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
    """The exact properties of a built-in Gaussian channel, which a run then need not measure.

    Attributes:
        correlation: a function that takes two arrays of times and returns, pair by pair, the
            correlation of the scattered part of h. The result has the shape (users, pairs), with
            a single row if all users are alike.
        mean: E[h], shape (users, antennas); None for Rayleigh fading.
        misstates_lags: a function that takes an array of times. It tells whether `spectrum` was
            left to its default although Jakes's spectrum would differ noticeably at those lags.
        draw_part: a function that returns a part of what `draw` returns. It takes the arguments
            of `draw`, then the indices of the frames to keep, and then how many of the times
            before 0 to leave out, which is none or all of them.
    """

    correlation: Callable[[ArrayLike, ArrayLike], Array]
    mean: Array | None
    misstates_lags: Callable[[Array], bool]
    draw_part: Callable[[np.random.Generator, Array, int, Array, int], Array]


class Channel(Component, ABC, kind="channel"):
    """The base class of channel models, which give the long-term statistics and draw the fading.

    User k receives y_k = h_k^H x + n_k, with noise of unit variance.

    A channel that stands for an average over several geometries sets `geometries` and overrides
    `geometry`, and then needs neither `covariances` nor `draw`.

    Attributes:
        geometries: how many sets of covariances a run averages over.
        random_geometries: whether the geometries are a random sample, so that intervals include
            the spread between them. If it is not set, a run finds out by drawing a geometry twice.
        coherence_slots: the length T of a block of block fading, in slots. `draw` is then asked
            for the first time of each block. T also applies to each channel that `geometry`
            returns, unless that channel has a memory of its own.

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

    # Channels compare by identity, as comparing or hashing their matrices would be slow.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __init_subclass__(cls, **keywords: str) -> None:
        super().__init_subclass__(**keywords)
        if cls.geometry is Channel.geometry:
            return
        # A class with its own `geometry` may leave out the abstract methods.
        for name in ("covariances", "draw"):
            if getattr(cls, name) is getattr(Channel, name):
                setattr(cls, name, _refuse_missing_method)

    @abstractmethod
    def covariances(self) -> Array:
        """Return each user's R_k = E[h h^H], mean included. Shape (users, antennas, antennas)."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, times: Array, frames: int) -> Array:
        """Draw the channels h of independent frames, using no randomness but `rng`.

        Args:
            times: increasing instants in slots. A frame starts at 0, and its history lies before.

        Returns:
            Shape (len(times), users, antennas, frames).
        """

    def replay(self, rng: np.random.Generator, times: Array, frames: int, start: int) -> Array:
        """Return the channels of the frames that a run scores, from frame number `start` on.

        The default is to `draw` them. Only a recorded channel needs to override this method.
        """
        return self.draw(rng, times, frames)

    def geometry(self, index: int, rng: np.random.Generator) -> "Channel":
        """Return the channel of geometry number `index`, whose covariances are fixed."""
        return self

    def __fading_model__(self) -> FadingModel | None:
        """Return the exact properties of this class's `draw`, or None if they are unknown."""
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


def _refuse_missing_method(channel: Channel, *_: object) -> NoReturn:
    """Raise an error in place of the `covariances` or `draw` that a channel's class lacks."""
    raise ComponentError(
        f"{type(channel).__name__} has no covariances and draw of its own, so its geometry() must "
        "return a channel that has them"
    )
