"""The abstract model of what the transmitter learns of the channel."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array
from misolink.components.component import Component


class Feedback(Component, ABC, kind="feedback"):
    """A model of feedback, which turns the true channel h into the transmitter's report of it.

    A scheme reads the report through `frame.channel` and `frame.heard`. Signals still pass through
    the true channel, and receivers know both the channel and the report.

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
        """Return the reports of one slot, in the shape of `h`, using no randomness but `rng`.

        Args:
            h: the true channels of independent frames, shape (users, antennas, frames).
            covariances: R_k, shape (users, antennas, antennas).
            budget: P, linear and relative to the noise.
        """

    def posterior(
        self, report: Array, covariances: Array, budget: float, noise: Array
    ) -> ArrayLike | None:
        """Return samples of h given its report, for schemes that allow for the error. Optional.

        All randomness comes from `noise`, which is the same for every frame, so that equal
        reports get equal samples. A subclass that overrides `report` must override this too, or
        else it counts as returning None.

        Args:
            report: shape (users, antennas, frames).
            covariances: R_k, as given to `report`. With pilots, misolink adds the estimation
                error to the samples, and a model whose `report` ignores the covariances gets
                those of the receivers' estimates here.
            budget: P, linear and relative to the noise.
            noise: CN(0, 1) values, shape (samples, users, antennas, 1).

        Returns:
            Shape (samples, users, antennas, frames), or a single sample if h is certain. None if
            the distribution is unknown; the report is then taken as exact.

        >>> import misolink as ml
        >>> class Estimate(ml.Feedback):  # of i.i.d. fading, with an error of variance 0.1
        ...     def report(self, h, covariances, budget, rng):
        ...         return 0.9 * h + 0.3 * rng.normal(0, 0.5**0.5, (*h.shape, 2)) @ [1, 1j]
        ...
        ...     def posterior(self, report, covariances, budget, noise):
        ...         return report + 0.1**0.5 * noise
        >>> Estimate().posterior(np.ones((1, 2, 5)), None, 10, np.zeros((16, 1, 2, 1))).shape
        (16, 1, 2, 5)
        """
        return None
