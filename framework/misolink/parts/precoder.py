"""The abstract precoder."""

from abc import ABC, abstractmethod

from numpy.typing import ArrayLike

from misolink.parts.context import Context
from misolink.parts.fitted import Fitted


class Precoder(Fitted, ABC, kind="precoder"):
    """Turns statistics into unit-norm beams."""

    @abstractmethod
    def beams(self, context: Context) -> ArrayLike:
        """One matrix per user: shape (users, antennas, context.layout.beams_per_user).

        With one beam per user, shape (users, antennas) will do.
        """
