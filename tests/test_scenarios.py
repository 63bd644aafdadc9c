"""Every script and file in scenarios/, at a small size, and what the gallery says they show."""

import ast
import inspect
import runpy
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread
from pytest import approx

import misolink as ml
import misolink_schemes
from misolink.plots import style

ROOT = Path(__file__).parents[1]
SMALL = {"frames": 200, "geometries": 1, "workers": 1, "steps": 3, "speeds": (0, 40)}
SMALL |= {"bits": (20,), "snr_db": (10,), "correlations": (0.5, 1)}
FIGURES = sorted(p.stem.removeprefix("figure_") for p in ROOT.glob("scenarios/figure_*.py"))
WITH_OWN_TEST = {"alamouti", "cell", "multiple_access", "slow_fading", "training"}
WITH_OWN_TEST |= {"fairness", "massive_mimo", "space_time_alignment"}
PAGES = "gallery.md", "reproduction.md"
pytestmark = pytest.mark.usefixtures("short_search")


@pytest.fixture(autouse=True)
def draft_pictures(monkeypatch):
    """Most of the time to save a figure goes to its margins and to embedding its fonts."""
    render = style.render

    def draft(figure, *target):
        figure.set_layout_engine(None)
        with matplotlib.rc_context({"pdf.use14corefonts": True}):
            render(figure, *target)

    monkeypatch.setattr(style, "render", draft)


def main_of(name):
    return runpy.run_path(str(ROOT / "scenarios" / name))["main"]


def assert_drawn(stem):
    assert imread(f"{stem}.png").std() > 0.05
    assert Path(f"{stem}.pdf").read_bytes().startswith(b"%PDF")


def drawn(name, **sizes):
    """Run a figure's script, check its files, and return what it returns."""
    main = main_of(f"figure_{name}.py")
    known = inspect.signature(main).parameters
    returned = main("f", **{k: v for k, v in SMALL.items() if k in known} | sizes)
    assert_drawn("f")
    data = (
        ml.load("f.h5").sum_rate
        if Path("f.h5").exists()
        else np.loadtxt("f.csv", delimiter=",", skiprows=1)
    )
    assert np.isfinite(data).all() and data.max() > 1
    return returned


@pytest.mark.parametrize("name", sorted(set(FIGURES) - WITH_OWN_TEST))
def test_figure(name):
    drawn(name, **{"geometries": 2} if name.startswith("amat") else {})  # theirs are random


@pytest.mark.parametrize("name", FIGURES)
def test_a_figure_is_shown_once_with_its_script(name):
    text = "".join((ROOT / "docs" / page).read_text("utf-8") for page in PAGES)
    assert text.count(f"figures/{name}.png") == 1 and f"scenarios/figure_{name}.py" in text
    assert (ROOT / "docs" / "figures" / f"{name}.png").exists()


def test_rate_splitting_beats_noma_and_a_second_layer_buys_fairness():
    results, fair, (bound,) = drawn("multiple_access", snr_db=(30,))
    noma, one, two, zf, rzf, wmmse, rs_wmmse = results.sum_rate
    assert noma < zf < rzf < one < wmmse < rs_wmmse < bound
    assert one == approx(two, abs=0.2)
    noma, one, two = fair.user_rates.min(axis=1)
    assert noma + 0.3 < one < two - 0.8


def test_the_gains_of_delayed_csit_shrink_under_training():
    exact, best = drawn("training", frames=2000, geometries=2, pilots=(4, 24))
    for scheme, baseline in ("SAMAT", "SBF"), ("Digital", "RSMA"):
        short, long = ((best[scheme, n] - best[baseline, n]).mean() for n in (20, 1000))
        assert 0 < short < long < exact.point(scheme).difference(exact.point(baseline)).value
    assert best["SAMAT", 20][-1] < best["SBF", 20][-1]  # for the users who are furthest apart
    assert all((best["SAMAT", block] < best["RSMA", block]).all() for block in (20, 100, 1000))

    channel = ml.ExponentialChannel(4, (0.95, 0.9), phase="grid", geometries=2)
    direct = ml.Simulator(channel, "samat", seed=1, receiver_csi=ml.Pilots(4, 20)).run(30, 2000)
    assert best["SAMAT", 20].mean() == approx(direct[0].sum_rate)  # the script only rescales


