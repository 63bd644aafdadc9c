"""The abstract precoder."""

from abc import ABC, abstractmethod

from numpy.typing import ArrayLike

from misolink.components.context import Context
from misolink.components.fitted import Fitted


class Precoder(Fitted, ABC, kind="precoder"):
    """Turns statistics into unit-norm beams.

    >>> import misolink as ml, numpy as np
    >>> class Strongest(ml.Precoder):
    ...     def beams(self, context):
    ...         return np.linalg.eigh(context.covariances)[1][..., -1]
    >>> ml.testing.check(Strongest())
    """

    @abstractmethod
    def beams(self, context: Context) -> ArrayLike:
        """One matrix per user: shape (users, antennas, context.layout.beams_per_user).

        With one beam per user, shape (users, antennas) will do.
        """

    def common_beams(self, context: Context) -> ArrayLike:
        """Shape (antennas, context.layout.common_streams); by default `context.common_beams`."""
        return context.common_beams
