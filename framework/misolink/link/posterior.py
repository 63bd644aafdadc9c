"""Samples of the present channel, given what the transmitter has been told."""

import numpy as np

from misolink.arrays import Array, abs2, complex_normal, matrix_power
from misolink.components.feedback import Feedback
from misolink.signals.checks import check_shape, numeric


def channel_samples(
    feedback: Feedback,
    report: Array,
    covariances: Array,
    budget: float,
    correlation: Array,
    estimation_error: Array | None,
    count: int,
    rng: np.random.Generator,
) -> tuple[Array, bool]:
    """h = rho g + CN(0, |rho|^2 C + (1 - |rho|^2) R), with g drawn given its report.

    Here g is what the feedback acted on: the channel at the reported instant, or its estimate.
    All frames use the same random numbers, so a frame's samples depend on its own report alone.

    Args:
        report: shape (users, antennas, frames).
        covariances: R, of the true channel.
        correlation: rho = E[h(now) h(reported)^*] / E|h|^2, shape (users,).
        estimation_error: C, in the shape of R, if g is an estimate. Its covariance is R - C.

    Returns:
        The samples, of shape (count, users, antennas, frames), or only one if h is certain; and
        whether the feedback could give the distribution of g. If not, g is the report.
    """
    rho = np.asarray(correlation)[:, None, None]
    noise, innovation = (_matched_normal(rng, count, *report.shape[:2]) for _ in range(2))
    reported, unknown = covariances, (1 - abs2(rho)).clip(min=0) * covariances
    if estimation_error is not None:
        reported, unknown = covariances - estimation_error, unknown + abs2(rho) * estimation_error
    posterior = _posterior(feedback, report, reported, budget, noise)
    samples = report[None] if posterior is None else posterior
    if (rho != 1).any():
        samples = rho * samples
    if unknown.any():
        samples = samples + matrix_power(unknown, 0.5) @ innovation
    return samples, posterior is not None


def _posterior(
    feedback: Feedback, report: Array, covariances: Array, budget: float, noise: Array
) -> Array | None:
    # An inherited posterior belongs to the parent's reports.
    members = (vars(base) for base in type(feedback).__mro__)
    if "posterior" not in next(own for own in members if "posterior" in own or "report" in own):
        return None
    if (given := feedback.posterior(report, covariances, budget, noise)) is None:
        return None
    source = f"{type(feedback).__name__}.posterior"
    samples = numeric(given, complex, source, "samples")
    expected = (1 if samples.shape[:1] == (1,) else len(noise), *report.shape)
    check_shape(samples, expected, source, "samples", "(samples, users, antennas, frames)")
    return samples


def _matched_normal(rng: np.random.Generator, count: int, users: int, antennas: int) -> Array:
    """CN(0, I) samples, (count, users, antennas, 1), with exactly that mean and covariance.

    They come in opposite pairs if those span the antennas. Too few to span them at all have the
    right mean and total power, and a single one is left as drawn.
    """
    noise = complex_normal(rng, count, users, antennas).transpose(1, 2, 0)
    if (pairs := count // 2) >= antennas:
        noise[..., count - pairs :] = -noise[..., :pairs]
    if count > 1:
        noise = noise - noise.mean(axis=2, keepdims=True)
        rank = min(antennas, count - 1)
        left, _, right = np.linalg.svd(noise, full_matrices=False)
        noise = left[..., :rank] @ right[:, :rank] * np.sqrt(count * antennas / rank)
    return noise.transpose(2, 0, 1)[..., None]
