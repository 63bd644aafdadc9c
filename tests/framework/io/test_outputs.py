"""Replacing an output is like writing into it: links, permissions and refusals."""

import os
from pathlib import Path

import pytest

import misolink as ml
from cases import posix, run, usual
from misolink.io.runfile.journal import journal


def job(snr_db=10, **options):
    return run(usual(2), "sbf", snr_db, 20, **options)


@pytest.fixture(params=["extend", "force", "save", "plot", "export"])
def writer(request, cli):
    """An output's name, and a function that replaces it."""

    def command(name):
        code, _, errors = cli(request.param, "run.h5", "--out", name, "--force")
        if code:
            raise ml.InputError(errors)

    results = job(out="run.h5")
    return {
        "extend": ("a.h5", lambda name: job([10, 20], out=name, extend=True, resume=True)),
        "force": ("a.h5", lambda name: job(20, out=name, force=True)),
        "save": ("a.h5", lambda name: results.save(name, force=True)),
        "plot": ("a.png", command),
        "export": ("a.mat", command),
    }[request.param]


@posix("permission bits")
def test_a_link_is_followed_and_permissions_stay(writer):
    name, write = writer
    Path("store").mkdir()
    (target := Path("store/kept")).write_bytes(before := Path("run.h5").read_bytes())
    target.chmod(0o640)
    Path(name).symlink_to(target)
    write(name)
    assert Path(name).is_symlink() and target.read_bytes() != before
    assert target.stat().st_mode & 0o777 == 0o640 and list(Path("store").iterdir()) == [target]


@posix("named pipes in folders")
def test_what_is_no_file_is_not_replaced(writer):
    name, write = writer
    os.mkfifo(name)
    with pytest.raises(ml.InputError, match="not a regular file"):
        write(name)
    Path(name).unlink()
    Path(name).symlink_to(name)
    with pytest.raises(ml.InputError, match="leads back to itself"):
        write(name)


def test_a_read_only_file_is_refused(writer, monkeypatch):
    name, write = writer
    Path(name).write_bytes(before := Path("run.h5").read_bytes())
    monkeypatch.setattr(os, "access", lambda path, how: (Path(path).name, how) != (name, os.W_OK))
    with pytest.raises(ml.InputError, match="read-only"):
        write(name)
    assert Path(name).read_bytes() == before


@posix("the sticky bit")
def test_another_users_file_in_a_sticky_folder_is_refused_before_any_work(writer, monkeypatch):
    name, write = writer
    Path("shared").mkdir()
    Path("shared").chmod(0o1777)
    target = Path("shared", name)
    before = Path("run.h5").read_bytes()
    target.write_bytes(before)
    Path(name).symlink_to(target)
    with monkeypatch.context() as patch:
        patch.setattr(os, "geteuid", lambda: os.getuid() + 1)
        patch.setattr("misolink.engine.driver.execute", lambda *_: pytest.fail("the run began"))
        for output in (target, name):
            with pytest.raises(ml.InputError, match="belongs to another user"):
                write(output)
    assert target.read_bytes() == before
    assert list(Path("shared").iterdir()) == [target]
    write(target)  # its owner may
    assert target.read_bytes() != before


def test_advice_names_arguments_in_python_and_flags_in_a_command(cli):
    results = job(out="run.h5")
    assert "with --force" in cli("compare", "--schemes", "sbf", "--out", "run.h5")[2]
    with pytest.raises(ml.InputError, match="with extend=True, or overwrite it with force=True$"):
        job(out="run.h5")
    with pytest.raises(ml.InputError, match="overwrite it with force=True$"):
        results.save("run.h5")
    with pytest.warns(ml.InputWarning, match="results.to_pandas"):
        results.save("run.csv")


@posix("permission bits")
def test_a_link_shares_the_lock_and_the_privacy_of_its_file():
    Path("link.h5").symlink_to("real.h5")
    job(out="link.h5")
    Path("real.h5").chmod(0o600)
    with journal(Path("real.h5"), overwrite=True):
        assert Path("real.h5.partial").stat().st_mode & 0o777 == 0o700
        with pytest.raises(ml.InputError, match="another run"):
            job(out="link.h5", force=True)
