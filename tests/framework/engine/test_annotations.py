"""Annotated schemes on workers. From Python 3.14 on, annotations may name what is not imported."""

import pickle
import sys
from pathlib import Path

import pytest

from cases import run, usual
from misolink.components.registry import find, parameters
from misolink.engine.parallel.serialization import pickled

SOURCE = """
import dataclasses, functools, typing
import attrs
import misolink as ml

if typing.TYPE_CHECKING:
    from collections.abc import Iterator
    from numbers import Real

def traced(method):
    @functools.wraps(method)
    def call(*given):
        return method(*given)
    return call

@functools.cache
def halved(value: Real, times: int = 1, *, by: Real = 2) -> Real:
    return value if times == 0 else halved(value / by, times - 1)

class Plain(ml.Scheme):
    precoder: str = "we"
    gain: Real = 0.5

    @traced
    def transmit(self, frame: ml.Frame) -> Iterator[ml.Missing]:
        def sent(user: Real) -> Real:
            return frame.beams[user] @ frame.symbols[user]
        yield self.share * sent(0) + sent(1)

    @property
    def share(self) -> Real:
        return halved(self.gain)

class WithOption(Plain):
    gain: Real = ml.option(ml.options.number, default=0.5)

@attrs.frozen
class WithAttrs(Plain):
    gain: Real | None = 0.5

@dataclasses.dataclass
class WithDataclass(Plain):
    gain: Real | None = 0.5

class WithConstructor(Plain):
    def __init__(self, gain: Real = 0.5) -> None:
        super().__init__()
        self.gain = gain
"""
CLASSES = ["Plain", "WithOption", "WithAttrs", "WithDataclass", "WithConstructor"]


@pytest.fixture(autouse=True)
def source():
    lazy = "" if sys.version_info >= (3, 14) else "from __future__ import annotations"
    Path("annotated.py").write_text(lazy + SOURCE)


@pytest.mark.parametrize("name", CLASSES)
def test_a_scheme_is_the_same_after_pickling(name):
    spec = f"annotated.py:{name}"
    copy = pickle.loads(pickled(find("scheme", spec)()))
    assert copy.share == 0.25
    assert run(usual(2), copy, 10, 20).sum_rate == run(usual(2), spec, 10, 20).sum_rate


@pytest.mark.parametrize("name", ["WithOption", "WithAttrs", "WithDataclass", "WithConstructor"])
def test_options_are_found_whatever_their_annotations(name):
    assert "gain" in parameters(find("scheme", f"annotated.py:{name}"))


@pytest.mark.skipif(sys.version_info < (3, 14), reason="other tests start workers")
def test_schemes_run_on_workers():
    schemes = [f"annotated.py:{name}" for name in CLASSES]
    alone = run(usual(2), schemes, 10, 20)
    shared = run(usual(2), schemes, 10, 20, workers=2, out="run.h5")
    assert shared.sum_rate.tolist() == alone.sum_rate.tolist()
