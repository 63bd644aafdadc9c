"""Samples from the posterior distribution of the present channel, given a report of it."""

from typing import NamedTuple

import numpy as np

from misolink.arrays import Array, abs2, complex_normal, largest_gain, matrix_power
from misolink.components.feedback import Feedback
from misolink.feedback.noisy import NoisyFeedback, gaussian_error
from misolink.feedback.rvq import RvqFeedback
from misolink.link.moments import Change, LineOfSight
from misolink.signals.checks import check_shape, numeric


class _LinearModel(NamedTuple):
    """The model y = A h + CN(0, N) of an estimate or a report. A and N have the shape of R."""

    matrix: Array
    noise: Array


def channel_samples(
    feedback: Feedback,
    report: Array,
    covariances: Array,
    budget: float,
    correlation: Array,
    estimation_error: Array | None,
    count: int,
    rng: np.random.Generator,
    line_of_sight: LineOfSight | None = None,
) -> tuple[Array, bool]:
    """Draw samples of the present channels, given the reports of an instant.

    It first finds the channel at the reported instant, up to a Gaussian error of covariance E.
    About the mean, the present channel is then rho times that, plus
    CN(0, |rho|^2 E + (1 - |rho|^2) S), where S is the covariance of the scattered part.
    All frames use the same random numbers, so a frame's samples depend on its own report alone.

    Args:
        report: shape (users, antennas, frames).
        covariances: the covariances R of the true channels.
        correlation: rho of the scattered part, from the reported instant to now, shape (users,).
        estimation_error: the covariance C of the error, if the feedback acted on an estimate.
        line_of_sight: the channel's mean, if it has one.

    Returns:
        The samples, of shape (count, users, antennas, frames), or only one if h is certain; and
        whether the feedback could give the distribution of what it reported. If not, the report
        is taken as exact.
    """
    users, antennas = report.shape[:2]
    noise = _matched_normal(rng, count, users, antennas)
    innovation = _matched_normal(rng, count, users, antennas)
    model = _pilot_model(covariances, estimation_error)
    error = gaussian_error(feedback, covariances, budget)

    # `NoisyFeedback.posterior` holds only for a report of the true channel, with no mean.
    is_plain = estimation_error is None and line_of_sight is None
    if error is not None and not is_plain and type(feedback).posterior is NoisyFeedback.posterior:
        model = _noisy_model(model, error, covariances)
        samples, residual = _condition(report[None], model, covariances, line_of_sight)
        known = True
    else:
        residual = np.zeros_like(covariances) if estimation_error is None else estimation_error
        reported = covariances - residual
        if residual.any() and _depends_on_covariances(feedback, covariances, reported, budget):
            reported = covariances  # such feedback scales its error by the true R
        posterior = _feedback_posterior(feedback, report, reported, budget, noise)
        samples = report[None] if posterior is None else posterior
        known = posterior is not None
        if line_of_sight is not None:
            if known and isinstance(feedback, RvqFeedback):
                samples = _align_phases(samples, model, line_of_sight)
            if estimation_error is None:
                samples = samples - line_of_sight.then
            else:
                samples, residual = _condition(samples, model, covariances, line_of_sight)

    change = Change(np.asarray(correlation), line_of_sight)
    return _age(samples, residual, covariances, change, innovation), known


