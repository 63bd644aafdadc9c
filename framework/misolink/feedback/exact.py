"""Feedback without error."""

import numpy as np

from misolink.arrays import Array
from misolink.components.feedback import Feedback


class ExactFeedback(Feedback):
    """Feedback without error: the report is the channel h itself.

    >>> ExactFeedback().report(np.ones((1, 2, 1)), np.eye(2)[None], 10, None).ravel()
    array([1., 1.])
    """

    def report(
        self, h: Array, covariances: Array, budget: float, rng: np.random.Generator
    ) -> Array:
        return h

    def posterior(self, report: Array, covariances: Array, budget: float, noise: Array) -> Array:
        return report[None]
