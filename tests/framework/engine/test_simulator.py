import numpy as np
import pytest
from pytest import approx
from scipy.special import exp1
from scipy.stats import binom

import misolink as ml
from cases import run, usual
from misolink_schemes import AMAT, SAMAT, SBF, TDMA, ZF, MaxTheta, theory


def exact_sbf(channel, snr_db=10):
    beams = ml.design(SBF(), channel, snr_db).beams
    return theory.sbf_rates(channel.covariances(), beams, 10 ** (snr_db / 10) / 2).sum()


def assert_95_percent(hits):
    low, high = binom.interval(0.999, len(hits), 0.95)
    assert low <= sum(hits) <= high


def test_intervals_cover_the_exact_rate():
    truth, points = (
        exact_sbf(usual()),
        [run(usual(), SBF(), 10, 300, seed=s)[0] for s in range(400)],
    )
    assert_95_percent([abs(point.sum_rate - truth) < point.sum_rate_ci95 for point in points])


def test_intervals_include_the_spread_between_random_geometries():
    gaps = (np.arange(64) + 0.5) * np.pi / 64
    truth = np.mean([exact_sbf(ml.ExponentialChannel(2, 0.9, (0, gap))) for gap in gaps])
    channel = ml.ExponentialChannel(2, 0.9, "random", geometries=16)
    points = [run(channel, SBF(powers=[5, 5]), 10, 200, seed=seed)[0] for seed in range(150)]
    assert_95_percent([abs(point.sum_rate - truth) < point.sum_rate_ci95 for point in points])


def test_error_intervals_respect_clustering():
    """Behind one fade, 8 streams fail together; a binomial interval would be far too narrow."""

    class Repeated(ml.Scheme):
        slots, streams = 8, (8,)

        def transmit(self, frame):
            for symbol in frame.symbols[0]:
                yield frame.antenna(0) * symbol

    channel, truth = ml.RayleighChannel([np.eye(2)], time_correlation=1), (1 - np.sqrt(5 / 6)) / 2
    counts = [
        run(channel, Repeated(), 10, 1000, s, modulation="qpsk")[0].total_ber for s in range(200)
    ]
    assert_95_percent([ber.low < truth < ber.high for ber in counts])
    assert counts[0].high - counts[0].low > 1.5 * 2 * 1.96 * np.sqrt(truth / 16_000)


def test_no_errors_give_an_upper_bound():
    results = run(usual(), TDMA(), 100, 1000, modulation="16qam")
    assert results[0].ber.high == approx(1 - 0.025 ** (1 / 1000))
    assert results.table(streams=True).count("<3.7e-03") == 5


def test_outage_probability():
    (point,) = run(ml.RayleighChannel([np.eye(2)] * 2), TDMA(), 10, 50_000, outage=1)
    outage = point.outage
    assert (abs(outage.rate - (1 - np.exp(-0.3))) < outage.high - outage.low).all()
    assert abs(point.sum_rate - np.exp(0.1) * exp1(0.1) / np.log(2)) < 2 * point.sum_rate_ci95


@pytest.mark.parametrize("modulation", ["gaussian", "qpsk"])
def test_a_result_ignores_tracing_and_its_neighbours(modulation):
    channel = ml.ExponentialChannel(3, "random", "random", 2, time_correlation=0.5)
    alone = run(channel, SAMAT(), 20, 8500, modulation=modulation)
    schemes = [ZF("outdated"), SAMAT(), SBF()]
    crowded = run(channel, schemes, [0, 20], 8500, modulation=modulation, out="t.h5")
    assert crowded.select("SAMAT", 20).records() == alone.records()
    shared = [
        crowded.trace(name, snr).read("channel", slot=0) for name, snr in (("ZF", 0), ("SBF", 20))
    ]
    assert (shared[0] == shared[1]).all()


def test_seeds_of_any_size_and_drawn_seeds():
    big, other = (run(usual(), SBF(), 0, 50, seed=2**200 + n, out=f"{n}.h5") for n in (0, 1))
    assert big.seed == 2**200 and big.sum_rate != other.sum_rate
    drawn = run(usual(), SBF(), 0, 50, seed=None)
    assert run(usual(), SBF(), 0, 50, seed=drawn.seed).records() == drawn.records()


def test_stopping_rules_say_why_and_equal_a_fixed_run():
    options = {"modulation": "qpsk", "until_errors": 3000, "until_ci": 0.03}
    results = run(usual(), SBF(), [-10, 15, 60], 30_000, **options)
    assert results.array("stopped").tolist() == ["errors", "interval", "frames"]
    assert all(word in str(results) for word in ("errors", "interval"))
    for point in results:
        assert run(usual(), SBF(), point.snr_db, point.frames)[0].sum_rate == point.sum_rate
    assert run(usual(), SBF(), 15, results[1].frames - 8192)[0].sum_rate_ci95 > 0.03


def test_a_sweep_equals_separate_runs_and_reloads():
    sweep = {"antennas": "2:2:4", "AMAT.precoder": ["we", "opt"]}
    run(usual(), [SBF(), AMAT()], 10, 100, sweep=sweep, out="s.h5")
    results = ml.load("s.h5")
    assert results["AMAT"].array("antennas").tolist() == [2, 2, 4, 4]
    for antennas, name in [(2, "we"), (4, "opt")]:
        point = results.point("amat", antennas=antennas, precoder=name)
        assert point.sum_rate == run(usual(antennas), AMAT(name), 10, 100)[0].sum_rate
    assert results.trace("SBF", antennas=2, precoder="we").covariances.shape == (1, 2, 2, 2)


