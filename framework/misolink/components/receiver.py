"""The abstract receiver."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from misolink.arrays import Array
from misolink.components.fitted import Fitted
from misolink.signals.observation import Detection, Observation


class Receiver(Fitted, ABC, kind="receiver"):
    """Turns one user's effective channel and samples into estimates, SINRs and rates.

    Attributes:
        achievable: False if `rate` is an expression that no receiver need reach. A run also
            marks any rate that is above the mutual information.
        decodes_common: True if it can recover common streams too, when `view.own` names them.
            Otherwise MMSE-SIC takes them away first.

    >>> import misolink as ml
    >>> class MatchedFilter(ml.Receiver):
    ...     def detect(self, view):
    ...         return view.combine(view.gains[view.own])
    >>> ml.testing.check(MatchedFilter())
    """

    achievable = True
    decodes_common = False

    def __init_subclass__(cls, **keywords: Any) -> None:
        # That its base can decode common streams says nothing of its own methods.
        if {"detect", "rate"} & vars(cls).keys() and "decodes_common" not in vars(cls):
            cls.decodes_common = False
        super().__init_subclass__(**keywords)

    @abstractmethod
    def detect(self, view: Observation) -> Detection:
        """Recover the user's streams; most receivers return `view.combine(weights)`."""

    def rate(self, view: Observation) -> Array:
        """Bits per frame with Gaussian inputs: the sum of log2(1 + SINR). Shape (frames,)."""
        bits: Array = np.log2(1 + view.detection(self).sinr).sum(axis=0)
        return bits
