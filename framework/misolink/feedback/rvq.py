"""Feedback of a quantised direction."""

import numpy as np

from misolink.arrays import Array, abs2, complex_normal, ratio
from misolink.components.feedback import Feedback
from misolink.feedback.per_user import PerUser, feedback_option, one_or_each
from misolink.options import option, whole


class RvqFeedback(Feedback):
    """Random vector quantisation: ||h|| times the nearest of 2^B isotropic unit vectors.

    Each report has a fresh codebook, which need not be drawn: sin^2 of the angle to h is
    (1 - U^(2^-B))^(1 / (M - 1)) for uniform U, and all else is isotropic, the phase too. With
    one antenna the angle is 0, so the report has the exact magnitude and a random phase.

    Args:
        bits: B in each report: one value for all users, or one for each.

    >>> rng, h = np.random.default_rng(0), np.ones((1, 2, 100_000))
    >>> report = RvqFeedback(bits=2).report(h, np.eye(2)[None], 100, rng)
    >>> round(float(np.mean(abs((h * report).sum(axis=1)) ** 2) / 4), 2)  # cos^2 is 1 - 1 / 5
    0.8
    """

    bits: PerUser = option(one_or_each, whole, 0, 1000)

    def report(
        self, h: Array, covariances: Array, budget: float, rng: np.random.Generator
    ) -> Array:
        users, antennas, frames = h.shape
        if antennas == 1:
            return np.asarray(h * np.exp(2j * np.pi * rng.random(h.shape)))
        size = _norm(h)
        along = h * ratio(1, size)
        across = complex_normal(rng, *h.shape)
        across -= along * (along.conj() * across).sum(axis=1, keepdims=True)
        uniform, turn = rng.random((2, users, 1, frames))
        sine_squared = _sine_squared(np.log1p(-uniform), self._codewords(users), antennas)
        cosine = np.sqrt(1 - sine_squared) * np.exp(2j * np.pi * turn)
        report: Array = (size * cosine) * along + size * np.sqrt(sine_squared) / _norm(
            across
        ) * across
        return report

    def posterior(self, report: Array, covariances: Array, budget: float, noise: Array) -> Array:
        """Vectors of the reported norm, at the quantiser's angle from the report, in any phase.

        That is exact for i.i.d. fading. For correlated fading the samples are then drawn towards
        the strong eigenvectors of R, as they would be if the quantisation error were Gaussian.
        """
        from scipy.special import beta

        users, antennas, _ = report.shape
        codewords = self._codewords(users)
        if antennas == 1:
            return np.asarray(report * ratio(noise**2, abs2(noise)))
        size = _norm(report)
        along = report * ratio(1, size)
        # As a Gaussian observation, a unit report is sqrt(signal) h / |h| + CN(0, error I).
        error = codewords * beta(codewords, antennas / (antennas - 1)) / (antennas - 1)
        signal = (1 - antennas * error).clip(min=0)
        root = _shrinkage_root(covariances, signal, error)
        shift = np.sqrt(signal) * (root @ along - along)
        samples = np.empty((len(noise), *report.shape), complex)
        for sample, normal in zip(samples, noise, strict=True):
            # Its part along the report gives the angle and the phase; the rest, the direction.
            inner = (along.conj() * normal).sum(axis=1, keepdims=True)
            across = normal - inner * along
            sine_squared = _sine_squared(-abs2(inner), codewords, antennas)
            phase = ratio(inner**2, abs2(inner))  # squared, so opposite noise gives opposite errors
            unit = phase * (np.sqrt(1 - sine_squared) * along + shift)
            unit = root @ (unit + ratio(np.sqrt(sine_squared), _norm(across)) * across)
            np.multiply(unit, ratio(size, _norm(unit)), out=sample)
        return samples

    def _codewords(self, users: int) -> Array:
        return np.asarray(np.ldexp(1.0, feedback_option(self.bits, "bits", users).astype(int)))


def _sine_squared(log_uniform: Array, codewords: Array, antennas: int) -> Array:
    """Of the angle to the nearest codeword, by inverting its distribution."""
    squared: Array = (-np.expm1(log_uniform / codewords)) ** (1 / (antennas - 1))
    return squared


def _shrinkage_root(covariances: Array, signal: Array, error: Array) -> Array:
    """The root of the posterior covariance under the prior R, over that under a white prior."""
    values, vectors = np.linalg.eigh(covariances)
    values = values.clip(min=0)[:, None]
    prior = ratio(values, values.sum(axis=2, keepdims=True))
    shrinkage = ratio(prior * (signal + values.shape[2] * error), prior * signal + error)
    root: Array = (vectors * np.sqrt(shrinkage)) @ vectors.conj().swapaxes(1, 2)
    return root


def _norm(vectors: Array) -> Array:
    norms: Array = np.sqrt(abs2(vectors).sum(axis=1, keepdims=True))
    return norms
