import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import usual
from misolink.arrays import complex_normal, matrix_power
from misolink.link.geometry import CsitModel, Geometry
from misolink.link.posterior import channel_samples
from misolink.signals.csit import Csit, Reported

NOW = np.ones(2)
MODELS = [ml.ExactFeedback(), ml.NoisyFeedback([0.2, 0]), ml.RvqFeedback([3, 1000])]


def reported(feedback, channel, frames):
    rng = np.random.default_rng(0)
    (h,) = channel.draw(rng, np.arange(1), frames)
    return h, feedback.report(h, channel.covariances(), 100, rng)


def sampled(feedback, report, covariances, count=8, correlation=NOW, error=None, seed=1):
    rng = np.random.default_rng(seed)
    return channel_samples(feedback, report, covariances, 100, correlation, error, count, rng)


def test_gaussian_samples_have_the_moments_of_dense_conditioning():
    r, rho, e = usual().covariances(), np.array([0.9j, -0.5]), 0.2
    c = r - r @ np.linalg.solve(r + 0.5 * np.eye(4), r)
    report, count = matrix_power(r, 0.5) @ complex_normal(np.random.default_rng(0), 2, 4, 1), 20_000
    samples, known = sampled(ml.NoisyFeedback(e), report, r, count, rho, c)
    cross = rho[:, None, None] * (1 - e) * (r - c)
    gain = cross @ np.linalg.inv((1 - e) ** 2 * (r - c) + e * (1 - e) * r)
    errors = (samples - gain @ report)[..., 0].transpose(1, 2, 0)
    assert known and abs(errors.mean(axis=2)).max() < 1e-9
    measured = errors @ errors.conj().swapaxes(1, 2) / count
    assert measured == approx(r - gain @ cross.conj().swapaxes(1, 2), abs=4 / np.sqrt(count))


def test_a_few_samples_have_exactly_the_errors_covariance():
    r = usual().covariances()
    errors = sampled(ml.NoisyFeedback(0.2), np.zeros((2, 4, 1)), r, count=5)[0][..., 0]
    assert np.einsum("skm,skn->kmn", errors, errors.conj()) / 5 == approx(0.2 * r)


def test_rvq_samples_lie_at_the_angle_of_a_codebook_search():
    iid, rng, count = ml.ExponentialChannel(3, 0), np.random.default_rng(2), 4000
    report = reported(ml.RvqFeedback(3), iid, 1)[1]
    samples = sampled(ml.RvqFeedback(3), report, iid.covariances(), count)[0]
    assert np.linalg.norm(samples, axis=2) / np.linalg.norm(report, axis=1) == approx(1)
    cosines = abs(samples[:, 0, :, 0] @ report[0, :, 0].conj()) / np.linalg.norm(report[0]) ** 2
    books = complex_normal(rng, count, 8, 3)
    searched = (abs(books[..., 0]) / np.linalg.norm(books, axis=2)).max(axis=1)
    for power in (2, 8):
        spread = np.std(searched**power) * np.sqrt(2 / count)
        assert np.mean(cosines**power) == approx(np.mean(searched**power), abs=4 * spread)


@pytest.mark.parametrize("bits", [0, 4, 1000])
def test_rvq_samples_stay_in_the_range_of_a_singular_covariance(bits):
    channel, feedback = ml.ExponentialChannel(4, 1, (0.3, 2)), ml.RvqFeedback(bits)
    h, report = reported(feedback, channel, 5)
    samples = sampled(feedback, report, channel.covariances())[0]
    assert abs((samples * h.conj()).sum(axis=2)) / (abs(h) ** 2).sum(axis=1) == approx(1)


@pytest.mark.parametrize("feedback", MODELS, ids=repr)
def test_a_frames_samples_depend_on_its_report_alone(feedback):
    r, report, order = usual().covariances(), reported(feedback, usual(), 9)[1], [7, 2, 2]
    whole, part = (sampled(feedback, x, r, 8, 0.9 * NOW)[0] for x in (report, report[..., order]))
    assert whole.shape == (8, 2, 4, 9) and part == approx(whole[..., order], abs=1e-12)


def test_a_certain_channel_is_one_sample():
    class Coarser(ml.RvqFeedback):
        def report(self, h, covariances, budget, rng):
            return super().report(h, covariances, budget, rng).round()

    report = reported(MODELS[0], usual(), 3)[1]
    for feedback, says in [(MODELS[0], True), (ml.NoisyFeedback(0), True), (Coarser(2), False)]:
        samples, known = sampled(feedback, report, usual().covariances())
        assert np.array_equal(samples, report[None]) and known == says


def test_a_posterior_of_the_wrong_shape_is_named():
    class Flat(ml.ExactFeedback):
        def posterior(self, report, covariances, budget, noise):
            return report

    with pytest.raises(ml.ComponentError, match="Flat.posterior gave samples of shape"):
        sampled(Flat(), np.ones((2, 4, 3)), usual().covariances())


@pytest.mark.parametrize("pilots", [None, ml.Pilots(4, 100)], ids=["exact", "pilots"])
@pytest.mark.parametrize("k_factor", [0, 3])
@pytest.mark.parametrize(
    "feedback", [ml.ExactFeedback(), ml.NoisyFeedback(0.3), ml.RvqFeedback(6)], ids=repr
)
def test_the_samples_spread_as_far_as_the_true_channel_lies(feedback, k_factor, pilots):
    channel = ml.RicianChannel(4, (-20, 30), k_factor, time_correlation=0.9)
    geometry = Geometry(channel, 1, 0, CsitModel(feedback, pilots=pilots))
    times, frames = (-1, 0), 1000
    h = geometry.fading.scored_channels(times, 0, 0, frames)
    report = geometry.csit(Csit(h), times, 0, 1).report(0)
    samples, known = geometry.posterior(report, Reported(times, 0, 1, False), 64, 1)
    centre = samples.mean(axis=0)
    error = np.mean(abs(h[1] - centre) ** 2, axis=(0, 1))
    spread = np.mean(abs(samples - centre) ** 2)
    # The posterior of rvq is an approximation unless the fading is i.i.d. with no mean.
    approximate = k_factor and isinstance(feedback, ml.RvqFeedback)
    tolerance = 0.25 * spread if approximate else 4 * error.std() / np.sqrt(frames)
    assert known and spread == approx(error.mean(), abs=tolerance)


def test_with_pilots_the_error_of_a_users_model_follows_what_its_report_was_given():
    class Own(ml.Feedback):
        def report(self, h, covariances, budget, rng):
            return h + matrix_power(covariances, 0.5) @ complex_normal(rng, *h.shape)

        def posterior(self, report, covariances, budget, noise):
            return report + matrix_power(covariances, 0.5) @ noise

    r, count = np.array([np.eye(4)] * 2), 4000
    samples = sampled(Own(), np.zeros((2, 4, 1)), r, count, error=0.5 * r)[0]
    # h less the report is the pilots' error, of variance 0.5, and the model's own, of 1.
    assert np.mean(abs(samples) ** 2) == approx(1.5, abs=4 / np.sqrt(8 * count))
