import random
import signal
import sys
import time
from pathlib import Path

import psutil
import pytest

import misolink as ml
from cases import contents, posix, run, usual
from kills import finish, start, wait_for_progress
from misolink_schemes import AMAT, SBF
from stored import BLOCK, Work


class Fragile(AMAT):
    """A class of the user's, whose methods a test may change."""

    def transmit(self, frame):
        return super().transmit(frame)


@pytest.fixture
def interrupted(monkeypatch):
    work = Work(monkeypatch)

    def attempt(blocks=None, frames=190, channel=None, **options):
        work.fuse = blocks
        options = {"trace_frames": "all", "out": "t.h5", "sweep": {"antennas": [2, 3]}} | options
        return run(channel or usual(), Fragile(powers=[1] * 4), 20, frames, **options)

    return attempt


def test_an_interrupted_point_is_readable_and_resumes(interrupted, cli):
    with pytest.raises(KeyboardInterrupt):
        interrupted(blocks=3, seed=None)
    partial = ml.load("t.h5")
    assert [(p.frames, p.stopped) for p in partial] == [
        (3 * BLOCK, "partial")
    ] and not partial.complete
    assert "PARTIAL: 0 of 2 points" in cli("show", "t.h5")[1] and cli("verify", "t.h5")[0] == 0
    early = partial.trace()["received"]
    with pytest.raises(ml.InputError, match="with resume=True"):
        interrupted()
    resumed = interrupted(seed=None, resume=True)
    interrupted(seed=partial.seed, out="whole.h5")
    assert contents("t.h5") == contents("whole.h5") and not Path("t.h5.partial").exists()
    assert (resumed.traces[0]["received"][: len(early)] == early).all()
    assert interrupted(blocks=0, seed=None, resume=True).complete  # nothing is simulated again


def test_a_changed_scenario_is_refused_by_name(interrupted, monkeypatch):
    with pytest.raises(KeyboardInterrupt):
        interrupted(blocks=2)
    changes = [
        ({"frames": 250}, "frames was 190 and is now 250"),
        ({"seed": 2}, "seed was 1"),
    ]
    for change, named in [*changes, ({"channel": usual(gain_db=1)}, "channel.gain_db")]:
        with pytest.raises(ml.InputError, match=named):
            interrupted(resume=True, **change)
    monkeypatch.setattr(Fragile, "transmit", lambda self, frame: AMAT.transmit(self, frame))
    with pytest.raises(ml.InputError, match=r"scheme\[0\].transmit"):
        interrupted(resume=True)
    assert ml.load("t.h5")[0].frames == 2 * BLOCK


def test_force_keeps_the_old_file_until_the_new_one_is_whole(interrupted):
    run(usual(), SBF(), 0, 10, out="t.h5")
    old = Path("t.h5").read_bytes()
    with pytest.raises(KeyboardInterrupt):
        interrupted(blocks=2, force=True)
    assert Path("t.h5").read_bytes() == old and ml.load("t.h5.partial")[0].frames == 2 * BLOCK
    assert interrupted(resume=True)[0].frames == 190


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return finish(tmp_path_factory.mktemp("unbroken") / "t.h5")


def test_kills_at_random_moments(unbroken, cli, tmp_path):
    rng, out, frames = random.Random(1), tmp_path / "t.h5", 0
    # Windows can send Ctrl-C only to all that share a console, this test included.
    for ctrl_c, workers in ((False, 1), (sys.platform != "win32", 2), (False, 2)):
        process = start(out, workers)
        wait_for_progress(process, out, frames)
        psutil.Process(process.pid).suspend()
        code, _, err = cli("compare", "--out", out, "--force")
        assert code == 2 and "another run is writing" in err
        psutil.Process(process.pid).resume()
        time.sleep(rng.uniform(0, 0.1))
        process.send_signal(signal.SIGINT) if ctrl_c else process.kill()
        assert process.wait() == (130 if ctrl_c else 1 if sys.platform == "win32" else -9)
        assert not ml.load(out).complete
        frames = sum(point.frames for point in ml.load(out))
    assert finish(out) == unbroken


@posix("a limit on the size of files")
def test_a_full_disk_loses_nothing(unbroken, tmp_path):
    import resource

    def limit():  # room for the parts, but not for the whole file
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000_000, 30_000_000))

    process = start(out := tmp_path / "t.h5", preexec_fn=limit)
    errors = process.communicate()[1]
    assert process.returncode == 1 and "--resume" in errors and "Traceback" not in errors
    assert len(ml.load(out)) == 4 and not ml.analysis.verify(out).problems
    assert finish(out) == unbroken


def test_a_reordered_sweep_is_refused(interrupted):
    with pytest.raises(KeyboardInterrupt):
        interrupted(blocks=2, sweep={"gain_db": [0, -20], "antennas": [2, 3]})
    with pytest.raises(ml.InputError, match="sweep_order"):
        interrupted(resume=True, sweep={"antennas": [2, 3], "gain_db": [0, -20]})


def test_only_the_runs_own_files_are_cleared_away():
    Path("t.h5.partial").mkdir()
    Path("t.h5.partial/notes.txt").write_text("mine")
    run(usual(), SBF(), 0, 10, out="t.h5")
    assert [path.name for path in Path("t.h5.partial").iterdir()] == ["notes.txt"]
