"""Metrics in files, tables, records, plots and commands."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.io import loadmat

import misolink as ml
from misolink.engine import runner
from misolink.io.runfile import journal

GRID = ml.ExponentialChannel(2, 0.8, "grid", geometries=3)
ODD = "=$x_$ <b> & marks"
SOURCE = """
import misolink as ml

class Efficiency(ml.Metric):
    circuit = ml.option(ml.options.number, 0, default=10)

    def values(self, block):
        return [block.rates.sum(axis=0), block.power]

    def summary(self, means):
        return means[0] / (means[1] + self.circuit)
"""


class Efficiency(ml.Metric):
    circuit = ml.option(ml.options.number, 0, default=10)

    def values(self, block):
        return [block.rates.sum(axis=0), block.power]

    def summary(self, means):
        return means[0] / (means[1] + self.circuit)


class Outage(ml.Metric):
    def values(self, block):
        return block.rates.min(axis=0) < 0.7


class Rows(ml.Metric):
    def values(self, block):
        return block.power * np.arange(5)[:, None]


def run(snr_db=(0, 5, 10), frames=200, channel=GRID, seed=1, **options):
    options.setdefault("metrics", [Efficiency(label=ODD), "hardening", "sinr", Outage, Rows()])
    simulator = ml.Simulator(channel, ["mrt", "zf"], seed=seed)
    return simulator.run(snr_db, frames, progress=False, **options)


@pytest.fixture(scope="module")
def results():
    return run()


def test_records_and_data_frames(results):
    point = results[4]
    record = results.records()[4]
    assert record[ODD] == point.metric(ODD).value == results.array(ODD)[4]
    assert record["hardening_ci95"] == results.array("hardening_ci95")[4].tolist()
    row = results.to_pandas().iloc[4]
    assert row["hardening_B"] == point.metric("hardening").value[1]
    assert row[f"{ODD}_ci95"] == point.metric(ODD).ci95
    assert row["Rows_3"] == pytest.approx(3 * point.power)
    cell = results.to_xarray().sel(scheme="ZF", snr_db=5)
    assert cell["hardening"].sel(user="B") == row["hardening_B"]
    assert cell[ODD] == record[ODD]


def test_labels_stay_text(results):
    assert ODD in results.table() and ODD in results.side_by_side(ODD)
    assert "=$x_$ &lt;b&gt; &amp; marks" in results._repr_html_()
    assert r"=\$x\_\$ \textless{}b" in results.side_by_side(ODD, latex=True)
    for figure in (results.plot(ODD), results.plot("cdf", x=ODD)):
        figure.canvas.draw()
        assert ODD in (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel())
        pyplot.close(figure)


def test_plots_draw_the_values(results):
    figure = results["ZF"].plot("Outage")
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx(results["ZF"].array("Outage"))
    pyplot.close(figure)
    figure = results.select("ZF", 5).plot("cdf", x="hardening")
    expected = np.sort(results[4].metric("hardening").by_geometry, axis=None)
    assert figure.axes[0].lines[0].get_xdata()[1:] == pytest.approx(expected)
    pyplot.close(figure)
    with pytest.raises(ml.InputError, match="Did you mean 'hardening'"):
        results.plot("cdf", x="hardenin")


def test_differences_and_gains(results):
    against = results.against("MRT", "hardening")
    lead = results[3].difference(results[0], "hardening")
    bounds = results.array("hardening")
    assert against.array("difference")[3] == pytest.approx(bounds[3] - bounds[0])
    assert against.to_pandas()["difference_ci95_B"][3] == lead.ci95[1]
    assert f"{lead.value[1]:+.3f}" in against.table()
    assert f"{lead.value[1]:+.3f}" in against.side_by_side()
    assert "difference" not in against.side_by_side("rate")
    assert not results[3].difference(run(seed=2)[0], ODD).paired

    outage = results.array("Outage")  # it falls with the SNR
    gain = results.against("ZF", "Outage").array("gain_db")[1]
    assert np.sign(gain) == np.sign(outage[4] - outage[1]) != 0
    assert results.gain_db("MRT", "ZF", Outage=outage[1]) == pytest.approx(gain)
    with pytest.raises(ml.InputError, match="rises and falls"):
        run((0, 10, 20)).gain_db("MRT", "ZF", **{ODD: 0.15})


def test_a_sweep_of_a_metrics_option():
    swept = run(10, metrics=Efficiency(), sweep={"Efficiency.circuit": [0, 30]})
    assert swept.array("Efficiency") == pytest.approx(swept.sum_rate / [10, 10, 40, 40])


def test_workers_and_files_keep_the_results():
    Path("mine.py").write_text(SOURCE)
    metrics = ["mine.py:Efficiency", "hardening"]
    results = run(metrics=metrics)
    stored = run(metrics=metrics, out="run.h5", workers=2, trace_frames="all")
    assert stored.records() == results.records()
    assert not ml.analysis.verify("run.h5").problems
    again = ml.analysis.redetect(stored.trace("ZF", 5), "mmse-sic")
    assert again.sum_rate == pytest.approx(results[4].sum_rate)
    stored["ZF"].save("zf.h5")
    assert ml.load("zf.h5").records() == results["ZF"].records()


def test_an_extended_run_equals_a_fresh_one():
    channel = ml.ExponentialChannel(4, 0.5)
    run(0, 8200, channel, out="run.h5", trace_frames=0)
    grown = run((0, 5), 8300, channel, out="run.h5", trace_frames=0, extend=True)
    assert grown.records() == run((0, 5), 8300, channel).records()
    with pytest.raises(ml.InputError, match="metric"):
        run((0, 5), 8400, channel, metrics=["sinr", Efficiency()], out="run.h5", extend=True)


def test_an_unfinished_run_shows_its_metrics_and_resumes(results, monkeypatch):
    merge = runner._merge_blocks

    def stop_at_the_second(plan, *rest):
        if plan.curves[0].frames.any():
            raise KeyboardInterrupt
        return merge(plan, *rest)

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(journal.Checkpointer, "save_if_due", journal.Checkpointer.save)
        patched.setattr(runner, "_merge_blocks", stop_at_the_second)
        run(0, out="run.h5", trace_frames=0)
    partial = ml.load("run.h5")[0].metric(ODD)
    assert partial.value == results[0].metric(ODD).by_geometry[0]
    assert 0 < partial.ci95 < partial.value
    assert run(0, out="run.h5", trace_frames=0, resume=True).records() == run(0).records()


def test_combined_runs_keep_unlike_metrics_apart():
    first = run(0, metrics=Efficiency())
    assert {p.scheme for p in first.combine(run(5, metrics=Efficiency()))} == {"MRT", "ZF"}
    assert len({p.scheme for p in first.combine(run(5, metrics=Efficiency(20)))}) == 4
    mixed = first.combine(run(5, metrics="hardening"))
    assert np.isnan(mixed.array("Efficiency")).tolist() == [False, True, False, True]
    for label in ("Efficiency", "hardening"):
        assert label in mixed.against("MRT", label).table()
        assert label in mixed.against("MRT", label).to_xarray()


def test_commands_need_no_class(cli):
    folder = Path("my study")
    folder.mkdir()
    (folder / "mine.py").write_text(SOURCE)
    (folder / "study.toml").write_text(
        'snr_db = 10\nframes = 100\nscheme = ["mrt", "zf"]\n'
        'metrics = ["hardening", "evm", "mine.py:Efficiency",'
        ' { type = "mine.py:Efficiency", circuit = 0, label = "=bare" }]\n'
        '[channel]\nmodel = "exponential"\nantennas = 2\ncorrelation = 0.5\n'
    )
    assert cli("run", folder / "study.toml", "--out", "run.h5")[0] == 0
    (folder / "mine.py").unlink()
    record = json.loads(cli("show", "run.h5", "--format", "json")[1])[0]
    assert record["Efficiency"] == pytest.approx(record["sum_rate"] / 20)
    row = next(csv.DictReader(io.StringIO(cli("show", "run.h5", "--format", "csv")[1])))
    assert float(row["'=bare"]) == pytest.approx(record["sum_rate"] / 10)
    table = cli("show", "run.h5", "--format", "side-by-side", "--measure", "efficiency")[1]
    assert f"{record['Efficiency']:.3f}" in table
    assert cli("plot", "run.h5", "--kind", "hardening", "--out", "bound.svg")[0] == 0
    assert "checksums only: hardening, Efficiency" in cli("verify", "run.h5")[1]
    assert cli("export", "run.h5", "--out", "run.mat")[0] == 0
    exported = loadmat("run.mat", simplify_cells=True)["results"][0]["metrics"][2]
    assert (exported["label"], exported["value"]) == ("=bare", record["=bare"])
    flags = "--schemes", "mrt", "--snr", 0, "--frames", 50, "--metrics", "hardening,sinr"
    assert "hardening A" in cli("compare", *flags)[1]
