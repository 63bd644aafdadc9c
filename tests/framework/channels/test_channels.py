import attrs
import cloudpickle
import numpy as np
import pytest
import scipy.io
from pytest import approx
from scipy.integrate import quad
from scipy.special import j0
from scipy.stats import kstest

import misolink as ml
from cases import run, usual
from misolink.arrays import complex_normal
from misolink_schemes import AMAT, SBF

FRAMES = 100_000


def drawn(channel, times=(0,)):
    return channel.draw(np.random.default_rng(1), np.array(times), FRAMES)


def test_normal_samples_are_circular_gaussian():
    z = complex_normal(np.random.default_rng(0), 4, FRAMES).ravel()
    for sample, law in [
        (z.real * 2**0.5, "norm"),
        (z.imag * 2**0.5, "norm"),
        (abs(z) ** 2, "expon"),
    ]:
        assert kstest(sample, law).pvalue > 1e-3
    assert kstest(np.angle(z), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3
    assert abs(np.mean(z**2)) < 4 * np.sqrt(2 / z.size)


@pytest.mark.parametrize("magnitude", [0.8, 1])
@pytest.mark.parametrize("antennas", [2, 3, 4, 8])
def test_sample_covariance_is_the_papers_r_and_not_its_conjugate(antennas, magnitude):
    t = magnitude * np.exp(0.9j)
    expected = scipy.linalg.toeplitz(np.conj(t) ** np.arange(antennas), t ** np.arange(antennas))
    h = drawn(ml.RayleighChannel.exponential(antennas, magnitude, 0.9))[0, 0]
    assert abs(h @ h.conj().T / FRAMES - expected).max() < 4 / np.sqrt(FRAMES)


@pytest.mark.parametrize(
    ("options", "rho"),
    [
        ({}, 0),
        ({"time_correlation": 0.9}, 0.9),
        ({"doppler_hz": 500, "slot_seconds": 1e-3}, j0(np.pi)),
    ],
)
def test_autocorrelation(options, rho):
    times = np.array([-3, 0, 1, 4])
    h = drawn(usual(**options), times)[:, 1, 2]
    assert abs(
        h @ h.conj().T / FRAMES - float(rho) ** abs(times - times[:, None])
    ).max() < 4 / np.sqrt(FRAMES)
    assert (h[1:3] == drawn(usual(**options), [0, 1])[:, 1, 2]).all()


def test_one_ring_is_its_integral():
    covariances = ml.OneRingChannel(
        16, [30, -50], spread_deg=[10, 80], gain_db=[0, 10]
    ).covariances()
    for lag in (1, 15):
        integral = quad(
            lambda angle, lag=lag: np.exp(1j * np.pi * lag * np.sin(np.radians(angle))),
            -130,
            30,
            complex_func=True,
            limit=200,
        )[0]
        assert covariances[1, 0, lag] == approx(10 * integral / 160)


def test_rician_has_its_mean_and_spends_the_budget():
    channel = ml.RicianChannel(4, [30, -20], k_factor=3, correlation=0.5, time_correlation=0.5)
    sight = np.sqrt(0.75) * np.exp(-0.5j * np.pi * np.arange(4))
    assert abs(drawn(channel)[0, 0].mean(axis=1) - sight).max() < 4 * 0.5 / np.sqrt(FRAMES)
    ml.testing.check(channel)
    (point,) = run(channel, AMAT("opt"), 10, 20_000)
    assert abs(point.power - 10) < 2 * point.power_ci95


@pytest.mark.parametrize("users", [2, 3])
def test_random_phases_keep_their_gap_round_the_circle(users):
    channel = ml.ExponentialChannel(2, "random", "random", 9, min_phase_gap=1.5, users=users)
    each = [channel.geometry(0, np.random.default_rng(seed)) for seed in range(400)]
    phases = np.sort([geometry.phase for geometry in each])
    assert np.diff(phases, append=phases[:, :1] + 2 * np.pi).min() >= 1.5
    assert kstest([geometry.phase[0] for geometry in each], "uniform", (0, 2 * np.pi)).pvalue > 1e-3
    assert kstest([geometry.correlation[1] for geometry in each], "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: ml.RayleighChannel([[[1, 0.5j], [0.5j, 1]]]), "not Hermitian"),
        (lambda: ml.RayleighChannel([[[1, 1.01], [1.01, 1]]]), "indefinite"),
        (lambda: ml.RayleighChannel([np.diag([1, -1e-5])]), "indefinite"),
        (lambda: ml.RayleighChannel([np.eye(2), np.diag([1, np.nan])]), "user B holds NaN"),
        (lambda: ml.RayleighChannel([np.eye(2), np.eye(3)]), "2x2, 3x3"),
        (lambda: ml.RayleighChannel([[[1e3, 0, 0], [0, 0.1, 0.5], [0, 0.5, 0.1]]]), "indefinite"),
        (lambda: ml.RayleighChannel([[[1e3, 0, 0], [0, 1, 0.4j], [0, 0.4j, 1]]]), "not Hermitian"),
        (lambda: ml.RayleighChannel([np.zeros((2, 2))]), "all zeros"),
        (lambda: ml.RayleighChannel(np.eye(2)), "square matrix"),
        (lambda: ml.ExponentialChannel(0, 0.5), "antennas must be from 1 to 1,024"),
        (lambda: ml.ExponentialChannel(1025, 0.5), "1,024"),
        (lambda: ml.ExponentialChannel(4, 1.01), "correlation must be from 0 to 1"),
        (lambda: ml.ExponentialChannel(4, 0.5j), "real number"),
        (
            lambda: ml.ExponentialChannel(4, (0.1, 0.2), (1, 2, 3)),
            "2 values, but there are 3 users",
        ),
        (lambda: ml.ExponentialChannel(4, 0.5, "random"), "geometries = 2 or more"),
        (lambda: ml.ExponentialChannel(4, 0.5, "random", 5, 3.2), "limit is 3.1416"),
        (lambda: usual(doppler_hz=10), "slot_seconds"),
    ],
)
def test_bad_channels_are_refused(build, cause):
    with pytest.raises(ml.InputError, match=cause):
        build()


