"""What the comparison of two scenarios sees."""

import dataclasses
import datetime
import functools
import json
import logging

import numpy as np
import pytest
import scipy.stats

import misolink as ml
from misolink.engine.describe import describe

SHARE = 0.5


def helper():
    return SHARE


class Holder(ml.PowerAllocator):
    def __init__(self, thing):
        self.thing = thing

    def powers(self, context, beams):
        return [helper()] * 2


@dataclasses.dataclass(slots=True)
class Slotted:
    value: float


def closure(value):
    return lambda: value


def cyclic(value):
    loop = [value]
    loop.append(loop)
    return loop


@pytest.mark.parametrize(
    "make",
    [
        Slotted,
        closure,
        cyclic,
        scipy.stats.nakagami,
        lambda n: np.full(1000, n),
        lambda n: functools.partial(max, n),
        lambda n: (np.tanh, np.sin)[n - 1],
        lambda n: datetime.date(2000, 1, n),
        lambda n: logging.getLogger(str(n)),
    ],
)
def test_equal_attributes_agree_and_unequal_ones_differ(make):
    first, again, other = (json.dumps(describe(Holder(make(n)))) for n in (1, 1, 2))
    assert first == again != other


def test_a_modules_constant_counts(monkeypatch):
    before = describe(Holder(0))
    monkeypatch.setitem(globals(), "SHARE", 0.25)
    assert describe(Holder(0)) != before
