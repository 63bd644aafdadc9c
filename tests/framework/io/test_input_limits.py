"""Files and channel options that are too large or malformed get an InputError, and no other."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import misolink as ml
from fuzz import fuzz
from misolink.io.readers.scenario_text import read_toml


@pytest.mark.parametrize(("kind", "cases"), [("matrices", 500), ("scenarios", 300)])
def test_damaged_files(kind, cases):
    assert {outcome for _, outcome in fuzz(kind, range(cases))} == {"read", "refused"}


@pytest.mark.parametrize(
    ("unit", "times", "cause"),
    [
        ("1,2\n", 1_100_000, "more lines than the limit"),
        ("1," * 2999 + "1\n", 2000, "6,000,000 values, more than the limit"),
        ("1,", 200_000, "line 1 has more values than the limit"),
        ("1", 200_000, "is not a number"),
        ('"1', 200_000, "is not a number|too long"),
        (" ", 200_000, "no table"),
        ("words\n", 5000, "no table"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_text_matrices(unit, times, cause):
    Path("r.csv").write_text(unit * times)
    with pytest.raises(ml.InputError, match=cause) as refusal:
        ml.RayleighChannel.from_files("r.csv")
    assert len(str(refusal.value)) < 300


def test_the_size_of_a_text_file():
    with Path("r.csv").open("wb") as stream:
        stream.truncate(100_000_001)
    with pytest.raises(ml.InputError, match="limit of 100 MB"):
        ml.RayleighChannel.from_files("r.csv")


def test_long_lines_are_read():
    h = np.random.default_rng(0).standard_normal((2, 3000, 2)) @ [1, 1j]
    np.savetxt("h.csv", h, delimiter=",")
    channel = ml.RecordedChannel.from_file("h.csv", users=1, axes="user,antenna,sample")
    assert Path("h.csv").stat().st_size > 2 * 2**17 and channel.samples[0] == approx(h)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"a" + b".a" * 3000 + b" = 1", "deeper than the limit"),
        (b"[a" + b' . "a"' * 3000 + b"]", "deeper than the limit"),
        (b"a = " + b"[" * 100 + b"]" * 100, "deeper than the limit"),
        (b"a = " + b"{a = " * 3000, "deeper than the limit"),
        (b"seed = 0x" + b"f" * 5000, "more digits"),
        (b"seed = " + b"9" * 5000, "more digits"),
        (b"seed =" + b" " * 500_000 + b"x", "not valid TOML"),
        ("seed = 1\nframes =\xa02".encode("cp1252"), "line 2 holds text in a legacy encoding"),
        ('label = "\xe9"'.encode("cp1252"), "label = .* legacy encoding.*UTF-8"),
        ("label = \u201ca\u201d".encode(), "left double quotation mark"),
        (b'file = "C:\\Users\\h.mat"', "Write paths with /"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_scenarios(content, cause):
    Path("s.toml").write_bytes(content)
    with pytest.raises(ml.InputError, match=cause):
        ml.run_scenario("s.toml")


def test_pasted_characters_are_mended_outside_quotes_only():
    text = 'a\xa0=\u202f\u221210:5:0\u200b # c\nb = "x\xa0= 1:2"\nc = """\nd = 1:2\n"""\n'
    Path("s.toml").write_text(text, "utf-8")
    assert read_toml(Path("s.toml")) == {"a": "-10:5:0", "b": "x\xa0= 1:2", "c": "d = 1:2\n"}


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: ml.OneRingChannel(4, "0:0.01:90", 10), "more users than the limit of 1,024"),
        (lambda: ml.RicianChannel(1024, "0:1:90", 1), "91 users are too many for 1,024 antennas"),
        (lambda: ml.ExponentialChannel(4, 0.5, gain_db="0:0.01:20"), "more users"),
        (lambda: ml.ExponentialChannel(1024, 0.5, users=1024), "the limit is 64"),
        (lambda: ml.OneRingChannel(1024, 0, 180, spacing=100), "4,096 wavelengths"),
        (lambda: ml.RayleighChannel(np.broadcast_to(np.eye(2), (10**9, 2, 2))), "more users"),
        (lambda: ml.RayleighChannel([np.broadcast_to(1, (10**5, 10**5))]), "1 to 1,024"),
        (lambda: ml.RayleighChannel([1e300 * np.eye(2)]), "scale it down"),
        (lambda: ml.RecordedChannel(np.full((1, 100, 1024), 1j)), "too many"),
    ],
)
def test_channels(build, cause):
    with pytest.raises(ml.InputError, match=cause):
        build()


def test_constructing_a_model_builds_no_matrix():
    tracemalloc.start()
    ml.ExponentialChannel(1024, "random", "random", 5)
    ml.OneRingChannel(1024, (0, 30), 10)
    ml.RicianChannel(1024, (0, 30), 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1024**2
