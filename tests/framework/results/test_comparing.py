"""Differences, gains and slopes; several runs as one; and the tables and plots made of them."""

import json
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from pytest import approx

import misolink as ml
from cases import run, usual
from misolink_schemes import AMAT, SAMAT, SBF, TDMA, ZF

DATA = Path(__file__).parents[2] / "data"
PAIR = [SBF("ge"), SBF("slnr")]


class Halved(SBF):
    """SBF, exactly 3.01 dB worse."""

    def design(self, context):
        whole = super().design(context)
        return ml.Design(whole.beams, whole.powers / 2)


def texts(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_a_paired_interval_is_that_of_the_differences_by_frame():
    results = run(usual(), PAIR, 10, 9000, out="t.h5", trace_frames="all")
    first, second = (trace["rates"].sum(axis=1) for trace in results.traces)
    found = results[0].difference(results[1])
    assert found.value == approx((first - second).mean()) and found.paired
    # A standard deviation from 64 batches has a relative standard error of 0.09.
    assert found.ci95 == approx(2 * (first - second).std() / 9000**0.5, rel=0.3)
    assert found.ci95 < results[0].sum_rate_ci95 / 2


def test_random_geometries_are_paired_one_by_one():
    channel = ml.ExponentialChannel(4, "random", "random", 5)
    results = run(channel, PAIR, 10, 20, out="t.h5", trace_frames="all")
    first, second = (trace["rates"].sum(axis=1).reshape(5, 20) for trace in results.traces)
    t_4 = 2.776445
    expected = t_4 * (first - second).mean(axis=1).std(ddof=1) / 5**0.5
    assert results[0].difference(results[1]).ci95 == approx(expected)


def test_a_point_that_stopped_early_is_paired_on_the_frames_it_has():
    short, long = run(usual(), SBF(), 10, 8192)[0], run(usual(), SBF(), 10, 2 * 8192)[0]
    found = short.difference(long)
    # mean(a) - mean(a, b) = (mean(a) - mean(b)) / 2, whose variance is that of mean(a, b).
    assert found.paired and found.ci95 == approx(long.sum_rate_ci95, rel=0.3)


def test_other_seeds_and_format_1_are_not_paired(cli):
    first, second = (run(usual(), SBF(), 10, 500, seed=seed)[0] for seed in (1, 2))
    found = first.difference(second)
    assert not found.paired
    assert found.ci95 == approx(np.hypot(first.sum_rate_ci95, second.sum_rate_ci95))
    assert "~ Not paired" in cli("show", DATA / "format1.h5", "--against", "zf")[1]


@pytest.mark.parametrize(
    ("measure", "level", "snr_db"),
    # Counts of errors are noisy, but in steps of 3.01 dB both schemes make the very same errors.
    [("rate", 6, "0:4:20"), ("ber", 0.03, "0:3.0103:21")],
)
def test_half_the_power_loses_3_db(cli, measure, level, snr_db):
    results = run(usual(), [SBF(), Halved()], snr_db, 3000, modulation="qpsk")
    results.save("t.h5")
    assert results.gain_db("SBF", "Halved", **{measure: level}) == approx(3.01, abs=0.1)
    flags = f"--against halved --measure {measure} --scheme sbf --format json"
    rows = json.loads(cli("show", "t.h5", *flags.split())[1])
    assert [row["gain_db"] for row in rows[:3]] == approx([3.01] * 3, abs=0.1)
    assert rows[-1]["gain_db"] is None  # the baseline does not get that far
    expected = results["SBF"].sum_rate - results["Halved"].sum_rate
    assert [row["difference"] for row in rows] == approx(expected)
    with pytest.raises(ml.InputError, match="outside what was measured"):
        results.gain_db("SBF", "Halved", rate=99)


def test_slopes_are_the_degrees_of_freedom():
    results = run(usual(), [ZF(), TDMA(), AMAT()], [80, 0, 70], 500)
    assert [results.slope(name) for name in ("ZF", "TDMA", "AMAT")] == approx([2, 1, 4 / 3], 1e-3)
    assert results.against("ZF")["AMAT"].array("slope")[0] == results.slope("AMAT")
    with pytest.raises(ml.InputError, match="3 curves match"):
        results.slope()


def test_a_run_of_format_1_differs_from_a_new_one_by_its_release_alone():
    notes = ml.load(DATA / "format1.h5").combine(run(usual(), SBF(), 10, 50)).table()
    assert f"misolink 0.1.0, {version('misolink')}" in notes and "current_csit" not in notes


def test_a_claim_on_a_marked_point_says_so():
    results = run(usual(), [SBF(), SAMAT(allocator="closed-form", receiver="align")], [0, 30], 200)
    marked = pytest.warns(ml.InputWarning, match="rests on SAMAT at 0 dB.*rate expression")
    with pytest.warns(ml.InputWarning, match="rough"), marked:
        results.gain_db("SBF", "SAMAT", rate=6)
    assert results[0].difference(results[2]).marks == ("rate expression",)


def test_runs_that_continue_a_curve_keep_its_label(cli):
    first = run(usual(), ["sbf", "tdma"], [0, 20], 100, out="a.h5")
    second = run(usual(), ["sbf", "zf"], [10, 20], 100, out="b.h5", trace_frames=0)
    both = first.combine(second)
    assert both["SBF"].records() == run(usual(), "sbf", [0, 10, 20], 100).records()
    assert (len(both), len(both.traces)) == (7, 4) and both.seed == 1
    assert both.point("ZF", 20).difference(both.point("TDMA", 20)).paired
    assert cli("show", "a.h5", "b.h5") == (0, f"{both}\n", "")
    assert cli("plot", "a.h5", "b.h5", "--out", "p.png")[0] == 0


def test_a_label_that_means_two_things_gains_its_runs_name(cli):
    first = run(usual(), ["sbf", "tdma"], 10, 100, out="a.h5", trace_frames=0)
    second = run(usual(), "sbf", 10, 100, seed=2, out="b.h5", sweep={"antennas": [2, 3]})
    third = run(usual(gain_db=3), "tdma", 20, 100)
    both = first.combine(second, third)
    assert set(both.array("scheme")) == {"SBF [1]", "SBF [2]", "TDMA [1]", "TDMA [3]"}
    assert "differ in: channel" in both.table() and len(both.select(antennas=2)) == 1
    assert "SBF [b]" in cli("show", "a.h5", "b.h5", "--against", "TDMA")[1]
    with pytest.raises(ml.InputError, match="seeds"):
        _ = both.seed
    both.save("all.h5")
    again = ml.load("all.h5")
    assert again.records() == both.records() and not ml.analysis.verify("all.h5").problems
    assert again.trace("SBF [2]", 10, antennas=3).covariances.shape == (1, 2, 3, 3)
    assert both.to_xarray().sum_rate.count() == len(both.to_pandas()) == len(both)
    level = both.select(snr_db=10).plot(x="antennas").axes[0].lines[0]
    assert list(level.get_ydata()) == [first.point("SBF", 10).sum_rate] * 2


def test_side_by_side_in_text_and_latex(cli):
    label = "[a]_b & 50% \\x{#$~^} \N{GREEK SMALL LETTER ALPHA}"
    results = run(usual(), [SBF(label=label), ZF()], [10, 0], 100, modulation="qpsk")
    results.save("t.h5")
    head, _, first, second = results.side_by_side().splitlines()[:4]
    assert label in head and first.split()[:2] == ["0", f"{results[1].sum_rate:.3f}"]
    assert second.split()[-3] == f"{results[2].sum_rate:.3f}"
    code = cli("show", "t.h5", "--format", "latex", "--measure", "ber")[1]
    assert (
        r"SNR dB & {[}a{]}\_b \& 50\% \textbackslash{}x\{\#\$\textasciitilde{}\textasciicircum{}\} "
        r"$\alpha$ & ZF \\"
    ) in code
    assert r"\times 10^{-1}$" in code and "Perfect current CSIT" in code


def test_ten_users_fit_a_terminal():
    channel = ml.ExponentialChannel(12, 0.5, np.linspace(0, 5, 10), users=10)
    results = run(channel, "zf", 10, 50, outage=[1, 2])
    lines = results.table(streams=True).splitlines()
    assert max(map(len, lines)) <= 120 and lines[-1].split()[2] == "J"
    assert f"{results[0].user_rates.min():.3f}" in lines[2]


def test_xarray_leaves_missing_text_empty():
    swept = run(usual(), "amat", 10, 20, sweep={"precoder": ["we", "ge"], "antennas": [2]})
    plain = run(usual(), "sbf", 10, 20)
    data = swept.combine(plain).to_xarray()
    assert data.precoder.values.tolist() == ["we", "ge", ""]
    assert np.isnan(data.antennas[1])
    assert data.sum_rate.sel(scheme="SBF", precoder="").sum() == plain[0].sum_rate
    for values in data.variables.values():
        assert "nan" not in values.values.ravel().tolist()


def test_pandas_and_xarray_views(monkeypatch):
    sweep = {"antennas": [2, 4]}
    results = run(usual(), ["sbf", "amat"], [0, 10], 50, modulation="qpsk", outage=1, sweep=sweep)
    point = results.point("AMAT", 10, antennas=2)
    table = results.to_pandas().set_index(["scheme", "snr_db", "antennas"])
    assert table.loc[("AMAT", 10, 2), "user_rates_B"] == point.user_rates[1]
    data = results.against("SBF").to_xarray()
    own = data.sel(scheme="AMAT", snr_db=10, antennas=2)
    assert own.ber.sel(stream="B2") == point.ber.rate[3] and own.achievable.dtype == bool
    assert own.outage.sel(outage_target=1, user="A") == point.outage.rate[0, 0]
    assert own.difference == point.sum_rate - results.point("SBF", 10, antennas=2).sum_rate
    assert data.ber.sel(scheme="SBF", stream="A2").isnull().all()
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ml.InputError, match=r"misolink\[tables\]"):
        results.to_pandas()


