"""The abstract receiver."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from misolink.arrays import Array
from misolink.components.fitted import Fitted
from misolink.signals.observation import Detection, Observation


class Receiver(Fitted, ABC, kind="receiver"):
    """The base class of receivers, which turn a user's samples into estimates, SINRs and rates.

    Attributes:
        achievable: False if `rate` is an expression that no receiver need reach. A run also
            marks any rate that is above the mutual information.
        decodes_common: True if the receiver can also recover common streams, when `view.own`
            names them. Otherwise MMSE-SIC decodes and subtracts the common streams first.

    >>> import misolink as ml
    >>> class MatchedFilter(ml.Receiver):
    ...     def detect(self, view):
    ...         return view.combine(view.gains[view.own])
    >>> ml.testing.check(MatchedFilter())
    """

    achievable = True
    decodes_common = False

    def __init_subclass__(cls, **keywords: Any) -> None:
        # Overridden methods may not handle common streams, even if those of the base class do.
        overrides_methods = "detect" in vars(cls) or "rate" in vars(cls)
        if overrides_methods and "decodes_common" not in vars(cls):
            cls.decodes_common = False
        super().__init_subclass__(**keywords)

    @abstractmethod
    def detect(self, view: Observation) -> Detection:
        """Recover the user's streams; most receivers return `view.combine(weights)`."""

    def rate(self, view: Observation) -> Array:
        """Return the user's bits in each frame with Gaussian inputs. Shape (frames,).

        The default is the sum of log2(1 + SINR) over the streams that `detect` recovers.
        """
        bits: Array = np.log2(1 + view.detection(self).sinr).sum(axis=0)
        return bits