def test_slow_fading_costs_throughput_and_keeps_the_order():
    results = drawn("slow_fading", frames=6000, snr_db=(30,), fades=(1, 200))
    slow, fast = (results.select(fades=count).throughput for count in (1, 200))
    assert (slow < 0.9 * fast).all() and fast[0] < fast[1] < fast[2] and slow[0] < min(slow[1:])


def test_current_csit_raises_the_median_rate_in_a_cell():
    results = drawn("cell", frames=20, geometries=20)
    tdma, sbf, rzf, wmmse = (point.geometry_rates for point in results)
    assert np.median(tdma) < np.median(sbf) < np.median(rzf) and rzf.mean() < wmmse.mean()
    assert np.percentile(sbf, 5) < np.percentile(tdma, 5)


def test_fairness_in_a_cell_lifts_the_least_rate_and_lowers_the_mean():
    results = drawn("fairness", frames=2000, geometries=2)
    greedy, fair, level = (point.geometry_rates for point in results)
    assert greedy.min() < fair.min() < level.min()
    assert greedy.mean() > fair.mean() > level.mean()


def test_shared_pilots_hold_mrt_back_more_than_rzf():
    results = drawn("massive_mimo", antennas=(16, 64))
    assert all(point.metric("hardening").value.sum() < point.sum_rate for point in results)
    mrt, rzf = (np.diff(results.select(name, symbols=4).sum_rate) for name in ("MRT", "RZF"))
    assert 0 < 1.5 * mrt < rzf


def test_alamouti_has_its_closed_form_only_while_the_channel_holds():
    results = drawn("alamouti", frames=40_000)
    closed_form = runpy.run_path(str(ROOT / "scenarios" / "figure_alamouti.py"))["closed_form"]
    assert closed_form(np.array([10, 20]), 2) == approx([0.01705, 0.000281], rel=0.002)
    ber = results.array("total_ber.rate")
    assert ber[0] == approx(0.01705, rel=0.08) and ber[1] < ber[2] < closed_form(10, 1) < ber[3]


def test_space_time_alignment_is_short_and_has_slope_two():
    script = ROOT / "scenarios" / "figure_space_time_alignment.py"
    results = runpy.run_path(str(script))["results"]["STIA"]
    assert_drawn("out/figure_space_time_alignment")
    assert len(script.read_text("utf-8").splitlines()) < 25
    assert results.select(snr_db=[20, 40]).sum_rate == approx([7.38, 19.48], abs=0.05)
    assert results.slope() == approx(2, abs=0.01) and not any(point.marks for point in results)


def test_three_user_mat_has_slope_three_halves():
    assert main_of("three_user_mat.py")(2000) == approx(1.5, abs=0.002)


@pytest.mark.parametrize("alpha", [0, 0.4, 1])
def test_yangs_scheme_has_its_slope(alpha):
    assert main_of("yang_slope.py")(alpha, 4000) == approx((4 + 2 * alpha) / 3, abs=0.03)


def test_time_sharing_helps_close_users():
    one, two = main_of("time_shared_relays.py")(40, 8000, (0.3, 0.5), 1, 1)
    lead = two.difference(one)
    assert two.achievable and not two.over_budget and lead.value - 2 * lead.ci95 > 0.3


def test_trace_analysis(capsys):
    main_of("analyse_trace.py")("t", 500)
    assert "BER with align" in capsys.readouterr().out


@pytest.mark.parametrize("name", sorted(p.name for p in ROOT.glob("scenarios/*.toml")))
def test_scenario_file(name):
    assert ml.run_scenario(ROOT / "scenarios" / name, frames=100).complete


def test_plug_ins_and_scripts_use_public_names_only():
    public = {"misolink": ml.__all__, "misolink_schemes": misolink_schemes.__all__}
    for path in [*ROOT.glob("scenarios/*.py"), *ROOT.glob("schemes/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("misolink"):
                own = "misolink_schemes" in path.parts
                if not (own and node.module.startswith("misolink_schemes")):
                    assert {alias.name for alias in node.names} <= set(public[node.module]), path
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "ml":
                assert node.attr in ml.__all__, path


def test_the_framework_does_not_import_the_schemes():
    assert not [
        p for p in ROOT.glob("framework/**/*.py") if "misolink_schemes" in p.read_text("utf-8")
    ]
