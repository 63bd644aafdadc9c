"""The abstract precoder."""

from abc import ABC, abstractmethod

from numpy.typing import ArrayLike

from misolink.components.context import Context
from misolink.components.fitted import Fitted


class Precoder(Fitted, ABC, kind="precoder"):
    """The base class of precoders, which choose unit-norm beams from the channel's statistics.

    A precoder runs once for each geometry and SNR.

    >>> import misolink as ml, numpy as np
    >>> class Strongest(ml.Precoder):
    ...     def beams(self, context):
    ...         return np.linalg.eigh(context.covariances)[1][..., -1]
    >>> ml.testing.check(Strongest())
    """

    @abstractmethod
    def beams(self, context: Context) -> ArrayLike:
        """Return the users' beams. Shape (users, antennas, context.layout.beams_per_user).

        With one beam per user, shape (users, antennas) will do.
        """

    def common_beams(self, context: Context) -> ArrayLike:
        """Return the beams of the common streams, which by default are `context.common_beams`.

        Their shape is (antennas, context.layout.common_streams).
        """
        return context.common_beams
