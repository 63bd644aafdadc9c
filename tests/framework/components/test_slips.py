"""A newcomer's slips get a word that names them."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import run, usual
from misolink_schemes import SBF, VMAT, ZF


def test_a_gain_from_a_coarse_grid_is_marked_where_it_is_far_off(cli):
    coarse = run(usual(), [SBF(), VMAT()], [10, 30], 2000, out="coarse.h5")
    fine = run(usual(), [SBF(), VMAT()], "10:2:30", 2000).against("SBF").select("VMAT", 30)
    row = json.loads(cli("show", "coarse.h5", "--against", "SBF", "--format", "json")[1])[-1]
    assert row["gain_is_rough"] and abs(row["gain_db"] - fine.array("gain_db")[0]) > 1
    assert not fine.array("gain_is_rough").any() and "?" not in fine.table()
    assert f"{row['gain_db']:.2f}?" in coarse.against("SBF").table()
    with pytest.warns(ml.InputWarning, match="rough"):
        coarse.gain_db("VMAT", "SBF", rate=8)


def test_a_straight_curve_needs_no_fine_grid():
    results = run(usual(), ["amat", "vmat"], "40:20:100", 2000)
    lead = results.point("VMAT", 80).difference(results.point("AMAT", 80)).value
    assert results.gain_db("VMAT", "AMAT", rate=28) == approx(lead * 3.0103 * 3 / 4, abs=0.02)


def test_several_schemes_and_snrs_are_selected(cli):
    results = run(usual(), ["sbf", "amat", "tdma"], [0, 10, 20], 50, out="r.h5")
    expected = [(name, snr_db) for name in ("SBF", "TDMA") for snr_db in (0, 20)]
    chosen = results.select(["tdma", "SBF"], np.array([20, 0]))
    assert [(point.scheme, point.snr_db) for point in chosen] == expected
    flags = ["--scheme", "SBF", "--scheme", "TDMA", "--snr", "0", "--snr", "20", "--format", "json"]
    rows = json.loads(cli("show", "r.h5", *flags)[1])
    assert [(row["scheme"], row["snr_db"]) for row in rows] == expected
    for wrong in ([], ["SBF", "ZF"]):
        with pytest.raises(ml.InputError):
            results.select(wrong)


def test_a_runs_file_named_as_another_format_draws_a_warning():
    with pytest.warns(ml.InputWarning, match="HDF5.*misolink export"):
        results = run(usual(), SBF(), 10, 50, out="r.mat")
    with pytest.warns(ml.InputWarning, match="to_csv"):
        results.save("r.CSV")
    assert ml.load("r.mat").records() == ml.load("r.CSV").records() == results.records()


def test_footnotes_on_a_forgotten_path_loss_and_on_the_wrong_feedback():
    assert "path loss" in run(usual(gain_db=-90), SBF(), [0, 30], 50).table()
    assert "path loss" not in run(usual(), SBF(), [-50, -40], 50).table()
    late = ml.Simulator(usual(), ZF(), feedback={"type": "rvq", "bits": 2})
    assert "current_csit" in late.run(10, 50).table()
    assert "current_csit" not in run(usual(), ZF(), 10, 50).table()
    with pytest.raises(ml.InputError, match="Did you mean 'feedback.bits'"):
        late.run(10, 50, sweep={"feedbak.bits": [2, 4]})


def test_check_tells_of_a_stream_never_sent_and_of_its_own_users():
    class FromOne(ml.Scheme):
        precoder = "slnr"
        last = 1

        def transmit(self, frame):
            yield frame.beams[self.last] @ frame.symbols[self.last]

    class Three(FromOne):
        last = 2

    with pytest.warns(ml.InputWarning, match="A1, which it never sends"):
        ml.testing.check(FromOne())
    with pytest.raises(IndexError, match="had 2 users"):
        ml.testing.check(Three())


def test_wrong_arguments_get_a_way_out():
    with pytest.raises(ml.InputError, match="users come last"):
        ml.RayleighChannel(np.stack([np.eye(4)] * 3, axis=-1))
    with pytest.raises(TypeError, match="Did you mean 'spread_deg'"):
        ml.OneRingChannel(8, (0, 30), spread=10)


def test_a_traceback_starts_in_the_users_file(cli):
    source = "class T(ml.Scheme):\n    def transmit(self, frame):\n        yield summ(frame)\n"
    Path("typo.py").write_text("import misolink as ml\n" + source)
    code, _, errors = cli("compare", "--schemes", "typo.py:T", "--snr", "10")
    assert code == 1 and "NameError" in errors and errors.count('File "') == 1
