"""A plug-in, since it must reach the docstrings' examples too: each test gets an empty folder."""

import matplotlib
import pytest
from matplotlib import pyplot

from misolink.engine.parallel.worker import one_thread

matplotlib.use("agg")
one_thread()  # the tests run in two processes, whose BLAS threads would spin against each other


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")
