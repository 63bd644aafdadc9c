"""What a worker gets of the user's classes: the present code, and a copy of its own."""

import importlib
import pickle
import sys
import types
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from distributed import Client

import misolink as ml
from cases import need_dask, run, usual
from misolink.engine.describe import describe
from misolink.engine.parallel.serialization import pickled, unpickled

SOURCE = """
import functools, pathlib, misolink as ml
GAIN = 1.0

@functools.cache
def halved(times):
    return GAIN if times == 0 else halved(times - 1) / 2

class Scaled(ml.Scheme):
    precoder = "we"

    def transmit(self, frame):
        yield self.gain() * sum(w @ s for w, s in zip(frame.beams, frame.symbols))

    def gain(self):
        return GAIN

class Cached(Scaled):
    @functools.cached_property
    def first(self):
        return halved(1)

    @staticmethod
    @functools.lru_cache(maxsize=3, typed=True)
    def second():
        return 0.25

    @functools.cache
    def gain(self):
        return self.first + self.second()

class FromFile(Scaled):
    @functools.cached_property
    def stored(self):
        return float(pathlib.Path("gain.txt").read_text())

    def gain(self):
        return self.stored
"""


def cell(source=SOURCE):
    module = types.ModuleType("__main__")
    exec(source, vars(module))
    return module


def test_a_dask_worker_runs_the_code_and_data_of_each_run():
    need_dask()
    own = cell()
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with Client(processes=False, n_workers=1, threads_per_worker=1, **local) as client:
        for gain in (0.9, 0.2, 0.9):
            own.GAIN = gain
            Path("gain.txt").write_text(str(gain))
            schemes = [own.Scaled(powers=[4, 4]), own.FromFile(powers=[4, 4])]
            rates = [run(usual(), each, 10, 50, scheduler=client).sum_rate for each in schemes]
            plain = run(
                usual(), {"type": "sbf", "precoder": "we", "powers": [4 * gain**2] * 2}, 10, 50
            )
            assert rates == [pytest.approx(plain.sum_rate)] * 2


def test_threads_share_neither_a_component_nor_its_class():
    payload = pickled(cell().Scaled())
    with ThreadPoolExecutor(1) as other:
        theirs = other.submit(unpickled, payload).result()
    assert unpickled(payload) is unpickled(payload) and type(unpickled(payload)) is not type(theirs)


def test_cached_functions_travel_with_their_code():
    own = cell()
    sent = pickle.loads(pickled(own.Cached()))
    assert sent.gain() == 0.75 and sent.second.cache_parameters() == {"maxsize": 3, "typed": True}


@pytest.mark.parametrize("edit", [("1) / 2", "1) / 3"), ("0.25", "0.5"), ("first +", "first -")])
def test_the_record_follows_cached_code_but_not_its_cache(edit):
    used = cell().Cached()
    used.gain()
    assert (
        describe(used)
        == describe(cell().Cached())
        != describe(cell(SOURCE.replace(*edit)).Cached())
    )


def test_a_package_that_differs_on_the_worker_is_refused(monkeypatch, tmp_path):
    Path("own_package").mkdir()
    Path("own_package/__init__.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    package = importlib.import_module("own_package")
    payload = pickled(package.Scaled())
    assert type(pickle.loads(payload)) is package.Scaled
    package.GAIN = 0.5
    with pytest.raises(ml.InputError, match="own_package:Scaled: the code of gain has changed"):
        pickle.loads(payload)
    del sys.modules["own_package"]
