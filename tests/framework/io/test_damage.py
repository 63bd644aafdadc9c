"""Damage in an unfinished run's folder costs only the time to make what was lost."""

import os
import shutil
from pathlib import Path

import h5py
import pytest

import misolink as ml
from cases import contents, run
from misolink.io.runfile.journal import Checkpointer
from misolink_schemes import SBF
from stored import BLOCK, Work, flip

CHANNEL = ml.ExponentialChannel(2, 0.9, "random", geometries=2)
PART, COVARIANCES = Path("t.h5.partial/traces-1.h5"), Path("t.h5.partial/covariances.h5")
FRAMES = 2 * 2 * 130  # in all: SNRs, geometries, and frames of each


def job(out="t.h5", **options):
    return run(CHANNEL, SBF(), [0, 10], 130, trace_frames=230, out=out, **options)


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    """A whole run, and one that stopped after five blocks, each in a part of its own."""
    folder = tmp_path_factory.mktemp("stopped")
    with pytest.MonkeyPatch.context() as monkeypatch:
        work = Work(monkeypatch)
        job(folder / "whole.h5")
        work.fuse = 5
        with pytest.raises(KeyboardInterrupt):
            job(folder / "t.h5")
    return folder


@pytest.fixture
def work(stopped, monkeypatch):
    shutil.copytree(stopped, ".", dirs_exist_ok=True)
    return Work(monkeypatch, save_seconds=100)


def shorten():
    with h5py.File(PART, "r+") as file:
        group = file["traces/0-0"]
        group["noise"] = group.pop("noise")[:-1]


DAMAGE = {
    "missing": (PART.unlink, 1),
    "truncated": (lambda: os.truncate(PART, PART.stat().st_size // 2), 1),
    "flipped frame": (lambda: flip(PART, "traces/0-1/received"), 1),
    "flipped coefficient": (lambda: flip(PART, "traces/0-0/coefficients"), 1),
    "flipped table": (lambda: flip(PART, "traces/0-0/blocks"), 1),
    "short dataset": (shorten, 1),
    "missing covariances": (COVARIANCES.unlink, 0),
    "flipped covariances": (lambda: flip(COVARIANCES, "covariances/0"), 0),
}


@pytest.mark.parametrize("kind", DAMAGE)
@pytest.mark.filterwarnings("default::misolink.InputWarning")
def test_results_stay_readable_and_resume_mends(work, cli, kind):
    table = cli("show", "t.h5")[:2]
    damage, blocks = DAMAGE[kind]
    damage()
    assert cli("show", "t.h5")[:2] == table and cli("verify", "t.h5")[0] == 1
    with pytest.warns(ml.InputWarning, match="will be recomputed"):
        job(resume=True)
    assert work.taken() == (0, FRAMES - 2 * (5 - blocks) * BLOCK)
    assert contents("t.h5") == contents("whole.h5") and not Path("t.h5.partial").exists()


def test_a_trace_ends_at_a_lost_part_and_is_mended_before_any_new_work(work, monkeypatch):
    monkeypatch.setattr("misolink.io.runfile.journal.SAVE_SECONDS", 0)
    whole = ml.load("whole.h5").traces[0]["noise"]
    PART.unlink()
    with pytest.warns(ml.InputWarning, match="traces-1.h5 is missing"):
        assert (ml.load("t.h5").traces[0]["noise"] == whole[:BLOCK]).all()
    work.fuse = 1
    with pytest.warns(ml.InputWarning), pytest.raises(KeyboardInterrupt):
        job(resume=True)
    assert (ml.load("t.h5").traces[0]["noise"] == whole[: 4 * BLOCK + 35]).all()


def test_damage_while_the_run_goes_on_is_mended_at_its_end(work, monkeypatch):
    finish = Checkpointer.finish

    def after_damage(log):
        monkeypatch.setattr(Checkpointer, "finish", finish)
        flip(PART, "traces/0-0/channel")
        finish(log)

    monkeypatch.setattr(Checkpointer, "finish", after_damage)
    with pytest.warns(ml.InputWarning, match="traces-1.h5"):
        job(resume=True)
    assert contents("t.h5") == contents("whole.h5")


def test_other_code_does_not_resume(work, monkeypatch):
    monkeypatch.setattr("misolink.engine.identity.CODE", "f00d")
    with pytest.raises(ml.InputError, match="versions.code was .* and is now f00d"):
        job(resume=True)
