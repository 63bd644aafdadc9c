"""Feedback of a quantised direction."""

import numpy as np

from misolink.arrays import Array, abs2, complex_normal, ratio
from misolink.components.feedback import Feedback
from misolink.feedback.per_user import PerUser, feedback_option, one_or_each
from misolink.options import option, whole


class RvqFeedback(Feedback):
    """Random vector quantisation: ||h|| times the nearest of 2^B random unit vectors.

    Each report has a fresh isotropic codebook, which need not be drawn. With M antennas, sin^2 of
    the angle to h is (1 - U^(2^-B))^(1 / (M - 1)) for uniform U, and the error's direction and
    the phase are isotropic. With one antenna the angle is 0, so the report has the exact magnitude
    and a random phase.

    See Jindal, "MIMO broadcast channels with finite-rate feedback", IEEE Trans. Inf. Theory, 2006,
    and Au-Yeung and Love, "On the performance of random vector quantization limited feedback
    beamforming in a MISO system", IEEE Trans. Wireless Commun., 2007.

    Args:
        bits: B, the bits in each report: one value for all users, or one for each.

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
        norm = _norm(h)
        direction = h * ratio(1, norm)
        orthogonal = complex_normal(rng, *h.shape)
        orthogonal -= direction * (direction.conj() * orthogonal).sum(axis=1, keepdims=True)
        uniform, turn = rng.random((2, users, 1, frames))
        sine_squared = _sine_squared(np.log1p(-uniform), self._codebook_size(users), antennas)
        cosine = np.sqrt(1 - sine_squared) * np.exp(2j * np.pi * turn)
        error = norm * np.sqrt(sine_squared) / _norm(orthogonal) * orthogonal
        report: Array = (norm * cosine) * direction + error
        return report

    def posterior(self, report: Array, covariances: Array, budget: float, noise: Array) -> Array:
        """Return samples of h that have the reported norm, the quantiser's angle and any phase.

        That is exact for i.i.d. fading. For correlated fading the samples are then drawn towards
        the strong eigenvectors of R, as they would be if the quantisation error were Gaussian.
        """
        from scipy.special import beta

        users, antennas, _ = report.shape
        codebook_size = self._codebook_size(users)
        if antennas == 1:
            return np.asarray(report * ratio(noise**2, abs2(noise)))
        norm = _norm(report)
        direction = report * ratio(1, norm)
        # As a Gaussian observation, a unit report is sqrt(signal) h / |h| + CN(0, error I).
        error = codebook_size * beta(codebook_size, antennas / (antennas - 1)) / (antennas - 1)
        signal = (1 - antennas * error).clip(min=0)
        root = _shrinkage_root(covariances, signal, error)
        shift = np.sqrt(signal) * (root @ direction - direction)
        samples = np.empty((len(noise), *report.shape), complex)
        for sample, normal in zip(samples, noise, strict=True):
            # The noise along the report sets the angle and phase, and the rest the error's axis.
            inner = (direction.conj() * normal).sum(axis=1, keepdims=True)
            orthogonal = normal - inner * direction
            sine_squared = _sine_squared(-abs2(inner), codebook_size, antennas)
            phase = ratio(inner**2, abs2(inner))  # squared, so opposite noise gives opposite errors
            unit = phase * (np.sqrt(1 - sine_squared) * direction + shift)
            unit = root @ (unit + ratio(np.sqrt(sine_squared), _norm(orthogonal)) * orthogonal)
            np.multiply(unit, ratio(norm, _norm(unit)), out=sample)
        return samples

    def _codebook_size(self, users: int) -> Array:
        """Return each user's number of codewords, 2^B, as floats that broadcast against h."""
        return np.asarray(np.ldexp(1.0, feedback_option(self.bits, "bits", users).astype(int)))


def _sine_squared(log_uniform: Array, codebook_size: Array, antennas: int) -> Array:
    """Return sin^2 of the angle between h and its nearest codeword, by inverse transform sampling.

    `log_uniform` is the logarithm of a uniform random number.
    """
    squared: Array = (-np.expm1(log_uniform / codebook_size)) ** (1 / (antennas - 1))
    return squared


def _shrinkage_root(covariances: Array, signal: Array, error: Array) -> Array:
    """Return the matrices that draw posterior samples towards the strong eigenvectors of R.

    Each is the square root of a ratio: the posterior covariance under the prior R, over that under
    a white prior. `signal` and `error` are the powers in the Gaussian model of a unit report.
    """
    values, vectors = np.linalg.eigh(covariances)
    values = values.clip(min=0)[:, None]
    prior = ratio(values, values.sum(axis=2, keepdims=True))
    shrinkage = ratio(prior * (signal + values.shape[2] * error), prior * signal + error)
    root: Array = (vectors * np.sqrt(shrinkage)) @ vectors.conj().swapaxes(1, 2)
    return root


def _norm(vectors: Array) -> Array:
    """Return the norms over the antenna axis, shape (users, 1, frames)."""
    norms: Array = np.sqrt(abs2(vectors).sum(axis=1, keepdims=True))
    return norms
