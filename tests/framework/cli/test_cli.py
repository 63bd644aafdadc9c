import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from matplotlib.image import imread
from pytest import approx

import misolink as ml
from cases import run, usual
from misolink_schemes import SAMAT, SBF, ZF

SCENARIO = """\
seed = 7
snr_db = [0, 10]
frames = 200
modulation = "16qam"

[channel]
model = "exponential"
antennas = 4
correlation = [0.95, 0.9]
phase = [0.3, 2.4]

[[scheme]]
type = "samat"
allocator = "closed-form"
"""
LABELS = ["=1+1", "a/b $5 $x^{", "_\N{GREEK SMALL LETTER ALPHA} Схема", '[red]x[/red], "y"']


def test_flags_scenario_and_python_agree(cli):
    Path("s.toml").write_text(SCENARIO.replace('allocator = "closed-form"', ""))
    assert cli("run", "s.toml", "--out", "a.h5")[0] == 0
    flags = "--schemes SAMAT --snr 0:10:10 --frames 2e2 --seed 7 --modulation 16-QAM --out b.h5"
    code, out, err = cli("compare", *flags.split())
    expected = run(usual(), SAMAT(), [0, 10], 200, seed=7, modulation="16qam")
    assert (code, out) == (0, f"{expected}\n") and "b.h5" in err
    for name in ("a.h5", "b.h5"):
        assert json.loads(cli("show", name, "--format", "json")[1]) == expected.records()
    record = expected.records()[1]
    assert record["ber"][0] is None and len(record["powers"]) == 10 and record["achievable"] is True


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_a_scenario_as_people_type_it(encoding):
    typed = (
        SCENARIO.replace("[0, 10]", "0:10:10  # dB")
        .replace("200", "2e2")
        .replace("16qam", "16-QAM")
    )
    typed = (
        typed.replace("samat", "SAMAT")
        .replace("closed-form", "Closed_Form")
        .replace("seed", "Seed")
    )
    Path("typed.toml").write_bytes(typed.replace("\n", "\r\n").encode(encoding))
    Path("s.toml").write_text(SCENARIO)
    assert ml.run_scenario("typed.toml").records() == ml.run_scenario("s.toml").records()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("frames", "frame", "top level: unknown key 'frame'. Did you mean 'frames'?"),
        ("antennas", "antenas", "[channel]: unknown option 'antenas'. Did you mean 'antennas'?"),
        (
            "allocator",
            "alocator",
            "[[scheme]] 1: unknown option 'alocator'. Did you mean 'allocator'?",
        ),
        ('"samat"', '"smat"', "Did you mean"),
        ('"samat"', "samat", "line 13"),
        ('"samat"', '"gone.py:X"', "cannot read gone.py"),
        ('"samat"', '"json:JSONDecoder"', "unknown option"),
        ("antennas = 4", "", "needs 'antennas'"),
        ("antennas = 4", "antennas = 4\nframes = 5", "'frames' belongs above the first table"),
        ("[0, 10]", '"0:30:5"', "Did you mean 0:5:30?"),
        ("200", "true", "frames must be a finite real number"),
        ("seed = 7", "#" * 1_000_001, "limit of 1 MB"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_scenario_gets_one_message(cli, old, new, message):
    Path("s.toml").write_text(SCENARIO.replace(old, new))
    code, out, err = cli("run", "s.toml", "--out", "o.h5")
    assert (code, out) == (2, "") and message in err and err.count("error:") == 1
    assert [path.name for path in Path().iterdir()] == ["s.toml"]


def test_files_and_components_are_found_beside_the_scenario(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("study").mkdir()
    np.save("study/r.npy", usual().covariances())
    source = "from misolink_schemes import SBF, WeakestEigen\nclass Mine(SBF): pass\n"
    Path("study/by_path.py").write_text(source)
    Path("study/by_module.py").write_text(source)
    Path("study/s.toml").write_text(
        'seed = 1\nsnr_db = 10\nframes = 50\n[sweep]\nchannel.gain_db = "0:3:3"\n'
        '[channel]\nmodel = "covariance"\nfiles = "r.npy"\n'
        '[[scheme]]\ntype = "by_path.py:Mine"\nprecoder = "by_path.py:WeakestEigen"\nlabel = "a"\n'
        '[[scheme]]\ntype = "by_module:Mine"\nprecoder = {type = "we"}\n'
    )
    expected = [run(usual(gain_db=gain), SBF("we"), 10, 50)[0].sum_rate for gain in (0, 0, 3, 3)]
    assert ml.run_scenario("study/s.toml").sum_rate == approx(expected)


def test_another_package_plugs_in_by_entry_point():
    Path("plug-1.dist-info").mkdir()
    Path("plug-1.dist-info/METADATA").write_text("Name: plug\nVersion: 1\n")
    Path("plug-1.dist-info/entry_points.txt").write_text("[misolink.schemes]\nmine = plug:Mine\n")
    Path("plug.py").write_text("from misolink_schemes import SBF\nclass Mine(SBF): pass\n")
    command = [sys.executable, "-m", "misolink", "compare", "--schemes", "mine", "--snr", "-10:5:0"]
    assert subprocess.run(command, capture_output=True, text=True).stdout.count("Mine") == 3


def test_nothing_is_overwritten_without_force(cli):
    compare = ["compare", "--schemes", "sbf", "--frames", "10", "--out"]
    assert cli(*compare, "run.h5")[0] == 0
    for command in (
        [*compare, "x.h5"],
        ["plot", "run.h5", "--out", "x.png"],
        ["export", "run.h5", "--out", "x.mat"],
    ):
        (target := Path(command[-1])).write_text("mine")
        code, _, err = cli(*command)
        assert code == 2 and "--force" in err and target.read_text() == "mine"
        assert cli(*command, "--force")[0] == 0 and target.stat().st_size > 1000
    assert cli("export", "run.h5", "--out", "run.h5", "--force")[0] == 2


def test_labels_stay_text(cli):
    results = run(usual(), [SBF(label=label) for label in LABELS], [0, 5], 20, out="t.h5")
    assert all(label in cli("show", "t.h5")[1] for label in LABELS)
    rows = list(csv.DictReader(io.StringIO(cli("show", "t.h5", "--format", "csv")[1])))
    assert [row["scheme"] for row in rows[::2]] == ["'=1+1", *LABELS[1:]]
    assert [float(row["user_rates_B"]) for row in rows] == results.user_rates[:, 1].tolist()
    figure = results.plot()
    figure.savefig("t.png")
    assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()] == LABELS
    assert figure.axes[0].lines[1].get_ydata() == approx(results[LABELS[1]].sum_rate)
    assert cli("plot", "t.h5", "--kind", "sinr", "--scheme", LABELS[1], "--out", "s.png")[0] == 0


@pytest.mark.parametrize("kind", ["rates", "ber", "constellation", "sinr", "power", "beams"])
def test_every_kind_of_plot(cli, kind):
    run(
        usual(),
        [ZF(), SAMAT(allocator="closed-form")],
        [10, 70],
        200,
        modulation="qpsk",
        out="t.h5",
    )
    assert cli("plot", "t.h5", "--kind", kind, "--out", "p.png")[0] == 0
    assert imread("p.png").std() > 0.05


def test_export(cli):
    results = run(usual(), [SBF(label=LABELS[2]), ZF()], 10, 30, modulation="qpsk", out="t.h5")
    assert cli("export", "t.h5", "--out", "t.mat", "--frames", "20")[0] == 0
    data = scipy.io.loadmat("t.mat", simplify_cells=True)
    assert [row["sum_rate"] for row in data["results"]] == results.sum_rate.tolist()
    assert data["traces"][0]["scheme"] == LABELS[2]
    assert (
        data["traces"][1]["channel"] == results.trace("ZF").read("channel", slice(20), slot=0)
    ).all()


def test_list_and_a_light_help(cli):
    code, out, _ = cli("list")
    assert code == 0 and "allocator=sqp" in out and "cannot be loaded" not in out
    probe = "import sys, misolink.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", probe]).returncode == 0


@pytest.mark.parametrize(
    "flags", ["--out .", "--out a.h5 --plot a.h5/p.png", f"--plot {'p' * 300}.png", "--plot p.doc"]
)
def test_bad_outputs_are_refused_before_the_run(cli, flags):
    assert cli("compare", *flags.split())[:2] == (2, "") and not list(Path().iterdir())


def test_more_than_two_users_are_spread_evenly(cli):
    cli("compare", "--schemes", "zf", "--snr", "0", "--correlation", "1,1,1,1", "--out", "t.h5")
    covariances = ml.load("t.h5").trace().covariances[0]
    assert covariances.sum(axis=0) == approx(4 * np.eye(4))
