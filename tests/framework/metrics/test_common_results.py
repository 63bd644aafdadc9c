"""From per-frame values to estimates, on blocks whose true means are known."""

import math
import warnings
from types import SimpleNamespace

import attrs
import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import run, usual
from misolink.link.measurement import Link
from misolink.metrics.curve import Curve, Designed
from misolink.metrics.spec import CurveSpec
from misolink.metrics.tally import tally
from misolink.results.caveats import warn_of
from misolink_schemes import AMAT, SAMAT

SCENARIO = {"seed": 1, "scheme": []}


def setup_of(streams=(1, 1), common=1, **fields):
    layout = ml.Layout(1, streams, 1, common_streams=common)
    plain = CurveSpec("S", {}, 0, layout, 4, 1, False, 1, "r", True, "gaussian", (), (), seed=1)
    return attrs.evolve(plain, **fields)


class GivenLink(Link):
    """A link whose measurements the test sets."""

    frames = power = sent_frames = excess = undelivered = common_rates = training = None
    bicm = evm = sent_in_block = None
    own_estimates = False

    def __init__(self, **given):
        vars(self).update(given)


def point_of(setup, *blocks, shares=None, settles=True):
    """From one block per geometry: the attributes of a link that matter to the test."""
    curve, layout = Curve.empty(setup, (0.0,)), setup.layout
    beams, powers = np.ones((layout.users, 4, 1)), np.ones(len(layout.power_names))
    design = ml.Design(beams, powers, shares=shares)
    for geometry, given in enumerate(blocks):
        frames = np.shape(given["rates"])[-1]
        link = GivenLink(frames=frames, power=np.ones(frames), design=design, layout=layout)
        link.sent_frames, link.excess, link.undelivered = np.full(len(powers), frames), 0, 0
        vars(link).update({name: np.asarray(value) for name, value in given.items()})
        active = np.ones((len(powers), frames), bool)
        link.sent = SimpleNamespace(assumed_exact=False, active=active, streams=len(powers))
        link.layer_rates = np.asarray(given.get("common_rates"))
        link.codewords = SimpleNamespace(symbols=setup.code_symbols, mcs=np.array(given.get("mcs")))
        curve.set_design(0, geometry, Designed(design, settles, given.get("mcs")))
        curve.add(0, geometry, tally(setup, link))
    curve.stopped[0] = "frames"
    return ml.Point(curve, 0)


def results_of(*points):
    return ml.Results(points, SCENARIO, {})


def gaussian_block(rng, gaps, frames=100):
    """Private rates of mean 3, and common ones whose least mean is 6. Gaps are standard errors."""
    noise = rng.standard_normal((2, len(gaps), frames))
    common = 6 + np.array(gaps)[:, None] / frames**0.5 + noise[0]
    return {"rates": 3 + 0.3 * noise.sum(axis=0), "common_rates": common}


def assert_about_95(hits, at_least_only=False):
    error = 3.5 * math.sqrt(0.95 * 0.05 / len(hits))
    coverage = np.mean(hits, axis=0)
    assert (coverage > 0.95 - error).all() and (at_least_only or (coverage < 0.95 + error).all())


def test_the_common_rate_is_the_least_mean_of_each_geometry():
    first = {"rates": [[1, 1], [0, 0]], "common_rates": [[4, 0], [1, 5]]}
    second = {"rates": [[2, 2], [0, 0]], "common_rates": [[9, 9], [3, 5]]}
    setup = setup_of((1, 0), geometries=2, outage=(0.5,))
    point = point_of(setup, first, second, shares=[0.25, 0.75])
    assert (point.common_rate, point.sum_rate) == approx((3, 4.5))
    assert point.user_rates == approx([2.25, 2.25]) and point.private_rates == approx([1.5, 0])
    assert point.decodable_rates == approx([5.5, 3.5])
    assert point.outage.errors.tolist() == [[0, 1]]  # B, in the frame where A decodes nothing
    assert results_of(point).records()[0]["common_rate"] == 3


