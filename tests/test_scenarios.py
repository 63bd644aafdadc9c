"""Every script and file in scenarios/, at a small size."""

import ast
import inspect
import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from pytest import approx

import misolink as ml
import misolink_schemes

ROOT = Path(__file__).parents[1]
SMALL = {"frames": 200, "geometries": 2, "workers": 1, "steps": 3, "speeds": (0, 40)}
SMALL |= {"bits": (20,), "snr_db": (10,)}


def main_of(name):
    return runpy.run_path(str(ROOT / "scenarios" / name))["main"]


@pytest.mark.parametrize("name", sorted(p.name for p in ROOT.glob("scenarios/figure_*.py")))
def test_figure(name):
    main = main_of(name)
    main("f", **{k: v for k, v in SMALL.items() if k in inspect.signature(main).parameters})
    assert imread("f.png").std() > 0.05 and Path("f.pdf").read_bytes().startswith(b"%PDF")
    data = (
        ml.load("f.h5").sum_rate
        if Path("f.h5").exists()
        else np.loadtxt("f.csv", delimiter=",", skiprows=1)
    )
    assert np.isfinite(data).all() and data.max() > 1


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
