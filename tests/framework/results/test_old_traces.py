"""A trace never returns anything of a later run that has taken its file's name."""

import io
import shutil
from pathlib import Path

import pytest

import misolink as ml
from cases import run
from misolink.io.runfile.segments import segments_in
from misolink.results.export import export

KILLED = Path(__file__).parents[2] / "data" / "format3-killed.h5.partial"
READERS = {
    "covariances": lambda results, trace: trace.covariances,
    "dataset": lambda results, trace: trace["channel"],
    "blocks": lambda results, trace: list(trace.blocks()),
    "llr": lambda results, trace: trace.llr(),
    "frame": lambda results, trace: ml.analysis.describe_frame(trace, 0),
    "save": lambda results, trace: results.save("copy.h5"),
    "export": lambda results, trace: export(results, io.BytesIO(), 0),
}


def job(correlation, out="run.h5"):
    channel = ml.ExponentialChannel(4, correlation, (0, 1))
    return run(channel, "amat", 20, 10, modulation="qpsk", out=out, force=True)


@pytest.mark.parametrize("change", ["replaced", "deleted", "unfinished"])
def test_an_old_trace_refuses_to_read(change):
    if change == "unfinished":
        shutil.copytree(KILLED, "run.h5.partial")
        results = ml.load("run.h5")
    else:
        results = job(0.7)
    if change == "deleted":
        Path("run.h5").unlink()
    else:
        job(0.2)
    for read in READERS.values():
        with pytest.raises(ml.InputError, match="has changed since it was loaded"):
            read(results, results.traces[0])


def test_a_file_that_is_replaced_while_it_loads_gives_one_run(monkeypatch):
    job(0.7)
    new_rate = job(0.2, "new.h5")[0].sum_rate

    def replaced_first(path):
        if Path("new.h5").exists():
            Path("new.h5").replace("run.h5")
        return segments_in(path)

    monkeypatch.setattr("misolink.results.run.segments_in", replaced_first)
    results = ml.load("run.h5")
    assert results[0].sum_rate == new_rate
    assert results.trace().covariances[0, 0, 0, 1] == pytest.approx(0.2)