@pytest.mark.parametrize("antennas", [2, 4, 16, 64])
@pytest.mark.parametrize("scale", [1, 0.05])
def test_a_singular_matrix_rounded_to_four_digits_is_mended(antennas, scale):
    exact = scale * ml.ExponentialChannel(antennas, 1, (0.7, 1.9)).covariances()
    mended = ml.RayleighChannel(exact.round(4)).covariances()
    assert np.linalg.eigvalsh(mended).min() > -1e-12 and abs(mended - exact).max() < 3e-4


def test_an_earlier_trace_replays_to_the_same_rates():
    class Repeat(ml.Scheme):  # nothing in it follows R, which a recording only estimates
        slots, streams, precoder = 3, 2, "org"

        def transmit(self, frame):
            for _ in range(3):
                yield sum(W @ s for W, s in zip(frame.beams, frame.symbols, strict=True))

    scheme = Repeat(powers=[10] * 4)
    first = run(usual(), scheme, 20, 5000, trace_frames="all", out="first.h5")
    channel = ml.RecordedChannel.from_file("first.h5")
    assert run(channel, scheme, 20, 5000, seed=9)[0].sum_rate == approx(
        first[0].sum_rate, rel=1e-12
    )
    assert abs(channel.covariances() - usual().covariances()).max() < 4 / np.sqrt(15_000)
    with pytest.raises(ml.InputError, match="runs out.*5,000 frames"):
        run(channel, scheme, 20, 5001)