@pytest.mark.parametrize(
    ("gaps", "geometries", "random"),
    [
        ([0, 0], 1, False),
        ([0, 1], 1, False),
        ([0] * 8, 1, False),
        ([0, 0, 0], 8, False),
        ([0, 0], 8, True),
        ([0, 1], 8, False),
    ],
)
def test_intervals_with_a_common_stream_cover(gaps, geometries, random):
    rng, users, hits = np.random.default_rng(3), len(gaps), []
    setup = setup_of((1,) * users, geometries=geometries, random_geometries=random)
    for _ in range(200 if geometries == 1 else 100):
        point = point_of(setup, *(gaussian_block(rng, gaps) for _ in range(geometries)))
        errors = [point.common_rate - 6, point.sum_rate - 6 - 3 * users]
        hits.append(np.abs(errors) <= [point.common_rate_ci95, point.sum_rate_ci95])
    # The bias of a near tie cannot be estimated, and is bounded from above.
    assert_about_95(hits, at_least_only=gaps == [0, 1] and geometries > 1)


def test_users_apart_have_the_intervals_of_the_weakest():
    block = gaussian_block(np.random.default_rng(4), [300, 0])
    point = point_of(setup_of(), block, shares=[0.9, 0.1])
    per_frame = block["rates"] + [[0.9], [0.1]] * block["common_rates"][1]
    t_99 = 1.984217
    assert point.user_rates_ci95 == approx(t_99 * per_frame.std(axis=1, ddof=1) / 10)
    assert point.sum_rate_ci95 == approx(t_99 * per_frame.sum(axis=0).std(ddof=1) / 10)


@pytest.mark.parametrize("random", [False, True])
def test_a_difference_of_common_rates_covers(random):
    rng, hits = np.random.default_rng(5), []
    tied, plain = (setup_of(common=n, geometries=6, random_geometries=random) for n in (1, 0))
    for _ in range(200):
        blocks = [gaussian_block(rng, [0, 0]) for _ in range(6)]
        others = [{"rates": block["rates"] + block["common_rates"] / 2} for block in blocks]
        found = point_of(tied, *blocks).difference(point_of(plain, *others))
        hits.append(found.paired and abs(found.value) <= found.ci95)
    assert_about_95(hits, at_least_only=True)


@pytest.mark.parametrize(("geometries", "frames"), [(1, 10), (3, 100)])
def test_a_paired_interval_covers(geometries, frames):
    rng, hits, setup = np.random.default_rng(7), [], setup_of(common=0, geometries=geometries)
    for _ in range(300):
        first = rng.exponential(size=(geometries, 2, frames))
        second = first + rng.normal(0.5, 0.1, first.shape)
        one, other = (point_of(setup, *({"rates": r} for r in each)) for each in (first, second))
        found = other.difference(one)
        hits.append(abs(found.value - 1) <= found.ci95 < one.sum_rate_ci95 / 2)
    assert_about_95(hits)


def test_a_common_stream_shows_its_worst_user():
    rows = np.array([[1, 0], [0, 0], [2, 1]])  # A1, and common1 at A and at B
    block = {"rates": np.ones((2, 2)), "common_rates": np.ones((2, 2)), "bit_errors": rows}
    block |= {"sinr": rows + 1.0, "evm": 2.0 * rows, "bicm": rows + 1.0}
    setup = setup_of((1, 0), modulation="qpsk", metrics=("sinr", "evm", "bicm"))
    point = point_of(setup, block)
    assert point.ber.rate.tolist() == [0.25, 0.75] and point.ser.rate.tolist() == [0.5, 1]
    assert (point.total_ber.errors, point.total_ber.trials) == (4, 12)
    assert point.sinr.tolist() == point.bicm.tolist() == [1.5, 1]
    assert point.evm == approx([1, 3**0.5])


def coded_point(errors, mcs=((4, 20), (0, 0), (2, 5)), symbols=10):
    setup = setup_of(modulation="adaptive", code="a code", code_symbols=symbols)
    rates = np.ones((2, symbols * len(errors[0])))
    given = {"block_errors": np.repeat(errors, symbols, axis=1) > 0, "mcs": mcs}
    return point_of(setup, {"rates": rates, "common_rates": rates, **given})


