"""Reports that are not exact."""

import numpy as np
import pytest
from pytest import approx
from scipy.stats import ks_2samp

import misolink as ml
from cases import close, near, run, usual
from misolink.arrays import complex_normal


def noisy(**options):
    return {"type": "noisy", **options}


def rvq(bits):
    return {"type": "rvq", "bits": bits}


@pytest.mark.parametrize(
    ("part", "zf", "mat"),
    [
        ("exact", 12.53, 9.19),
        (noisy(error=0.01), 11.96, 8.98),
        (noisy(error=0.1), 9.78, None),
        (rvq(6), 6.07, 7.23),
        (rvq(2), 3.70, 6.97),
    ],
)
def test_reference_values(part, zf, mat):
    assert near(run(close(), "zf", 20, 20_000, current_csit=part)[0], zf)
    if mat:
        (point,) = run(close(), "mat", 30, 20_000, feedback=part)
        assert near(point, mat) and near(point, 1000, "power", printed=1)


@pytest.mark.parametrize(("antennas", "bits"), [(2, 0), (3, 3), (5, 6)])
def test_rvq_agrees_with_a_codebook_search(antennas, bits):
    rng, frames = np.random.default_rng(antennas), 4000
    h = complex_normal(rng, 1, antennas, frames) * np.arange(1, antennas + 1)[:, None]
    book = complex_normal(rng, 2**bits, antennas, frames)
    book /= np.linalg.norm(book, axis=1, keepdims=True)
    best = abs((book.conj() * h).sum(axis=1)).argmax(axis=0)
    searched = book[best, :, np.arange(frames)].T * np.linalg.norm(h, axis=1)
    (sampled,) = ml.RvqFeedback(bits).report(h, np.eye(antennas)[None], 1, rng)
    assert np.linalg.norm(sampled, axis=0) == approx(np.linalg.norm(h[0], axis=0))
    for feature in (abs, np.angle):
        for probe in (h[0].conj() / np.linalg.norm(h[0], axis=0) ** 2, np.eye(antennas, 1)):
            assert (
                ks_2samp(*(feature((probe * r).sum(axis=0)) for r in (sampled, searched))).pvalue
                > 1e-3
            )


def test_the_noisy_error_is_independent_of_the_report():
    trace = run(
        usual(), "amat", 10, 6000, feedback=noisy(error=0.3), trace_frames="all", out="t.h5"
    ).trace()
    reports = trace.read("reports", user="B").reshape(-1, 4)
    errors = trace.read("channel", user="B").reshape(-1, 4) - reports
    allowed = 4 / len(errors) ** 0.5
    assert errors.T @ errors.conj() / len(errors) == approx(
        0.3 * usual().covariances()[1], abs=0.3 * allowed
    )
    assert errors.T @ reports.conj() / len(errors) == approx(
        np.zeros((4, 4)), abs=0.21**0.5 * allowed
    )


@pytest.mark.parametrize("alpha", [0.3, 0.7, 1])
def test_zero_forcing_has_slope_two_alpha(alpha):
    low, high = run(
        ml.ExponentialChannel(2, 0), "zf", [90, 120], 5000, current_csit=noisy(alpha=alpha)
    ).sum_rate
    assert (high - low) / np.log2(1000) == approx(2 * alpha, abs=0.02)


def test_alpha_counts_from_the_received_snr():
    rates = [
        run(usual(gain_db=g), "zf", 20 - g, 300, current_csit=noisy(alpha=0.5)).sum_rate
        for g in (0, -70)
    ]
    assert rates[1] == approx(rates[0])


def test_no_error_is_exact():
    schemes, none = ["amat", "samat", "zf", {"type": "rzf", "csit": "outdated"}], noisy(error=0)
    found = run(usual(), schemes, 20, 300, feedback=none, current_csit=none).sum_rate
    assert found == approx(run(usual(), schemes, 20, 300).sum_rate, rel=1e-12)


class Constant(ml.Feedback):
    value = ml.option()

    def report(self, h, covariances, budget, rng):
        return np.full(h.shape, self.value)


def test_a_scheme_reads_both_reports_and_never_the_channel():
    class Curious(ml.Scheme):
        slots, delay, history, common_streams = 2, 0, 1, 1

        def transmit(self, frame):
            x = frame.antenna(0) * frame.symbols[0][0]
            assert (frame.channel(1, 0) == 2).all() and (frame.channel(1, -1) == 3).all()
            yield x + frame.common_beams @ frame.common
            assert (frame.channel(0, 0) == 3).all() and (frame.channel(0, 1) == 2).all()
            assert frame.channel(0, 0).base is None
            frames = frame.channel(0, 0).shape[-1]
            for name in (name for name in dir(frame) if name[0] != "_" and name != "beams"):
                value = getattr(frame, name)
                assert not isinstance(value, np.ndarray) or value.shape[-1] != frames, name
            yield frame.antenna(1) * frame.heard(1, 0, x)

    results = run(
        usual(), Curious(), 10, 50, feedback=Constant(3), current_csit=Constant(2), out="t.h5"
    )
    trace = results.trace()
    assert trace["transmitted"][:, 1, 1] == approx(
        3 * trace["symbols"][:, 0] * results[0].powers[0] ** 0.5
    )
    assert (trace["reports"] == 3).all() and (trace["current_reports"] == 2).all()
    assert "Constant (value=3)" in results.table() and "Constant (value=2)" in results.table()


def test_schemes_share_each_slots_report():
    results = run(usual(), ["amat", "sbf"], [0, 9], 40, feedback=rvq(3), out="t.h5")
    first, *others = (trace.read("reports", instant=0) for trace in results.traces)
    assert all((first == other).all() for other in others)


def test_feedback_sweeps_and_is_a_flag(cli):
    results = run(close(), "mat", 30, 500, feedback=rvq(1), sweep={"feedback.bits": [2, 20]})
    assert results.sum_rate[0] == run(close(), "mat", 30, 500, feedback=rvq(2)).sum_rate[0]
    assert results.sum_rate[1] > results.sum_rate[0] + 1
    code, out, _ = cli(
        "compare", "--schemes", "zf", "--snr", 9, "--frames", 9, "--current-csit", "noisy,alpha=0.5"
    )
    assert code == 0 and "noisy (alpha=0.5)" in out


@pytest.mark.parametrize(
    ("part", "cause"),
    [
        (rvq(-1), "bits must be from 0"),
        (noisy(error=1.5), "error must be from 0 to 1"),
        (noisy(error=0.1, alpha=1), "not both"),
        (noisy(), "either error or alpha"),
        ("rvq", "needs 'bits'"),
        ("rqv", "Did you mean 'rvq'"),
        (Constant(np.nan), "Constant.report.*NaN"),
    ],
)
def test_bad_feedback(part, cause):
    with pytest.raises(ml.InputError, match=cause):
        run(usual(), "amat", 10, 10, feedback=part)


def test_feedback_that_mixes_frames_is_refused():
    class Mixing(ml.Feedback):
        def report(self, h, covariances, budget, rng):
            return h + 0.01 * np.linalg.norm(h) * rng.standard_normal(h.shape)

    with pytest.raises(ml.ComponentError, match="Mixing.report mixes frames"):
        run(usual(), "zf", 10, 10, current_csit=Mixing())
    with pytest.raises(ml.InputError, match="first set feedback"):
        run(usual(), "mat", 10, 10, sweep={"feedback.bits": [1, 2]})