def samples_about_estimate(
    estimate: Array,
    errors: Array,
    covariances: Array,
    change: Change,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Draw samples of the present channels, given an instant's MMSE estimates.

    Args:
        errors: the covariances of the estimates' errors, in the shape of R.
    """
    if change.line_of_sight is not None:
        estimate = estimate - change.line_of_sight.then
    users, antennas = estimate.shape[:2]
    innovation = _matched_normal(rng, count, users, antennas)
    return _age(estimate[None], errors, covariances, change, innovation)


def _age(
    samples: Array, residual: Array, covariances: Array, change: Change, innovation: Array
) -> Array:
    """Advance samples of the channel from the reported instant to the present one.

    Args:
        samples: the scattered part at that instant, shape (samples, users, antennas, frames).
        residual: the covariance of the error that those samples leave out.
        innovation: CN(0, I) samples for all that is unknown, shape (count, users, antennas, 1).
    """
    rho = change.correlation[:, None, None]
    line_of_sight = change.line_of_sight
    scattered = covariances if line_of_sight is None else line_of_sight.scattered
    unknown = (1 - abs2(rho)).clip(min=0) * scattered + abs2(rho) * residual
    if (rho != 1).any():
        samples = rho * samples
    if line_of_sight is not None:
        samples = samples + line_of_sight.now
    if unknown.any():
        samples = samples + matrix_power(unknown, 0.5) @ innovation
    return samples


def _depends_on_covariances(feedback: Feedback, first: Array, second: Array, budget: float) -> bool:
    """Tell whether the same channels get different reports under two sets of covariances."""
    users, antennas = first.shape[:2]
    frames = 13  # a few are enough
    h = complex_normal(np.random.default_rng(0), users, antennas, frames)
    h *= largest_gain(first) ** 0.5
    one = feedback.report(h.copy(), first, budget, np.random.default_rng(1))
    other = feedback.report(h.copy(), second, budget, np.random.default_rng(1))
    return not np.array_equal(one, other)


def _pilot_model(covariances: Array, estimation_error: Array | None) -> _LinearModel:
    """Express the receivers' linear MMSE estimate of h as a linear model y = A h + noise.

    `estimation_error` is the covariance of the estimate's error. If it is None, y is h itself.
    """
    identity = np.broadcast_to(np.eye(covariances.shape[1]), covariances.shape)
    if estimation_error is None:
        return _LinearModel(identity, np.zeros_like(covariances))
    matrix = identity - estimation_error @ matrix_power(covariances, -1)
    return _LinearModel(matrix, estimation_error @ _hermitian(matrix))


def _noisy_model(reported: _LinearModel, error: Array, covariances: Array) -> _LinearModel:
    """Model the report that `NoisyFeedback` gives of an estimate, with the error variance `error`.

    The report's noise has a covariance in proportion to R, even if the estimate comes from pilots.
    """
    kept = 1 - error
    noise = kept**2 * reported.noise + error * kept * covariances
    return _LinearModel(kept * reported.matrix, noise)


def _condition(
    observed: Array,
    model: _LinearModel,
    covariances: Array,
    line_of_sight: LineOfSight | None,
) -> tuple[Array, Array]:
    """Compute the posterior mean and covariance of h's scattered part, given y = A h + noise."""
    matrix, noise = model
    scattered = covariances
    if line_of_sight is not None:
        scattered = line_of_sight.scattered
        observed = observed - matrix @ line_of_sight.then
    cross = scattered @ _hermitian(matrix)
    gain = cross @ matrix_power(matrix @ cross + noise, -1)
    return gain @ observed, scattered - gain @ _hermitian(cross)


def _align_phases(samples: Array, model: _LinearModel, line_of_sight: LineOfSight) -> Array:
    """Rotate samples of uniform phase towards the channel's mean, as RVQ reports no phase.

    Given its direction and norm, a vector's phase has a von Mises distribution. The uniform phase
    is mapped to the wrapped normal distribution that has the same mean resultant length.
    """
    from scipy.special import i0e, i1e, ndtri

    matrix, noise = model
    mean = matrix @ line_of_sight.then
    spread = matrix @ line_of_sight.scattered @ _hermitian(matrix) + noise
    floor = 1e-9 * abs2(mean).sum(axis=1, keepdims=True) * np.eye(mean.shape[1])
    weights = matrix_power(spread + floor, -1) @ mean
    inner = _hermitian(weights) @ samples
    concentration = 2 * abs(inner)
    resultant = (i1e(concentration) / i0e(concentration)).clip(1e-12, 1)
    phase = np.angle(inner)
    quantile = (phase / (2 * np.pi) + 0.5).clip(1e-12, 1 - 1e-12)
    wanted = np.sqrt(-2 * np.log(resultant)) * ndtri(quantile)
    turned: Array = samples * np.exp(1j * (wanted - phase))
    return turned


def _hermitian(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def _feedback_posterior(
    feedback: Feedback, report: Array, covariances: Array, budget: float, noise: Array
) -> Array | None:
    """Return the checked samples of `feedback.posterior`, or None if the feedback has none."""
    if not _has_own_posterior(type(feedback)):
        return None
    returned = feedback.posterior(report, covariances, budget, noise)
    if returned is None:
        return None
    source = f"{type(feedback).__name__}.posterior"
    samples = numeric(returned, complex, source, "samples")
    count = 1 if samples.shape[:1] == (1,) else len(noise)
    expected = (count, *report.shape)
    check_shape(samples, expected, source, "samples", "(samples, users, antennas, frames)")
    return samples


def _has_own_posterior(kind: type[Feedback]) -> bool:
    """Tell whether a feedback class has a `posterior` that was written for its `report`.

    A subclass that overrides only `report` inherits a posterior that describes other reports.
    """
    for base in kind.__mro__:
        if "posterior" in vars(base):
            return True
        if "report" in vars(base):
            return False
    return False


def _matched_normal(rng: np.random.Generator, count: int, users: int, antennas: int) -> Array:
    """Draw CN(0, I) samples whose sample mean is exactly 0 and whose sample covariance is I.

    The shape is (count, users, antennas, 1). The samples come in opposite pairs if there are at
    least as many pairs as antennas. Samples that are too few to span the antennas have the right
    mean and total power, and a single sample is left as drawn.
    """
    noise = complex_normal(rng, count, users, antennas).transpose(1, 2, 0)
    pairs = count // 2
    if pairs >= antennas:
        noise[..., count - pairs :] = -noise[..., :pairs]
    if count > 1:
        noise = noise - noise.mean(axis=2, keepdims=True)
        rank = min(antennas, count - 1)
        left, _, right = np.linalg.svd(noise, full_matrices=False)
        noise = left[..., :rank] @ right[:, :rank] * np.sqrt(count * antennas / rank)
    return noise.transpose(2, 0, 1)[..., None]
