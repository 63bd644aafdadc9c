"""The abstract receiver."""

from abc import ABC, abstractmethod

import numpy as np

from misolink.arrays import Array
from misolink.parts.fitted import Fitted
from misolink.signals.observation import Detection, Observation


class Receiver(Fitted, ABC, kind="receiver"):
    """Turns one user's effective channel and samples into estimates, SINRs and rates.

    Attributes:
        achievable: False if `rate` is an expression that no receiver need reach.
    """

    achievable = True

    @abstractmethod
    def detect(self, view: Observation) -> Detection:
        """Recover the user's streams; most receivers return `view.combine(weights)`."""

    def rate(self, view: Observation) -> Array:
        """Bits per frame with Gaussian inputs: the sum of log2(1 + SINR). Shape (frames,)."""
        bits: Array = np.log2(1 + view._detected_by(self).sinr).sum(axis=0)
        return bits