def test_a_sweep_reaches_into_parts_and_plain_classes():
    class Tilted(ml.Scheme):
        def __init__(self, share):
            self.share, self._root = share, np.sqrt(share)

        def transmit(self, frame):
            yield frame.antenna(0) * (self._root * frame.symbols[0][0] + frame.symbols[1][0])

    swept = run(usual(), Tilted(1), 10, 100, sweep={"share": [0, 4]})
    assert swept.sum_rate.tolist() == [run(usual(), Tilted(s), 10, 100)[0].sum_rate for s in (0, 4)]
    deep = run(usual(), AMAT("opt"), 10, 100, sweep={"precoder.method": ["gradient"], "delay": [2]})
    assert deep.sum_rate == run(usual(), AMAT(MaxTheta("gradient")), 10, 100, delay=2).sum_rate


def test_labels_tell_schemes_apart():
    results = run(usual(), [SBF(), SBF("we"), SBF("we"), SBF(label="mine"), "amat"], 0, 10)
    assert results.array("scheme").tolist() == [
        "SBF (ge)",
        "SBF (we)",
        "SBF (we) #2",
        "mine",
        "AMAT",
    ]


def test_power_over_the_budget_is_warned_of():
    with pytest.warns(ml.PowerWarning, match="SBF at 0 dB transmits 3.01 dB"):
        results = run(usual(), SBF(powers=[1, 1]), [0, 10], 100)
    assert results.array("over_budget").tolist() == [True, False] and "!3.01" in str(results)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"frames": 0}, "frames must be from 1"),
        ({"frames": 2.5}, "whole number"),
        ({"snr_db": 121}, "from -50 to 120"),
        ({"snr_db": []}, "empty"),
        ({"snr_db": float("nan")}, "finite"),
        ({"snr_db": "0:30:5"}, "Did you mean 0:5:30"),
        ({"snr_db": "0:1e-9:30"}, "limit of 100,000"),
        ({"snr_db": "0:0.001:60", "sweep": {"antennas": [2, 4]}}, "limit of 100,000"),
        ({"modulation": "8psk"}, "unknown modulation"),
        ({"until_errors": 10}, "need a modulation"),
        ({"sweep": {"antenas": [2]}}, "Did you mean 'antennas'"),
        ({"sweep": {"correlation": [0.5, 2]}}, "from 0 to 1"),
        ({"frames": 1e14, "trace_frames": "all"}, "free disk"),
        ({"seed": -1}, "seed must be at least 0"),
        (
            {"channel": ml.RayleighChannel([np.eye(3)] * 3), "schemes": SBF("ge")},
            "two users, not 3",
        ),
        ({"schemes": [SBF(label="x"), AMAT(label="x")]}, "two schemes have the label"),
    ],
)
def test_bad_input_is_refused_and_leaves_files_alone(options, cause, tmp_path):
    (old := tmp_path / "old.h5").write_text("mine")
    usual_options = {"channel": usual(), "schemes": SBF(), "snr_db": 0, "frames": 10}
    with pytest.raises(ml.InputError, match=cause):
        run(**usual_options | options, out=old, force=True)
    assert list(tmp_path.iterdir()) == [old] and old.read_text() == "mine"


def test_a_sweep_keeps_passed_on_options_and_refuses_what_it_cannot_rebuild():
    class Passing(ml.Scheme):
        precoder = "ge"
        transmit = SBF.transmit

        def __init__(self, level=1, **options):
            self.level = level
            super().__init__(**options)

    class Converting(Passing):
        def __init__(self, level=1, other=0):
            self.level, self.other = 10 ** (level / 10), other

    swept = run(usual(), Passing(precoder="dominant"), 20, 100, sweep={"level": [2]})
    assert swept.sum_rate == run(usual(), SBF("dominant"), 20, 100).sum_rate
    with pytest.raises(ml.InputError, match="Did you mean 'receiver'"):
        run(usual(), {"type": Passing, "reciever": "lmmse"}, 20, 100)
    with pytest.raises(ml.InputError, match="Converting must keep each argument unchanged"):
        run(usual(), Converting(), 20, 100, sweep={"other": [1]})


def test_swept_objects_get_distinct_labels():
    results = run(usual(), AMAT(), 0, 10, sweep={"precoder": [MaxTheta(seed=s) for s in (0, 1)]})
    assert results[1].sweep == {"precoder": "MaxTheta(method=max-eig, restarts=4, seed=1)"}


def test_spent_follows_a_designs_choice():
    class Choosy(ml.Scheme):
        def design(self, context):
            beams, ones = np.zeros((2, 4, 0)), np.ones(2)
            return ml.Design(
                beams, ones * context.budget / context.spent(beams, ones, "loud"), "loud"
            )

        def transmit(self, frame):
            yield (2 if frame.choice == "loud" else 1) * frame.antenna(0) * frame.symbols[0]

    assert run(usual(), Choosy(), 10, 10).power == approx([10])
