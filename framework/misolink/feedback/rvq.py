"""Feedback of a quantised direction."""

import numpy as np

from misolink.arrays import Array, abs2, complex_normal, ratio
from misolink.components.feedback import Feedback
from misolink.options import option, whole


class RvqFeedback(Feedback):
    """Random vector quantisation: ||h|| times the nearest of 2^B isotropic unit vectors.

    Each report has a fresh codebook, which need not be drawn: sin^2 of the angle to h is
    (1 - U^(2^-B))^(1 / (M - 1)) for uniform U, and all else is isotropic, the phase too.

    Args:
        bits: B, per user and report.

    >>> rng, h = np.random.default_rng(0), np.ones((1, 2, 100_000))
    >>> report = RvqFeedback(bits=2).report(h, np.eye(2)[None], 100, rng)
    >>> round(float(np.mean(abs((h * report).sum(axis=1)) ** 2) / 4), 2)  # cos^2 is 1 - 1 / 5
    0.8
    """

    bits: int = option(whole, 0, 1000)

    def report(
        self, h: Array, covariances: Array, budget: float, rng: np.random.Generator
    ) -> Array:
        users, antennas, frames = h.shape
        size = _norm(h)
        along = h * ratio(1, size)
        across = complex_normal(rng, *h.shape)
        across -= along * (along.conj() * across).sum(axis=1, keepdims=True)
        uniform, turn = rng.random((2, users, 1, frames))
        sine_squared = (-np.expm1(np.log1p(-uniform) / 2.0**self.bits)) ** (1 / (antennas - 1))
        cosine = np.sqrt(1 - sine_squared) * np.exp(2j * np.pi * turn)
        report: Array = (size * cosine) * along + size * np.sqrt(sine_squared) / _norm(
            across
        ) * across
        return report


def _norm(vectors: Array) -> Array:
    norms: Array = np.sqrt(abs2(vectors).sum(axis=1, keepdims=True))
    return norms
