"""The abstract feedback."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array
from misolink.components.component import Component


class Feedback(Component, ABC, kind="feedback"):
    """Turns h into the report that a scheme reads through `frame.channel` and `frame.heard`.

    Signals still pass the true channel, and receivers know both.

    >>> import misolink as ml
    >>> class PhaseOnly(ml.Feedback):
    ...     def report(self, h, covariances, budget, rng):
    ...         return np.exp(1j * np.angle(h)) * abs(h).mean(axis=1, keepdims=True)
    >>> ml.testing.check(PhaseOnly())
    """

    @abstractmethod
    def report(
        self, h: Array, covariances: Array, budget: float, rng: np.random.Generator
    ) -> ArrayLike:
        """The reports of one slot, in the shape of `h`, using no randomness but `rng`.

        Args:
            h: the true channels of independent frames, shape (users, antennas, frames).
            covariances: R_k, shape (users, antennas, antennas).
            budget: P, linear and relative to the noise.
        """
