"""A base station with one antenna."""

import numpy as np
import pytest
from scipy.io import savemat
from scipy.special import exp1

import misolink as ml
from misolink.analysis import verify
from misolink_schemes.dirty_paper import dirty_paper_bound

GAINS = np.array([1, 0.1])
CHANNEL = ml.ExponentialChannel(1, 0, gain_db=(0, -10))


def run(channel, scheme, frames, parts=None, **options):
    simulator = ml.Simulator(channel, scheme, seed=2, **(parts or {}))
    return simulator.run(20, frames, progress=False, **options)


def ergodic(snr):
    return np.exp(1 / snr) * exp1(1 / snr) / np.log(2)


class Superposed(ml.Scheme):
    streams, common_streams = (1, 0), (ml.Common("AB", owner="B"),)
    spelling = ml.option(default=0)

    def transmit(self, frame):
        near, far = frame.symbols[0], frame.common
        yield [
            near + far,
            near[0] + far[0],
            near[0] + far,
            [near[0] + far[0]],
            frame.antenna(0) * (near + far),
            np.ones((1, 1)) @ near + np.ones(1) @ far,
        ][self.spelling]


@pytest.mark.parametrize("spelling", range(6))
def test_textbook_noma(spelling):
    frames = 20_000
    scheme = Superposed(spelling=spelling, allocator={"type": "fractions", "values": [0.2, 0.8]})
    (point,) = run(CHANNEL, scheme, frames, outage=1)
    rates = [ergodic(20), ergodic(10) - ergodic(2)]
    assert (abs(point.user_rates - rates) < 2 * point.user_rates_ci95).all()
    outage = 1 - np.exp(-np.array([1 / 20, 1 / 60]) / GAINS)
    assert point.outage.rate[0] == pytest.approx(outage, abs=4 * (0.16 / frames) ** 0.5)


@pytest.mark.parametrize("frames", [1, 2, 3])
def test_a_vector_of_length_1_is_not_taken_for_frames(tmp_path, frames):
    results = run(CHANNEL, "mrt", frames, modulation="qpsk", out=tmp_path / "run.h5")
    trace = results.trace()
    heard = 50 * abs(trace["channel"][:, 0, :, 0]) ** 2
    assert trace["rates"] == pytest.approx(np.log2(1 + heard / (1 + heard)))
    assert verify(tmp_path / "run.h5").problems == []


def test_turns_and_the_optimum():
    turns, best = run(CHANNEL, ["tdma", "noma"], 5000)
    assert (abs(turns.user_rates - ergodic(100 * GAINS) / 2) < 2 * turns.user_rates_ci95).all()
    assert abs(best.sum_rate - ergodic(100)) < 2 * best.sum_rate_ci95


def test_wmmse_serves_the_better_user(tmp_path):
    trace = run(CHANNEL, "wmmse", 50, out=tmp_path / "run.h5").trace()
    gains = abs(trace["channel"][:, 0, :, 0]) ** 2
    assert trace["rates"].sum(axis=1) == pytest.approx(np.log2(1 + 100 * gains.max(axis=1)), 1e-2)


@pytest.mark.parametrize(
    "scheme", ["amat", "mat", "vmat", "samat", "joint", "digital", "alamouti", "zf", "rs-zf"]
)
def test_a_scheme_that_needs_more_antennas_refuses_at_once(tmp_path, scheme):
    with pytest.raises(ml.InputError, match=f"(?i)^{scheme.replace('-', '')} .*antennas"):
        run(CHANNEL, scheme, 10, out=tmp_path / "run.h5")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("precoder", ["org", "opt", "random"])
def test_a_precoder_that_needs_more_antennas_refuses(precoder):
    class Two(ml.Scheme):
        streams = 2

        def transmit(self, frame):
            yield frame.beams[0] @ frame.symbols[0]

    with pytest.raises(ml.InputError, match=f"precoder '{precoder}' of Two needs 2 antennas"):
        run(CHANNEL, Two(precoder), 10)


def test_rvq_reports_the_magnitude_alone():
    rng = np.random.default_rng(0)
    h = np.full((1, 1, 10_000), 2j)
    feedback = ml.RvqFeedback(bits=3)
    report = feedback.report(h, np.ones((1, 1, 1)), 10, rng)
    assert abs(report) == pytest.approx(2)
    assert abs(report.mean()) < 4 * 2 / 100
    noise = rng.standard_normal((5, 1, 1, 1, 2)) @ [1, 1j]
    assert abs(feedback.posterior(report, np.ones((1, 1, 1)), 10, noise)) == pytest.approx(2)


@pytest.mark.parametrize("shape", [(2, 1, 1), (1, 1, 2), None])
def test_covariances_from_files(tmp_path, shape):
    if shape:
        savemat(tmp_path / "r.mat", {"R": GAINS.reshape(shape)})
        files = tmp_path / "r.mat"
    else:
        files = [tmp_path / "a.csv", tmp_path / "b.csv"]
        for file, gain in zip(files, GAINS, strict=True):
            file.write_text(f"{gain}\n")
    found = ml.RayleighChannel.from_files(files).covariances()
    assert found == pytest.approx(GAINS.reshape(2, 1, 1))


@pytest.mark.parametrize("shape", [(30, 2, 1), (30, 2, 1, 1), (30, 2)])
def test_recordings_from_files(tmp_path, shape):
    h = np.random.default_rng(0).standard_normal((30, 2, 2)) @ [1, 1j]
    np.save(tmp_path / "h.npy", h.reshape(shape))
    channel = ml.RecordedChannel.from_file(tmp_path / "h.npy", users=2)
    trace = run(channel, "mrt", 30, out=tmp_path / "run.h5").trace()
    assert trace["channel"] == pytest.approx(h.reshape(30, 1, 2, 1))


def test_matlab_drops_the_axis_of_the_antenna(tmp_path):
    h = np.random.default_rng(0).standard_normal((30, 3, 2, 2)) @ [1, 1j]
    savemat(tmp_path / "h.mat", {"h": h})
    channel = ml.RecordedChannel.from_file(tmp_path / "h.mat", axes="frame,slot,user,antenna")
    assert channel.covariances()[:, 0, 0] == pytest.approx((abs(h) ** 2).mean(axis=(0, 1)))


def test_a_line_of_sight_keeps_the_mean_gain():
    channel = ml.RicianChannel(1, angle_deg=(0, 30), k_factor=3, gain_db=(0, -10))
    assert channel.covariances().ravel() == pytest.approx(GAINS)


def test_the_sum_capacity_is_that_of_the_better_user():
    """The larger of two exponential gains has the rate f(a) + f(b) - f(1 / (1 / a + 1 / b))."""
    bound = dirty_paper_bound(CHANNEL.covariances(), 100, frames=4000)
    expected = ergodic(100) + ergodic(10) - ergodic(100 / 11)
    assert bound == pytest.approx(expected, abs=4 * 1.7 / 4000**0.5)
