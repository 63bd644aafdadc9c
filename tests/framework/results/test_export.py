"""The .mat export: its size is known exactly, and it holds little in memory."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import misolink as ml
from cases import run
from misolink.results.export import export
from misolink_schemes import SBF


def exported(results, frames=None):
    with Path("t.mat").open("wb") as stream:
        export(results, stream, frames)


def test_arrays_written_in_pieces_keep_their_order(monkeypatch):
    monkeypatch.setattr("misolink.results.export.PIECE_VALUES", 50)
    channel = ml.ExponentialChannel(3, 0.9, "random", geometries=2)
    results = run(channel, "amat", 10, 31, modulation="16qam", out="t.h5")
    for frames in (None, 0):
        exported(results, frames)
        data, trace = scipy.io.loadmat("t.mat"), results.trace()
        for name in trace.datasets:
            values, expected = data["traces"][0, 0][name], trace.read(name, slice(frames))
            np.testing.assert_array_equal(values.reshape(expected.shape), expected)
        assert (data["traces"][0, 0]["covariances"] == trace.covariances).all()
        assert (data["results"][0, 0]["beams"] == [d.beams for d in results[0].designs]).all()


@pytest.mark.parametrize(("name", "traced"), [("results", 0), ("traces", 20)])
def test_the_guard_is_exact(monkeypatch, name, traced):
    channel = ml.ExponentialChannel(32, 0.9, "random", geometries=4)
    results = run(channel, SBF(), [0, 10], 5, modulation="64qam", trace_frames=traced, out="t.h5")
    exported(results)
    data, start, sizes = Path("t.mat").read_bytes(), 128, {}  # past the file's header
    for variable, *_ in scipy.io.whosmat("t.mat"):  # each starts with its type and its length
        sizes[variable] = 8 + int(np.frombuffer(data, np.uint32, 2, start)[1])
        start += sizes[variable]
    size = sizes[name]
    monkeypatch.setattr("misolink.io.mat_writer.VARIABLE_LIMIT", size)
    with pytest.raises(ml.InputError, match=f"the {name} take"):
        exported(results)
    monkeypatch.setattr("misolink.io.mat_writer.VARIABLE_LIMIT", size + 1)
    exported(results)


def test_memory_stays_far_below_the_files_size(monkeypatch):
    monkeypatch.setattr("misolink.results.export.PIECE_VALUES", 10_000)
    channel = ml.ExponentialChannel(8, 0.9)
    results = run(channel, SBF(), 10, 30_000, modulation="256qam", trace_frames="all", out="t.h5")
    tracemalloc.start()
    exported(results)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < Path("t.mat").stat().st_size / 10