def test_recordings_keep_their_axes_and_convention():
    h = np.random.default_rng(0).standard_normal((13, 2, 3, 2)) @ [1, 1j]
    scipy.io.savemat("h.mat", {"H": h.conj().T, "other": 1})
    np.savetxt("h.csv", h.reshape(13, 6), delimiter=",")
    for channel in (
        ml.RecordedChannel.from_file("h.mat:H", axes="antenna, user, sample", convention="h^H"),
        ml.RecordedChannel.from_file("h.csv", users=2),
    ):
        assert channel.covariances() == approx(np.einsum("skm,skn->kmn", h, h.conj()) / 13)
        played = run(channel, AMAT(powers=[1] * 4), 30, 4, delay=2, out="t.h5", force=True).trace()
        assert played["channel"] == approx(h[[[0, 2, 4], [1, 3, 5], [6, 8, 10], [7, 9, 11]]])
        with pytest.raises(ml.InputError, match="runs out"):
            run(channel, SBF(), 30, 14)


def test_recorded_frames_honour_the_delay():
    h = np.random.default_rng(0).standard_normal((4, 7, 2, 2, 2)) @ [1, 1j]
    channel, scheme = ml.RecordedChannel(h, "frame,slot,user,antenna"), AMAT(powers=[1] * 4)
    assert run(channel, scheme, 30, 4, delay=3, out="t.h5").trace()["channel"] == approx(h[:, ::3])
    with pytest.raises(ml.InputError, match="7 slots, too few"):
        run(channel, scheme, 30, 1, delay=4)


def test_a_wide_ring_is_the_bessel_function():
    covariance = ml.OneRingChannel(64, 20, spread_deg=180, spacing=4).covariances()[0]
    assert covariance[0] == approx(j0(2 * np.pi * 4 * np.arange(64)), abs=1e-12)


class ByAttributes(ml.ExponentialChannel):
    correlation, phase, geometries, gain_db = 0.8, "random", 3, (0, -3)


class ByConstructor(ml.ExponentialChannel):
    def __init__(self, antennas, loss_db=3):
        super().__init__(antennas, 0.8, "random", 3, gain_db=(0, -loss_db))
        self.loss_db = loss_db


@attrs.frozen
class ByAttrs(ml.ExponentialChannel):
    site: str = "roof"


@pytest.mark.parametrize(
    "channel",
    [ByAttributes(2), ByConstructor(2), ByAttrs(2, 0.8, "random", 3, gain_db=(0, -3))],
    ids=lambda channel: type(channel).__name__,
)
def test_a_subclass_is_a_channel_like_its_parent(channel):
    parent = ml.ExponentialChannel(2, 0.8, "random", 3, gain_db=(0, -3))
    one = channel.geometry(1, np.random.default_rng(0))
    assert type(one) is type(channel) and (one.geometries, channel.geometries) == (1, 3)
    assert channel.random_geometries and not one.random_geometries
    shipped = cloudpickle.loads(cloudpickle.dumps(attrs.evolve(channel, antennas=3)))
    rates = [run(c, "sbf", 10, 50, sweep={"antennas": [2, 4]}).sum_rate for c in (shipped, parent)]
    assert np.array_equal(*rates)


def test_a_subclass_is_drawn_with_its_own_covariances():
    class Coupled(ml.OneRingChannel):
        spread_deg = 10

        def covariances(self):
            return super().covariances() * np.outer([1, 0.5], [1, 0.5])

    channel = Coupled(2, (0, 30))
    h = drawn(channel)[0, 1]
    assert abs(h @ h.conj().T / FRAMES - channel.covariances()[1]).max() < 4 / np.sqrt(FRAMES)


def test_an_option_that_is_set_later_counts():
    np.save("r.npy", [np.eye(2), 2 * np.eye(2)])
    model, stored = ml.RicianChannel(2, 0, 1), ml.RayleighChannel.from_files("r.npy")
    assert model.covariances().shape == (1, 2, 2) and stored.covariances().shape == (2, 2, 2)
    model.antennas, stored.pick_users = "3", 2
    assert model.covariances().shape == (1, 3, 3) and stored.covariances()[0, 0, 0] == 2