def test_a_scheme_keeps_its_colour_and_a_swept_value_its_dash():
    results = run(usual(), ["sbf", "zf"], [0, 10], 20, sweep={"antennas": [2, 3, 4]})
    whole, (_, axes) = pyplot.subplots(1, 2)
    axes.plot([0, 10], [1, 2], label="mine")
    assert results.plot(ax=axes) is whole and len(pyplot.get_fignums()) == 1
    styles = np.array([(line.get_color(), line.get_linestyle()) for line in axes.lines[1:]])
    colours, dashes = styles.T.reshape(2, 3, 2)
    assert (colours == colours[0]).all() and len(set(colours[0])) == 2
    assert (dashes[:, 0] == dashes.T).all() and len(set(dashes[:, 0])) == 3
    assert texts(axes)[:2] == ["mine", "SBF, antennas = 2"]


def test_plots_by_user():
    results = run(usual(), "sbf", [0, 10], 200, outage=[1, 2])
    rates, outage = (results.plot(kind).axes[0] for kind in ("user-rates", "outage"))
    assert rates.lines[1].get_ydata() == approx(results.user_rates[:, 1])
    assert outage.lines[3].get_ydata() == approx(results.array("outage.rate")[:, 1, 1])
    assert texts(rates) == ["SBF", "user A", "user B"]


def test_pictures_of_a_common_stream():
    class Noma(ml.Scheme):
        streams, common_streams, precoder = (1, 0), 1, "slnr"

        def transmit(self, frame):
            yield frame.beams[0] @ frame.symbols[0] + frame.common_beams @ frame.common

    results = run(usual(), Noma(), 10, 50, modulation="qpsk", out="t.h5")
    assert [axes.get_title() for axes in results.plot("beams").axes] == ["User A", "Common"]
    assert texts(results.plot("sinr").axes[0]) == ["A1", "common1 at A", "common1 at B"]
    _, axes = pyplot.subplots()
    results.plot("constellation", ax=axes)
    assert len(axes.child_axes) == 3


def test_beams_without_power_are_not_drawn():
    results = run(usual(), SAMAT(powers=[0, 1, 1, 1, 0, 0, 1, 0, 0, 0]), 10, 20)
    drawn = [texts(axes) for axes in results.plot("beams").axes]
    assert drawn == [["beam 2"], ["beam 1", "beam 2", "beam 3"]]
