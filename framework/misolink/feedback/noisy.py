"""Feedback with a Gaussian error."""

import functools

import numpy as np

from misolink.arrays import Array, complex_normal, largest_gain, matrix_power
from misolink.components.feedback import Feedback
from misolink.errors import InputError
from misolink.feedback.per_user import PerUser, feedback_option, one_or_each
from misolink.options import number, option


class NoisyFeedback(Feedback):
    """Feedback of an estimate of h, whose Gaussian error has a share e of h's power.

    The report is (1 - e) h + sqrt(e (1 - e)) CN(0, R). In Rayleigh fading, h minus the report is
    then CN(0, e R), and independent of the report.

    Args:
        error: e, from 0 to 1. Like `alpha`, one value for all users or one for each.
        alpha: sets e = min(1, (g P)^-alpha) in place of `error`. The path gain g is the strongest
            user's mean gain per antenna, so that g P is the SNR at the receiver.

    >>> rng, h = np.random.default_rng(0), np.ones((1, 2, 100_000))
    >>> report = NoisyFeedback(alpha=0.5).report(h, np.eye(2)[None], 100, rng)
    >>> round(float(report.mean().real), 2)
    0.9
    """

    error: PerUser | None = option(one_or_each, number, 0, 1, default=None)
    alpha: PerUser | None = option(one_or_each, number, 0, default=None)

    def __post_init__(self) -> None:
        if (self.error is None) == (self.alpha is None):
            both = "" if self.error is None else ", not both"
            raise InputError(f"noisy feedback needs either error or alpha{both}")

    def report(
        self, h: Array, covariances: Array, budget: float, rng: np.random.Generator
    ) -> Array:
        error = error_shares(self, covariances, budget)
        noise = _coloured(covariances, complex_normal(rng, *h.shape))
        report: Array = (1 - error) * h + np.sqrt(error * (1 - error)) * noise
        return report

    def posterior(self, report: Array, covariances: Array, budget: float, noise: Array) -> Array:
        """Return samples of h given its report: the report plus CN(0, e R)."""
        error = error_shares(self, covariances, budget)
        if not error.any():
            return report[None]
        samples: Array = report + np.sqrt(error) * _coloured(covariances, noise)
        return samples


def error_shares(feedback: NoisyFeedback, covariances: Array, budget: float) -> Array:
    """Return each user's error share e, in a shape that broadcasts against h."""
    if feedback.alpha is None:
        return feedback_option(
            0 if feedback.error is None else feedback.error, "error", len(covariances)
        )
    snr = max(1.0, largest_gain(covariances) * budget)
    alphas = feedback_option(feedback.alpha, "alpha", len(covariances))
    # This uses Python's power, since NumPy's rounds differently from one processor to another.
    return np.reshape([snr**-alpha for alpha in alphas.ravel().tolist()], alphas.shape)


def gaussian_error(feedback: Feedback, covariances: Array, budget: float) -> Array | None:
    """Return each user's error share e if the feedback is an inexact `NoisyFeedback`,
    or else None.
    """
    if not isinstance(feedback, NoisyFeedback) or type(feedback).report is not NoisyFeedback.report:
        return None
    error = error_shares(feedback, covariances, budget)
    return error if error.any() else None


def _coloured(covariances: Array, white: Array) -> Array:
    """Turn white noise, shape (..., users, antennas, frames), into noise with the users'
    covariances.
    """
    roots = _roots(np.asarray(covariances, complex).tobytes(), white.shape[-2])
    coloured: Array = roots @ white
    return coloured


@functools.lru_cache(maxsize=1)
def _roots(covariances: bytes, antennas: int) -> Array:
    """Return the square roots of the covariances, which come as bytes so that they
    can be cached.
    """
    return matrix_power(np.frombuffer(covariances, complex).reshape(-1, antennas, antennas), 0.5)