def test_a_common_codeword_counts_if_every_user_decodes_it():
    point = coded_point([[1, 0, 0, 0], [1, 1, 1, 1], [1, 1, 0, 0], [0, 1, 1, 0]])
    assert point.bler.rate == approx([0.25, np.nan, 0.75], nan_ok=True)
    assert (point.total_bler.errors, point.total_bler.trials) == (4, 8)
    assert point.throughput == approx((3 * 20 + 1 * 5) / 40)
    assert point.mcs == ["16qam 0.500", "off", "qpsk 0.250"]
    results = results_of(point)
    assert results.records()[0]["bler"] == [0.25, None, 0.75]
    assert "A1 16qam 0.500, common1 qpsk 0.250" in results.table(streams=True)
    for kind in ("bler", "throughput"):
        assert len(results.plot(kind).axes[0].lines) == 1
    with pytest.raises(ml.InputError, match="adaptive"):
        results.array("ber")


@pytest.mark.parametrize("bler", [0.01, 0.3, 0.99])
def test_the_throughputs_interval_covers_also_without_errors(bler):
    rng, hits = np.random.default_rng(6), []
    for _ in range(200):
        point = coded_point(np.tile(rng.random(40) < bler, (4, 1)), symbols=2)
        hits.append(abs(point.throughput - 12.5 * (1 - bler)) <= point.throughput_ci95)
    assert_about_95(hits, at_least_only=True)


@pytest.mark.parametrize(
    ("given", "settles", "mark", "warning"),
    [
        ({"excess": 1}, True, "above the mutual information", ml.InputWarning),
        ({"undelivered": 1}, True, "descriptions not delivered", ml.InputWarning),
        ({"common_rates": [[1, 1], [1, -2]]}, True, "descriptions not delivered", ml.InputWarning),
        ({}, False, "power does not settle", ml.PowerWarning),
    ],
)
def test_each_reason_reaches_the_reader(given, settles, mark, warning):
    sound = {"rates": np.ones((2, 2)), "common_rates": np.full((2, 2), 9)}
    point = point_of(setup_of(geometries=2), sound, sound | given, settles=settles)
    assert (point.marks, point.achievable, point.over_budget) == ((mark,), False, not settles)
    results = results_of(point, point_of(setup_of(scheme="T", geometries=2), sound, sound))
    assert "S: not an achievable rate, as" in results.table()
    assert results.records()[0]["marks"] == [mark] and results.records()[1]["marks"] == []
    assert mark in results.plot().axes[0].get_legend().get_texts()[0].get_text()
    compared = results.against("S")["T"]
    assert compared.records()[0]["comparison_marks"] == [mark] and "*" in compared.table()
    with pytest.warns(warning, match="S at 0 dB is not achievable") as caught:
        warn_of([point, point])
    assert len(caught) == 1


@pytest.mark.parametrize("power", [[12.0], [0.5] * 999 + [5000.0], [1.2] * 3])
def test_power_far_above_the_budget_is_marked_whatever_its_interval(power):
    point = point_of(setup_of(common=0), {"rates": np.ones((2, len(power))), "power": power})
    assert point.marks == ("over budget",) and point.achievable


def test_sound_runs_of_few_frames_or_geometries_draw_no_mark():
    schemes = [AMAT(), SAMAT(allocator="closed-form")]
    with warnings.catch_warnings(action="error"):
        for seed in range(6):
            run(usual(), schemes, 30, 1 + seed % 4, seed=seed)
            run(ml.ExponentialChannel(2, "random", "random", 2), schemes, 30, 1 + seed, seed=seed)


def test_tables_and_legends_say_what_the_transmitter_knew():
    block = {"rates": np.ones((2, 2))}
    known = {"feedback": "rvq (bits=6)", "current_csit": "noisy (alpha=0.5)", "common": 0}
    late, now = setup_of(**known), setup_of(scheme="Z", delay=0, **known)
    results = results_of(point_of(late, block), point_of(now, block))
    assert results.table().splitlines()[-2:] == [
        "Current CSIT (delay 0) is noisy (alpha=0.5): Z.",
        "Delayed feedback: rvq (bits=6).",
    ]
    legend = results.plot().axes[0].get_legend()
    assert [t.get_text() for t in legend.get_texts()] == [
        "S",
        "Z (current CSIT: noisy (alpha=0.5))",
    ]
    assert legend.get_title().get_text() == "Delayed feedback: rvq (bits=6)"
