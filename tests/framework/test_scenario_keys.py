"""A scenario's keys reach the simulator as the same arguments do from Python."""

import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import misolink as ml
from cases import usual

TABLES = '[channel]\nmodel = "covariance"\nfiles = "r.npz:R[:2]"\n[[scheme]]\ntype = "mat"\n'
ZF = '[[scheme]]\ntype = "zf"\n'
NOISY = {"type": "noisy", "error": 0.1}


@pytest.fixture(autouse=True)
def study(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("study").mkdir()
    np.savez("study/r.npz", R=usual().covariances(), Q=usual(gain_db=(0, -3)).covariances())
    Path("study/own.py").write_text(
        "import misolink as ml\nclass Rough(ml.NoisyFeedback):\n    error = 0.1\n"
        "class Exact(ml.ExactFeedback):\n    pass\n"
    )


def from_file(keys, **options):
    Path("study/s.toml").write_text(f"seed = 1\nsnr_db = 20\nframes = 50\n{keys}\n{TABLES}{ZF}")
    return ml.run_scenario("study/s.toml", **options).sum_rate


def from_python(channel=None, seed=1, **options):
    return (
        ml.Simulator(channel or usual(), ["mat", "zf"], seed=seed, **options).run(20, 50).sum_rate
    )


@pytest.mark.parametrize("key", ["feedback", "current_csit"])
def test_reports(key):
    noisy, exact = from_python(**{key: NOISY}), from_python()
    assert noisy != approx(exact)
    assert from_file(f'{key} = {{ type = "noisy", error = 0.1 }}') == approx(noisy)
    assert from_file(f'{key} = "own.py:Rough"') == approx(noisy)
    assert from_file(f'[{key}]\ntype = "own.py:Rough"', **{key: "exact"}) == approx(exact)
    for values in ('"own.py:Rough, own.py:Exact"', '[{ type = "own.py:Rough" }, "exact"]'):
        assert sorted(from_file(f"[sweep]\n{key} = {values}")) == approx(sorted([*noisy, *exact]))


def test_options_override_the_seed_and_the_delay():
    assert from_file("delay = 3", seed=5, delay=2) == approx(from_python(seed=5, delay=2))


def test_a_sweep_over_files_with_slices():
    swept = from_file('[sweep]\nfiles = "r.npz:Q(1:2,:,:)"')
    assert swept == approx(from_python(usual(gain_db=(0, -3))))


def test_a_code():
    code = 'code = { type = "nr-ldpc", symbols = 25, rate = 0.5 }\nmodulation = "qpsk"'
    Path("study/s.toml").write_text(
        f"snr_db = 30\nframes = 50\n{code}\n{TABLES}".replace("mat", "zf")
    )
    assert ml.run_scenario("study/s.toml", seed=1)[0].throughput == approx(2)


def test_optimize():
    tables = TABLES.replace('"mat"', '"sbf"\noptimize = true')
    Path("study/s.toml").write_text(f"seed = 1\nsnr_db = 10\nframes = 50\n{tables}")
    expected = ml.Simulator(usual(), ml.Optimized("sbf"), seed=1).run(10, 50).sum_rate
    assert ml.run_scenario("study/s.toml").sum_rate == approx(expected)
