"""Chosen points as a file of their own."""

from pathlib import Path

import pytest

import misolink as ml
from cases import run, usual
from misolink.results.records import record
from misolink.results.saving import save_points
from misolink_schemes import AMAT, SBF
from stored import flip

DATA = Path(__file__).parents[2] / "data"


def save(path, points, source, traces=(), **options):
    save_points(path, points, source.scenario, source.versions, traces, **options)
    return ml.load(path)


def test_points_of_several_runs_keep_their_numbers_traces_and_covariances():
    stored = run(usual(), [SBF(), AMAT()], [0, 10, 20], 30, out="a.h5")
    other = run(usual(3), SBF(label="three"), 5, 20, modulation="qpsk", out="b.h5")
    in_memory = run(usual(2), SBF(label="two"), 5, 20)
    old = [ml.load(DATA / name) for name in ("format1.h5", "format1-unfinished.h5")]
    points = [stored[5], stored[3], *other, *in_memory, *old[0], *old[1], stored[1]]
    traces = {t.point: t for each in (stored, other, *old) for t in each.traces}
    saved = save("all.h5", points, stored, list(traces.values()))
    assert saved.records() == [record(point) for point in points]
    expected = [traces[point] for point in points if point in traces]
    for now, then in zip(saved.traces, expected, strict=True):
        assert (now["received"] == then["received"]).all()
        assert (now.covariances == then.covariances).all()
    assert not ml.analysis.verify("all.h5").problems


def test_nothing_is_replaced_unasked_or_half_written():
    results = run(usual(), SBF(), [0, 10], 30, out="t.h5")
    with pytest.raises(ml.InputError, match="force=True"):
        save("t.h5", [results[1]], results)
    saved = save("t.h5", [results[1]], results, results.traces, force=True)
    assert saved.snr_db.tolist() == [10] and len(saved.trace()) == 30
    with pytest.raises(ml.InputError, match="load it again"):
        save("u.h5", list(results), results, results.traces)
    flip("t.h5", "traces/0-0/noise")
    damaged = ml.load("t.h5")
    with pytest.raises(ml.InputError, match="t.h5 is damaged"):
        save("u.h5", list(damaged), damaged, damaged.traces)
    assert [path.name for path in Path().iterdir()] == ["t.h5"]


@pytest.mark.parametrize("option", ["resume", "extend"])
def test_a_selection_does_not_pass_for_its_run(option):
    results = run(usual(), SBF(), [0, 10], 30)
    save("t.h5", [results[0]], results)
    with pytest.raises(ml.InputError, match="saved points"):
        run(usual(), SBF(), [0, 10], 30, out="t.h5", **{option: True})
