"""An extended run is, bit for bit, the fresh run of the larger scenario."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import misolink as ml
from cases import contents, run, usual
from misolink_schemes import AMAT, MAT, SBF
from stored import BLOCK, Work, flip

SPREAD = ml.ExponentialChannel(3, 0.9, "random", geometries=3)
SMALL = {"channel": usual(2), "schemes": [SBF()], "snr_db": [10], "frames": 100}


@pytest.fixture
def work(monkeypatch):
    return Work(monkeypatch, save_seconds=100)


def extended(work, old, new):
    """Check an extension against a fresh run. Return the designs and frames that it took."""
    run(**SMALL | old, out="grown.h5")
    work.taken()
    run(**SMALL | old | new, out="grown.h5", extend=True)
    taken = work.taken()
    run(**SMALL | old | new, out="fresh.h5")
    assert contents("grown.h5") == contents("fresh.h5") and not Path("grown.h5.partial").exists()
    return taken


@pytest.mark.parametrize(
    ("old", "new", "designs", "frames"),
    [
        ({}, {}, 0, 0),
        ({}, {"snr_db": [0, 10, 20]}, 2, 200),
        ({}, {"schemes": [AMAT(), SBF("we"), SBF()]}, 2, 200),  # the old one's label changes
        ({}, {"sweep": {"antennas": [3, 2]}}, 1, 100),
        ({"sweep": {"antennas": [2, 4]}}, {"sweep": {"antennas": [4, 3, 2]}}, 1, 100),
        ({"frames": 2 * BLOCK}, {"frames": 130}, 0, 130 - 2 * BLOCK),
        ({}, {"frames": 130}, 0, 130 - 2 * BLOCK),  # the short block again, and no other
        ({"frames": 7}, {"frames": 9}, 0, 9),
        ({"trace_frames": 50}, {"trace_frames": "all"}, 0, 100 - BLOCK),
        ({"trace_frames": 0}, {"trace_frames": 5}, 0, BLOCK),
        ({"channel": SPREAD, "trace_frames": 280}, {"frames": 170}, 0, 3 * (170 - 2 * BLOCK)),
        ({"modulation": "qpsk"}, {"frames": 125, "snr_db": [5, 10]}, 1, 125 + 125 - 2 * BLOCK),
    ],
)
def test_only_what_is_new_is_run(work, old, new, designs, frames):
    assert extended(work, old, new) == (designs, frames)


@pytest.mark.parametrize(
    "new", [{"frames": 300}, {"until_errors": 90}, {"until_errors": None, "frames": 135}]
)
def test_stopping_rules(work, new):
    old = {"snr_db": [-5, 3, 6, 30], "modulation": "qpsk", "until_errors": 25, "frames": 110}
    extended(work, old, new)


def test_a_point_that_met_its_rule_is_left_alone(work):
    assert extended(work, {"until_ci": 5}, {"frames": 500}) == (0, 0)


def test_growing_in_random_steps(work):
    rng = np.random.default_rng(0)
    now = SMALL | {"channel": SPREAD, "frames": int(rng.integers(1, 90)), "until_ci": 0.4}
    now |= {"trace_frames": int(rng.integers(200))}
    run(**now, out="grown.h5")
    for step in range(3):
        now["frames"] += int(rng.choice([0, 17, BLOCK]))
        now["trace_frames"] += int(rng.choice([0, 31]))
        now["snr_db"] = rng.permutation([*now["snr_db"], step]).tolist()
        run(**now, out="grown.h5", extend=True)
    run(**now, out="fresh.h5")
    assert contents("grown.h5") == contents("fresh.h5")


def test_a_coded_run_with_imperfect_feedback():
    def grow(out, snr_db, frames, **options):
        simulator = ml.Simulator(usual(2), AMAT(), seed=1, feedback={"type": "rvq", "bits": 4})
        code = {"type": "nr-ldpc", "symbols": 100, "rate": 0.5}
        options |= {"code": code, "modulation": "qpsk", "trace_frames": 450, "progress": False}
        simulator.run(snr_db, frames, out=out, **options)

    grow("grown.h5", 10, 300)
    grow("grown.h5", [10, 20], 600, extend=True)
    grow("fresh.h5", [10, 20], 600)
    assert contents("grown.h5") == contents("fresh.h5")


def test_a_drawn_seed_is_taken_over(work):
    seed = run(**SMALL, seed=None, out="grown.h5").seed
    assert run(**SMALL | {"frames": 120}, seed=None, out="grown.h5", extend=True).seed == seed
    run(**SMALL | {"frames": 120}, seed=seed, out="fresh.h5")
    assert contents("grown.h5") == contents("fresh.h5")


SWEPT = SMALL | {"sweep": {"antennas": [2, 3]}, "out": "t.h5"}


@pytest.fixture(scope="module")
def swept_file(tmp_path_factory):
    run(**SWEPT | {"out": (path := tmp_path_factory.mktemp("swept") / "t.h5")})
    return path.read_bytes()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"frames": 99}, "frames was 100 and is now 99"),
        ({"snr_db": [20]}, "snr_db has lost 10"),
        ({"seed": 2}, "seed was 1"),
        ({"trace_frames": 10}, "trace_frames was 1000"),
        ({"until_ci": 0.1}, "until_ci was None"),
        ({"modulation": "qpsk"}, "modulation was gaussian"),
        ({"channel": usual(2, gain_db=1)}, "channel.gain_db"),
        ({"schemes": [MAT()]}, "the scheme SBF is missing"),
        ({"schemes": [SBF("we")]}, "SBF.precoder"),
        ({"sweep": {"antennas": [2, 4]}}, "no longer runs SBF, antennas = 3"),
        ({"force": True}, "does not go with force"),
        ({"out": "other.h5"}, "no run in other.h5"),
    ],
)
def test_what_is_not_larger_is_refused(swept_file, change, cause):
    Path("t.h5").write_bytes(swept_file)
    with pytest.raises(ml.InputError, match=cause):
        run(**SWEPT | change, extend=True)
    assert [path.name for path in Path().iterdir()] == ["t.h5"]
    assert Path("t.h5").read_bytes() == swept_file


def test_a_twin_that_turns_a_sweep_on_another_scheme_is_refused():
    """Once no scheme is labelled SBF, the name means the class, and so "fixed" too."""
    old = SMALL | {"schemes": [SBF(), SBF(label="fixed")], "sweep": {"SBF.precoder": ["we"]}}
    run(**old, out="t.h5")
    with pytest.raises(ml.InputError, match="no longer runs fixed"):
        run(**old | {"schemes": [*old["schemes"], SBF("slnr")]}, out="t.h5", extend=True)


def test_a_file_made_by_other_code_is_refused(monkeypatch):
    run(**SMALL, out="t.h5")
    shutil.copy(Path(__file__).parents[2] / "data/format1.h5", "old.h5")
    monkeypatch.setattr("misolink.engine.identity.CODE", "f00d")
    for out in ("t.h5", "old.h5"):
        with pytest.raises(ml.InputError, match="other code made.*is now f00d"):
            run(**SMALL | {"frames": 200}, out=out, extend=True)


def test_an_interrupted_extension_leaves_the_file_and_goes_on(monkeypatch):
    work, larger = Work(monkeypatch), SMALL | {"frames": 170, "snr_db": [0, 10]}
    run(**SMALL, out="t.h5")
    before = Path("t.h5").read_bytes()
    work.taken()
    for blocks in (0, 1, 2):
        work.fuse = blocks
        with pytest.raises(KeyboardInterrupt):
            run(**larger, out="t.h5", extend=True)
        assert Path("t.h5").read_bytes() == before
        assert not ml.analysis.verify("t.h5.partial").problems
    with pytest.raises(ml.InputError, match="delete that folder"):
        run(**larger | {"frames": 150}, out="t.h5", extend=True)
    run(**larger, out="t.h5", extend=True)
    assert work.taken() == (1, 170 + 170 - 2 * BLOCK)
    run(**larger, out="fresh.h5")
    assert contents("t.h5") == contents("fresh.h5")


def test_a_damaged_trace_is_made_again_and_not_copied():
    run(**SMALL, out="t.h5")
    flip("t.h5", "traces/0-0/noise")
    run(**SMALL | {"snr_db": [10, 20]}, out="t.h5", extend=True)
    run(**SMALL | {"snr_db": [10, 20]}, out="fresh.h5")
    assert contents("t.h5") == contents("fresh.h5")


def test_from_the_command_line_on_workers(cli):
    text = (
        'seed = 1\nsnr_db = {}\nframes = {}\n[channel]\nmodel = "exponential"\nantennas = 2\n'
        'correlation = 0.9\n[[scheme]]\ntype = "sbf"\n'
    )
    Path("s.toml").write_text(text.format([0], 9000))
    cli("run", "s.toml", "--out", "t.h5")
    Path("s.toml").write_text(text.format([0, 5], 17_000))
    assert "use --extend" in cli("run", "s.toml", "--out", "t.h5", "--resume")[2]
    assert cli("run", "s.toml", "--out", "t.h5", "--extend", "--workers", 2)[0] == 0
    cli("run", "s.toml", "--out", "fresh.h5")
    assert contents("t.h5") == contents("fresh.h5")
